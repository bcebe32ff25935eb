"""Where the arms of a layout end, judged by its outlines alone.

Places are the layout's own x + iy, in nm.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device import polygons
from wgrse_hpc.device.polygons import Interval
from wgrse_hpc.units import Array

_LEAST_LENGTH = 1.5  # widths of an arm; anything shorter is a tooth or a block
_SQUARE = math.cos(math.radians(70))  # the most that an end and its walls have in common
_ALONG_X = math.cos(math.radians(15))  # an arm that is turned by less faces an end of the device
# A layout's curves turn by less at a vertex, while even a steep flare leaves its port at more.
_GRAZING = math.cos(math.radians(8))


class ArmEnd(NamedTuple):
    at: complex
    facing: complex  # out of the arm, of length 1
    width: float

    @property
    def is_sideways(self) -> bool:
        return abs(self.facing.real) < _ALONG_X


def arm_ends(layer: Sequence[Array], narrowest: float) -> Iterator[ArmEnd]:
    """The square ends of arms that are longer than they are wide, at any angle."""
    for outline in (_corners(own @ [1, 1j]) for own in layer):
        if len(outline) < 4:
            continue
        sides = np.roll(outline, -1) - outline
        widths, ways = np.abs(sides), sides / np.abs(sides)
        inwards = 1j * ways * np.sign(np.sum(outline.conj() * sides).imag)
        # A wall comes out of the arm to its end, and the other goes back in.
        walls = -np.roll(ways, 1) * inwards.conj(), np.roll(ways, -1) * inwards.conj()
        is_square = np.all([(own.real > 0) & (abs(own.imag) < _SQUARE) for own in walls], axis=0)
        along = np.cumsum(widths) - widths
        first, second = (
            np.interp(place, along, outline, period=widths.sum())
            for place in (along - _LEAST_LENGTH * widths, along + (1 + _LEAST_LENGTH) * widths)
        )
        middles = outline + sides / 2
        is_long = np.abs((first + second) / 2 - middles) > 0.85 * _LEAST_LENGTH * widths
        is_even = np.abs(np.abs(first - second) / widths - 1) < 0.6
        for index in np.flatnonzero(is_square & is_long & is_even & (widths > narrowest)):
            yield ArmEnd(complex(middles[index]), complex(-inwards[index]), float(widths[index]))


def is_interrupted(layer: Sequence[Array], end: ArmEnd) -> bool:
    """Whether the guide goes on beyond a gap."""
    return any(polygons.covers(layer, end.at + step * end.width * end.facing) for step in (0.5, 1))


def is_grazed(layer: Sequence[Array], x: float, span: Interval) -> bool:
    """Whether this face is only the outermost part of a wall that curves away from it."""
    for outline in (_corners(own @ [1, 1j]) for own in layer):
        for corner, way in ((complex(x, span[0]), -1), (complex(x, span[1]), 1)):
            for index in np.flatnonzero(np.abs(outline - corner) < 1e-3):
                steps = outline[[index - 1, (index + 1) % len(outline)]] - corner
                if np.any((way * steps.imag > _GRAZING * np.abs(steps)) & (steps.real != 0)):
                    return True
    return False


def _corners(points: Array) -> Array:
    """Without the vertices at which nothing turns."""
    points = points[points != np.roll(points, 1)]
    turns = (np.roll(points, -1) - points) * (points - np.roll(points, 1)).conj()
    return points[np.abs(np.angle(turns)) > 1e-9]
