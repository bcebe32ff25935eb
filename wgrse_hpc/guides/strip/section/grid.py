"""The full space of a cross-section in one symmetry class."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.section.line import Axis, Line, cross_masses, line_of
from wgrse_hpc.guides.strip.section.products import (
    along_both,
    along_x,
    along_y,
    like,
    mixed,
    product,
)
from wgrse_hpc.units import Array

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

    @property
    def single(self) -> "Fields":
        """In single precision."""
        return Fields(*(like(part, np.empty(0, np.single)) for part in self))

    def some(self, chosen: slice | Array | list[int]) -> "Fields":
        return Fields(*(part[chosen] for part in self))


def joined(several: list[Fields]) -> Fields:
    return Fields(*map(np.concatenate, zip(*several)))


def mapped(x: tuple[Array, Array], y: tuple[Array, Array], fields: Fields) -> Fields:
    """Matrices [new, old] for C and for D, along each direction."""
    tables = (x[1], y[0]), (x[0], y[1]), (x[0], y[0])
    return Fields(*(along_both(part, a, b) for part, (a, b) in zip(fields, tables)))


def transposed(maps: LineMaps) -> LineMaps:
    """Those that take loads the other way."""
    (c_x, d_x), (c_y, d_y) = maps
    return (c_x.T, d_x.T), (c_y.T, d_y.T)


def dots(first: tuple[Array, ...], second: tuple[Array, ...]) -> Array:
    """Without conjugation, summed over the components: [field of the first, field of the
    second]."""
    rows = [
        [part.reshape(len(part), math.prod(part.shape[1:])) for part in fields]
        for fields in (first, second)
    ]
    return np.sum([product(a, b.T) for a, b in zip(*rows)], axis=0)


class Grid:
    """The product of two lines."""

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
        return along_x(w, self.x.derivative), along_y(w, self.y.slopes.forth)

    def curl(self, e_x: Array, e_y: Array) -> Array:
        return along_x(e_y, self.x.derivative) - along_y(e_x, self.y.slopes.forth)

    def mass(self, e_x: Array, e_y: Array) -> tuple[Array, Array]:
        """The loads of ∫ e · test."""
        return self.x.d_mass[:, None] * along_y(e_x, self.y.mass), self.x.mass @ e_y * self.y.d_mass

    def field_of(self, loads: Fields) -> Fields:
        """The e whose ∫ e · test gives these loads, if all lengths were real."""
        x, y = (line.harmonics[1] for line in (self.x, self.y))
        return loads._replace(x=along_y(loads.x, y @ y.T), y=along_x(loads.y, x @ x.T))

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

    def sampled(self, fields: Fields, x: Array, y: Array) -> Fields:
        """Their values, each [field, x, y]."""
        return mapped(self.x.values(x), self.y.values(y), fields)


grid_of = lru_cache(maxsize=32)(Grid)
