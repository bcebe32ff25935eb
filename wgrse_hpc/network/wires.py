"""Traces the wires of a drawing: the stretches in which a guide is two walls side by side."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import shapely

from wgrse_hpc import limits
from wgrse_hpc.device.areas import Area, as_rows, rings_of
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

_SAMPLES_PER_WIDTH = 4
_MOST_FLARE = math.radians(42)  # between its two walls
_FEWEST_SAMPLES = 6
_LOOKS = np.exp(1j * np.radians([-40, 0, 40]))  # from a wall's normal, for its neighbours


class Straight(NamedTuple):
    """A stretch in which each wall is one side of its polygon."""

    start: complex
    end: complex
    widths: tuple[float, float]

    @property
    def length(self) -> float:
        return abs(self.end - self.start)

    @property
    def direction(self) -> complex:
        return (self.end - self.start) / self.length


@dataclass(frozen=True, eq=False)
class Wire:
    """All arrays are [sample].

    Attributes:
        points: half-way between its walls.
        gaps: from its walls to the nearest other one; infinite if none is within reach.
    """

    points: Array
    widths: Array
    gaps: Array
    straights: list[Straight]

    @cached_property
    def along(self) -> Array:
        return np.append(0, np.cumsum(np.abs(np.diff(self.points))))

    @cached_property
    def line(self) -> Area:
        return shapely.LineString(as_rows(self.points))

    @property
    def length(self) -> float:
        return float(self.along[-1])

    def at(self, along: Array | float) -> Array:
        return np.interp(along, self.along, self.points)

    def position_of(self, place: complex) -> float:
        return float(self.line.project(shapely.Point(place.real, place.imag)))

    def distance_from(self, place: complex) -> float:
        return float(self.line.distance(shapely.Point(place.real, place.imag)))

    def between(self, start: float, end: float) -> Array:
        """Which samples."""
        return (start < self.along) & (self.along < end)

    def reversed(self) -> "Wire":
        straights = [Straight(b, a, widths[::-1]) for a, b, widths in self.straights[::-1]]
        return Wire(self.points[::-1], self.widths[::-1], self.gaps[::-1], straights)


class _Walls:
    """The sides of an area, with the inside on their left."""

    def __init__(self, area: Area) -> None:
        self.rings = list(rings_of(area))
        self.starts = np.concatenate(self.rings)
        self.steps = np.concatenate([np.roll(ring, -1) - ring for ring in self.rings])
        self._tree = shapely.STRtree(_segments(self.starts, self.steps))

    def hit(self, origins: Array, rays: Array) -> tuple[Array, Array]:
        """For each ray, the share of it that lies before the first side, and that side's number."""
        ray, side = self._tree.query(_segments(origins, rays))
        with np.errstate(divide="ignore", invalid="ignore"):
            offsets, crossed = self.starts[side] - origins[ray], _cross(rays[ray], self.steps[side])
            share, on_side = (
                _cross(offsets, way) / crossed for way in (self.steps[side], rays[ray])
            )
        met = np.flatnonzero((share > 1e-6) & (share <= 1) & (abs(on_side - 0.5) <= 0.5 + 1e-9))
        met = met[np.argsort(-share[met])]
        shares, sides = np.full(len(origins), np.inf), np.zeros(len(origins), int)
        shares[ray[met]], sides[ray[met]] = share[met], side[met]
        return shares, sides


def wires_of(area: Area, narrowest: float, widest: float, reach: float, slack: float) -> list[Wire]:
    """Args:
    narrowest, widest: the widths that a wire is expected to have at least, and may have at most.
    reach: up to which gaps are measured.
    slack: by which the grid may move a vertex.
    """
    step = narrowest / _SAMPLES_PER_WIDTH
    if area.length / step > limits.WALL_SAMPLES:
        raise WgrseError(
            f"layout: its walls are longer than the limit of {limits.WALL_SAMPLES} times a quarter "
            "of its narrowest pin"
        )
    walls, first, found = _Walls(area), 0, list[Wire]()
    for ring in walls.rings:
        found += _along_ring(walls, ring, first, step, widest, reach, slack)
        first += len(ring)
    distinct = list[Wire]()  # each has been found from both its walls
    for wire in sorted(found, key=lambda wire: -wire.length):
        middle, width = complex(wire.at(wire.length / 2)), wire.widths.min()
        if all(other.distance_from(middle) > width / 2 for other in distinct):
            distinct.append(wire)
    return distinct


def _along_ring(
    walls: _Walls, ring: Array, first: int, step: float, widest: float, reach: float, slack: float
) -> Iterator[Wire]:
    corners = np.append(0, np.cumsum(np.abs(walls.steps[first : first + len(ring)])))
    count = math.ceil(corners[-1] / step)
    along = (np.arange(count) + 0.5) * corners[-1] / count
    here, before, after = (
        np.interp(along + shift, corners[:-1], ring, period=corners[-1])
        for shift in (0, -step, step)
    )
    if count < 2 * _FEWEST_SAMPLES:
        return
    tangents = (after - before) / np.abs(after - before)
    shares, opposite = walls.hit(here, 1j * widest * tangents)
    widths = widest * np.where(np.isfinite(shares), shares, 0)
    facing = here + 1j * widths * tangents
    # The other wall runs the other way, about as fast. Its own sides may be as short as its grid.
    back = (np.roll(facing, 1) - np.roll(facing, -1)) / (after - before)
    is_wire = (widths > 0) & (abs(np.angle(-back)) < _MOST_FLARE) & (abs(abs(back) - 1) < 0.6)
    gaps = np.full(count, np.inf)
    for at, outwards in ((here, -1j * tangents), (facing, 1j * tangents)):
        for turn in _LOOKS:
            seen = reach * walls.hit(at[is_wire], reach * turn * outwards[is_wire])[0]
            gaps[is_wire] = np.minimum(gaps[is_wire], seen)
    if is_wire.all():  # a closed ring is opened where it will not be cut
        is_wire[gaps.argmin()] = False
    own = first + np.searchsorted(corners, along) - 1
    order = np.roll(np.arange(count), -int(np.argmin(is_wire)))
    for is_one, group in groupby(order.tolist(), key=is_wire.__getitem__):
        if not is_one or len(run := np.array([*group])) < _FEWEST_SAMPLES:
            continue
        pairs = dict.fromkeys(zip(own[run].tolist(), opposite[run].tolist()))
        straights = (_straight(walls, *pair, slack) for pair in pairs)
        long = [each for each in straights if each and each.length > _FEWEST_SAMPLES * step]
        yield Wire((here + facing)[run] / 2, widths[run], gaps[run], long)


def _straight(walls: _Walls, own: int, opposite: int, slack: float) -> Straight | None:
    start, step = complex(walls.starts[own]), complex(walls.steps[own])
    way = step / abs(step)
    far, near = (np.array([0, walls.steps[opposite]]) + walls.starts[opposite] - start) / way
    along = np.array([max(near.real, 0), min(far.real, abs(step))])
    if along[1] <= along[0]:
        return None
    widths = np.interp(along, [near.real, far.real], [near.imag, far.imag])
    if abs(widths[1] - widths[0]) > slack:
        return None
    first, last = (start + way * (along + 0.5j * widths)).tolist()
    return Straight(first, last, (float(widths[0]), float(widths[1])))


def _segments(starts: Array, steps: Array) -> Array:
    return shapely.linestrings(as_rows(np.stack([starts, starts + steps], axis=1)))


def _cross(first: Array, second: Array) -> Array:
    return (np.conj(first) * second).imag
