"""What the light in a panel leaves unbalanced in the full space."""

import numpy as np

from wgrse_hpc.fem1d.elements import gauss
from wgrse_hpc.guides.strip.grid import Fields, along_both, along_x, along_y
from wgrse_hpc.guides.strip.moving.bubbles import functions_at
from wgrse_hpc.guides.strip.moving.condensation import PanelLight
from wgrse_hpc.guides.strip.moving.forms import StretchSpace, nodes_of
from wgrse_hpc.guides.strip.moving.panels import Panel
from wgrse_hpc.guides.strip.points import measure_of, tables_of
from wgrse_hpc.guides.strip.precision import like
from wgrse_hpc.units import Array, wavenumber


def at_nodes(panel: Panel, light: PanelLight) -> tuple[Array, Array]:
    """e, and ė - ∇E_ζ, as [Gauss point, function, column]."""
    tables = functions_at(panel, gauss(panel.degree + 1)[0])
    field, turned = (np.tensordot(table, light.coefficients, 1) for table in tables)
    turned[:, : light.axial.shape[1]] -= light.axial
    return field, turned


def residuals(own: StretchSpace, panel: Panel, light: PanelLight, energy_ev: float) -> list[Fields]:
    """The loads on the fixed grid, for three functions of z: the hat of the panel's start, its
    first bubble, and the hat of its end. Those of the hats are the fluxes out of it."""
    panel = light.as_solved(panel)
    grid, k0 = own.space.grid, wavenumber(energy_ev)
    (z, lengths), t, columns = nodes_of(panel), gauss(panel.degree + 1)[0], light.axial.shape[2]
    field, turned = at_nodes(panel, light)
    e_x, e_y, t_x, t_y, curl, w = own.sampled(field, turned, light.axial)
    x_lift, y_lift = own.mesh.lifts
    j_x, j_y, v_x, v_y, eps = own.mesh.motion(panel.course, z, energy_ev)
    j_x, v_x = (like(x_lift @ part, w)[:, None] for part in (j_x, v_x))
    j_y, v_y = (like(part @ y_lift.T, w)[:, None] for part in (j_y, v_y))
    eps, area = like(k0**2 * x_lift @ eps @ y_lift.T, w)[:, None], j_x * j_y
    e_x, e_y, curl = e_x / j_x, e_y / j_y, curl / area
    t_x, t_y, e_z = t_x / j_x + v_y * curl, t_y / j_y - v_x * curl, w - v_x * e_x - v_y * e_y
    tests = np.array([(1 - t) / 2, 1 - t**2, (1 + t) / 2]) * lengths
    slopes = np.array([-0.5 + 0 * t, -2 * t, 0.5 + 0 * t]) * gauss(len(t))[1]

    def load(name: str, factors: Array, density: Array) -> Array:
        x, y = (like(table, w) for table in tables_of(grid, name))
        summed = like(factors, w) @ density.reshape(2, len(z), -1)
        summed = (summed[0] + 1j * summed[1]).reshape(-1, len(x), len(y))
        return along_both(summed * like(measure_of(grid, name, name), w), x.T, y.T)

    on_curl = load("curl", tests, curl + v_y * t_x - v_x * t_y)
    flux_x, flux_y = load("x", slopes, t_x * j_y), load("y", slopes, t_y * j_x)
    d_x, d_y = grid.x.derivative.T, grid.y.derivative.T
    found = Fields(
        flux_x - along_y(on_curl, d_y) - load("x", tests, (eps * j_y) * (e_x - v_x * e_z)),
        flux_y + along_x(on_curl, d_x) - load("y", tests, (eps * j_x) * (e_y - v_y * e_z)),
        -along_x(flux_x, d_x) - along_y(flux_y, d_y) - load("w", slopes, (eps * area) * e_z),
    )
    return [found.some(slice(start, start + columns)) for start in range(0, 3 * columns, columns)]
