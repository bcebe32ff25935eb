"""Smooths a wall that is drawn as many short sides, as a layout's curves are.

Light feels a ripple of a wall, to first order, only up to twice its own wavenumber. A spline that
is fitted by least squares keeps those, and drops the finer ones that rounding to a grid makes. A
vertex from which it would stray by more than such rounding stays a corner. Every level of the
refinement keeps finer ripples.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.walls import Side, rows_of, vertices_of, with_curves
from wgrse_hpc.units import Array

# Radians in the densest medium, by which a wall is moved at most. In silicon at 1550 nm that is
# 0.8 nm, about as far as a layout's grid of 1 nm moves a slanting wall.
FARTHEST = 0.0115
_KNOT_PHASE, _KNOT_DIGITS = 1.6, 3.5  # radians from knot to knot in the densest medium, at so many
_MOST_DIGITS = 6.0  # from here on, the second order in the ripples would show
_FEWEST_SIDES = 3
_LONGEST_SIDE = 5.0  # knots; a longer one is cheaper as it is
_SAMPLES_PER_SIDE = 6


class Spline:
    """Through both ends of a polygon, and near it between them. It stands for a `Curve`."""

    kind, size = "spline", 1.0

    def __init__(self, z: Array, x: Array, spacing_nm: float, is_normal: bool) -> None:
        from scipy.interpolate import make_lsq_spline  # slow to load, and most runs do without

        count = max(round((z[-1] - z[0]) / spacing_nm), 1)
        knots = np.pad(np.linspace(z[0], z[-1], count + 1), 3, "edge")
        samples = np.linspace(z[0], z[-1], _SAMPLES_PER_SIDE * (len(z) + 2 * count))
        weights = np.ones(len(samples))
        weights[[0, -1]] = 1e3
        self._spline = make_lsq_spline(samples, np.interp(samples, z, x), knots, w=weights)
        self._spline.c[[0, -1]] = x[[0, -1]]
        self._slope, self.is_normal = self._spline.derivative(), is_normal

    def at(self, z: Any) -> Any:
        return self._spline(z)

    def slope(self, z: Any) -> Any:
        return self._slope(z)


def smoothed(cell: Cell, steepest: float, digits: float) -> Cell:
    """`steepest` is the wavenumber in the densest medium."""
    if digits > _MOST_DIGITS:
        return cell
    spacing = _KNOT_PHASE / steepest * 10 ** ((_KNOT_DIGITS - digits) / 5)
    fitted = (_fitted(cell, row, spacing, FARTHEST / steepest) for row in rows_of(cell))
    return with_curves(cell, [piece for row in fitted for piece in row])


def _fitted(
    cell: Cell, row: list[Side], spacing_nm: float, farthest_nm: float
) -> Iterator[tuple[list[Side], Spline]]:
    z, x = vertices_of(row)
    is_normal = any(
        cell.slices[n].curves[rank].is_normal for side in row for n, rank in side.places
    )
    allowed = np.minimum(
        farthest_nm, np.array([math.inf, *(_room(cell, side) for side in row)]) / 4
    )
    long = np.flatnonzero(np.diff(z) > _LONGEST_SIDE * spacing_nm).tolist()
    waiting = list(pairwise(sorted({0, len(row), *long, *(index + 1 for index in long)})))
    while waiting:
        first, last = waiting.pop()
        if last - first < _FEWEST_SIDES:
            continue
        whole, inner = slice(first, last + 1), slice(first + 1, last)
        spline = Spline(z[whole], x[whole], spacing_nm, is_normal)
        excess = np.abs(spline.at(z[inner]) - x[inner]) / allowed[inner]
        between = (z[first:last] + z[first + 1 : last + 1]) / 2
        if (
            max(
                excess.max(),
                np.abs(spline.at(between) - np.interp(between, z, x)).max() / farthest_nm,
            )
            > 1
        ):
            waiting += pairwise([first, first + 1 + int(excess.round(6).argmax()), last])
        else:
            yield row[first:last], spline


def _room(cell: Cell, side: Side) -> float:
    """From its end to the nearest other curve."""
    number, rank = side.places[-1]
    places = [
        curve.at(side.end) for curve in cell.slices[number].curves[max(rank - 1, 0) : rank + 2]
    ]
    return float(max(np.diff(places).min(initial=math.inf), 1e-9))
