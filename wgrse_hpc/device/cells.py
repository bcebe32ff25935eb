"""A cell: a stretch of the device whose cross-section varies, as slices between exact curves."""

import math
from bisect import bisect
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.forks import Fork
from wgrse_hpc.device.sections import Section, mix
from wgrse_hpc.device.strips import Stack
from wgrse_hpc.device.turns import Turn
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array

_SAMPLES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # across a slice; they fix any curve
_KEY_DECIMALS = 7  # of a nanometre; coarser than the round-off of a shift along z
_TIP_NM = 1e-8  # so near an arc's tip, its square root would magnify round-off


class Curve(NamedTuple):
    """An interface x(z). With t = z - `z`, it is `x` plus `size` times:

    t for a "line"; √(1 - (t / scale)²) for an "arc"; sin²(t / scale) for a "wave".
    """

    kind: str
    x: float
    z: float = 0.0
    size: float = 0.0
    scale: float = 1.0
    is_normal: bool = (
        False  # whether a wall on it slants normal to it, and not in the cross-section
    )

    def at(self, z: Any) -> Any:
        t = z - self.z
        if self.kind == "arc":
            room = self.scale - abs(t)
            return (
                self.x
                + self.size / self.scale * (room * (room > _TIP_NM) * (self.scale + abs(t))) ** 0.5
            )
        return self.x + self.size * (t if self.kind == "line" else np.sin(t / self.scale) ** 2)

    def slope(self, z: Any) -> Any:
        t = z - self.z
        if self.kind == "arc":
            return -self.size * t / self.scale / np.sqrt(np.maximum(self.scale**2 - t**2, 1e-30))
        return self.size * (
            1 + 0 * t if self.kind == "line" else np.sin(2 * t / self.scale) / self.scale
        )

    def moved(self, dz: float) -> "Curve":
        return self._replace(z=self.z + dz) if self.size else self


def is_curved(curve: Curve) -> bool:
    return curve.kind in ("arc", "wave")


def level(x: float) -> Curve:
    return Curve("line", x)


class Fade(NamedTuple):
    """ε goes from one material to another, by a fraction that follows a curve."""

    start: Material
    end: Material
    fraction: Curve

    def at(self, z: float) -> Material:
        fraction = round(float(self.fraction.at(z)), 12)
        if isinstance(self.start, Stack) and isinstance(self.end, Stack):
            return self.start.towards(self.end, fraction)
        return mix(self.start, self.end, fraction)

    def moved(self, dz: float) -> "Fade":
        return self._replace(fraction=self.fraction.moved(dz))


class Raster(NamedTuple):
    """Square pixels that mix two materials. The first one's corner is at (x, z)."""

    start: Material
    end: Material
    data: bytes
    columns: int
    pixel: float
    x: float
    z: float

    @property
    def fractions(self) -> Array:
        """As [z, x]."""
        return np.frombuffer(self.data).reshape(-1, self.columns)

    def moved(self, dz: float) -> "Raster":
        return self._replace(z=round(self.z + dz, 9))


Medium = Material | Fade | Raster


def moved(medium: Medium, dz: float) -> Medium:
    return medium if isinstance(medium, Material) else medium.moved(dz)


def materials_of(medium: Medium) -> tuple[Material, ...]:
    return (medium,) if isinstance(medium, Material) else (medium.start, medium.end)


def is_skew(medium: Medium) -> bool:
    """Whether z is no principal direction of it. It then differs from its mirror image along z, so
    its waves are not the same both ways, and it makes a cell instead of a uniform layer."""
    return any(2 in material.coupled_axes for material in materials_of(medium))


def turned(medium: Medium, angle: float) -> Medium:
    if isinstance(medium, Material):
        return medium.turned(angle)
    return medium._replace(start=medium.start.turned(angle), end=medium.end.turned(angle))


class Slice(NamedTuple):
    """No curve begins, ends or crosses another inside it. They rise, with the media between."""

    start: float
    end: float
    curves: tuple[Curve, ...]
    media: tuple[Medium, ...]  # in a bend, as they are seen from the turn's own z
    turn: Turn | Fork | None = None

    @classmethod
    def of(cls, section: Section, start: float, end: float) -> "Slice":
        return cls(start, end, tuple(map(level, section.edges)), section.materials)

    @property
    def is_uniform(self) -> bool:
        constant = all(
            isinstance(medium, Material) and not is_skew(medium) for medium in self.media
        )
        return constant and not self.turn and not any(curve.size for curve in self.curves)

    @property
    def angle(self) -> float:
        """By which it turns, in radians."""
        return float(self.turn.angle(self.end) - self.turn.angle(self.start)) if self.turn else 0.0

    @property
    def turns_against_a_crystal(self) -> bool:
        materials = (material for medium in self.media for material in materials_of(medium))
        return bool(self.turn) and any(material.has_a_heading for material in materials)

    @property
    def is_even(self) -> bool:
        if (self.turn and not self.turn.is_even) or self.media != self.media[::-1]:
            return False
        if any(isinstance(medium, Raster) for medium in self.media):
            return False
        z = self.start + (self.end - self.start) * _SAMPLES
        pairs = zip(self.curves[: len(self.curves) // 2], self.curves[::-1])
        return all(np.abs(low.at(z) + high.at(z)).max() < _TIP_NM for low, high in pairs)

    def moved(self, dz: float) -> "Slice":
        curves = tuple(curve.moved(dz) for curve in self.curves)
        media, turn = tuple(moved(m, dz) for m in self.media), self.turn and self.turn.moved(dz)
        return Slice(self.start + dz, self.end + dz, curves, media, turn)

    def key(self, mirrored: bool = False) -> tuple[Any, ...]:
        """Equal for slices that differ only by a shift and round-off."""
        z = self.start + (self.end - self.start) * _SAMPLES[:: -1 if mirrored else 1]

        def sampled(curve: Curve) -> Any:
            if not curve.size:
                return curve.x
            return *curve.at(z).round(_KEY_DECIMALS).tolist(), *[True] * curve.is_normal

        def named(medium: Medium) -> Any:
            if isinstance(medium, Raster):
                return medium.moved(-self.start), mirrored
            return (*medium[:2], sampled(medium.fraction)) if isinstance(medium, Fade) else medium

        width = round(self.end - self.start, _KEY_DECIMALS + 1)
        way: list[Any] = [mirrored] * any(map(is_skew, self.media))
        if self.turn:
            way += self.turn.key(z[::4])
            way += [mirrored, round(self.turn.angle(self.start), 11)] * self.turns_against_a_crystal
        return width, *map(sampled, self.curves), *map(named, self.media), *way

    def section_at(self, z: float, pixels: bool = True) -> Section:
        """Without `pixels`, a raster stands as an even mixture."""
        edges, materials = [-math.inf], list[Material]()
        tops = [round(float(curve.at(z)), 9) for curve in self.curves] + [math.inf]
        for top, medium in zip(tops, self.media):
            for edge, material in _pieces(medium, z, top, pixels):
                if edge > edges[-1] + 1e-7 and materials[-1:] == [material]:
                    edges[-1] = edge
                elif edge > edges[-1] + 1e-7:
                    edges.append(edge)
                    materials.append(material)
        section = Section(tuple(edges[1:-1]), tuple(materials))
        if self.turn and self.turns_against_a_crystal:
            return section.turned(self.turn.angle(z))
        return section


def _pieces(medium: Medium, z: float, top: float, pixels: bool) -> list[tuple[float, Material]]:
    """Each material up to `top`, with its upper edge."""
    if isinstance(medium, Material):
        return [(top, medium)]
    if isinstance(medium, Fade):
        return [(top, medium.at(z))]
    if not pixels:
        return [(top, mix(medium.start, medium.end, 0.5))]
    row = medium.fractions[
        int(np.clip((z - medium.z) // medium.pixel, 0, len(medium.fractions) - 1))
    ]
    tops = np.minimum(medium.x + medium.pixel * np.arange(1, len(row) + 1), top)
    return [
        (x, mix(medium.start, medium.end, value)) for x, value in zip(tops.tolist(), row.tolist())
    ]


@dataclass(frozen=True, eq=False)
class Cell:
    """Its slices run from z = 0."""

    slices: tuple[Slice, ...]

    @classmethod
    def of(cls, slices: list[Slice]) -> "Cell":
        """The slices are set end to end."""
        row: list[Slice] = []
        shift = start = 0.0
        for piece in slices:
            # Slices that were neighbours must keep equal curves.
            shift = shift if abs(start - piece.start - shift) < 1e-9 else start - piece.start
            row.append(piece.moved(shift)._replace(start=start))
            start = row[-1].end
        return cls(tuple(row))

    @property
    def length(self) -> float:
        return self.slices[-1].end

    @property
    def can_be_redrawn(self) -> bool:
        """Whether its basis could as well solve one like it."""
        return not any(piece.turn for piece in self.slices)

    @cached_property
    def _key(self) -> tuple[int, tuple[Any, ...]]:
        key = tuple(piece.key() for piece in self.slices)
        return hash(key), key

    def __hash__(self) -> int:
        return self._key[0]

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Cell) and self._key == other._key)

    @cached_property
    def keys(self) -> tuple[Hashable, Hashable]:
        """Its own, and that of its mirror image along z."""
        return self._key[1], tuple(piece.key(mirrored=True) for piece in self.slices[::-1])

    @cached_property
    def is_symmetric(self) -> bool:
        """Along z."""
        return self.keys[0] == self.keys[1]

    @cached_property
    def is_even(self) -> bool:
        """Whether it is its own mirror image in x."""
        return all(piece.is_even for piece in self.slices)

    @cached_property
    def ends(self) -> tuple[Section, Section]:
        first, last = self.slices[0], self.slices[-1]
        return first.section_at(0.0, pixels=False), last.section_at(last.end, pixels=False)

    @cached_property
    def media(self) -> list[Medium]:
        return list(dict.fromkeys(medium for piece in self.slices for medium in piece.media))

    def section_at(self, z: float) -> Section:
        index = bisect(self.slices, z, hi=len(self.slices) - 1, key=lambda piece: piece.end)
        return self.slices[index].section_at(z)
