"""A cell's walls: rows of straight sides that bend only a little, as a layout's curves are drawn.

Elements need not end at each such vertex. Their integrals follow the polygon exactly, so S is right
to first order in the ripples that their polynomials cannot follow. The second order is a surface
term, whose strength is found here.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Cell, Curve, Medium, Slice
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array

_SHARPEST_BEND = math.radians(46)  # a grid bends its shortest sides by 45°
_STEEPEST = 2.5  # slope; a steeper wall is no function of z that polynomials could follow
_SAME_NM = 1e-6
_REACH = 12.0  # over the cut-off wavenumber; farther apart, two bends' ripples do not overlap
_SAMPLES_PER_SIDE = 16  # they catch nine tenths of a lone bend's ripples, and more of a row's


class Ripples(NamedTuple):
    """Which of a wall's waves the elements cannot follow, and how those count."""

    cutoff: float  # the wavenumber q from which they do
    power: int  # the energy of a ripple's near field goes as q to this: 1 in TM, and -1 in TE


class Wall:
    """The interface x(z) through some vertices. In a slice it stands for a `Curve`.

    Args:
        materials: below it and above it.
    """

    kind, size = "wall", 1.0

    def __init__(self, z: Array, x: Array, materials: Sequence[Any], ripples: Ripples) -> None:
        self.z, self.x, self._slopes = z, x, np.diff(x) / np.diff(z)
        self.materials, self.ripples = materials, self._ripples(*ripples)
        # At each inner vertex, as dx + i dz, and without the ripples.
        before, after = (np.clip(z[1:-1] + way / ripples.cutoff, z[0], z[-1]) for way in (-1, 1))
        steps = self.at(after) - self.at(before) + 1j * (after - before)
        self.tangents = steps / np.abs(steps)

    def at(self, z: Any) -> Any:
        return np.interp(z, self.z, self.x)

    def slope(self, z: Any) -> Any:
        return self._slopes[np.searchsorted(self.z[1:-1], z)]

    def _ripples(self, cutoff: float, power: int) -> Array:
        """Each inner vertex's share of ∫ |q|^power |r̂(q)|² dq / 2π, where r is what the wall has
        of wavenumbers above `cutoff`."""
        lengths = np.minimum(np.hypot(np.diff(self.z), np.diff(self.x)), _REACH / cutoff)
        along = np.append(0, np.cumsum(lengths))
        count = _SAMPLES_PER_SIDE * len(lengths)
        grid, step = np.linspace(0, along[-1], count + 1, retstep=True)
        turned = np.append(0, np.cumsum(np.arctan(self._slopes) * lengths))
        angles = np.diff(np.interp(grid, along, turned)) / step
        q = np.pi / along[-1] * np.arange(1, count + 1)
        spectrum = np.fft.rfft(np.append(angles, angles[::-1]))  # mirrored, so no end is a bend
        spectrum *= np.append(0, -np.expm1(-((q / cutoff) ** 4)) * q ** (power / 2 - 1))
        density = np.fft.irfft(spectrum)[:count] ** 2 * step
        owners = np.searchsorted((along[1:-2] + along[2:-1]) / 2, grid[:-1] + step / 2)
        return np.bincount(owners, density, len(lengths) - 1)


class Side(NamedTuple):
    """One line of a cell, for as long as it runs between the same two materials."""

    start: float
    end: float
    curve: Curve
    places: list[tuple[int, int]]  # the slices that it crosses, and its rank in each


def with_walls(cell: Cell, ripples: Ripples, weight: Callable[..., float]) -> Cell:
    """The same cell in fewer slices.

    Args:
        weight: of a unit of ripples between two materials. A vertex that weighs over 1 stays a
            corner.
    """
    found = list[tuple[list[Side], Wall]]()
    for row in rows_of(cell):
        number, rank = row[0].places[0]
        materials = cell.slices[number].media[rank : rank + 2]
        found += _walls(row, materials, ripples, weight(*materials))
    return with_curves(cell, found)


def with_curves(cell: Cell, found: Sequence[tuple[list[Side], Any]]) -> Cell:
    """With one curve in the place of each of these rows of sides, and so in fewer slices."""
    curves = [list[Any](piece.curves) for piece in cell.slices]
    for sides, curve in found:
        for number, rank in (place for side in sides for place in side.places):
            curves[number][rank] = curve
    slices: list[Slice] = []
    for piece, own_curves in zip(cell.slices, map(tuple, curves)):
        if slices and slices[-1][2:] == (own_curves, piece.media, piece.turn):
            slices[-1] = slices[-1]._replace(end=piece.end)
        else:
            slices.append(piece._replace(curves=own_curves))
    return Cell(tuple(slices))


def vertices_of(row: list[Side]) -> tuple[Array, Array]:
    """Their z, and their x."""
    z = np.array([row[0].start, *(side.end for side in row)])
    return z, np.array([row[0].curve.at(row[0].start), *(side.curve.at(side.end) for side in row)])


def rows_of(cell: Cell) -> list[list[Side]]:
    """Of two sides or more, each of which goes on from the last with a slight bend."""
    rows: list[list[Side]] = []
    open_rows: dict[tuple[Any, ...], list[Side]] = {}
    for number, (start, end, curves, media, _) in enumerate(cell.slices):
        ending, open_rows = open_rows, {}
        starts, ends = ([round(curve.at(z), 5) for curve in curves] for z in (start, end))
        for rank, curve in enumerate(curves):
            pair = media[rank : rank + 2]
            if curve.kind != "line" or abs(curve.size) > _STEEPEST:
                continue
            if not all(isinstance(medium, Material) for medium in pair):
                continue
            row = ending.pop((starts[rank], *pair), []) if _is_alone(starts, rank) else []
            if row and row[-1].curve == curve:
                row[-1] = row[-1]._replace(end=end)
            else:
                if not row or not _goes_on(row[-1].curve, curve, start):
                    rows.append(row := [])
                row.append(Side(start, end, curve, []))
            row[-1].places.append((number, rank))
            if _is_alone(ends, rank):
                open_rows[ends[rank], pair[0], pair[1]] = row
    return [row for row in rows if len(row) > 1]


def _is_alone(places: list[float], rank: int) -> bool:
    return places[max(rank - 1, 0) : rank + 2].count(places[rank]) == 1


def _goes_on(before: Curve, after: Curve, z: float) -> bool:
    bend = abs(math.atan(after.size) - math.atan(before.size))
    return bend < _SHARPEST_BEND and abs(after.at(z) - before.at(z)) < _SAME_NM


def _walls(
    row: list[Side], materials: Sequence[Medium], ripples: Ripples, weight: float
) -> Iterator[tuple[list[Side], Wall]]:
    """The row, broken at the vertices that weigh too much."""
    z, x = vertices_of(row)
    waiting = [(0, len(row))]
    while waiting:
        first, last = waiting.pop()
        if last - first < 2:
            continue
        wall = Wall(z[first : last + 1], x[first : last + 1], materials, ripples)
        shares = np.pad(weight * wall.ripples, 1)
        # A sharp bend also raises its neighbours' shares, so only the peaks are taken at once.
        peaks = np.flatnonzero(shares[1:-1] >= np.maximum(np.maximum(shares[:-2], shares[2:]), 1))
        if len(peaks):
            waiting += pairwise([first, *(first + 1 + peaks).tolist(), last])
        else:
            yield row[first:last], wall
