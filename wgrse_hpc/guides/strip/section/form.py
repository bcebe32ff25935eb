"""Maxwell's equations on a fixed grid: the one weak form, for any map and any tensors ε and μ.

A map with the Jacobian F = ∂(x, y, z)/∂(ξ, η, ζ) leaves the equations as they are, but changes the
media (Ward and Pendry, J. Mod. Opt. 43, 773). With E taken along the grid's lines,

    a(E, E) = ∫ (curl E)ᵀ ν̃ curl E - k0² Eᵀ ε̃ E,     ν̃ = Fᵀ μ⁻¹ F / det F,     ε̃ = det F F⁻¹ ε F⁻ᵀ.

E is a transverse part e, and E_ζ. With t = ∂e/∂ζ - ∇E_ζ, its curl is (-t_y, t_x, curl e).
"""

from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.device.turns import stretch
from wgrse_hpc.guides.strip.section.grid import Fields, Grid, dots
from wgrse_hpc.guides.strip.section.line import BothWays
from wgrse_hpc.guides.strip.section.products import along_both, along_x, along_y
from wgrse_hpc.guides.strip.section.walls import upright
from wgrse_hpc.units import Array, wavenumber

Tensor = dict[tuple[int, int], Any]  # its entries that are not zero: numbers, or arrays of them
Weights = Mapping[tuple[int, int], Array]  # of the product of two components, the lower one first


class Component(NamedTuple):
    """Of E or of its curl."""

    unknown: str  # that it is taken from
    broken: tuple[int, int]  # whether its functions are those of D, along x and along y
    sign: int = 1


E_X, E_Y, E_ZETA, CURL_X, CURL_Y, CURL_ZETA = range(6)
COMPONENTS = (
    Component("e", (1, 0)),
    Component("e", (0, 1)),
    Component("axial", (0, 0)),
    Component("t", (0, 1), -1),
    Component("t", (1, 0)),
    Component("curl", (1, 1)),
)


def isotropic(value: Any) -> Tensor:
    return {(axis, axis): value for axis in range(3)}


def entries_of(tensors: Array) -> Tensor:
    """From [..., 3, 3]."""
    tensors = tensors if tensors.imag.any() else tensors.real
    entries = {place: tensors[(..., *place)] for place in product(range(3), range(3))}
    return {(i, j): entry for (i, j), entry in entries.items() if i == j or entry.any()}


def weights(jacobian: Tensor, eps: Tensor, inverse_mu: Tensor, k0: float) -> Weights:
    """-k0² ε̃ and ν̃. The tensors must be symmetric, as those of reciprocal media are."""
    adjugate = _adjugate(jacobian)
    determinant = _times(adjugate, jacobian)[0, 0]
    electric = _times(_times(adjugate, eps), _transposed(adjugate))
    magnetic = _times(_times(_transposed(jacobian), inverse_mu), jacobian)
    return {
        (first + i, first + j): factor * entry / determinant
        for first, factor, tensor in ((E_X, -(k0**2), electric), (CURL_X, 1.0, magnetic))
        for (i, j), entry in tensor.items()
        if i <= j
    }


def _times(left: Tensor, right: Tensor) -> Tensor:
    found: Tensor = {}
    for ((i, j), a), ((k, m), b) in product(left.items(), right.items()):
        if j == k:
            found[i, m] = found[i, m] + a * b if (i, m) in found else a * b
    return found


def _transposed(tensor: Tensor) -> Tensor:
    return {(j, i): entry for (i, j), entry in tensor.items()}


def _adjugate(tensor: Tensor) -> Tensor:
    found: Tensor = {}
    for i, j, sign in product(range(3), range(3), (1, -1)):
        first, second = ((j + 1) % 3, (i + sign) % 3), ((j + 2) % 3, (i - sign) % 3)
        if first in tensor and second in tensor:
            found[i, j] = found.get((i, j), 0) + sign * tensor[first] * tensor[second]
    return found


def tables_of(grid: Grid, component: int) -> tuple[BothWays, BothWays]:
    """Its functions at the quadrature's points, [point, function], along x and along y."""
    x, y = COMPONENTS[component].broken
    return grid.x.tables[x], grid.y.tables[y]


@lru_cache(maxsize=256)
def measure_of(grid: Grid, first: int, second: int) -> Array:
    """The quadrature's weights [x, y] for a product of two components, with their signs, and with
    the absorbers' phases that `Line.tables` leave out."""
    a, b = COMPONENTS[first], COMPONENTS[second]
    x, y = (
        line.weights * (np.abs(line.weights) / line.weights) ** (one + other)
        for line, one, other in zip((grid.x, grid.y), a.broken, b.broken)
    )
    return a.sign * b.sign * np.outer(x, y)


def loads(
    grid: Grid, measured: Weights, field: Fields | None, rate: Fields | None
) -> tuple[Fields, Fields]:
    """The form on one plane, applied to some fields.

    Args:
        measured: its weights at the quadrature's points, each times its `measure_of`.
        field, rate: e (its w is not used); and ∂e/∂ζ, with E_ζ as its w. None stands for zero.

    Returns:
        The loads on a test function's field, and on its rate. The second is the flux of H.
    """
    given: dict[int, Array] = {}
    if field is not None:
        given |= {E_X: field.x, E_Y: field.y, CURL_ZETA: grid.curl(field.x, field.y)}
    if rate is not None:
        t_x, t_y = grid.turned_h(rate)
        given |= {E_ZETA: rate.w, CURL_X: t_y, CURL_Y: t_x}
    values = {
        component: along_both(part, *(table.forth for table in tables_of(grid, component)))
        for component, part in given.items()
    }
    model, found = next(iter(given.values())), []
    for component in range(len(COMPONENTS)):
        x, y = (table.back for table in tables_of(grid, component))
        terms = (
            (measured.get((min(component, i), max(component, i))), value)
            for i, value in values.items()
        )
        densities = [weight * value for weight, value in terms if weight is not None]
        found.append(
            along_both(sum(densities[1:], densities[0]), x, y)
            if densities
            else np.zeros((*model.shape[:-2], len(x.dense), len(y.dense)), model.dtype)
        )
    on_x, on_y, on_axial, flux_y, flux_x, on_curl = found
    d_x, d_y = grid.x.slopes.back, grid.y.slopes.back
    on_w = on_axial - along_x(flux_x, d_x) - along_y(flux_y, d_y)
    on_field = on_x - along_y(on_curl, d_y), on_y + along_x(on_curl, d_x), np.zeros_like(on_w)
    return Fields(*on_field), Fields(flux_x, flux_y, on_w)


def a_form(grid: Grid, section: Section, energy_ev: float, fields: Fields) -> Array:
    """Among the fields, [field, field]. A mode of a straight guide is a null vector of A + β² B,

    A = ∫ (curl e)² - k0² ε e²,        B = ∫ (e - ∇w)² - k0² ε w².
    """
    return dots(fields[:2], loads(grid, straight(grid, section, energy_ev), fields, None)[0][:2])


def b_form(grid: Grid, section: Section, energy_ev: float, fields: Fields) -> Fields:
    """B times the fields."""
    return loads(grid, straight(grid, section, energy_ev), None, fields)[1]


def magnetic(grid: Grid, fields: Fields) -> tuple[Array, Array]:
    """The loads of ∫ (e - ∇w) · test."""
    if grid.shear or grid.curvature:
        return loads(grid, _measured(grid, {}, 0.0), None, fields)[1][:2]
    (t_x, t_y), x, y = grid.turned_h(fields), grid.x, grid.y
    return x.d_mass[:, None] * along_y(t_x, y.mass), x.mass @ t_y * y.d_mass


@lru_cache(maxsize=16)
def straight(grid: Grid, section: Section, energy_ev: float) -> Weights:
    """The weights of a straight guide at the quadrature's points, as `loads` takes them."""
    section = upright(section, grid.shear)
    columns = [
        tensors_of(profile, energy_ev)[np.searchsorted(profile.edges, grid.x.c_places)]
        for profile in columns_of(section)
    ]
    eps = np.stack(columns, axis=1)[:, np.searchsorted(section.edges, grid.y.c_places)]
    return _measured(grid, entries_of(eps), wavenumber(energy_ev))


def tensors_of(profile: Section, energy_ev: float) -> Array:
    """As [material, 3, 3]."""
    return np.array([material.tensor(energy_ev) for material in profile.materials])


def _measured(grid: Grid, eps: Tensor, k0: float) -> Weights:
    jacobian = isotropic(1.0)
    if grid.shear:
        jacobian[1, 0], jacobian[1, 1] = grid.shear.jacobian(grid.x.points, grid.y.points)
    if grid.curvature:
        mesh = grid.y.axis.mesh
        y = np.clip(grid.y.points, mesh[0].low, mesh[-1].high)
        y = y + grid.shear.at(grid.x.points, y) if grid.shear else y
        jacobian[2, 2] = stretch(grid.curvature, y, grid.y.axis.depths)
    found = weights(jacobian, eps, isotropic(1.0), k0)
    return {term: weight * measure_of(grid, *term) for term, weight in found.items()}
