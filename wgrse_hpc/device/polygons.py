"""Polygons as a layout has them, each [vertex, 2] of x and y. Inside is by the even-odd rule."""

from collections.abc import Sequence

import numpy as np

from wgrse_hpc.units import Array

Interval = tuple[float, float]
_DECIMALS = 6  # of a nanometre, to which a cut through a side is rounded
_WIDEST_SLIVER_NM = 5.0  # on a coarser grid, a gap of one step may well be meant


def sliver_width(grid_nm: float) -> float:
    """The widest gap that only a layout's rounding is taken to have made."""
    return min(grid_nm, _WIDEST_SLIVER_NM)


def sides_of(polygons: Sequence[Array]) -> tuple[Array, Array]:
    """The start and the end of each, [side], as x + iy."""
    points = [own @ [1, 1j] for own in polygons] or [np.empty(0, complex)]
    return np.concatenate(points), np.concatenate([np.roll(own, -1) for own in points])


def signed_area(points: Array) -> float:
    """Positive if it runs anticlockwise."""
    x, y = (points - points[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def clipped(points: Array, start: float, end: float) -> Array:
    """The part between two x (Sutherland and Hodgman). Its pieces stay linked along the cuts."""
    for bound, way in ((start, 1), (end, -1)):
        following = np.roll(points, -1, axis=0)
        depth, next_depth = (way * (own[:, 0] - bound) for own in (points, following))
        crosses = depth * next_depth < 0
        share = depth / np.where(crosses, depth - next_depth, 1)
        y = (points[:, 1] + share * (following[:, 1] - points[:, 1])).round(_DECIMALS)
        both = np.stack([points, np.column_stack([0 * y + bound, y])], axis=1)
        points = both[np.column_stack([depth >= 0, crosses])]
    return points


def intervals_at(polygons: Sequence[Array], x: float, way: int) -> list[Interval]:
    """The spans of y that they cover just beside x, on the side towards `way`; rising."""
    starts, ends = sides_of(polygons)
    near, far = (way * (each.real - x) for each in (starts, ends))
    cut = (np.minimum(near, far) <= 0) & (np.maximum(near, far) > 0)
    y = starts.imag[cut] + (ends - starts).imag[cut] * near[cut] / (near - far)[cut]
    return joined(np.sort(y.round(_DECIMALS)).reshape(-1, 2).tolist())


def joined(intervals: Sequence[Sequence[float]]) -> list[Interval]:
    """Their union."""
    found: list[Interval] = []
    for low, high in sorted(map(tuple, intervals)):
        if found and low <= found[-1][1]:
            found[-1] = found[-1][0], max(found[-1][1], high)
        elif high > low:
            found.append((low, high))
    return found


def covers(polygons: Sequence[Array], at: complex) -> bool:
    return any(low <= at.imag <= high for low, high in intervals_at(polygons, at.real, 1))
