"""Sections in three dimensions. Seen from above, such a device is a planar one in y and z, whose
media are vertical columns of materials."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.sections import EDGE_DECIMALS, Drawing, Region, Section, mix
from wgrse_hpc.materials.models import Energies, Material

Span = tuple[float, float]
ENDLESS = -math.inf, math.inf


@dataclass(frozen=True)
class Column(Material):
    """A planar section along x. For a view from above, its ε is the mean over the plain core's
    `height`."""

    profile: Section
    height: Span

    def eps(self, energy_ev: Energies) -> Any:
        bounds = np.clip([-math.inf, *self.profile.edges, math.inf], self.height[0], self.height[1])
        shares = np.diff(bounds) / (self.height[1] - self.height[0])
        return sum(share * own.eps(energy_ev) for share, own in zip(shares, self.profile.materials))

    @cached_property
    def _hash(self) -> int:
        return hash(self.profile)

    def __hash__(self) -> int:
        return self._hash

    def under(self, patch: "Patch") -> "Column":
        """With that painted over it."""
        edges, materials, stack_edges = self.profile
        bounds = pairwise([-math.inf, *edges, math.inf])
        own = (Region(*span, material) for span, material in zip(bounds, materials))
        regions = *own, Region(*patch.x, patch.material)
        return Column(
            Drawing(materials[0], materials[-1], regions, stack_edges).section(), self.height
        )


@dataclass(frozen=True)
class Patch(Material):
    """The medium of a shape: one material between two heights, and elsewhere what lies under it."""

    x: Span
    material: Material


@dataclass(frozen=True)
class Stack(Material):
    """A column as it was painted, at one end of a graded layer whose heights or materials vary."""

    base: Column
    patches: tuple[Patch, ...]

    def towards(self, end: "Stack", fraction: float) -> Column:
        column = self.base
        for a, b in zip(self.patches, end.patches):
            material = mix(a.material, b.material, fraction)
            column = column.under(Patch(_between(a.x, b.x, fraction), material))
        return column

    def eps(self, energy_ev: Energies) -> Any:
        return self.towards(self, 0).eps(energy_ev)


def _between(first: Span, last: Span, fraction: float) -> Span:
    low, high = (a if a == b else a + fraction * (b - a) for a, b in zip(first, last))
    return low, high


def columns_of(section: Section) -> list[Section]:
    """The profiles along x, by rising y."""
    return [column.profile for column in section.materials if isinstance(column, Column)]


def cladding_eps(section: Section, energy_ev: float) -> float:
    """The least of its endless media above and below; the other may be a wafer."""
    return float(min(own.eps(energy_ev)[[0, -1]].real.min() for own in columns_of(section)))


def ingredients_of(section: Section) -> list[Material]:
    """Its materials, or those of its columns."""
    profiles = columns_of(section) or [section]
    return list(dict.fromkeys(material for own in profiles for material in own.materials))


class Box(NamedTuple):
    x: Span
    y: Span
    material: Material

    @property
    def from_above(self) -> Region:
        return Region(*self.y, Patch(self.x, self.material))


class BoxDrawing(NamedTuple):
    """Boxes painted in order over the claddings, as the regions of a `Drawing` are."""

    below: Material
    above: Material
    boxes: tuple[Box, ...]
    stack_edges: tuple[float, ...]
    height: Span  # of the plain core

    @property
    def regions(self) -> tuple[Region, ...]:
        """As seen from above."""
        return tuple(Region(*box.y, box.material) for box in self.boxes)

    @property
    def edges(self) -> list[float]:
        return [edge for box in self.boxes for edge in (*box.x, *box.y)]

    def section(self) -> Section:
        spans = [[round(edge, EDGE_DECIMALS) for edge in box.y] for box in self.boxes]
        cuts = sorted({-math.inf, math.inf, *(edge for span in spans for edge in span)})
        edges, columns = list[float](), list[Material]()
        for low, high in pairwise(cuts):
            over = (box for box, (a, b) in zip(self.boxes, spans) if a <= low and high <= b)
            regions = tuple(Region(*box.x, box.material) for box in over)
            profile = Drawing(self.below, self.above, regions, self.stack_edges).section()
            if [column := Column(profile, self.height)] != columns[-1:]:
                edges.append(low)
                columns.append(column)
        return Section(tuple(edges[1:]), tuple(columns))

    def towards(self, end: "BoxDrawing", fraction: float) -> "BoxDrawing":
        """The drawing part of the way to `end`, box by box."""
        boxes = (
            Box(
                _between(a.x, b.x, fraction),
                _between(a.y, b.y, fraction),
                mix(a.material, b.material, fraction),
            )
            for a, b in zip(self.boxes, end.boxes, strict=True)
        )
        return self._replace(boxes=tuple(boxes))
