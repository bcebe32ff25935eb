"""The full space of a cross-section in one symmetry class, and the weak forms in it."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.guides.strip.line import Axis, Line, cross_masses, line_of, transfer
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array, wavenumber

Parity = tuple[int, int]  # of E_z, about the mirror planes in x and in y
LineMaps = tuple[tuple[Array, Array], tuple[Array, Array]]  # along x and y: [new, old] for C and D


class Fields(NamedTuple):
    """Several fields, or loads, each [field, along x, along y]. A mode has E_z = iβ w."""

    x: Array  # in D ⊗ C
    y: Array  # in C ⊗ D
    w: Array  # in C ⊗ C

    @property
    def flat(self) -> Array:
        """As [field, unknown]."""
        return np.hstack([part.reshape(len(part), -1) for part in self])

    def mixed(self, mixing: Array) -> "Fields":
        """Their sums with the factors [field, new field]."""
        return Fields(*(mixed(part, mixing) for part in self))

    def times(self, factor: complex) -> "Fields":
        return Fields(*(factor * part for part in self))

    def weighted(self, weights: Array) -> "Fields":
        """Each times its own."""
        return Fields(*(weights[:, None, None] * part for part in self))

    def some(self, chosen: slice | Array | list[int]) -> "Fields":
        return Fields(*(part[chosen] for part in self))


def joined(several: list[Fields]) -> Fields:
    return Fields(*map(np.concatenate, zip(*several)))


def product(left: Array, right: Array) -> Array:
    """left @ right for matrices. NumPy would first make a real factor complex, at twice the
    work."""
    if np.iscomplexobj(right) and not np.iscomplexobj(left):
        return _real_times_complex(left, right)
    if np.iscomplexobj(left) and not np.iscomplexobj(right):
        return product(right.T, left.T).T
    return left @ right


def _real_times_complex(left: Array, right: Array) -> Array:
    """In the precision of the right one."""
    pairs = np.ascontiguousarray(right).view(right.real.dtype)
    return (left.astype(pairs.dtype, copy=False) @ pairs).view(right.dtype)


def mixed(array: Array, mixing: Array) -> Array:
    flat = array.reshape(len(array), np.prod(array.shape[1:]))
    return product(mixing.T, flat).reshape(mixing.shape[1], *array.shape[1:])


def along_y(array: Array, matrix: Array) -> Array:
    """The matrix [new, old] applied to the last axis."""
    flat = array.reshape(np.prod(array.shape[:-1]), array.shape[-1])
    return product(flat, matrix.T).reshape(*array.shape[:-1], len(matrix))


def along_x(array: Array, matrix: Array) -> Array:
    """Likewise to the last but one."""
    if np.iscomplexobj(array) and not np.iscomplexobj(matrix):
        return _real_times_complex(matrix, array)
    return matrix @ array


def along_both(array: Array, x: Array, y: Array) -> Array:
    """One matrix [new, old] applied to each of those axes."""
    if np.iscomplexobj(array) and not (np.iscomplexobj(x) or np.iscomplexobj(y)):
        found = np.empty((*array.shape[:-2], len(x), len(y)), complex)
        found.real, found.imag = x @ along_y(np.array([array.real, array.imag]), y)
        return found
    return along_x(along_y(array, y), x)


def _applied(x: tuple[Array, Array], y: tuple[Array, Array], fields: Fields) -> Fields:
    """Matrices [new, old] for C and for D, along each direction."""
    tables = (x[1], y[0]), (x[0], y[1]), (x[0], y[0])
    return Fields(*(along_both(part, a, b) for part, (a, b) in zip(fields, tables)))


def dots(first: tuple[Array, ...], second: tuple[Array, ...]) -> Array:
    """Without conjugation, summed over the components: [field of the first, field of the
    second]."""
    rows = [
        [part.reshape(len(part), np.prod(part.shape[1:])) for part in own]
        for own in (first, second)
    ]
    return np.sum([product(a, b.T) for a, b in zip(*rows)], axis=0)


class Grid:
    """A mode is a null vector of A + β² B, where for e = (E_x, E_y)

    A = ∫ (curl e)² - k0² ε e²,        B = ∫ (e - ∇w)² - k0² ε w².
    """

    def __init__(self, x: Axis, y: Axis, parity: Parity) -> None:
        self.x: Line = line_of(x, parity[0])
        self.y: Line = line_of(y, parity[1])
        self.parity, (cx, dx, cy, dy) = (
            parity,
            (self.x.c_size, self.x.d_size, self.y.c_size, self.y.d_size),
        )
        self.shapes = (dx, cy), (cx, dy), (cx, cy)
        self.size = dx * cy + cx * dy + cx * cy

    def fields(self, flat: Array) -> Fields:
        """From [field, unknown]."""
        parts = np.split(flat, np.cumsum([a * b for a, b in self.shapes[:2]]), axis=1)
        return Fields(*(part.reshape(len(flat), *shape) for part, shape in zip(parts, self.shapes)))

    def gradient(self, w: Array) -> tuple[Array, Array]:
        return along_x(w, self.x.derivative), along_y(w, self.y.derivative)

    def curl(self, e_x: Array, e_y: Array) -> Array:
        return along_x(e_y, self.x.derivative) - along_y(e_x, self.y.derivative)

    def curl_mass(self, curl: Array) -> Array:
        return self.x.d_mass[:, None] * curl * self.y.d_mass

    def mass(self, e_x: Array, e_y: Array) -> tuple[Array, Array]:
        """The loads of ∫ e · test."""
        return self.x.d_mass[:, None] * along_y(e_x, self.y.mass), self.x.mass @ e_y * self.y.d_mass

    def magnetic(self, fields: Fields) -> tuple[Array, Array]:
        """The loads of ∫ (e - ∇w) · test."""
        return self.mass(*self.turned_h(fields))

    def turned_h(self, fields: Fields) -> tuple[Array, Array]:
        """e - ∇w. For a mode that is k0 / β times h × ẑ."""
        slope_x, slope_y = self.gradient(fields.w)
        return fields.x - slope_x, fields.y - slope_y

    def loads_from(self, other: "Grid", e_x: Array, e_y: Array) -> tuple[Array, Array]:
        """Those of ∫ e · test over the real elements, for fields of another grid."""
        (c_x, d_x), (c_y, d_y) = cross_masses(self.x, other.x), cross_masses(self.y, other.y)
        return along_both(e_x, d_x, c_y), along_both(e_y, c_x, d_y)

    def fields_from(self, other: "Grid", fields: Fields) -> Fields:
        """Those of another grid, projected so that gradients stay gradients."""
        return _applied(transfer(self.x, other.x), transfer(self.y, other.y), fields)

    def restricted(self, other: "Grid", loads: Fields) -> Fields:
        """Another grid's loads on this one's functions, by the transpose of that."""
        (c_x, d_x), (c_y, d_y) = transfer(other.x, self.x), transfer(other.y, self.y)
        return _applied((c_x.T, d_x.T), (c_y.T, d_y.T), loads)

    def sampled(self, fields: Fields, x: Array, y: Array) -> Fields:
        """Their values, each [field, x, y]."""
        return _applied(self.x.values(x), self.y.values(y), fields)

    def a_form(self, section: Section, energy_ev: float, fields: Fields) -> Array:
        """Among the fields, [field, field]."""
        curl, (e_x, e_y, _) = self.curl(fields.x, fields.y), fields
        form = dots((curl,), (self.curl_mass(curl),))
        for x_mass, y_mass, x_diagonal, y_diagonal in _eps_masses(self, section, energy_ev):
            loads = x_diagonal[:, None] * along_y(e_x, y_mass), along_x(e_y, x_mass) * y_diagonal
            form = form - wavenumber(energy_ev) ** 2 * dots((e_x, e_y), loads)
        return form

    def b_form(self, section: Section, energy_ev: float, fields: Fields) -> Fields:
        """B times the fields."""
        k0, (load_x, load_y) = wavenumber(energy_ev), self.magnetic(fields)
        load_w = -along_x(load_x, self.x.derivative.T) - along_y(load_y, self.y.derivative.T)
        for x_mass, y_mass, *_ in _eps_masses(self, section, energy_ev):
            load_w = load_w - along_both(fields.w, k0**2 * x_mass, y_mass)
        return Fields(load_x, load_y, load_w)

    def terms(
        self, section: Section, factor: Callable[[Material], complex]
    ) -> Iterator[tuple[tuple[Array, Array], tuple[Array, Array]]]:
        """For each distinct column: its factors along x, and where it stands along y. Each is given
        at the quadrature's points, and for the functions of D."""
        profiles = columns_of(section)
        owners = [
            np.searchsorted(section.edges, places) for places in (self.y.c_places, self.y.d_places)
        ]
        for profile in dict.fromkeys(profiles):
            factors = factors_along(self.x, profile, factor)
            if factors[0].any():
                here = np.array([own == profile for own in profiles])
                yield factors, (here[owners[0]], here[owners[1]])


@lru_cache(maxsize=16)
def _eps_masses(grid: Grid, section: Section, energy_ev: float) -> list[tuple[Array, ...]]:
    """For each distinct column, ∫ ε f g along x and along y: over C, and then D's diagonal."""
    x, y = grid.x, grid.y
    return [
        (x.c_mass(x_points), y.c_mass(y_points), x_d * x.d_mass, y_d * y.d_mass)
        for (x_points, x_d), (y_points, y_d) in grid.terms(section, eps_at(energy_ev))
    ]


def factors_along(
    line: Line, profile: Section, factor: Callable[[Material], complex]
) -> tuple[Array, Array]:
    """At the line's quadrature points, and for its functions of D; real if they can be."""
    values = np.array([factor(material) for material in profile.materials], complex)
    values = values if values.imag.any() else values.real
    return values[np.searchsorted(profile.edges, line.c_places)], values[
        np.searchsorted(profile.edges, line.d_places)
    ]


def eps_at(energy_ev: float) -> Callable[[Material], complex]:
    return lambda material: material.eps(energy_ev)


grid_of = lru_cache(maxsize=32)(Grid)
