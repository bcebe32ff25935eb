"""What fitting and solving in reduced spaces is expected to cost, from counts alone.

The constants are fitted to the benchmarks' times. They only plan the work, and never change a
result; `plan` scales the seconds to a machine.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.fit.sample import Sample
from wgrse_hpc.guides.strip.segments.parts import Span
from wgrse_hpc.guides.strip.segments.segment import Segment
from wgrse_hpc.guides.strip.targets import Targets

_ORDER, _AT_ERROR, _ORDER_POWER = 48.0, 5e-4, 0.16  # for one corner between two mirror planes
_RADIATING = 1.6  # times that, where a step sends light along a long device
_OVERSHOOT = 1.3  # of the order, while it is first being fitted
_FLOPS = 2.5e10  # in a second, of dense complex algebra
_TEST_SECONDS, _BAND_COLUMNS = (
    1.6e-7,
    35,
)  # for a column on one unknown; and those of the resolvents
_SPACE_SECONDS = 2.8e-9  # for one unknown and one entry of a space's matrices
_INTERPOLATED = 16  # spans of a segment, that are solved for all others
_FIRST_ROUNDS, _LATER_ROUNDS = 3.0, 1.5


class Price(NamedTuple):
    """Of one symmetry class. The seconds are nominal."""

    order: int
    fitting_seconds: float
    solving_seconds: float  # of the cells, at each energy
    bytes: float


def priced(sample: Sample, uses: Counter[Span], targets: Targets, k: float) -> Price:
    """`k` is the wavenumber in the densest medium."""
    segments = Counter(span.segment for span in uses)
    radiates = any(own.tracks.has_steps for own in segments) and k * targets.reach_nm > 100
    radiates &= len(uses) < 10 * len(segments)  # a grating's steps cancel each other's radiation
    orders = {own: _order(own, targets) * (_RADIATING if radiates else 1) for own in segments}
    scenes, grown = len(targets.energies), _OVERSHOOT if targets.is_rough else 1
    copies = dict(zip(sample.spans, map(len, sample.copies)))
    testing = sum(
        span.segment.unknowns * (min(1 + copies[span] // 2, 5) * _nodes(span) + _BAND_COLUMNS)
        for span in sample.tested
    )
    lit = sum(_flops(span) * orders[span.segment] ** 3 for span in sample.spans) / _FLOPS
    solving = (
        sum(
            (_flops(span) * min(_INTERPOLATED / segments[span.segment], 1) + 100)
            * orders[span.segment] ** 3
            for span in uses
            if span.segment.tracks.end
        )
        / _FLOPS
    )
    spaces = sum(own.unknowns * (grown * order) ** 2 for own, order in orders.items())
    each = (
        _TEST_SECONDS * testing
        + max(lit, solving) * grown**2
        + 5e-8 * len(sample.row) * max(orders.values()) ** 2
    )
    rounds = (_LATER_ROUNDS if targets.level else _FIRST_ROUNDS) + radiates
    fitting = rounds * _SPACE_SECONDS * spaces + (rounds + _LATER_ROUNDS * (scenes - 1)) * each
    held = sum(40 * own.unknowns * grown * order for own, order in orders.items())
    insides = sum(60 * _nodes(span) * (grown * orders[span.segment]) ** 2 for span in sample.spans)
    passing = 150 * max(own.unknowns * grown * order for own, order in orders.items())
    snapshots = 400 * sum(span.segment.unknowns for span in sample.tested)
    size = held + scenes * (insides + snapshots) + passing
    return Price(round(max(orders.values())), fitting, solving, size)


def _order(segment: Segment, targets: Targets) -> float:
    corners = math.prod(max(len(lines) - 2, 1) for lines in segment.lines)
    slopes = max(np.abs(own.sampled_slopes).max() for own in segment.tracks.intervals)
    error = targets.error / (1 + targets.is_swept)
    return float(
        _ORDER * (_AT_ERROR / error) ** _ORDER_POWER * corners**0.35 * (1 + min(slopes, 0.5))
    )


def _nodes(span: Span) -> int:
    return sum(panel.degree + 1 for panel in span.panels)


def _flops(span: Span) -> float:
    """Over the cube of the order."""
    bubbles = np.array([panel.degree - 1 for panel in span.panels])
    return float(np.sum(8 / 3 * bubbles**3 + 16 * bubbles**2 + 40 * bubbles + 94))
