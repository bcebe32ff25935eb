"""Shears a grid along y, so that its lines follow slanted walls.

All else sees a section of upright rectangles. The shear takes their (x, y) to the true (x, y + δ).
It is bilinear between the walls and the heights at which they end or meet, and so is exact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.units import Array

_ROUND_OFF = 1e-10  # in a slope


class Shear(NamedTuple):
    """Beyond its outermost lines δ stays as it is there."""

    x: tuple[float, ...]
    y: tuple[float, ...]
    shifts: tuple[tuple[float, ...], ...]  # δ, [x, y]

    @classmethod
    def of(cls, x: Array, y: Array, shifts: Array) -> "Shear":
        return cls((*x.tolist(),), (*y.tolist(),), tuple(map(tuple, shifts.tolist())))

    def at(self, x: Array, y: Array) -> Array:
        """δ, as [x, y]."""
        return hats(self.x, x)[0] @ np.array(self.shifts) @ hats(self.y, y)[0].T

    def jacobian(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The lean ∂δ/∂x and the stretch 1 + ∂δ/∂y, each [x, y]."""
        (on_x, by_x), (on_y, by_y), shifts = hats(self.x, x), hats(self.y, y), np.array(self.shifts)
        return tidy(by_x @ shifts @ on_y.T), 1 + tidy(on_x @ shifts @ by_y.T)

    def drawn(self, x: Array, y: Array) -> Array:
        """Where these true y lie without it. Both are [x, y], or the true ones [y]."""
        rows = zip(self.at(x, np.array(self.y)), np.broadcast_to(y, (len(x), y.shape[-1])))
        return np.array([at - np.interp(at, np.add(self.y, row), row) for row, at in rows])

    def moved(self, offset_nm: float) -> "Shear":
        """Along y."""
        return self._replace(y=tuple(y + offset_nm for y in self.y))


def hats(lines: Sequence[float] | Array, points: Array) -> tuple[Array, Array]:
    """The weights of a linear interpolation that is constant beyond the ends, and of its slope.
    Each is [point, line]."""
    lines, units = np.asarray(lines), np.eye(len(lines))
    if len(lines) == 1:
        return np.ones((len(points), 1)), np.zeros((len(points), 1))
    inside = np.clip(points, lines[0], lines[-1])
    low = np.clip(np.searchsorted(lines, inside) - 1, 0, len(lines) - 2)
    slopes = (units[low + 1] - units[low]) / np.maximum(np.diff(lines), 1e-300)[low, None]
    return units[low] + (inside - lines[low])[:, None] * slopes, slopes * (inside == points)[
        :, None
    ]


def tidy(slopes: Array) -> Array:
    """Or round-off would pass for a pattern of the weights."""
    return np.where(np.abs(slopes) < _ROUND_OFF, 0, slopes)
