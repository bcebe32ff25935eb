"""A course: a line through the chip whose curvature is linear in its length, piece by piece."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, PPoly

from wgrse_hpc.device.turns import Turn
from wgrse_hpc.fem1d.elements import gauss
from wgrse_hpc.units import Array

_STEP_ANGLE = 0.2  # radians between two of its stations; its quadrature is then exact
_GENTLE_END = 0.15  # of a bend's greatest curvature; with less at both ends it has no jump
_MOST_WINDING = 7.0  # radians of one fit, whose errors of heading add up
_MOST_SAMPLES, _MOST_KNOTS = 4000, 400

Stretch = tuple[float, float, float]  # a length, and the curvature at its start and at its end


class Course:
    """Straight on beyond its two ends. Places are the layout's x + iy, and y is to its left."""

    def __init__(self, start: complex, heading: float, bends: Sequence[Sequence[Stretch]]) -> None:
        """Each of the `bends` is a row of stretches; a straight one has one."""
        self.start, self.bends = start, [bend for bend in bends if bend[0][0] > 0]
        rows = np.array([(1, 0, 0), *(own for bend in self.bends for own in bend), (1, 0, 0)])
        lengths, first, last = rows.T
        knots = np.append(0, np.cumsum(lengths)) - 1
        self.length = float(knots[-2])
        self.curvature = PPoly([(last - first) / lengths, first], knots)
        self.heading = self.curvature.antiderivative()
        self.heading.c[-1] += heading
        counts = 1 + (lengths * np.maximum(abs(first), abs(last)) / _STEP_ANGLE).astype(int)
        spans = zip(pairwise(knots), counts)
        self._stations = np.hstack([np.linspace(*span, n, endpoint=False) for span, n in spans])
        steps = self._way(self._stations[:-1], self._stations[1:])
        self._places = start - steps[0] + np.append(0, np.cumsum(steps))

    def place(self, y: Any, z: Any) -> Any:
        z = np.asarray(z, float)
        before = np.maximum(np.searchsorted(self._stations, z) - 1, 0)
        middle = self._places[before] + self._way(self._stations[before], z)
        return middle + 1j * y * np.exp(1j * self.heading(z))

    def stations(self, step: float, beyond: float = 0.0) -> Array:
        """Some z, no farther apart than that where it bends."""
        found = [np.array([-beyond, self.length + beyond])]
        for turn, end in self.turns:
            is_bent = bool(turn.curvature or turn.rate)
            found.append(np.linspace(turn.z, end, 2 + int((end - turn.z) / step * is_bent)))
        return np.unique(np.concatenate(found))

    @property
    def turns(self) -> list[tuple[Turn, float]]:
        """Each with its end."""
        found, z = [], 0.0
        for bend in self.bends:
            sharpest = np.abs(np.array(bend)[:, 1:]).max()
            is_gentle = max(abs(bend[0][1]), abs(bend[-1][2])) < _GENTLE_END * sharpest
            ramp = sum(own[0] for own in bend) / 3 * bool(is_gentle)
            for length, first, last in np.array(bend).tolist():
                found.append((Turn(z, first, (last - first) / length, ramp), z := z + length))
        return found

    @property
    def sharpest(self) -> float:
        return max((abs(k) for bend in self.bends for own in bend for k in own[1:]), default=0.0)

    def _way(self, start: Array, end: Array) -> Array:
        (nodes, weights), half = gauss(6), (end - start) / 2
        z = start[..., None] + half[..., None] * (nodes + 1)
        return half * (np.exp(1j * self.heading(z)) @ weights)


def straight(length: float) -> list[Stretch]:
    return [(length, 0.0, 0.0)]


def fitted_bend(points: Array, first: float, last: float, allowed: float) -> list[Stretch] | None:
    """The simplest that stays so near to some points, and has these headings at its ends.

    It need not be the designer's curve, since the walls are carried into its frame as drawn.
    """
    along = np.append(0, np.cumsum(np.abs(np.diff(points))))
    z = np.linspace(0, along[-1], int(np.clip(len(points), 24, _MOST_SAMPLES)))
    points = np.interp(z, along, points)
    headings = np.unwrap([first, *np.angle(np.diff(points)), last]) - first
    angle, target = headings[-1], points[-1] - points[0]
    drift = np.append(0, np.cumsum(headings[1:-1] * np.diff(z)))  # sideways, if it were unrolled
    count = 0
    while count <= min(len(z) / 4, _MOST_KNOTS):
        curvatures = _least_squares(z, drift, angle, count)
        bend = [(z[-1] / max(count, 1), a, b) for a, b in pairwise(curvatures.tolist())]
        chord = Course(0j, first, [bend]).place(0, z[-1])
        # A symmetric bend so ends exactly where its guide does.
        scale = (target / chord).real if abs(chord) > 0.05 * z[-1] else 1.0
        bend = [(length * scale, a / scale, b / scale) for length, a, b in bend]
        course = Course(complex(points[0]), first, [bend])
        if np.abs(course.place(0, scale * z) - points).max() < allowed:
            return bend
        count = max(count + 1 + (count == 0), count * 4 // 3)
    return None


def fitted_bends(points: Array, first: float, last: float, allowed: float) -> list[Stretch] | None:
    """The same; but one that winds far, as a spiral does, is fitted half by half."""
    headings, middle = np.unwrap(np.angle(np.diff(points))), len(points) // 2
    if np.abs(headings - headings[0]).max() < _MOST_WINDING:
        return fitted_bend(points, first, last, allowed)
    heading = float(np.angle(points[middle + 2] - points[middle - 2]))
    before = fitted_bends(points[: middle + 1], first, heading, allowed)
    after = fitted_bends(points[middle:], heading, last, allowed)
    return before + after if before and after else None


def _least_squares(z: Array, drift: Array, angle: float, count: int) -> Array:
    """The curvatures at the ends of so many equal stretches; or for none, those of an arc."""
    if not count:
        return np.full(2, angle / z[-1] * (abs(angle) > 1e-12))
    knots = np.pad(np.linspace(0, z[-1], count + 1), 1, "edge")
    hats = BSpline(knots, np.eye(count + 1), 1)
    turned, table = hats.antiderivative()(z[-1]), hats.antiderivative(2)(z)
    weight = 1e4 * z[-1]  # on the whole angle, which is then made exact
    found = np.linalg.lstsq(np.vstack([table, weight * turned]), [*drift, weight * angle], None)[0]
    return found + (angle - turned @ found) / z[-1]
