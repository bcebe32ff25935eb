"""Divides a cell into trapezoids with exact curved sides, refined around each singularity alone."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.device.cells import Cell, Curve, Medium, Raster, level, materials_of
from wgrse_hpc.device.forks import Fork
from wgrse_hpc.device.turns import Turn
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.meshing.line import Mesher, degree_for_phase
from wgrse_hpc.guides.meshing.singularities import Points
from wgrse_hpc.guides.resolution import Resolution

_WIDEST_PHASE = 11.0  # radians across one element
_WIDEST_TURN = 0.8  # of a curved side, in radians
_GRADING = 0.25  # ratio of neighbouring elements on the way to a corner
_AT_CORNER, _NEAR_CORNER = 4, 10  # degrees above which dividing an element is cheaper
_SMALLEST_NM = 1e-5  # smaller elements cost more in round-off than they gain
_THINNEST_NM = 1e-6  # a hundred times what is taken for a point, as at the tip of an arc
_PIXEL_DEGREE = 8  # the pixels' kinks leave little for higher degrees to gain
# An element's polynomials are made from those of the parallelogram around it. On a triangle, which
# fills half of that, each degree then costs so many of the digits that round-off leaves.
_DIGITS_LOST_PER_DEGREE = 0.85
_DIGITS_TO_SHARE, _ALWAYS_SPARE = 15.5, 7.0
_SHORTEST_WALL_NM = 50.0  # on less, its turn is that of its grid
_STEEP = 1.0  # slope
AXIS = level(0.0)
_ALONG = np.linspace(0, 1, 7)


class Trapezoid(NamedTuple):
    start: float
    end: float
    lower: Curve
    upper: Curve
    medium: Medium
    outside: tuple[Medium | None, Medium | None]  # the endless media that it borders on
    degrees: tuple[int, int] = (0, 0)  # across and along
    turn: Turn | Fork | None = None


def parallelogram_around(shape: Trapezoid) -> tuple[float, float, float, float]:
    """The snuggest parallelogram around it: its middle in x, its shear, and its two half-sizes."""
    half_z = (shape.end - shape.start) / 2
    along = half_z * np.array([-1, -0.5, 0, 0.5, 1])
    lower, upper = (curve.at(shape.start + half_z + along) for curve in (shape.lower, shape.upper))
    shears = np.array([0, lower[-1] - lower[0], upper[-1] - upper[0]]) / (2 * half_z)
    low = (lower - np.outer(shears, along)).min(axis=1)
    high = (upper - np.outer(shears, along)).max(axis=1)
    best = int(np.argmin((high - low) * [0.8, 1, 1]))
    return (high[best] + low[best]) / 2, shears[best], (high[best] - low[best]) / 2, half_z


def trapezoids(cell: Cell, faces: tuple[float | None, float]) -> list[Trapezoid]:
    """Each as long as its two curves and its medium last. With no lower face, from x = 0 up."""
    found: list[Trapezoid] = []
    growing: dict[tuple[object, ...], int] = {}
    for piece in cell.slices:
        first = len(piece.curves) // 2 if faces[0] is None else 0
        lowest = AXIS if faces[0] is None else level(faces[0])
        curves, media = [lowest, *piece.curves[first:], level(faces[1])], piece.media[first:]
        thick = [
            i
            for i in range(len(media))
            if curves[i].size or curves[i + 1].size or curves[i + 1].x - curves[i].x > 1e-8
        ]
        continued = {}
        for i in thick:
            below = media[0] if i == thick[0] and faces[0] is not None else None
            outside = below, media[-1] if i == thick[-1] else None
            key = curves[i], curves[i + 1], media[i], outside
            continued[*key, piece.turn] = index = growing.get((*key, piece.turn), len(found))
            start = found[index].start if index < len(found) else piece.start
            found[index : index + 1] = [Trapezoid(start, piece.end, *key, turn=piece.turn)]
        growing = continued  # type: ignore[assignment]
    return found


def cell_elements(
    cell: Cell, faces: tuple[float | None, float], mesher: Mesher, resolution: Resolution
) -> list[Trapezoid]:
    points, found = mesher.points(cell), []
    for whole in trapezoids(mesher.walled(cell).cell, faces):
        # Within a round shape, the field knows nothing of its foci.
        inner = [
            c
            for c, sign in ((whole.lower, -1), (whole.upper, 1))
            if c.kind == "arc" and sign * c.size > 0
        ]
        felt = np.ones(len(points.at), bool)
        for arc in inner:
            offset = points.at - complex(arc.x, arc.z)
            felt &= (points.power > 0) | (
                np.hypot(offset.real / arc.size, offset.imag / arc.scale) > 1 - 1e-6
            )
        for element in _refined(whole, points.some(felt), mesher, resolution):
            found.append(element)
            if len(found) > 3 * limits.CELL_ELEMENTS:
                raise WgrseError(
                    "device.layers: a stretch of shapes needs more than the limit of "
                    f"{3 * limits.CELL_ELEMENTS} "
                    "elements; give it fewer vertices, or a looser solver.tolerance"
                )
    return found


def _refined(
    whole: Trapezoid, points: Points, mesher: Mesher, resolution: Resolution
) -> Iterator[Trapezoid]:
    k = max(mesher.steepest, *(mesher.wavenumber_in(m) for m in materials_of(whole.medium)))
    longest, least = _WIDEST_PHASE / k, 2 + resolution.level // 2
    if isinstance(whole.medium, Raster):
        longest = min(longest, _PIXEL_DEGREE * mesher.pixel_spacing(whole.medium, resolution))
        least = _PIXEL_DEGREE
    stretch = whole.turn.longest(mesher.extent, whole.start, whole.end) if whole.turn else 1
    waiting = [(whole, points)]
    while waiting:
        element, points = waiting.pop()
        z = element.start + (element.end - element.start) * _ALONG
        lower, upper = element.lower.at(z) + 1j * z, element.upper.at(z) + 1j * z
        sizes = (
            np.abs(upper - lower).max(),
            max(abs(lower[-1] - lower[0]), abs(upper[-1] - upper[0])) * stretch,
        )
        if (cut := _bend_cut(element, z)) is not None:
            waiting += [(half, points) for half in _cut_along(element, cut)]
            continue
        if max(sizes) > longest:
            way = int(sizes[1] > longest)
            parts = math.ceil(sizes[way] / longest)
            waiting += [
                (half, points) for half in _divided(element, way, parts // 2 / parts, lower, upper)
            ]
            continue
        degrees = [
            max(
                degree_for_phase(k * size + 1e-9, resolution.first_digits) + resolution.level,
                degree_for_phase(k * size + 1e-9, resolution.digits),
                least,
            )
            for size in sizes
        ]
        beside_axis = mesher.degree_beside_axis(whole.lower == AXIS, lower.real, upper.real)
        if beside_axis > max(degrees[0], _NEAR_CORNER + 2) and whole.lower != AXIS:
            halves = _divided(element, 0, _GRADING, lower, upper)
            if not any(map(_is_sliver, halves)) and max(sizes) > _SMALLEST_NM:
                waiting += [(half, points) for half in halves]
                continue
        degrees[0] = max(degrees[0], beside_axis)
        spare = max(_DIGITS_TO_SHARE - resolution.digits, _ALWAYS_SPARE)
        if k * max(sizes) > 1 and _loses_more_than(spare, element, max(degrees), upper - lower):
            waiting += [(half, points) for half in _cut_along(element, 0.5)]
            continue
        if len(points.at):
            middle = (lower + upper) / 2
            starts = np.array([lower[0], lower[3], lower[-1], lower[0], middle[0], upper[0]])
            ends = np.array([upper[0], upper[3], upper[-1], lower[-1], middle[-1], upper[-1]])
            asked = (
                points.degrees(starts, ends, mesher.steepest, resolution.digits)
                .reshape(2, 3, -1)
                .max(axis=1)
            )
            worst = int(np.argmax(asked.max(axis=0)))
            point, matter = points.at[worst], asked.max(axis=0) > least
            corners = np.array([lower[0], upper[0], lower[-1], upper[-1]])
            touches = np.abs(corners - point).min() + points.depth[worst] < 1e-3 * max(sizes)
            excess = asked[:, worst] > np.maximum(degrees, _AT_CORNER if touches else _NEAR_CORNER)
            if excess.any() and max(sizes) > _SMALLEST_NM:
                way = int(sizes[1] >= sizes[0]) if excess.all() or touches else int(excess[1])
                halves = _divided(element, way, _towards(point, way, lower, upper), lower, upper)
                if not any(map(_is_sliver, halves)):
                    waiting += [(half, points.some(matter)) for half in halves]
                    continue
            degrees = np.maximum(degrees, np.minimum(asked.max(axis=1), _NEAR_CORNER + 2)).tolist()
        yield element._replace(degrees=(degrees[0], degrees[1]))


def _loses_more_than(digits: float, element: Trapezoid, degree: int, heights: np.ndarray) -> bool:
    """In making its polynomials orthonormal. A shorter element fills its parallelogram better."""
    if _DIGITS_LOST_PER_DEGREE * degree < digits or _is_sliver(element, 2):
        return False
    empty = max(1 - heights.real.min() / (2 * parallelogram_around(element)[2]), 0)
    return _DIGITS_LOST_PER_DEGREE * degree * math.sqrt(empty) > digits


def _is_sliver(element: Trapezoid, times: float = 1) -> bool:
    """As in the cusp between two shapes that touch."""
    middle = (element.start + element.end) / 2
    height = element.upper.at(middle) - element.lower.at(middle)
    return min(element.end - element.start, height) < times * _THINNEST_NM


def _bend_cut(element: Trapezoid, z: np.ndarray) -> float | None:
    """The fraction of its length at which to cut it, if a side bends too much."""
    for curve in (element.lower, element.upper):
        if curve.kind == "line":
            continue
        # A wall's own slopes are as noisy as its grid.
        slopes = np.diff(curve.at(z)) / np.diff(z) if curve.kind == "wall" else curve.slope(z)
        turn, length = np.abs(np.diff(np.arctan(slopes))).sum(), element.end - element.start
        if curve.kind == "wall" and turn > _WIDEST_TURN and length > _SHORTEST_WALL_NM:
            return 0.5
        if curve.kind == "wave" and (turn > _WIDEST_TURN or length > 0.8 * curve.scale):
            return 0.5
        if curve.kind == "arc":
            ends = np.arcsin(np.clip((z[[0, -1]] - curve.z) / curve.scale, -1, 1))
            if max(turn, ends[1] - ends[0]) > _WIDEST_TURN and length > _SMALLEST_NM:
                return (curve.z + curve.scale * math.sin(ends.mean()) - element.start) / length
    return None


def _towards(point: complex, way: int, lower: np.ndarray, upper: np.ndarray) -> float:
    """Where to divide: at the point if it lies beside the middle, or else towards it."""
    lines = (
        ((lower[0], upper[0]), (lower[-1], upper[-1]))
        if way == 0
        else ((lower[0], lower[-1]), (upper[0], upper[-1]))
    )
    start, end = min(
        lines, key=lambda line: abs(point - line[0]) + abs(point - line[1]) - abs(line[1] - line[0])
    )
    if abs(end - start) < 1e-9:
        return 0.5
    local = (point - start) / (end - start)
    if 0.1 < local.real < 0.9:
        return float(local.real)
    # Geometrically, between the point's own distance and the element's size.
    distance = abs(local - round(min(max(local.real, 0), 1)))
    fraction = min(max(_GRADING, math.sqrt(distance * (1 + distance)) - distance), 0.5)
    return fraction if local.real < 0.5 else 1 - fraction


def _cut_along(element: Trapezoid, fraction: float) -> list[Trapezoid]:
    middle = element.start + fraction * (element.end - element.start)
    return [element._replace(end=middle), element._replace(start=middle)]


def _divided(
    element: Trapezoid, way: int, fraction: float, lower: np.ndarray, upper: np.ndarray
) -> list[Trapezoid]:
    """Across (0) by a straight line, if one fits between its sides; or else along (1)."""
    if way == 1:
        return _cut_along(element, fraction)
    left, right = ((lower + fraction * (upper - lower)).real[[0, -1]]).tolist()
    line = Curve("line", left, element.start, (right - left) / (element.end - element.start))
    x, heights = line.at(lower.imag), (upper - lower).real
    floor, ceiling = lower.real.max(), upper.real.min()
    straight = element.lower.kind == element.upper.kind == "line"
    if straight and abs(line.size) > _STEEP and ceiling - floor > _GRADING * heights.max():
        # A cut that followed a steep side would leave needles, so it goes level, past that side.
        margins = (
            heights.max()
            * _GRADING
            / 4
            * np.array([not element.lower.size, not element.upper.size])
        )
        line = level(float(np.clip(x.mean(), floor + margins[0], ceiling - margins[1])))
    elif np.any(
        np.minimum(x - lower.real, upper.real - x)[1:-1]
        < 0.3 * min(fraction, 1 - fraction) * heights[1:-1]
    ):
        return _cut_along(element, 0.5)
    below, above = element.outside
    return [
        element._replace(upper=line, outside=(below, None)),
        element._replace(lower=line, outside=(None, above)),
    ]
