"""The tracks of a mesh's lines along z. Each follows an edge, or lies idle between two.

Where an edge ends, its line goes on with the same material on both sides. If another edge begins
nearby, the line is steered to it; so one mesh serves a grating whose teeth all differ.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.section.walls import SAME_NM
from wgrse_hpc.guides.strip.segments.intervals import THIN, Interval, sharpness
from wgrse_hpc.units import Array

_STEEPEST_STEERING = 0.2  # slope; a steeper line would shear the field more than a new line costs
_MOST_IDLE_LINES = 4  # that follow no edge; each costs as much as one that does
# Of a zone's widths. A reduced space grows with it, but in a short segment less than a joint costs.
_MOST_RATIO, _MOST_RATIO_IF_SHORT = 3.0, 4.5
_MOST_THINNER = (
    8.0  # than `THIN`; the width of a zone that stays thin for long matters down to this
)
_CLEARANCE = 3.0  # radians from a cut to a corner, whose near field has died by then
_FENCE_SHARE, _FENCE = 0.5, 3.5  # beyond the outermost wall: of its travel, and radians at least

Beside = tuple[Sequence[float], Sequence[float]]  # the edges of a neighbour, along x and along y
NOTHING: Beside = (), ()


class Shares(NamedTuple):
    """How the curves of one interval place the lines, each [line, curve]."""

    start: Array
    end: Array


class Tracks:
    """The spaces between the lines are zones, which the mesh fills in fixed proportions.

    Attributes:
        shares: for each direction and each interval.
        fences: the numbers of the lines along y that only keep the mesh beyond them still.
    """

    def __init__(self, intervals: list[Interval], before: Beside, after: Beside) -> None:
        self.intervals, self.start, self.end = intervals, intervals[0].start, intervals[-1].end
        self._beside, self.fences = (before, after), list[int]()

    @cached_property
    def shares(self) -> list[list[Shares]]:
        return [self._shares(along, math.inf) or [] for along in (0, 1)]

    def places(self, along: int, number: int, z: Array) -> Array:
        """Of its lines within one interval, [z, line]."""
        interval, (first, last) = self.intervals[number], self.shares[along][number]
        curves, change = interval.places(along, z), (last - first).T
        way = (z[:, None] - interval.start) / (interval.length or 1)
        return curves @ first.T + way * (curves @ change)

    def lines(self, along: int, number: int, z: Array) -> tuple[Array, Array]:
        """Their places and their slopes within one interval, each [z, line]."""
        interval, (first, last) = self.intervals[number], self.shares[along][number]
        rates = interval.slopes(along, z)
        slopes = rates @ first.T
        if (change := (last - first).T).any():
            way = (z[:, None] - interval.start) / interval.length
            slopes += (way * rates + interval.places(along, z) / interval.length) @ change
        return self.places(along, number, z), slopes

    @cached_property
    def widths(self) -> list[tuple[Array, Array]]:
        """The least and the greatest of each zone, for each direction."""
        both = (np.diff(self._sampled(along)) for along in (0, 1))
        return [(widths.min(axis=0), widths.max(axis=0)) for widths in both]

    @property
    def has_few_lines(self) -> bool:
        most = (max(len(interval.curves[along]) for interval in self.intervals) for along in (0, 1))
        found = [self._shares(along, n + _MOST_IDLE_LINES) or [] for along, n in enumerate(most)]
        if all(found):
            self.shares = found
        return all(found)

    @property
    def has_steps(self) -> bool:
        return bool(self.end) and any(sharpness(*two) == 1 for two in pairwise(self.intervals))

    def ratio(self, thin: float) -> float:
        """The most by which a zone's width changes, unless it is `thin`."""
        return max(((high + thin) / (low + thin)).max() for low, high in self.widths)

    def fenced(self, k: float, mirrored: bool) -> "Tracks":
        """A mesh that moves far out in the cladding would make plain radiation look intricate."""
        places = self._sampled(1)
        rows = list(units := np.eye(places.shape[1]))
        one_nm = (units[-1] - units[0]) / np.ptp(places[0])
        for outer, wall, way in [(0, 1, -1), (-1, -2, 1)][mirrored:] if len(units) > 2 else ():
            outwards = way * places[:, wall]
            place = outwards.max() + max(_FENCE_SHARE * np.ptp(outwards), _FENCE / k)
            room = way * places[0, outer] - place
            if k * np.ptp(outwards) > THIN and k * room > _FENCE:
                rows.insert(-1 if outer else 1, units[outer] - way * room * one_nm)
        tracks, mixing = Tracks(self.intervals, *self._beside), np.array(rows)
        along_y = [Shares(mixing @ start, mixing @ end) for start, end in self.shares[1]]
        tracks.shares = [self.shares[0], along_y]
        tracks.fences = np.flatnonzero(np.count_nonzero(mixing, axis=1) > 1).tolist()
        return tracks

    def _sampled(self, along: int) -> Array:
        """The places of its lines, [sample, line]."""
        pairs = zip(self.intervals, self.shares[along])
        ends = (
            (interval.sampled[along] @ a.T, interval.sampled[along][-1] @ b.T)
            for interval, (a, b) in pairs
        )
        return np.vstack([part for pair in ends for part in pair])

    def _shares(self, along: int, most_lines: float) -> list[Shares] | None:
        """None if that takes more lines."""
        before, after = (edges[along] for edges in self._beside)
        places = self.intervals[0].sampled[along][0]
        found = [Shares(*2 * [np.eye(len(places))])]
        _add_lines(found, places, before)
        for last, interval in pairwise([*self.intervals, None]):
            assert last
            wanted = interval.sampled[along][0] if interval else np.array(after)
            if interval:
                found[-1] = _steered(found[-1], last.sampled[along][-1], wanted, last.length)
            places = _add_lines(found, found[-1].end @ last.sampled[along][-1], wanted)
            if len(places) > most_lines:
                return None
            if interval:
                followed = places[np.abs(places[:, None] - wanted).argmin(axis=0)]
                found.append(Shares(*2 * [_shares_of(places, followed)]))
        return found


def _shares_of(places: Array, curves: Array) -> Array:
    return np.transpose([np.interp(places, curves, unit) for unit in np.eye(len(curves))])


def _steered(shares: Shares, curves: Array, wanted: Array, length: float) -> Shares:
    """With idle lines led to the `wanted` places at the interval's end, where its `curves` are."""
    places, end = shares.end @ curves, shares.end
    distances = np.abs(places[:, None] - wanted)
    is_free = (shares.start.max(axis=1) < 1 - 1e-9) & (distances.min(axis=1) > SAME_NM)
    for place in wanted[distances.min(axis=0) > SAME_NM]:
        above = int(np.searchsorted(places, place))
        beside = [line for line in (above - 1, above) if is_free[line]]
        line = min(beside, key=lambda line: abs(places[line] - place), default=None)
        if line is not None and abs(places[line] - place) < _STEEPEST_STEERING * length:
            end = end.copy()
            end[line], places[line], is_free[line] = _shares_of(place, curves), place, False
    return Shares(shares.start, end)


def _add_lines(found: list[Shares], places: Array, wanted: Sequence[float] | Array) -> Array:
    """Each new line keeps its share of its zone through all earlier intervals."""
    for place in wanted:
        if places[0] < place < places[-1] and np.abs(places - place).min() > SAME_NM:
            index = int(np.searchsorted(places, place))
            share = (place - places[index - 1]) / (places[index] - places[index - 1])
            mixing = np.insert(np.eye(len(places)), index, 0, axis=0)
            mixing[index, index - 1 : index + 1] = 1 - share, share
            found[:] = [Shares(mixing @ start, mixing @ end) for start, end in found]
            places = np.insert(places, index, place)
    return places


class Lengths(NamedTuple):
    """In nm."""

    short: float  # of a segment
    longest: float


def tracks_of(
    intervals: list[Interval], before: Beside, after: Beside, k: float, lengths: Lengths
) -> Iterator[Tracks]:
    """Those of each segment of a cell. A new one begins where two edges meet, and wherever one mesh
    would have to change too much.

    Args:
        before, after: the edges of all that the cell touches.
        k: the wavenumber in the densest medium.
    """
    pairs = enumerate(pairwise(intervals), 1)
    cuts = [number for number, (one, other) in pairs if one.closes(1) or other.closes(0)]
    for first, last in pairwise([0, *cuts, len(intervals)]):
        left = _edges(intervals[first - 1], -1) if first else before
        right = _edges(intervals[last], 0) if last < len(intervals) else after
        yield from _divided(intervals[first:last], left, right, k, lengths)


def _edges(interval: Interval, sample: int) -> Beside:
    x, y = (places[sample].tolist() for places in interval.sampled)
    return x, y


def _divided(
    intervals: list[Interval], before: Beside, after: Beside, k: float, lengths: Lengths
) -> Iterator[Tracks]:
    whole, sharp = (
        Tracks(intervals, before, after),
        [sharpness(*two) for two in pairwise(intervals)],
    )
    length, steps = whole.end - whole.start, sharp.count(1)
    most = _MOST_RATIO_IF_SHORT if length < lengths.short else _MOST_RATIO
    thin = THIN / k / np.clip(k * length / 2, 1, _MOST_THINNER)
    suits = (steps < 2 or whole.has_few_lines) and (whole.ratio(thin) <= most or k * length < 1e-3)
    count = math.ceil(length / lengths.longest - 1e-9)
    if suits and count < 2:
        yield whole
        return
    # Each gets its share of the strain, the steps and the length.
    z = np.concatenate([interval.samples[1:] for interval in intervals])
    rows = [interval.strains(k) + 0.1 * interval.length / lengths.longest for interval in intervals]
    for row, joint in zip(rows[1:], sharp):
        row[0] += 0.3 * (joint == 1)
    passed, count = np.cumsum(np.append(0, rows)), max(count, 2)
    wanted = np.interp(passed[-1] * (count // 2) / count, passed, np.append(whole.start, z))
    number = min(int(np.searchsorted([interval.end for interval in intervals], wanted)), len(sharp))
    if len(intervals) > 2:  # or a step at either end would never be cut off
        number = min(max(number, int(sharp[0] == 1)), len(sharp) - int(sharp[-1] == 1))
    parted = intervals[number]
    clearance = min(_CLEARANCE / k, parted.length / 2)
    cut = float(np.clip(wanted, parted.start + clearance, parted.end - clearance))
    left, right = parted.part(parted.start, cut), parted.part(cut, parted.end)
    yield from _divided([*intervals[:number], left], before, NOTHING, k, lengths)
    yield from _divided([right, *intervals[number + 1 :]], NOTHING, after, k, lengths)
