"""Smooth intervals: parts of a cell in which every edge, along x and along y, is one curve."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import combinations, pairwise

import numpy as np

from wgrse_hpc.bracketing import root_between
from wgrse_hpc.device.cells import Curve, Fade, Slice, level
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import Stack
from wgrse_hpc.guides.strip.section.line import Axis
from wgrse_hpc.guides.strip.section.walls import SAME_NM, heights_in
from wgrse_hpc.guides.strip.segments.slanted import SlantedSlice
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array

CLOSED_NM = 3 * SAME_NM  # the width below which a zone counts as closed
THIN = 0.2  # radians in the densest medium; the field hardly changes with a width that is much less
_PINCHED = 0.1  # the ratio of a zone's widths at two heights
_SAMPLES = np.linspace(0, 1, 9)

Frame = tuple[Axis, Axis]  # whose absorbers lie beyond all of a device


class Interval:
    """Args:
    piece: the slice that it is part of.
    curves: along x and along y, rising from the mirror plane or an absorber to the other one.
    slanted: what those curves stand for, if any wall of the device slants.
    """

    def __init__(
        self,
        piece: Slice,
        curves: tuple[list[Curve], ...],
        start: float,
        end: float,
        slanted: SlantedSlice | None,
    ) -> None:
        self.slanted = slanted
        self.piece, self.curves, self.start, self.end = piece, curves, start, end
        self.length, self.samples = end - start, start + (end - start) * _SAMPLES
        self.middle = start + 0.47 * self.length  # off the crest of a bump
        # As in all of a grating, whose thousands of intervals must be quick to mesh.
        self.is_straight = not any(curve.size for along in curves for curve in along)

    def part(self, start: float, end: float) -> "Interval":
        return Interval(self.piece, self.curves, start, end, self.slanted)

    def section_at(self, z: float) -> Section:
        """With its edges on the curves, and with its crystals as they were before it turned."""
        return (self.slanted or self.piece._replace(turn=None)).section_at(z)

    def places(self, along: int, z: Array) -> Array:
        """As [z, curve]."""
        if self.is_straight:
            return np.array([[curve.x for curve in self.curves[along]]], float).repeat(len(z), 0)
        return np.transpose([curve.at(z) for curve in self.curves[along]])

    def slopes(self, along: int, z: Array) -> Array:
        if self.is_straight:
            return np.zeros((len(z), len(self.curves[along])))
        return np.transpose([curve.slope(z) for curve in self.curves[along]])

    @cached_property
    def sampled(self) -> list[Array]:
        """The places of its curves along each direction, [sample, curve]."""
        return [self.places(along, self.samples) for along in (0, 1)]

    @cached_property
    def sampled_slopes(self) -> Array:
        return np.hstack([self.slopes(along, self.samples) for along in (0, 1)])

    def strains(self, k: float) -> Array:
        """The logarithm of the factor by which any width changes from one sample to the next."""
        if self.is_straight:
            return np.zeros(len(_SAMPLES) - 1)
        true = [*self.slanted.true_widths(self.samples)] if self.slanted else []
        widths = np.hstack([*(np.diff(places) for places in self.sampled), *true])
        return np.abs(np.diff(np.log(k * widths + THIN), axis=0)).max(axis=1)

    @cached_property
    def is_pinched(self) -> bool:
        """Whether two slanted walls meet, or nearly, at some height but not at all."""
        if not self.slanted:
            return False
        least, most = self.slanted.true_widths(self.samples)
        return self.slanted.has_crossings or bool(np.any(least < _PINCHED * most - SAME_NM))

    @cached_property
    def turns_against_a_crystal(self) -> bool:
        return self.piece.turns_against_a_crystal

    @property
    def stretch(self) -> float:
        """The most by which a bend lengthens it, on either of the absorbers' faces."""
        if not (turn := self.piece.turn):
            return 1.0
        faces = self.curves[1][0].x, self.curves[1][-1].x
        return turn.longest(faces, self.start, self.end)

    @property
    def turn(self) -> float:
        """The most by which a slope changes; or its logarithm, where it is steep."""
        return float(np.ptp(np.arcsinh(self.sampled_slopes), axis=0).max())

    def closes(self, end: int) -> bool:
        """Whether two edges meet at its start (0), or at its end (1)."""
        return any(np.diff(places[-end]).min() < CLOSED_NM for places in self.sampled)


def sharpness(before: Interval, after: Interval) -> float:
    """Of their joint: 1 at a step, and otherwise the angle by which a wall bends there."""
    for first, second in zip(before.sampled, after.sampled):
        if first.shape != second.shape or np.abs(first[-1] - second[0]).max() > SAME_NM:
            return 1.0
    if before.piece.section_at(before.end)[1] != after.piece.section_at(after.start)[1]:
        return 1.0
    bends = np.arctan(before.sampled_slopes[-1]) - np.arctan(after.sampled_slopes[0])
    return min(float(np.abs(bends).max()), 1.0)


def intervals_of(whole: Slice | SlantedSlice, frame: Frame) -> Iterator[Interval]:
    """The slice, cut wherever two heights cross."""
    piece, slanted = (whole, None) if isinstance(whole, Slice) else (whole.piece, whole)
    heights = _heights(piece)
    if slanted:
        fixed = np.array([np.inf, *(curve.x for curve in heights if not curve.size)])
        heights += [c for c in slanted.heights if c.size or np.abs(fixed - c.x).min() > SAME_NM]
    for start, end in pairwise([piece.start, *_crossings(heights, piece), piece.end]):
        middle, curves = start + 0.47 * (end - start), []
        for walls, axis in zip((heights, whole.curves), frame):
            low, high = axis.mesh[0].low, axis.mesh[-1].high
            inside = sorted(
                (c for c in walls if c.at(middle) > low + 1e-7), key=lambda c: c.at(middle)
            )
            curves.append([level(low), *inside, level(high)])
        yield Interval(piece, tuple(curves), start, end, slanted)


def _heights(piece: Slice) -> list[Curve]:
    """The edges along x of all its columns."""
    spans, fraction = set[tuple[float, float]](), level(0)
    for medium in piece.media:
        column = medium
        if isinstance(medium, Fade):
            start, end, fraction = medium
            assert isinstance(start, Stack) and isinstance(end, Stack)
            column = start.base
            for a, b in zip(start.patches, end.patches):
                spans |= {*zip(a.x, b.x)} if a.x[1] > a.x[0] or b.x[1] > b.x[0] else set()
        assert isinstance(column, Material)
        spans |= {(edge, edge) for edge in heights_in(column)}
    rounded = {(round(a, 9), round(b, 9)) for a, b in spans if math.isfinite(a)}
    return [
        level(a)
        if a == b
        else fraction._replace(x=a + (b - a) * fraction.x, size=(b - a) * fraction.size)
        for a, b in sorted(rounded)
    ]


def _crossings(curves: list[Curve], piece: Slice) -> list[float]:
    if not any(curve.size for curve in curves):
        return []
    z, found = np.linspace(piece.start, piece.end, 65), set()
    for a, b in combinations(curves, 2):
        gaps = a.at(z) - b.at(z)
        gaps[np.abs(gaps) < 1e-8] = 0
        found |= {*z[1:-1][gaps[1:-1] == 0].round(8).tolist()}
        for index in np.flatnonzero(gaps[1:] * gaps[:-1] < 0):
            found.add(round(root_between(partial(_gap, a, b), z[index], z[index + 1], 1e-13), 8))
    return sorted(found)


def _gap(first: Curve, second: Curve, z: float) -> float:
    return float(first.at(z) - second.at(z))
