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
_RADIATING = 1.45  # times that, where a step or a weak port sends light along a long device
_SLANTED = 1.8  # times the work, as a shear fills the weak form with further terms
_FEW_STEPS = 60  # beyond which their errors add up, and the order grows
_FLOPS = 3.5e10  # in a second, of dense complex algebra, some of it in single precision
_TEST_SECONDS = 2e-7  # for one column on one unknown
_BAND_COLUMNS = 35  # that a span's resolvents take
_SPACE_SECONDS = 2.2e-9  # for one unknown and one entry of a space's matrices
_STAR_FLOPS = 100  # over the cube of the order
_INTERPOLATED = 16  # spans of a segment, that are solved for all others
_FIRST_ROUNDS, _LATER_ROUNDS = 3.0, 1.5


class Cost(NamedTuple):
    """Of one symmetry class. The seconds are nominal."""

    order: int
    fitting_seconds: float
    solving_seconds: float  # of the cells, at each energy
    bytes: float
    owned_bytes: float  # of those, what only the owners of segments need


def expected_cost(
    sample: Sample,
    uses: Counter[Span],
    targets: Targets,
    k: float,
    ports: float,
    has_weak_port: bool,
) -> Cost:
    """`k` is the wavenumber in the densest medium, and the class has so many `ports`."""
    segments = Counter(span.segment for span in uses)
    has_steps = any(segment.tracks.has_steps for segment in segments)
    radiates = (has_steps or has_weak_port) and k * targets.reach_nm > 100
    radiates &= not targets.is_grating  # whose steps cancel each other's radiation
    steps = 1 + uses.total() / _FEW_STEPS if targets.is_grating else 1
    factor = (_RADIATING if radiates else 1) * steps**0.25 * (sources := max(ports / 2, 1)) ** 0.5
    orders = {segment: factor * _order(segment, targets) for segment in segments}
    largest, scenes = max(orders.values()), len(targets.energies)

    copies = dict(zip(sample.spans, map(len, sample.copies)))
    testing = (
        sources
        * _TEST_SECONDS
        * sum(
            span.segment.unknowns * (min(1 + copies[span] // 2, 5) * _nodes(span) + _BAND_COLUMNS)
            for span in sample.tested
        )
    )
    excited = sum(_flops(span) * orders[span.segment] ** 3 for span in sample.spans) / _FLOPS
    solving = sum(
        (_flops(span) * min(_INTERPOLATED / segments[span.segment], 1) + _STAR_FLOPS)
        * (orders[span.segment] ** 3 / _FLOPS)
        for span in uses
        if span.segment.tracks.end
    )
    joining = _STAR_FLOPS * len(sample.row) * largest**3 / _FLOPS
    projecting = _SPACE_SECONDS * sum(
        segment.unknowns * order**2 for segment, order in orders.items()
    )
    rounds = (_LATER_ROUNDS if targets.level else _FIRST_ROUNDS) + radiates + math.log10(steps)
    tests = rounds + (_LATER_ROUNDS + math.log10(steps)) * (scenes - 1)
    fitting = rounds * projecting + tests * (testing + max(excited, solving) + joining)

    entries = [segment.unknowns * order for segment, order in orders.items()]
    insides = sum(40 * _nodes(span) * orders[span.segment] ** 2 for span in sample.spans)
    snapshots = 200 * sum(span.segment.unknowns for span in sample.tested)
    owned = 20 * sum(entries) + scenes * (insides + sources * snapshots)
    size = 20 * sum(entries) + 100 * max(entries) + owned
    slowing = _SLANTED if any(segment.slants for segment in segments) else 1
    return Cost(round(largest), slowing * fitting, slowing * solving, size, owned)


def _order(segment: Segment, targets: Targets) -> float:
    corners = math.prod(max(len(lines) - 2, 1) for lines in segment.lines)
    slope = max(np.abs(interval.sampled_slopes).max() for interval in segment.tracks.intervals)
    error = targets.error / (4 if targets.is_swept else 1)
    return float(
        _ORDER * (_AT_ERROR / error) ** _ORDER_POWER * corners**0.35 * (1 + min(slope, 0.5))
    )


def _nodes(span: Span) -> int:
    return sum(panel.degree + 1 for panel in span.panels)


def _flops(span: Span) -> float:
    """Over the cube of the order."""
    bubbles = np.array([panel.degree - 1 for panel in span.panels])
    return float(np.sum(8 / 3 * bubbles**3 + 16 * bubbles**2 + 40 * bubbles + 94))
