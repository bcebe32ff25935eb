"""The shear of a segment's mesh all along z, which makes its lines follow slanted walls."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from wgrse_hpc.device.strips import Span
from wgrse_hpc.guides.strip.section.shear import Shear, tidy
from wgrse_hpc.guides.strip.section.walls import Lines, check_unfolded, shear_of
from wgrse_hpc.guides.strip.segments.slanted import neighbours_of
from wgrse_hpc.guides.strip.segments.tracks import Tracks
from wgrse_hpc.units import Array

_PINCHED = 0.1  # of a zone's width without the shear


class Slants:
    """Within an interval the shear is that of its own walls. Its idle lines then drift, so as to
    meet the `planes`: the lines on the ends of all intervals, which both sides share.

    Args:
        bounds: in y, at which the shear has died away.

    Attributes:
        is_pinched: whether two lines meet at some height, or nearly.
    """

    def __init__(self, tracks: Tracks, planes: Sequence[Sequence[Lines]], bounds: Span) -> None:
        self._tracks, self._planes, self._bounds = tracks, planes, bounds
        self._shifts = lru_cache(maxsize=4096)(self._shifts_at)
        self._misfits, self.is_pinched = cache(self._misfits_of), False
        for number, interval in enumerate(tracks.intervals):
            for z in {*interval.samples[:: 8 if interval.is_straight else 2].tolist()}:
                (x, y), shifts = self._places(number, z), self._shifts(number, z)
                check_unfolded(Shear.of(x, y, shifts))
                self.is_pinched |= bool(np.any(np.diff(y + shifts) < _PINCHED * np.diff(y)))

    def shifts(self, number: int, z: Array) -> tuple[Array, Array]:
        """δ, and its slope along z, each [z, line along x, line along y]."""
        interval = self._tracks.intervals[number]

        def at(places: Array) -> Array:
            return np.array([self._shifts(number, place) for place in places.tolist()])

        if not interval.length:
            here = at(0 * z)
            return here, np.zeros_like(here)
        before, after = neighbours_of(z, (interval.start, interval.end))
        return at(z), tidy((at(after) - at(before)) / (after - before)[:, None, None])

    def _shifts_at(self, number: int, z: float) -> Array:
        interval = self._tracks.intervals[number]
        if not interval.length:
            return self._on_tracks(self._planes[0], number, z)
        (first, last), way = self._misfits(number), (z - interval.start) / interval.length
        return self._own(number, z) + (1 - way) * first + way * last

    def _misfits_of(self, number: int) -> list[Array]:
        interval = self._tracks.intervals[number]
        ends = zip(self._planes[number:], (interval.start, interval.end))
        return [self._on_tracks(plane, number, z) - self._own(number, z) for plane, z in ends]

    def _own(self, number: int, z: float) -> Array:
        slanted = self._tracks.intervals[number].slanted
        assert slanted
        return self._on_tracks(slanted.lines(z), number, z)

    def _on_tracks(self, lines: Sequence[Lines], number: int, z: float) -> Array:
        (x, y), shear = self._places(number, z), shear_of(lines, self._bounds)
        return shear.at(x, y) if shear else np.zeros((len(x), len(y)))

    def _places(self, number: int, z: float) -> tuple[Array, Array]:
        x, y = (self._tracks.lines(along, number, np.full(1, z))[0][0] for along in (0, 1))
        return x, y
