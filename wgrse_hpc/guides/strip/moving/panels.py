"""Panels: the elements along z of a stretch. They shrink towards steps and bends."""

import math
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.meshing.line import degree_for_phase
from wgrse_hpc.guides.strip.mesh import Mesher
from wgrse_hpc.guides.strip.moving.courses import Course, sharpness
from wgrse_hpc.guides.strip.moving.stretch import Stretch

# Radians along one, in the densest medium. Any from 2 to 6 costs about the same; but at π the
# bubbles would resonate, and magnify the round-off of single precision.
_PHASE = 3.0
_GUIDED = 0.88  # the greatest n_eff, over that medium's index, for which a degree is chosen
_GRADING = 0.2
_CORNER_SPARE = 1.5  # e-folds; unlike that of n_eff, the error of a step does not pile up
_SHORTEST_NM = 0.01
_NEAR = 1.0  # radians from a corner, within which its near field counts


class Panel(NamedTuple):
    course: int  # any of those that have its curves
    start: float
    end: float
    degree: int
    sharpness: tuple[float, float]  # of its two joints
    run: int  # equal for neighbours of one length and degree on the same curves; or else -1
    is_smooth: bool  # whether its degree is for the light's phase, and not for a corner


def panels_of(stretch: Stretch, mesher: Mesher, ends: tuple[float, float]) -> list[Panel]:
    """`ends` is the sharpness of the stretch's two outer joints."""
    numbered = groupby(enumerate(stretch.courses), key=lambda entry: id(entry[1].curves))
    groups = [list(group) for _, group in numbered]
    whole = [group[0][1].part(group[0][1].start, group[-1][1].end) for group in groups]
    joints = [ends[0], *(sharpness(*pair) for pair in pairwise(whole)), ends[1]]
    return [
        panel
        for group, course, sharp in zip(groups, whole, pairwise(joints))
        for panel in _along(course, group[0][0], sharp, mesher)
    ]


def _along(
    course: Course, number: int, sharp: tuple[float, float], mesher: Mesher
) -> Iterator[Panel]:
    def excess(end: int, size: float) -> float:
        """As `Mesher.excess`. A bend's field is less singular than a step's."""
        weaker = 0.5 * math.log(min(mesher.steepest * size, 1)) * (sharp[end] < 1)
        return mesher.excess(size) + 2 * math.log(sharp[end] + 1e-30) + weaker - _CORNER_SPARE

    def degree_of(part: Course) -> int:
        length, shear = part.end - part.start, math.hypot(1, part.steepest)
        degree = degree_for_phase(_GUIDED * mesher.steepest * length * shear, mesher.digits - 0.5)
        varying = max(part.turn, part.strain) / 8 + 1e-30
        degree = max(
            degree, 2, math.ceil((mesher.digits - 1) / -math.log10(min(varying, 0.1)) / 1.5)
        )
        for end, distance in enumerate((part.start - course.start, course.end - part.end)):
            degree = max(degree, mesher.corner_degree(excess(end, length), distance / length))
        return degree

    def is_smooth(part: Course) -> bool:
        distances = part.start - course.start, course.end - part.end
        near = (end for end in (0, 1) if mesher.steepest * distances[end] < _NEAR)
        return all(excess(end, even[1] - even[0]) <= 0 for end in near)

    count = math.ceil(mesher.steepest * (course.end - course.start) / _PHASE)
    even = np.linspace(course.start, course.end, count + 1).tolist()
    cuts = set(even)
    for end, (at, way) in enumerate(((course.start, 1), (course.end, -1))):
        size = (even[1] - even[0]) / (1 + (count == 1 and excess(1 - end, even[1] - even[0]) > 2))
        while size > _SHORTEST_NM and excess(end, size / 9) > 0:
            size *= _GRADING
            cuts.add(at + way * size)
    parts = [own for span in pairwise(sorted(cuts)) for own in course.part(*span).in_gentle_parts()]
    degrees = list(map(degree_of, parts))
    is_even = [math.isclose(p.end - p.start, even[1] - even[0]) for p in parts]
    is_even[0] = is_even[-1] = False
    if any(curve.kind == "spline" for curve in course.curves[1]):  # it has ripples of its own
        is_even = [False] * len(parts)
    usual = max((degree for degree, own in zip(degrees, is_even) if own), default=0)
    for index, part in enumerate(parts):
        joints = sharp[0] * (index == 0), sharp[1] * (index == len(parts) - 1)
        degree, run = (usual, number) if is_even[index] else (degrees[index], -1)
        yield Panel(number, part.start, part.end, degree, joints, run, is_smooth(part))
