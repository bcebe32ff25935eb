"""The full space of a cross-section in one symmetry class."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.section.line import Axis, Line, cross_masses, line_of, quadrature
from wgrse_hpc.guides.strip.section.products import (
    along_both,
    along_x,
    along_y,
    like,
    mixed,
    product,
)
from wgrse_hpc.guides.strip.section.shear import Shear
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
    """The product of two lines. With a `shear`, a field's coefficients are along its sheared
    lines. With a `curvature` its guide is bent, and a mode has E_z = iβ w / h."""

    def __init__(
        self, x: Axis, y: Axis, parity: Parity, shear: Shear | None, curvature: float = 0.0
    ) -> None:
        self.shear, self.curvature = shear, curvature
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

    def field_of(self, loads: Fields) -> Fields:
        """The e whose ∫ e · test gives these loads, if all lengths were real."""
        x, y = (line.harmonics[1] for line in (self.x, self.y))
        return loads._replace(x=along_y(loads.x, y @ y.T), y=along_x(loads.y, x @ x.T))

    def turned_h(self, fields: Fields) -> tuple[Array, Array]:
        """e - ∇w. For a mode that is k0 / β times h × ẑ."""
        slope_x, slope_y = self.gradient(fields.w)
        return fields.x - slope_x, fields.y - slope_y

    def loads_from(self, other: "Grid", e_x: Array, e_y: Array) -> tuple[Array, Array]:
        """Those of ∫ e · test over the real elements, for fields of another grid."""
        if not (self.shear or other.shear):
            (c_x, d_x), (c_y, d_y) = cross_masses(self.x, other.x), cross_masses(self.y, other.y)
            return along_both(e_x, d_x, c_y), along_both(e_y, c_x, d_y)
        (x, along, other_x), (y, across, other_y) = map(
            _shared, (self.x, self.y), (other.x, other.y)
        )
        fields = Fields(e_x, e_y, np.zeros((len(e_x), *other.shapes[2])))
        lean, stretch = self.shear.jacobian(x, y) if self.shear else (0, 1)
        if self.shear == other.shear:
            e_x, e_y, _ = _upright(mapped(other_x, other_y, fields), lean, stretch)
        else:
            e_x, e_y, _ = other.sampled(fields, x, y + self.shear.at(x, y) if self.shear else y)
        return (
            along_both(stretch * e_x, along[1], across[0]),
            along_both(e_y - lean * e_x, along[0], across[1]),
        )

    def integration_points(self, degrees: int) -> tuple[Array, Array]:
        """Those of `for_integrals`, without the shear."""
        return sampling(self.x, degrees)[0], sampling(self.y, degrees)[0]

    def for_integrals(self, fields: Fields, degrees: int) -> tuple[Fields, Array]:
        """Their values at the points of a `quadrature`, each [field, x, y], and its weights."""
        (x, along, on_x), (y, across, on_y) = (sampling(line, degrees) for line in (self.x, self.y))
        lean, stretch = self.shear.jacobian(x, y) if self.shear else (0, 1)
        return _upright(mapped(on_x, on_y, fields), lean, stretch), stretch * np.outer(
            along, across
        )

    def sampled(self, fields: Fields, x: Array, y: Array) -> Fields:
        """Their values along x, y and z, each [field, x, y]. The `y` may be [x, y] as well."""
        if not self.shear and y.ndim == 1:
            return mapped(self.x.values(x), self.y.values(y), fields)
        shape = len(fields.x), len(x), y.shape[-1]
        found = Fields(*np.empty((3, *shape), np.result_type(*fields, float)))
        for at, on_x, on_y, jacobian in self._rows(x, y):
            for part, value in zip(found, _upright(mapped(on_x, on_y, fields), *jacobian)):
                part[:, at] = value
        return found

    def sampled_curls(self, fields: Fields, x: Array, y: Array) -> Array:
        """Likewise their curls along z."""
        curls = self.curl(fields.x, fields.y)
        found = np.empty((len(curls), len(x), len(y)), curls.dtype)
        for at, on_x, on_y, (_, stretch) in self._rows(x, y):
            found[:, at] = along_both(curls, on_x[1], on_y[1]) / stretch
        return found

    def _rows(self, x: Array, y: Array) -> Iterator[tuple[Array, Any, Any, Any]]:
        """Those of the x whose points are alike without the shear, as all above the walls are; the
        functions there along x and along y; and the lean and the stretch."""
        drawn = self.shear.drawn(x, y) if self.shear else np.broadcast_to(y, (len(x), y.shape[-1]))
        (rows, which), (on_c, on_d) = (
            np.unique(drawn, axis=0, return_inverse=True),
            self.x.values(x),
        )
        for number, row in enumerate(rows):
            at = np.flatnonzero(which == number)
            jacobian = self.shear.jacobian(x[at], row) if self.shear else (0, 1)
            yield at, (on_c[at], on_d[at]), self.y.values(row), jacobian


def _upright(values: Fields, lean: Array | float, stretch: Array | float) -> Fields:
    """From the components along sheared lines to those along x and y."""
    e_y = values.y / stretch
    return Fields(values.x - lean * e_y, e_y, values.w)


@lru_cache(maxsize=32)
def sampling(line: Line, degrees: int) -> tuple[Array, Array, tuple[Array, Array]]:
    points, weights = quadrature(line.axis, degrees=degrees)
    return points, weights, line.values(points)


@lru_cache(maxsize=64)
def _shared(line: Line, other: Line) -> tuple[Array, list[Array], tuple[Array, Array]]:
    """The points of a quadrature for both; the weighted functions of the first, [C or D, function,
    point]; and the values of the other's."""
    points, weights = quadrature(line.axis, other.axis, degrees=3)
    return points, [table.T * weights for table in line.values(points)], other.values(points)


_grid_of = lru_cache(maxsize=32)(Grid)


def grid_of(x: Axis, y: Axis, parity: Parity, shear: Shear | None = None) -> Grid:
    return _grid_of(x, y, parity, shear)
