"""The shear of a segment's mesh all along z, which makes its lines follow slanted walls."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from wgrse_hpc.guides.strip.section.shear import Shear, hats, tidy
from wgrse_hpc.guides.strip.section.walls import Bounds, Lines, check_unfolded, shear_of
from wgrse_hpc.guides.strip.segments.slanted import neighbours_of
from wgrse_hpc.guides.strip.segments.tracks import Tracks
from wgrse_hpc.units import Array


class Slants:
    """Within an interval the shear is that of its own walls. Its idle lines then drift, so as to
    meet the `planes`: the lines on the ends of all intervals, which both sides share.

    Args:
        bounds: along x and along y, at which the shear has died away.
    """

    def __init__(self, tracks: Tracks, planes: Sequence[Sequence[Lines]], bounds: Bounds) -> None:
        self._tracks, self._planes, self._bounds = tracks, planes, bounds
        self._with_tilts = lru_cache(maxsize=256)(self._with_tilts_at)
        self._on_ends = cache(self._on_ends_of)
        for number, interval in enumerate(tracks.intervals):
            z = interval.samples[:: 8 if interval.is_straight else 2]
            for table in zip(*self._places(number, z), self._shifts(number, z)):
                check_unfolded(Shear.of(*table))

    def shifts(self, number: int, z: Array) -> tuple[Array, Array]:
        """δ, and its slope along z, each [z, line along x, line along y]."""
        return self._with_tilts(number, (z + 0.0).tobytes())

    def _with_tilts_at(self, number: int, places: bytes) -> tuple[Array, Array]:
        z, interval = np.frombuffer(places), self._tracks.intervals[number]
        if not interval.length:
            return (here := self._shifts(number, z)), np.zeros_like(here)
        ends = neighbours_of(z, (interval.start, interval.end))
        here, before, after = np.split(self._shifts(number, np.concatenate([z, *ends])), 3)
        return here, tidy((after - before) / (ends[1] - ends[0])[:, None, None])

    def _shifts(self, number: int, z: Array) -> Array:
        interval, (shared, own) = self._tracks.intervals[number], self._on_ends(number)
        if not interval.length:
            return shared[:1].repeat(len(z), 0)
        way = ((z - interval.start) / interval.length)[:, None, None]
        first, last = shared - own
        return self._own(number, z) + (1 - way) * first + way * last

    def _on_ends_of(self, number: int) -> tuple[Array, Array]:
        """The shifts that it shares there, and its own."""
        interval = self._tracks.intervals[number]
        ends = np.array([interval.start, interval.end])
        planes = self._planes[number : number + 2] if interval.length else self._planes[:1]
        shears = (shear_of(lines, self._bounds) for lines in planes)
        shared = [
            shear.at(x, y) if shear else np.zeros((len(x), len(y)))
            for shear, x, y in zip(shears, *self._places(number, ends))
        ]
        return np.array(shared), self._own(number, ends)

    def _own(self, number: int, z: Array) -> Array:
        slanted, (bottom, top), (left, right) = (
            self._tracks.intervals[number].slanted,
            *self._bounds,
        )
        assert slanted
        several, found = [(*lines, lines.upright) for lines in slanted.lines(z)], []
        for index, (x, y) in enumerate(zip(*self._places(number, z))):
            heights, rows = [bottom], [0 * y]
            for own_x, true, upright in ((part[index] for part in lines) for lines in several):
                heights += own_x.tolist()
                places = [left, *upright, right]
                rows += [np.interp(y, places, [0, *shifts, 0]) for shifts in true - upright]
            found.append(hats([*heights, top], x)[0] @ np.array([*rows, 0 * y]))
        return np.array(found)

    def _places(self, number: int, z: Array) -> list[Array]:
        return [self._tracks.places(along, number, z) for along in (0, 1)]
