"""Sections in three dimensions. Seen from above, such a device is a planar one in y and z, whose
media are vertical columns of materials."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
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
    # If any wall of the device slants: all that is painted here and has walls, and all that is
    # painted and has none. The `profile` is the one over the other.
    patches: frozenset["Patch"] = frozenset()
    backdrop: Section | None = None

    def eps(self, energy_ev: Energies) -> Any:
        bounds = np.clip([-math.inf, *self.profile.edges, math.inf], self.height[0], self.height[1])
        shares = np.diff(bounds) / (self.height[1] - self.height[0])
        return sum(share * own.eps(energy_ev) for share, own in zip(shares, self.profile.materials))

    @cached_property
    def coupled_axes(self) -> frozenset[int]:  # type: ignore[override]
        return frozenset(axis for own in self.profile.materials for axis in own.coupled_axes)

    @cached_property
    def _hash(self) -> int:
        return hash((self.profile, self.patches))

    def __hash__(self) -> int:
        return self._hash

    def turned(self, angle: float) -> "Column":
        patches = frozenset(patch.turned(angle) for patch in self.patches)
        backdrop = self.backdrop and self.backdrop.turned(angle)
        return Column(self.profile.turned(angle), self.height, patches, backdrop)

    def under(self, patch: "Patch") -> "Column":
        """With that painted over it."""
        patches, backdrop = _with_walls(self.patches, patch), self.backdrop or self.profile
        backdrop = backdrop if patch.slant or not patches else _painted(backdrop, patch)
        profile = _painted(self.profile, patch)
        return Column(profile, self.height, patches, backdrop if patches else None)


def _with_walls(patches: frozenset["Patch"], patch: "Patch") -> frozenset["Patch"]:
    """After one more is painted. One without walls hides for good all that it covers."""
    if patch.slant:
        return patches | {patch} if patch.x[1] > patch.x[0] else patches
    return frozenset(part for other in patches for part in other.beside(patch.x))


def _painted(profile: Section, patch: "Patch") -> Section:
    edges, materials, stack_edges = profile
    bounds = pairwise([-math.inf, *edges, math.inf])
    own = (Region(*span, material) for span, material in zip(bounds, materials))
    regions = *own, Region(*patch.x, patch.material)
    return Drawing(materials[0], materials[-1], regions, stack_edges).section()


class Slant(NamedTuple):
    rank: float  # where slanted walls make two materials overlap, that of the greater is seen
    tangent: float  # of a wall's angle from the vertical; positive if it narrows upwards
    drawn_at: float  # the x at which it is as drawn


@dataclass(frozen=True)
class Patch(Material):
    """What a region or a shape paints: a material between two heights."""

    x: Span
    material: Material
    slant: Slant | None = None  # None if it has no walls, or none in the device slant

    @property
    def coupled_axes(self) -> frozenset[int]:
        return self.material.coupled_axes

    def turned(self, angle: float) -> "Patch":
        return replace(self, material=self.material.turned(angle))

    def growth(self, x: Any) -> Any:
        """How far outwards from where they were drawn its walls are at that height."""
        return self.slant.tangent * (self.slant.drawn_at - x) if self.slant else 0 * x

    @property
    def reach(self) -> float:
        """The most by which they are off."""
        return max((abs(self.growth(x)) for x in self.x if math.isfinite(x)), default=0.0)

    @property
    def pivots(self) -> bool:
        """Whether they are as drawn at a height between its bottom and its top."""
        return self.growth(self.x[0]) * self.growth(self.x[1]) < -(10**-EDGE_DECIMALS)

    def beside(self, heights: Span) -> list["Patch"]:
        """Its parts below and above those."""
        (low, high), (bottom, top) = self.x, heights
        spans = [(low, min(high, bottom)), (max(low, top), high)] if top > bottom else [self.x]
        return [replace(self, x=span) for span in spans if span[1] - span[0] > 10**-EDGE_DECIMALS]

    def towards(self, end: "Patch", fraction: float) -> "Patch":
        slant = self.slant and end.slant and Slant(*_between(self.slant, end.slant, fraction))
        material = mix(self.material, end.material, fraction)
        return Patch(_between(self.x, end.x, fraction), material, slant)


@dataclass(frozen=True)
class Stack(Material):
    """A column as it was painted, at one end of a graded layer whose heights or materials vary."""

    base: Column
    patches: tuple[Patch, ...]

    def towards(self, end: "Stack", fraction: float) -> Column:
        column = self.base
        for a, b in zip(self.patches, end.patches):
            column = column.under(a.towards(b, fraction))
        return column

    def turned(self, angle: float) -> "Stack":
        return Stack(self.base.turned(angle), tuple(p.turned(angle) for p in self.patches))

    def eps(self, energy_ev: Energies) -> Any:
        return self.towards(self, 0).eps(energy_ev)

    @property
    def coupled_axes(self) -> frozenset[int]:
        return self.base.coupled_axes.union(*(patch.coupled_axes for patch in self.patches))


def _between(first: tuple[float, ...], last: tuple[float, ...], fraction: float) -> Any:
    return tuple(
        b if a == b or fraction == 1 else a + fraction * (b - a) for a, b in zip(first, last)
    )


def columns_of(section: Section) -> list[Section]:
    """The profiles along x, by rising y."""
    return [column.profile for column in section.materials if isinstance(column, Column)]


def cladding_eps(section: Section, energy_ev: float) -> float:
    """The least of its endless media above and below; the other may be a wafer."""
    return float(min(own.eps(energy_ev)[[0, -1]].real.min() for own in columns_of(section)))


def ingredients_of(section: Section) -> list[Material]:
    """Its materials, or those of its columns; and of a crystal, the principal ones."""
    profiles = columns_of(section) or [section]
    materials = dict.fromkeys(material for profile in profiles for material in profile.materials)
    return list(dict.fromkeys(part for material in materials for part in material.parts))


class Box(NamedTuple):
    x: Span
    y: Span
    material: Material
    slant: Slant | None = None

    @property
    def patch(self) -> Patch:
        return Patch(self.x, self.material, self.slant)

    @property
    def from_above(self) -> Region:
        return Region(*self.y, self.patch)

    def towards(self, end: "Box", fraction: float) -> "Box":
        patch = self.patch.towards(end.patch, fraction)
        return Box(patch.x, _between(self.y, end.y, fraction), patch.material, patch.slant)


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
            over = [box for box, (a, b) in zip(self.boxes, spans) if a <= low and high <= b]
            patches = reduce(_with_walls, (box.patch for box in over), frozenset[Patch]())
            backdrop = self._profile([box for box in over if not box.slant]) if patches else None
            if [column := Column(self._profile(over), self.height, patches, backdrop)] != columns[
                -1:
            ]:
                edges.append(low)
                columns.append(column)
        return Section(tuple(edges[1:]), tuple(columns))

    def _profile(self, boxes: list[Box]) -> Section:
        regions = tuple(Region(*box.x, box.material) for box in boxes)
        return Drawing(self.below, self.above, regions, self.stack_edges).section()

    def towards(self, end: "BoxDrawing", fraction: float) -> "BoxDrawing":
        """The drawing part of the way to `end`, box by box."""
        boxes = (a.towards(b, fraction) for a, b in zip(self.boxes, end.boxes, strict=True))
        return self._replace(boxes=tuple(boxes))
