"""The points of a cell at which the field, or its continuation, is not smooth."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Cell, Medium, Slice, is_curved, materials_of
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array

_SAME_NM = 1e-4  # curves that end closer than this meet in one corner
HIGHEST_DEGREE = 30  # that is tried; an element that needs more is better cut
_APART = 3.0  # e-folds by which a corner matters more at a distance than its strength says
_DEGREES = np.arange(1, HIGHEST_DEGREE + 1)


class Singularity(NamedTuple):
    """A corner that `bend`s by so many right angles; or a focus of a round shape of this `radius`.

    The image of two shapes that almost touch lies at some `depth` off the plane.
    """

    x: float
    z: float
    materials: frozenset[Material]
    bend: float = 0.0
    radius: float = 0.0
    depth: float = 0.0


def singularities(cell: Cell) -> list[Singularity]:
    """The cell's corners, the foci of its round shapes, and the narrow gaps beside those.

    Beyond its ends, the cell is taken to go on unchanged.
    """
    first, last = (Slice.of(end, 0, 0) for end in cell.ends)
    joints = [0.0, *(piece.end for piece in cell.slices)]
    pairs = pairwise([first, *cell.slices, last])
    found = [point for pair, z in zip(pairs, joints) for point in _corners(*pair, z)]
    return found + list(dict.fromkeys(point for piece in cell.slices for point in _round(piece)))


def _touching(media: tuple[Medium, ...]) -> frozenset[Material]:
    return frozenset(material for medium in media for material in materials_of(medium))


def _corners(left: Slice, right: Slice, z: float) -> Iterator[Singularity]:
    """On the plane z between two slices, wherever curves end, meet or change their course."""
    ends = sorted(
        (float(curve.at(z)), side, index)
        for side, piece in enumerate((left, right))
        for index, curve in enumerate(piece.curves)
    )
    groups: list[list[tuple[float, int, int]]] = []
    for end in ends:
        if not groups or end[0] - groups[-1][-1][0] > _SAME_NM:
            groups.append([])
        groups[-1].append(end)
    for group in groups:
        places, sides, indices = zip(*group)
        pieces = [(left, right)[side] for side in sides]
        curves = [piece.curves[i] for piece, i in zip(pieces, indices)]
        media = [_touching(piece.media[i : i + 2]) for piece, i in zip(pieces, indices)]
        bend = 1.0
        if len(group) == 2 and curves[0] is curves[1] and media[0] == media[1]:
            continue
        if len(group) == 2:
            turn = abs(np.diff(np.arctan([curve.slope(z) for curve in curves]))[0])
            if sides[0] != sides[1] and (media[0] <= media[1] or media[1] <= media[0]):
                # Where one curve runs smoothly into another, its curvature still jumps.
                curving = curves[0] != curves[1] and any(map(is_curved, curves))
                bend = turn / (math.pi / 2) + 0.02 * curving
            elif sides[0] == sides[1] and len(media[0] | media[1]) == 2:  # the tip of a wedge
                bend = 2 - turn / (math.pi / 2)
        if bend > 1e-4:
            yield Singularity(places[0], z, frozenset().union(*media), bend)


def _round(piece: Slice) -> Iterator[Singularity]:
    """Each arc's two foci, and the point at which it almost touches the next curve."""
    for index, curve in enumerate(piece.curves):
        if curve.kind != "arc":
            continue
        materials = _touching(piece.media[index : index + 2])
        across, along = abs(curve.size), curve.scale
        focus, radius = math.sqrt(abs(across**2 - along**2)), math.sqrt(across * along)
        depth = 0.3 * (max(across, along) - focus)  # so that a cut through it needs no refining
        for way in (-1, 1):
            x, z = way * focus * (across > along), way * focus * (along > across)
            yield Singularity(curve.x + x, curve.z + z, materials, 0, radius, depth)
        outer = index + (1 if curve.size > 0 else -1)
        if 0 <= outer < len(piece.curves):
            probes = np.linspace(piece.start, piece.end, 33)
            gaps = np.abs(piece.curves[outer].at(probes) - curve.at(probes))
            gap, z = gaps.min(), float(probes[np.argmin(gaps)])
            if _SAME_NM < gap < 0.3 * along and abs(curve.slope(z)) < 5:
                depth = math.sqrt(gap * along)
                yield Singularity(float(curve.at(z)), z, materials, radius=depth, depth=depth)


class Points(NamedTuple):
    """Singularities at one energy, each array [point].

    An element of size h at one errs by strength (k h)^power, and by less the higher its degree.
    """

    at: Array  # x + iz
    depth: Array
    strength: Array
    power: Array

    def some(self, chosen: Array) -> "Points":
        return Points(*(array[chosen] for array in self))

    def degrees(self, starts: Array, ends: Array, k: float, digits: float) -> Array:
        """The degree that each point asks of polynomials along each line.

        Their error falls as ρ^-2p, where ρ belongs to the widest Bernstein ellipse that leaves the
        point out: cosh ln ρ is the sum of its distances from the line's ends, over the length.

        Args:
            starts, ends: x + iz in nm, each [line].
            k: the largest wavenumber, in 1/nm.
            digits: the error aimed for is 10^-digits.

        Returns:
            [line, point]; HIGHEST_DEGREE + 1 where even that is too low.
        """
        starts, ends = starts[:, None], ends[:, None]
        length = np.abs(ends - starts) + 1e-12
        distances = sum(np.hypot(np.abs(self.at - end), self.depth) for end in (starts, ends))
        rate = 2 * np.arccosh(np.maximum(distances / length, 1))
        # Beyond a wavelength or so, size adds nothing. The weak corners of TE feel it longest.
        size = np.minimum(k * (distances + length) / 2, np.where(self.power > 3, 7, 3))
        excess = np.log(self.strength * 10**digits) + self.power * np.log(size)
        excess += _APART * np.minimum(rate, 1) * (self.power > 0)
        gain = rate[..., None] * _DEGREES + 1.5 * self.power[:, None] * np.log(_DEGREES)
        return 1 + np.count_nonzero(gain < excess[..., None], axis=-1)
