"""One element of a cell: polynomials in x and z themselves, tied to the traces on its sides.

The gradient is lifted (a hybridised discontinuous Galerkin method), so neighbours need not match in
size or degree, a side may shrink to a point, and no penalty has to be tuned.
"""

import math
from bisect import bisect, bisect_left
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from wgrse_hpc.device.cells import Curve, Fade, is_curved
from wgrse_hpc.fem1d.elements import gauss, polynomials
from wgrse_hpc.guides.meshing.trapezoids import Trapezoid, parallelogram_around
from wgrse_hpc.lapack import checked
from wgrse_hpc.units import Array

_ON_EDGE_NM = 1e-9  # a point this close to an element belongs to it


class Side(NamedTuple):
    """A piece of an element's boundary, at its quadrature points."""

    x: Array  # [point]
    z: Array
    normal: Array  # [2, point]: outwards, times the points' weights
    values: Array  # [point, unknown] of the trace
    unknowns: Array


def nodes_along(
    start: float, end: float, curves: Sequence[Curve], count: int
) -> tuple[Array, Array]:
    """Gauss points z and their weights. For arcs they are even in angle, which smooths a tip."""
    arcs = [curve for curve in curves if curve.kind == "arc"]
    if len(bends := _bends_between(start, end, curves)):
        return _piecewise(np.array([start, *bends, end]), arcs, count)
    nodes, weights = gauss(count)
    if not arcs:
        return start + (end - start) * (nodes + 1) / 2, (end - start) * weights / 2
    left = min(max(arc.z - arc.scale for arc in arcs), start)
    right = max(min(arc.z + arc.scale for arc in arcs), end)
    first, last = (
        2 * math.atan2(*(math.sqrt(d * (d > 1e-8)) for d in (z - left, right - z)))
        for z in (start, end)
    )
    angles = first + (last - first) * (nodes + 1) / 2
    z = left + (right - left) * np.sin(angles / 2) ** 2
    return z, (right - left) * (last - first) / 4 * np.sin(angles) * weights


def _bends_between(start: float, end: float, curves: Sequence[Any]) -> Sequence[float] | Array:
    own = [c.z[bisect(c.z, start) : bisect_left(c.z, end)] for c in curves if c.kind == "wall"]
    return np.union1d(*own) if len(own) > 1 else own[0] if own else ()


def _piecewise(bounds: Array, arcs: Sequence[Curve], count: int) -> tuple[Array, Array]:
    """Each piece gets about the accuracy that `count` points give on the whole."""
    if arcs:
        pieces = [nodes_along(*span, arcs, count) for span in pairwise(bounds)]
        return np.hstack([z for z, _ in pieces]), np.hstack([own for _, own in pieces])
    # Polynomials oscillate evenly in this angle, and n points err by (e phase / 8n)^2n.
    angles = np.arccos(np.clip(1 - 2 * (bounds - bounds[0]) / np.ptp(bounds), -1, 1))
    phases, n = 0.8 * count * np.diff(angles)[:, None] + 1e-300, np.arange(2, count)
    counts = 2 + np.count_nonzero(2 * n * np.log10(np.e * phases / (8 * n)) > -count / 2, axis=1)
    nodes, weights = np.hstack([gauss(own) for own in counts.tolist()])
    halves = np.repeat(np.diff(bounds) / 2, counts)
    return np.repeat(bounds[:-1], counts) + halves * (nodes + 1), halves * weights


@lru_cache(maxsize=1024)
def _terms(across: int, along: int) -> tuple[Array, Array, Array, Array]:
    """The degrees [term] within an ellipse, lowest first, and both derivatives as [term, term]."""
    i, j = np.mgrid[: across + 1, : along + 1].reshape(2, -1)
    size = np.hypot(i / (across + 0.3), j / (along + 0.3))
    kept = np.argsort(size, kind="stable")[: np.count_nonzero(size <= 1)]
    i, j = i[kept], j[kept]

    def derivative(own: Array, other: Array) -> Array:
        step = own - own[:, None]
        return (2 * own[:, None] + 1.0) * ((step > 0) & (step % 2 == 1) & (other == other[:, None]))

    return i, j, derivative(i, j), derivative(j, i)


class Lifted(NamedTuple):
    """A scalar field on an element. Its columns are the polynomials, and then the `unknowns`."""

    unknowns: Array  # of its traces
    gradient: Array  # [along x or z, polynomial, column]
    penalty: Array  # on its jumps to the traces, [column, column]


class Tables(NamedTuple):
    """What an element needs only until its matrices are made."""

    x: Array  # [point], of its quadrature
    z: Array
    weighted: Array  # [point, term], times the roots of the weights
    slopes: Array  # [along x or z, polynomial, polynomial]
    on_rim: Array  # [point of a side, polynomial]
    normal: Array  # [along x or z, point of a side]
    area: float

    def lifted(self, sides: Sequence[Side]) -> Lifted:
        """For the traces of these sides, whose points are those that it was made with."""
        own, size = self.on_rim, self.on_rim.shape[1]
        unknowns, places = np.unique(
            np.concatenate([side.unknowns for side in sides]), return_inverse=True
        )
        jump = np.hstack([-own, np.zeros((len(own), len(unknowns)))])
        row = column = 0
        for side in sides:
            rows, columns = side.values.shape
            jump[row : row + rows, size + places[column : column + columns]] = side.values
            row, column = row + rows, column + columns
        gradient = (own.T * self.normal[:, None]) @ jump
        gradient[:, :, :size] += self.slopes
        lengths = np.hypot(*self.normal)
        return Lifted(unknowns, gradient, (jump.T * (lengths * lengths.sum() / self.area)) @ jump)


class Polynomials:
    """Orthonormal on one trapezoid; if it is `turned` about the axis x = 0, with the weight x."""

    turned = False

    def _set_up(self, shape: Trapezoid, sides: Sequence[Side]) -> Tables:
        self.shape = shape
        self._i, self._j, d_across, d_along = _terms(*shape.degrees)
        x, z, weights = self.quadrature()
        rim = [np.concatenate([side[axis] for side in sides]) for axis in (0, 1)]
        normal = np.hstack([side.normal for side in sides])
        if self.turned:
            weights, normal = weights * x, normal * rim[0]
        self._parallelogram, self.area = parallelogram_around(shape), float(weights.sum())
        table, on_rim = np.split(self._table(np.append(x, rim[0]), np.append(z, rim[1])), [len(x)])
        table *= np.sqrt(weights)[:, None]
        triangle = np.triu(checked(lapack.dgeqrf(table))[0][: table.shape[1]])
        self._orthonormal = inverse = checked(lapack.dtrtri(triangle))[0]
        self.size = len(inverse)
        _, shear, half_x, half_z = self._parallelogram
        slopes = np.array([d_across / half_x, d_along / half_z - shear / half_x * d_across])
        return Tables(x, z, table, triangle @ slopes @ inverse, on_rim @ inverse, normal, self.area)

    def values(self, x: Array, z: Array) -> Array:
        """As [point, polynomial]."""
        return self._table(x, z) @ self._orthonormal

    def with_slopes(self, x: Array, z: Array, unknowns: Array) -> Array:
        """The field of [unknown, column], and its slopes in x and z, as [3, point, column]."""
        (_, shear, half_x, half_z) = self._parallelogram
        (_, _, across, along) = _terms(*self.shape.degrees)
        u = self._orthonormal @ unknowns[: self.size]
        slope = across @ u / half_x
        return self._table(x, z) @ np.array([u, slope, along @ u / half_z - shear * slope])

    def points_within(self, x: Array, z: Array) -> tuple[Array, Array, Array]:
        """Of the grid [x, z]: the rows and the columns of those in it, and their z."""
        start, end, lower, upper, *_ = self.shape
        columns = np.flatnonzero((start - _ON_EDGE_NM <= z) & (z <= end + _ON_EDGE_NM))
        along, x = np.clip(z[columns], start, end), x[:, None]
        inside = (lower.at(along) - _ON_EDGE_NM <= x) & (x <= upper.at(along) + _ON_EDGE_NM)
        row, column = np.nonzero(inside)
        return row, columns[column], along[column]

    def quadrature(self) -> tuple[Array, Array, Array]:
        """Points x and z, and their weights."""
        start, end, lower, upper, medium, _, (across, along), turn = self.shape
        more = (across if lower.size or upper.size else 0) // 2 + 2 * isinstance(medium, Fade)
        more += sum(4 for curve in (lower, upper) if is_curved(curve))
        more += 2 * bool(turn)
        count = max(along + more, min(across, along + 2 * more)) + 2
        z, along_weights = nodes_along(start, end, (lower, upper), count)
        nodes, weights = gauss(across + 1 + 2 * bool(turn))
        half = np.maximum(upper.at(z) - lower.at(z), 0)[:, None] / 2
        x = lower.at(z)[:, None] + half * (nodes + 1)
        return (
            x.ravel(),
            np.repeat(z, len(nodes)),
            (along_weights[:, None] * half * weights).ravel(),
        )

    def _table(self, x: Array, z: Array) -> Array:
        centre, shear, half_x, half_z = self._parallelogram
        along = z - (self.shape.start + half_z)
        across = polynomials((x - centre - shear * along) / half_x, self.shape.degrees[0])
        return across[:, self._i] * polynomials(along / half_z, self.shape.degrees[1])[:, self._j]
