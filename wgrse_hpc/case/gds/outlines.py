"""The area that a layout's polygon or path covers, as outlines that do not overlap themselves.

The solver takes a point to be inside an outline that winds round it an odd number of times, so an
overlap would become a hole. Points are complex here, x + iy in nm.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import gdstk
import numpy as np

from wgrse_hpc.units import Array

_GRID_NM = 1e-6  # to which the crossings of outlines are rounded
_CAP_STEPS = 32  # in a path's round end


def polygon_outlines(polygon: Any) -> list[Array]:
    """Each [vertex]. There is none if the polygon has no area."""
    if polygon.size > 4 and _overlaps_itself(polygon):
        return _union([_points(polygon)])
    points = _points(polygon)
    has_area = len(points) > 2 and _cross(points[1:-1] - points[0], points[2:] - points[0]).any()
    return [points] if has_area else []


def path_outlines(path: Any, magnification: float) -> list[Array]:
    """Each [vertex], in the path's own cell, which is drawn at this `magnification`."""
    width = path.widths()[0, 0] / (1 if path.scale_width else magnification)
    spine = path.spine() @ [1, 1j]
    spine = spine[np.diff(spine, prepend=np.inf) != 0]
    if not width or len(spine) < 2:
        return []
    if not path.scale_width:  # GDSII's negative width, which no reference scales
        path = gdstk.FlexPath(spine.tolist(), width, ends=[path.ends[0]], tolerance=path.tolerance)
    polygons = path.to_polygons()
    if len(spine) > 2 and (_turns_back(spine) or any(map(_overlaps_itself, polygons))):
        return _union(list(_pieces(spine, width / 2, path.ends[0])))
    return [_points(polygon) for polygon in polygons]


def _points(polygon: Any) -> Array:
    return polygon.points @ [1, 1j]


def _cross(first: Array, second: Array) -> Array:
    return (first.conj() * second).imag


def _turns_back(spine: Array) -> bool:
    steps = np.diff(spine)
    return bool(np.any(np.abs(np.angle(steps[1:] / steps[:-1])) > np.pi - 1e-9))


def _overlaps_itself(polygon: Any) -> bool:
    """Then the area that it covers is not the one that its winding counts."""
    once = gdstk.Polygon(polygon.points - polygon.points[0])  # without any repetition
    covered = sum(part.area() for part in gdstk.boolean(once, [], "or", _GRID_NM))
    return abs(covered - once.area()) > 2 * _GRID_NM * once.perimeter()


def _union(outlines: list[Array]) -> list[Array]:
    polygons = [gdstk.Polygon(points.tolist()) for points in outlines]
    return [_points(polygon) for polygon in gdstk.boolean(polygons, [], "or", _GRID_NM)]


def _pieces(spine: Array, half: float, ends: Any) -> Iterator[Array]:
    """A rectangle for each segment, a mitre outside each bend, and any round ends."""
    along = np.diff(spine) / np.abs(np.diff(spine))
    beyond = ends if isinstance(ends, tuple) else 2 * [half if ends == "extended" else 0]
    spine = np.array(
        [spine[0] - beyond[0] * along[0], *spine[1:-1], spine[-1] + beyond[1] * along[-1]]
    )
    # The spine's points are vertices of all pieces, so that rounding leaves no slit between them.
    for (start, end), left in zip(pairwise(spine), 1j * half * along):
        yield np.array([start + left, start, start - left, end - left, end, end + left])
    for corner, (before, after) in zip(spine[1:-1], pairwise(along)):
        turn = np.angle(after / before)
        outwards = -1j * half * np.sign(turn)
        mitre = half * min(np.tan(abs(turn) / 2), 1)  # a sharp bend is cut off, as gdstk cuts it
        first, last = corner + outwards * before, corner + outwards * after
        yield np.array([corner, first, first + mitre * before, last - mitre * after, last])
    if ends == "round":
        arc = half * np.exp(1j * np.pi * np.linspace(-0.5, 0.5, _CAP_STEPS + 1))
        for tip, onwards in ((spine[0], -along[0]), (spine[-1], along[-1])):
            yield tip + np.append(onwards * arc, 0)
