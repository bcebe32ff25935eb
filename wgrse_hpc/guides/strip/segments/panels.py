"""Panels: the elements along z. They shrink towards steps and bends."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.fem1d.elements import gauss, polynomials, shapes
from wgrse_hpc.guides.meshing.line import degree_for_phase
from wgrse_hpc.guides.strip.section.mesher import Mesher
from wgrse_hpc.guides.strip.segments.intervals import Interval
from wgrse_hpc.units import Array

PHASE = 3.0  # radians along one, in the densest medium; at π its bubbles could resonate
# Of those. A span is long enough to tell guided light from radiation, and short enough to be much
# like a straight guide.
IN_A_SPAN = 6
SLIVER = 1e-3  # radians of a layer that the fit puts between two cells
_GUIDED = 0.88  # the greatest n_eff, over that medium's index, for which a degree is chosen
_GRADING = 0.2  # the ratio of neighbours on the way to a corner
_CORNER_SPARE = 1.5  # e-folds; unlike that of n_eff, the error of a step does not pile up
_ROUGH_DIGITS = 2.8
_SHORTEST = 1e-4  # radians
_MOST_CHANGE = 0.3  # of `Interval.strains` and `Interval.turn` along one


class Panel(NamedTuple):
    interval: int  # among those of its segment
    start: float
    end: float
    degree: int
    rough_degree: int  # that gets the light's shape right, if not its phase
    least_degree: int  # of the weakest functions, which may yet hold a corner's field

    @property
    def rough(self) -> "Panel":
        return self._replace(degree=self.rough_degree)

    @property
    def nodes(self) -> tuple[Array, Array]:
        """Its Gauss points along z, and their weights."""
        (nodes, weights), half = gauss(self.degree + 1), (self.end - self.start) / 2
        return self.start + half * (nodes + 1), half * weights

    def functions(self, z: Array) -> tuple[Array, Array]:
        """Its first hat, its bubbles by rising degree and its last hat; and their slopes. Each is
        [z, function]."""
        tables, half = shapes(self.degree), (self.end - self.start) / 2
        legendre = polynomials((z - self.start) / half - 1, self.degree)
        return legendre @ tables.value, legendre[:, :-1] @ tables.slope / half


def panels_of(
    interval: Interval, number: int, sharp: tuple[float, float], mesher: Mesher
) -> list[Panel]:
    """`sharp` is the `sharpness` of the interval's two joints."""
    k = mesher.steepest * interval.stretch

    def excess(end: int, size: float) -> float:
        """As `Mesher.excess`. A bend's field is less singular than a step's."""
        weaker = 0.5 * math.log(min(k * size, 1)) * (sharp[end] < 1)
        return mesher.excess(size) + 2 * math.log(sharp[end] + 1e-30) + weaker - _CORNER_SPARE

    def degree_of(part: Interval, digits: float) -> int:
        shear = math.hypot(1, np.abs(part.sampled_slopes).max())
        degree = degree_for_phase(
            _GUIDED * k * part.length * shear, digits + mesher.waves.inside - 0.5
        )
        # The weights are analytic out to about eight times its length over their change.
        digits_per_degree = -1.5 * math.log10(min(_change(part, k) / 8 + 1e-30, 0.1))
        degree = max(degree, 2, math.ceil((digits - 1) / digits_per_degree))
        return max(degree, for_corners(part, digits))

    def for_corners(part: Interval, digits: float) -> int:
        spare = math.log(10) * (mesher.digits - digits) / 2
        distances = enumerate((part.start - interval.start, interval.end - part.end))
        return max(
            mesher.corner_degree(excess(end, part.length) - spare, distance / part.length)
            for end, distance in distances
        )

    count = math.ceil(k * interval.length / PHASE - 1e-9)
    if count > 4 * IN_A_SPAN:  # spans of one length are the easiest to interpolate
        count += -count % IN_A_SPAN
    even, usual = np.linspace(interval.start, interval.end, count + 1), interval.length / count
    cuts = set(even.tolist())
    for end, (at, way) in enumerate(((interval.start, 1), (interval.end, -1))):
        size = usual / (1 + (count == 1 and excess(1 - end, usual) > 2))
        while k * size > _SHORTEST and excess(end, size / 9) > 0:
            size *= _GRADING
            cuts.add(at + way * size)
    parts = (part for two in pairwise(sorted(cuts)) for part in _gentle(interval.part(*two), k))
    digits = mesher.digits
    return [
        Panel(
            number,
            part.start,
            part.end,
            degree_of(part, digits),
            degree_of(part, min(digits, _ROUGH_DIGITS)),
            for_corners(part, digits),
        )
        for part in parts
    ]


def degrees_for(errors: Array) -> Array:
    """At which a wave in a panel of the full `PHASE` has these relative errors of its energy."""
    return np.array(
        [max(degree_for_phase(_GUIDED * PHASE, -math.log10(error)), 2) for error in errors]
    )


@lru_cache(maxsize=64)
def _change(part: Interval, k: float) -> float:
    return 0.0 if part.is_straight else max(part.turn, float(part.strains(k).sum()))


def _gentle(part: Interval, k: float) -> Iterator[Interval]:
    if k * part.length < _SHORTEST or _change(part, k) < _MOST_CHANGE:
        yield part
        return
    middle = (part.start + part.end) / 2
    yield from _gentle(part.part(part.start, middle), k)
    yield from _gentle(part.part(middle, part.end), k)
