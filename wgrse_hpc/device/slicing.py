"""Paints shapes in order, and cuts the picture into slices wherever a curve ends or meets
another."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.bracketing import root_between
from wgrse_hpc.device.cells import Curve, Fade, Medium, Slice, materials_of, moved
from wgrse_hpc.device.shapes import DECIMALS, Shape
from wgrse_hpc.device.strips import Column, Patch, Stack
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.models import Material

# Where curves are compared along a slice: densest at its ends, where an arc is steepest.
_PROBES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
_TOUCH_NM = 1e-7  # curves that are closer across the guide coincide; well above their rounding
_THINNEST_NM = 1e-6  # of a slice; well above the rounding of its ends
_TOO_INTRICATE = (
    f"the shapes cut each other into more than the limit of {limits.SLICED_SIDES} pieces; "
    "give them fewer vertices"
)

Stroke = tuple[float, float, Curve, int]  # a side, and the number of its shape


def slices_of(shapes: Sequence[Shape], length: float) -> list[Slice]:
    """The picture as slices along z, within each of which no curve ends or meets another.

    Args:
        shapes: later ones cover earlier ones, and the first ones fill the plane.
        length: in nm; the picture is cut off at z = 0 and there.

    Returns:
        The slices in order. Each has its own origin of z.
    """
    strokes = [
        (round(max(start, 0), DECIMALS), round(min(end, length), DECIMALS), curve, number)
        for number, shape in enumerate(shapes)
        for start, end, curve in shape.sides
        if min(end, length) - max(start, 0) > _THINNEST_NM
    ]
    if any(curve.kind == "arc" for _, _, curve, _ in strokes):
        strokes = _with_exact_tips(strokes, round(length, DECIMALS))
    found: list[Slice] = []
    work = 0
    for start, end, active in _clusters(strokes):
        # Shifted to its own start, a cluster that recurs is sliced only once.
        ranks = {n: rank for rank, n in enumerate(sorted({stroke[3] for stroke in active}))}
        local = sorted(
            (_local(max(a, start), start), _local(min(b, end), start), _shifted(c, start), ranks[n])
            for a, b, c, n in active
        )
        found += _sliced(tuple(local), tuple(moved(shapes[n].medium, -start) for n in ranks))
        work += len(active)
        if work > 10 * limits.SLICED_SIDES:
            raise WgrseError(_TOO_INTRICATE)
    return found


def _with_exact_tips(strokes: list[Stroke], length: float) -> list[Stroke]:
    """Ends that differ only by rounding become one, and each arc is made to end just there.

    In a slice that reached ever so little past a tip, the arc would have no slope.
    """
    ends = sorted({z for stroke in strokes for z in stroke[:2]})
    common = {0.0: 0.0}
    for before, z in pairwise(ends):
        common[z] = common[before] if z - before < _THINNEST_NM else z
    common = {z: length if own == common[length] else own for z, own in common.items()}
    exact = []
    for start, end, curve, number in strokes:
        if curve.kind == "arc":
            tips = curve.z - curve.scale, curve.z + curve.scale
            first, last = (
                common[z] if abs(tip - z) < _THINNEST_NM else round(tip, DECIMALS)
                for tip, z in zip(tips, (start, end))
            )
            radius = round((last - first) / 2, DECIMALS + 1)
            curve = curve._replace(z=(first + last) / 2, scale=radius)
        if common[start] < common[end]:
            exact.append((common[start], common[end], curve, number))
    return exact


def _local(z: float, origin: float) -> float:
    return round(z - origin, DECIMALS)


def _shifted(curve: Curve, origin: float) -> Curve:
    if curve.kind == "line" and curve.size:
        return curve._replace(z=_local(curve.z, origin), size=float(f"{curve.size:.13g}"))
    # An arc's middle may lie half-way between two places of the grid.
    return curve._replace(z=round(curve.z - origin, DECIMALS + 1)) if curve.size else curve


def _clusters(strokes: Sequence[Stroke]) -> Iterator[tuple[float, float, list[Stroke]]]:
    """Spans of z, with their strokes, that end only where no sloping one is under way."""
    start, reach, seen = 0.0, 0.0, {}
    for _, end, active in _spans(strokes):
        seen.update(active)
        reach = max([reach, *(stroke[1] for stroke in active.values() if stroke[2].size)])
        if end >= reach - _THINNEST_NM:
            yield start, end, list(seen.values())
            start, seen = end, {}


def _spans(strokes: Sequence[Stroke]) -> Iterator[tuple[float, float, dict[int, Stroke]]]:
    """Between each two ends of strokes, those that are present."""
    changes = defaultdict(list)
    for index, stroke in enumerate(strokes):
        changes[stroke[0]].append(index)
        changes[stroke[1]].append(index)
    active: dict[int, Stroke] = {}
    start, work = 0.0, 0
    for z, following in pairwise(sorted(changes)):
        for index in changes[z]:
            if active.pop(index, None) is None:
                active[index] = strokes[index]
        if following - start > _THINNEST_NM / 2:
            if (work := work + len(active)) > limits.SLICED_SIDES:
                raise WgrseError(_TOO_INTRICATE)
            yield start, following, active
            start = following


@lru_cache(maxsize=4096)
def _sliced(strokes: tuple[Stroke, ...], media: tuple[Medium, ...]) -> list[Slice]:
    found: list[Slice] = []
    for start, end, active in _spans(strokes):
        waiting = [(start, end)]
        while waiting:
            low, high = waiting.pop()
            result = _painted(low, high, list(active.values()), media)
            if not isinstance(result, Slice):
                waiting += [(result, high), (low, result)]
            elif found and found[-1][2:] == result[2:] and result.is_uniform:
                found[-1] = found[-1]._replace(end=result.end)
            else:
                found.append(result)
            if len(found) * len(active) > limits.SLICED_SIDES:
                raise WgrseError(_TOO_INTRICATE)
    return found


def _stacked(
    strokes: list[Stroke], z: np.ndarray
) -> tuple[set[int], list[tuple[float, np.ndarray | float, Curve, int]]]:
    """The shapes that reach x = -∞; and the finite sides from below, each as its mean x, its x at
    `z` (one number if it is level), its curve and its shape."""
    inside: set[int] = set()
    heights = []
    for _, _, curve, number in strokes:
        if curve.x == -math.inf:
            inside ^= {number}
        elif curve.x < math.inf:
            x = curve.at(z) if curve.size else curve.x
            heights.append((float(np.mean(x)) if curve.size else x, x, curve, number))
    return inside, sorted(heights, key=lambda entry: entry[0])


def _painted(
    start: float, end: float, strokes: list[Stroke], media: tuple[Medium, ...]
) -> Slice | float:
    """The slice; or a z within it at which two curves meet.

    Going up in x, each side enters or leaves its shape, and the latest shape entered is seen.
    """
    z = start + (end - start) * _PROBES
    inside, heights = _stacked(strokes, z)
    curves, fill = [], [_seen(media, inside)]
    for index, (mean, x, curve, number) in enumerate(heights):
        inside ^= {number}
        if index + 1 < len(heights):
            next_mean, next_x, next_curve, _ = heights[index + 1]
            if curve.size or next_curve.size:
                gap = np.asarray(next_x - x)
                if np.abs(gap).max() < _TOUCH_NM:
                    continue
                if (meeting := _meeting(curve, next_curve, z, gap)) is not None:
                    return meeting
            elif next_mean - mean < _TOUCH_NM:
                continue
        if (medium := _seen(media, inside)) != fill[-1]:
            curves.append(curve)
            fill.append(medium)
    return Slice(start, end, tuple(curves), tuple(fill))


def _seen(media: tuple[Medium, ...], inside: set[int]) -> Medium:
    """The latest of these shapes; or in three dimensions, all their patches on the column below."""
    top = media[max(inside)]
    if not isinstance(materials_of(top)[0], Patch):
        return top
    beneath = _seen(media, inside - {max(inside)})
    if isinstance(beneath, Column) and isinstance(top, Patch):
        return beneath.under(top)
    (fraction,) = {own.fraction for own in (beneath, top) if isinstance(own, Fade)}
    start, end = (_stacked_on(materials_of(beneath)[i], materials_of(top)[i]) for i in (0, -1))
    return Fade(start, end, fraction)


def _stacked_on(beneath: Material, patch: Material) -> Stack:
    assert isinstance(patch, Patch) and isinstance(beneath, Column | Stack)
    if isinstance(beneath, Column):
        return Stack(beneath, (patch,))
    return Stack(beneath.base, (*beneath.patches, patch))


def _meeting(lower: Curve, upper: Curve, z: np.ndarray, gaps: np.ndarray) -> float | None:
    """Where they cross or touch between the ends of `z`, at which their gaps are known."""

    def gap(at: float) -> float:
        return float(upper.at(at) - lower.at(at))

    widest, least = float(z[np.argmax(gaps)]), int(np.argmin(gaps))
    narrowest, depth = float(z[least]), gaps[least]
    # Unless both are straight, they may meet between two probes.
    if -_TOUCH_NM < depth < 0.1 * gaps.max() and not lower.kind == upper.kind == "line":
        from scipy.optimize import minimize_scalar  # slow to load, and most runs do without

        span = z[max(least - 1, 0)], z[min(least + 1, len(z) - 1)]
        best = minimize_scalar(gap, bounds=span, method="bounded", options={"xatol": 1e-9})
        if best.fun < depth - _TOUCH_NM or 0 < least < len(z) - 1:
            narrowest, depth = float(best.x), best.fun
    if depth < -_TOUCH_NM and gaps.max() > 0:
        narrowest = root_between(gap, widest, narrowest, 5e-14)
    elif depth > _TOUCH_NM:
        return None
    return narrowest if z[0] + _THINNEST_NM < narrowest < z[-1] - _THINNEST_NM else None
