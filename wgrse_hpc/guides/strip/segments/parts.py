"""What a device is a row of, once it is meshed: spans of panels, and joints between segments."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.turns import Turn
from wgrse_hpc.guides.strip.segments.intervals import CLOSED_NM, THIN
from wgrse_hpc.guides.strip.segments.panels import Panel
from wgrse_hpc.guides.strip.segments.segment import Plane, Segment
from wgrse_hpc.units import Array

_PROFILE_SAMPLES = np.linspace(0, 1, 3)
_BEND_WEIGHT = 2.0  # on the change of h across a segment, which acts as a change of the index does


@dataclass(frozen=True, eq=False)
class Span:
    """A few panels in a row, with no step between them.

    Attributes:
        is_sliver: whether it is only there for the fit to test, and no part of the device.
    """

    segment: Segment
    panels: tuple[Panel, ...]
    is_sliver: bool = False

    @property
    def length(self) -> float:
        """That it takes up in the device."""
        return 0.0 if self.is_sliver else self.panels[-1].end - self.panels[0].start

    def plane(self, end: int) -> Plane:
        """That of its start (0), or of its end (1)."""
        panel = self.panels[-end]
        return Plane(self.segment, panel.interval, (panel.start, panel.end)[end])

    def open_plane(self, end: int) -> Plane:
        """The same; or where a zone closes there, the nearest that the weak form looks at."""
        plane, panel = self.plane(end), self.panels[-end]
        if min(np.diff(places).min() for places in self.segment.lines_at(*plane[1:])) > CLOSED_NM:
            return plane
        return plane._replace(z=float(panel.nodes[0][-end]))

    @property
    def middle(self) -> Plane:
        z = self.panels[0].start + 0.47 * self.length  # off any kink at its very middle
        return Plane(self.segment, next(p.interval for p in self.panels if p.end > z), z)

    def profile(self, k: float, energy_ev: float) -> Array | None:
        """Numbers that fix its equation, each in a unit over which that changes smoothly; None if
        it has kinks or ripples, which a few numbers would miss."""
        number, tracks = self.panels[0].interval, self.segment.tracks
        splines = (curve.kind == "spline" for curve in tracks.intervals[number].curves[1])
        turn = tracks.intervals[number].piece.turn
        if number != self.panels[-1].interval or any(splines) or not isinstance(turn, Turn | None):
            return None
        length = self.panels[-1].end - self.panels[0].start
        z = self.panels[0].start + length * _PROFILE_SAMPLES
        places, slopes = zip(*(tracks.lines(along, number, z) for along in (0, 1)))
        widths = np.log(k * np.hstack([np.diff(lines) for lines in places]) + THIN / 10)
        eps = self.segment.eps_at(number, z, energy_ev)
        eps = np.broadcast_to(eps, (len(z), *eps.shape[1:]))
        diagonal = np.log(eps.diagonal(0, -2, -1) + 1e-3j) / math.sqrt(3)
        crossed = eps[..., [0, 0, 1], [1, 2, 2]].real / np.abs(eps[..., 0, :1])
        slants = self.segment.slants
        shifts, tilts = slants.shifts(number, z) if slants else np.zeros((2, 0))
        bends = (turn.at(z) if turn else 0 * z) * self.segment.width * _BEND_WEIGHT
        parts = widths, *slopes, diagonal.real, diagonal.imag, crossed, k * shifts, tilts, bends
        sampled = np.concatenate([part.ravel() for part in parts])
        return np.append(sampled / math.sqrt(len(z)), math.log(length) + k * length / 4)


class Joint(NamedTuple):
    """Where two segments meet."""

    left: Plane
    right: Plane
    length: float = 0.0

    def plane(self, end: int) -> Plane:
        return self.right if end else self.left


class Link(NamedTuple):
    """One of those as it stands in the device."""

    part: Span | Joint
    flipped: bool = False

    @property
    def length(self) -> float:
        return self.part.length

    def plane(self, end: int) -> Plane:
        return self.part.plane(end ^ self.flipped)


def mirror_image(links: Sequence[Link]) -> tuple[Link, ...]:
    return tuple(Link(part, not flipped) for part, flipped in reversed(links))


@dataclass(frozen=True, eq=False)
class Piece(Cell):
    """Some links in a row, as the cascade sees them: a cell that is already meshed.

    Attributes:
        planes: in whose spaces the fields on its two ends are given.
    """

    links: tuple[Link, ...]
    planes: tuple[Plane, Plane]

    @property
    def can_be_redrawn(self) -> bool:
        return False

    @cached_property
    def length(self) -> float:  # type: ignore[override]
        return math.fsum(link.length for link in self.links)

    @cached_property
    def _key(self) -> tuple[int, tuple[Any, ...]]:
        return hash(self.links), self.links

    @cached_property
    def keys(self) -> tuple[Hashable, Hashable]:
        return self.links, mirror_image(self.links)

    @property
    def mirrored(self) -> "Piece":
        return Piece((), mirror_image(self.links), self.planes[::-1])

    def starts(self) -> Iterator[float]:
        """Of its links."""
        return accumulate((link.length for link in self.links[:-1]), initial=0.0)
