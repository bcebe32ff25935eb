"""A strip device as one row of slices, and where each slice has its walls, faces and materials."""

import math
from bisect import bisect
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Cell, Fade, Slice, is_curved
from wgrse_hpc.device.geometry import Device, leaves_between, slices_in
from wgrse_hpc.device.slants import middles, walls_of
from wgrse_hpc.device.strips import Column
from wgrse_hpc.guides.strip.section.walls import heights_in
from wgrse_hpc.guides.strip.segments.blunting import blunted
from wgrse_hpc.guides.strip.segments.slanted import Leaning
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array

_INSIDE = 1e-3  # of a graded slice, from whose ends on no height is quite zero
STEP, _KINK = 3e-3, 0.1  # radians: of a wall's jump in the densest medium, and of its turn
UNLIKE = 1e-3  # relative, of two ε or two curvatures that a small change cannot have parted


class Unfollowed(Exception):
    """No smooth motion takes one device into the other, as where a gap opens."""


class Layering(NamedTuple):
    """Some columns, cut into bands at all their faces."""

    heights: Array
    materials: tuple[tuple[Material, ...], ...]  # [band, column]
    # How far a wall is off its edge at x = 0, and its lean, [2, band, edge]; each to be multiplied
    # by the edge's obliquity.
    slants: Array
    is_wall: Array  # [band, edge]

    def tensors(self, energy_ev: float) -> Array:
        """As [band, column, 3, 3]."""
        return _tensors(self.materials, energy_ev)


@lru_cache(maxsize=1024)
def _tensors(materials: tuple[tuple[Material, ...], ...], energy_ev: float) -> Array:
    return np.array([[material.tensor(energy_ev) for material in band] for band in materials])


@lru_cache(maxsize=1024)
def layering_of(columns: tuple[Column, ...]) -> Layering:
    heights = np.unique([x for column in columns for x in heights_in(column)])
    inside = middles(heights) if len(heights) else np.zeros(1)
    materials = tuple(
        tuple(column.profile.materials[bisect(column.profile.edges, x)] for column in columns)
        for x in inside.tolist()
    )
    is_wall = np.array([[a != b for a, b in pairwise(band)] for band in materials], bool)
    slants, is_taken = np.zeros((2, *is_wall.shape)), np.zeros_like(is_wall)
    for edge, patch, outwards in walls_of(columns):
        foot, head = outwards * patch.growth(np.arange(2.0))
        bands, own = (patch.x[0] < inside) & (inside < patch.x[1]), [[foot], [head - foot]]
        if np.abs(slants[:, bands & is_taken[:, edge], edge] - own).max(initial=0) > 1e-9:
            raise Unfollowed  # two walls part there, and leave a groove
        slants[:, bands, edge], is_taken[bands, edge] = own, True
    return Layering(heights, materials, slants, is_wall)


class Shape(NamedTuple):
    """Of a slice at some z; or its rates of change, each with one more axis for the variables."""

    heights: Array  # [z, height]
    feet: Array  # each edge is at y = foot + lean x, [z, band, edge]
    leans: Array
    curvature: Array  # [z]


class Placed(NamedTuple):
    """A slice, whose own z are less than the device's by the `offset`."""

    piece: Slice
    offset: float

    @property
    def is_plain(self) -> bool:
        """Whether all its places are linear in z."""
        piece = self.piece
        fades = any(isinstance(medium, Fade) for medium in piece.media)
        return not (fades or piece.turns_against_a_crystal or any(map(is_curved, piece.curves)))

    def layerings(self, z: Array) -> list[Layering]:
        """One for each z; or one for all."""
        piece, media = self.piece, self.piece.media
        is_turned = piece.turns_against_a_crystal
        if not (is_turned or any(isinstance(medium, Fade) for medium in media)):
            return [layering_of(media)]
        found, rim = [], _INSIDE * (piece.end - piece.start)
        for at in (z - self.offset).tolist():
            inside = min(max(at, piece.start + rim), piece.end - rim)
            columns: Any = [m.at(inside) if isinstance(m, Fade) else m for m in media]
            if is_turned and piece.turn:
                columns = [column.turned(float(piece.turn.angle(at))) for column in columns]
            found.append(layering_of((*columns,)))
        if len({len(own.heights) for own in found}) > 1:
            raise Unfollowed
        return found

    def shape(self, z: Array, layerings: Sequence[Layering]) -> Shape:
        piece, z = self.piece, z - self.offset
        edges = np.array([curve.at(z) for curve in piece.curves]).reshape(-1, len(z)).T[:, None]
        slants = np.array([own.slants for own in layerings]).swapaxes(0, 1)
        if slants.any():
            slants = slants * Leaning.of(piece).obliquities(z)[:, None]
        none = np.zeros((len(z), 1))
        return Shape(
            none + [own.heights for own in layerings],
            edges + slants[0],
            none[..., None] + slants[1],
            piece.turn.at(z) if piece.turn else 0 * z,  # type: ignore[union-attr]
        )


class DrawnRow:
    """With every period written out, and with the two leads. Its steep walls are blunted as the
    mesh has them.

    Attributes:
        breaks: the z between its `slices`.
    """

    def __init__(self, device: Device, energy_ev: float, k: float, digits: float) -> None:
        self.device, self.energy_ev, self.k = device, energy_ev, k
        of_cell, self.slices = cache(lambda cell: blunted(cell, k, digits).slices), list[Placed]()
        length = device.body.length
        for start, leaf in leaves_between(device.body, 0, length) if length else ():
            own = of_cell(leaf) if isinstance(leaf, Cell) else slices_in(leaf)
            self.slices += (Placed(piece, start) for piece in own)
        self.is_blunted = any(of_cell(cell) != cell.slices for cell in device.cells)
        self.breaks = [*(own.offset + own.piece.start for own in self.slices), length]
        left, right = (Placed(Slice.of(lead, 0, 0), 0.0) for lead in (device.left, device.right))
        self.slices = [left, *self.slices, right]

    def at(self, z: float) -> Placed:
        return self.slices[bisect(self.breaks, z)]

    @cached_property
    def corners(self) -> tuple[Array, Array]:
        """The z of its steps and of both its ends; and those at which a wall only turns."""
        sharpness = np.array([*map(self._sharpness, self.breaks, pairwise(self.slices))])
        sharpness[[0, -1]] = math.inf
        breaks = np.array(self.breaks)
        return breaks[np.isinf(sharpness)], breaks[np.isfinite(sharpness) & (sharpness > _KINK)]

    def _sharpness(self, z: float, both: tuple[Placed, Placed]) -> float:
        """The greatest angle by which a wall turns there; endless at a step."""
        (before, first), (after, last) = both
        if len(before.curves) != len(after.curves):
            return math.inf
        angle = 0.0
        for a, b in zip(before.curves, after.curves):
            if self.k * abs(a.at(z - first) - b.at(z - last)) > STEP:
                return math.inf
            turn = math.atan(a.slope(z - first)) - math.atan(b.slope(z - last))
            angle = max(angle, abs(turn))
        if before.turn or after.turn:
            bends = [own.turn.sharpest(own.start, own.end) for own in (before, after) if own.turn]  # type: ignore[union-attr]
            one, other = (p.turn.at(z - offset) if p.turn else 0 for p, offset in both)  # type: ignore[union-attr]
            if abs(one - other) > UNLIKE * max(map(abs, bends)):
                return math.inf
        if before.media == after.media:
            return angle
        return (
            angle
            if self._are_alike(*(own.layerings(np.full(1, z))[0] for own in both))
            else math.inf
        )

    def _are_alike(self, one: Layering, other: Layering) -> bool:
        if one.heights.shape != other.heights.shape:
            return False
        # A graded slice is sampled just inside its ends.
        slack = 10 * _INSIDE * np.abs(one.heights).max(initial=0) + STEP / self.k
        a, b = one.tensors(self.energy_ev), other.tensors(self.energy_ev)
        return bool(np.allclose(one.heights, other.heights, 0, slack) and are_close(a, b))


def are_close(first: Array, second: Array) -> bool:
    """Of tensors, [..., 3, 3]."""
    gaps, sizes = (np.abs(own).max(axis=(-2, -1)) for own in (first - second, first))
    return bool(np.all(gaps < UNLIKE * sizes))
