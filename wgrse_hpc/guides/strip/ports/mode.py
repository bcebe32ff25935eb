"""One mode of a section, on its grid."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.device.turns import stretch
from wgrse_hpc.guides.mode_shapes import core_layers
from wgrse_hpc.guides.strip.section.form import a_form, b_form, magnetic
from wgrse_hpc.guides.strip.section.grid import Fields, Grid, dots, grid_of, joined
from wgrse_hpc.modal.pencil import orthonormal
from wgrse_hpc.units import Array, wavenumber


class Mode(NamedTuple):
    n_eff2: complex  # n_eff²
    grid: Grid
    fields: Fields  # one, with β ∫ e · (e - ∇w) = 1

    @property
    def n_eff(self) -> complex:
        return complex(self.n_eff2) ** 0.5

    def te_fraction(self) -> float:
        """∫ |E_y|² / ∫ (|E_x|² + |E_y|²), over the real elements."""
        densities, weights = self._densities(2)
        along_x, along_y = (np.sum(weights * part) for part in densities[:2])
        return float(along_y / (along_x + along_y))

    def effective_area_nm2(self, k0: float) -> float:
        """(∫ |E|²)² / ∫ |E|⁴, with all three components."""
        (e_x, e_y, w), weights = self._densities(3)
        size = e_x + e_y + abs(k0**2 * self.n_eff2) * w
        return float(np.sum(weights * size) ** 2 / np.sum(weights * size**2))

    def core_share(self, section: Section, energy_ev: float) -> float:
        """Of ∫ e × h. The section is without its shear."""
        turned = Fields(*self.grid.turned_h(self.fields), self.fields.w)
        (e_x, e_y, _), weights = self.grid.for_integrals(joined([self.fields, turned]), 2)
        (x, y), profiles = self.grid.integration_points(2), columns_of(section)
        cores = [core_layers(p, energy_ev, False)[np.searchsorted(p.edges, x)] for p in profiles]
        inside = np.transpose(cores)[:, np.searchsorted(section.edges, y)]
        weights = weights / stretch(self.grid.curvature, y)
        flux = np.sum(inside * weights * (e_x[0] * e_x[1] + e_y[0] * e_y[1]))
        return float((wavenumber(energy_ev) * self.n_eff * flux).real)

    def sampled(self, k0: float, x: Array, y: Array) -> Array:
        """E and H, [2, component, x, y]."""
        grid, n_eff = self.grid, self.n_eff
        turned = Fields(*grid.turned_h(self.fields), self.fields.w)
        (e_x, t_x), (e_y, t_y), (w, _) = grid.sampled(joined([self.fields, turned]), x, y)
        h_z = -1j / k0 * grid.sampled_curls(self.fields, x, y)[0]
        n_eff = n_eff / stretch(grid.curvature, y)
        return k0**0.5 * np.array(
            [[e_x, e_y, 1j * k0 * n_eff * w], [-n_eff * t_y, n_eff * t_x, h_z]]
        )

    def _densities(self, degrees: int) -> tuple[list[Array], Array]:
        """|E_x|², |E_y|² and |w|² at the points of a quadrature, and its weights."""
        values, weights = self.grid.for_integrals(self.fields, degrees)
        return [np.abs(part[0]) ** 2 for part in values], weights

    def with_sign_of(self, factor: complex) -> "Mode":
        return self._replace(fields=self.fields.times(-1)) if factor.real < 0 else self

    def moved(self, offset_nm: float) -> "Mode":
        """Along y."""
        x, y = self.grid.x.axis, self.grid.y.axis.moved(offset_nm)
        shear = self.grid.shear and self.grid.shear.moved(offset_nm)
        return self._replace(grid=grid_of(x, y, self.grid.parity, shear))

    def loads_on(self, grid: Grid, k0: float) -> tuple[Array, Array]:
        """Whose product with a field e of that grid is k0 ∫ (e × h)·ẑ; so 1 for the mode itself."""
        load_x, load_y = grid.loads_from(self.grid, *self.grid.turned_h(self.fields))
        return k0 * self.n_eff * load_x, k0 * self.n_eff * load_y

    def currents(self, grid: Grid, k0: float) -> Fields:
        """The same loads, with none on w."""
        return Fields(*self.loads_on(grid, k0), np.zeros((1, *grid.shapes[2])))


def overlaps(first: Sequence[Mode], second: Sequence[Mode], k0: float) -> Array:
    """∫ e × h, as [mode whose e it is, mode whose h it is]. Between two grids it is taken over the
    real elements that they share."""
    found = np.zeros((len(first), len(second)), complex)
    if not found.size:
        return found
    electric = ((grid, rows, fields[:2]) for grid, rows, fields in _by_grid(first))
    for (grid, rows, ours), (other, columns, theirs) in product(electric, _by_grid(second)):
        if (grid.x.axis, grid.y.axis, grid.shear) == (other.x.axis, other.y.axis, other.shear):
            if grid.parity == other.parity:
                found[np.ix_(rows, columns)] = dots(ours, magnetic(other, theirs))
            continue
        turned = other.turned_h(theirs)
        # The fewer are carried over to the other grid; or all to the one that has more walls.
        walls = [len(each.shear.y) if each.shear else 0 for each in (grid, other)]
        if (walls[0], len(rows)) < (walls[1], len(columns)):
            found[np.ix_(rows, columns)] = dots(other.loads_from(grid, *ours), turned)
        else:
            found[np.ix_(rows, columns)] = dots(ours, grid.loads_from(other, *turned))
    return k0 * found * np.array([mode.n_eff for mode in second])


def _by_grid(modes: Sequence[Mode]) -> Iterator[tuple[Grid, list[int], Fields]]:
    for grid in dict.fromkeys(mode.grid for mode in modes):
        places = [place for place, mode in enumerate(modes) if mode.grid is grid]
        yield grid, places, joined([modes[place].fields for place in places])


def shares_within(modes: Sequence[Mode], others: Sequence[Mode], k0: float) -> Array:
    """How much of each mode's power the orthonormal `others` can carry, from 0 to about 1."""
    return np.sum(np.abs(overlaps(others, modes, k0)) ** 2, axis=0)


def ritz_modes(grid: Grid, section: Section, energy_ev: float, fields: Fields) -> list[Mode]:
    """The best that can be mixed of these fields (Rayleigh and Ritz). They are orthonormal."""
    k0, mass = wavenumber(energy_ev), dots(fields, b_form(grid, section, energy_ev, fields))
    values, vectors = scipy.linalg.eig(-a_form(grid, section, energy_ev, fields), mass)
    fields = fields.mixed(orthonormal(vectors + 0j, mass))
    return [
        of_unit_power(grid, fields.some([i]), value / k0**2, k0) for i, value in enumerate(values)
    ]


def of_unit_power(grid: Grid, fields: Fields, n_eff2: complex, k0: float) -> Mode:
    power = k0 * complex(n_eff2) ** 0.5 * dots(fields[:2], magnetic(grid, fields))[0, 0]
    fields = fields.mixed(np.full((1, 1), power**-0.5))
    if (
        np.abs(fields.flat.imag).max() < 1e-6 * np.abs(fields.flat.real).max()
        and abs(n_eff2.imag) < 1e-13
    ):
        return Mode(complex(n_eff2.real), grid, Fields(*(part.real.copy() for part in fields)))
    return Mode(complex(n_eff2), grid, fields)


def with_usual_sign(mode: Mode, section: Section) -> Mode:
    return mode.with_sign_of(usual_sign(mode, section))


def usual_sign(mode: Mode, section: Section, mirrored: bool = False) -> int:
    """That makes the larger of E_x and E_y positive in its last lobe along y, and then along x."""
    x, y = (np.linspace(*span, 41)[1::2] for span in core_bounds(section))
    e_x, e_y = mode.grid.sampled(mode.fields, x, y)[:2]
    both = (e_x[..., ::-1], -e_y[..., ::-1]) if mirrored else (e_x, e_y)
    field = max(both, key=np.linalg.norm)[0].real
    column = field[:, np.flatnonzero(np.abs(field).max(axis=0) > 0.5 * np.abs(field).max())[-1]]
    return -1 if column[np.abs(column) > 0.5 * np.abs(column).max()][-1] < 0 else 1


def core_bounds(section: Section) -> list[tuple[float, float]]:
    """Of its edges that end somewhere, in x and in y."""
    profiles = columns_of(section)
    steps = [
        set(zip(profile.edges, profile.materials, profile.materials[1:])) for profile in profiles
    ]
    x = [step[0] for step in set.union(*steps) - set.intersection(*steps)] or [0.0]
    spans = [(min(edges), max(edges)) for edges in (x, section.edges or [0.0])]
    margin = 2e-3 * max(high - low for low, high in spans)
    return [(low - margin, high + margin) for low, high in spans]


def rayleigh(mode: Mode, section: Section, energy_ev: float) -> Mode:
    """With the n_eff that its shape gives in this section and at this energy, to first order."""
    grid, fields = mode.grid, mode.fields
    mass = dots(fields, b_form(grid, section, energy_ev, fields))
    n_eff2 = -(a_form(grid, section, energy_ev, fields) / mass)[0, 0] / wavenumber(energy_ev) ** 2
    return mode._replace(n_eff2=complex(n_eff2))
