"""Groups panels into spans, and links into pieces."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from wgrse_hpc.guides.strip.section.walls import SAME_NM
from wgrse_hpc.guides.strip.segments.intervals import Interval
from wgrse_hpc.guides.strip.segments.panels import Panel
from wgrse_hpc.guides.strip.segments.tracks import Tracks
from wgrse_hpc.units import Array

_MOST_NARROWING = 4.0


def of_like_widths(panels: list[Panel], tracks: Tracks) -> Iterator[list[Panel]]:
    """In runs along which no zone narrows much. A zone is as stiff as it is thin, and a span is
    tested as if it were a straight guide."""
    run, least, most = list[Panel](), np.full(1, np.inf), np.zeros(1)
    for panel in panels:
        z = np.full(1, (panel.start + panel.end) / 2)
        parts = [np.diff(tracks.places(along, panel.interval, z)[0]) for along in (0, 1)]
        widths = np.hstack([*parts, _least_share(tracks.intervals[panel.interval], z)])
        least, most = np.minimum(least, widths), np.maximum(most, widths)
        if (most > _MOST_NARROWING * least).any():
            yield run
            run, least, most = [], widths, widths
        run.append(panel)
    yield run


def _least_share(interval: Interval, z: Array) -> float:
    """Of a zone's greatest width, that it has at another height; 1 if two walls cross anyway."""
    if not (slanted := interval.slanted) or slanted.has_crossings:
        return 1.0
    least, most = slanted.true_widths(z) + SAME_NM
    return float(np.min(least / most, initial=1))


def evenly(items: Sequence[Any], lengths: list[float], most: float) -> Iterator[tuple[Any, ...]]:
    """In groups of about equal lengths, and of about the `most` or less."""
    total = sum(lengths)
    count = math.ceil(total / most - 1e-9)
    middles = (np.cumsum(lengths) - np.array(lengths) / 2) * (count / total)
    numbers = np.minimum(middles + 1e-6, count - 1).astype(int)
    for _, group in groupby(zip(items, numbers), key=lambda entry: entry[1]):
        yield tuple(item for item, _ in group)
