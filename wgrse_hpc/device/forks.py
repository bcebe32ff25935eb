"""A fork: two arms that have parted, each in a bend of its own, side by side in one chain.

Around each arm the plane is the true one. Between them a wedge of cladding is left out, as when
paper is rolled into a cone. Guided light does not reach it, and radiation is only turned aside. So
the cross-section comes to stand at right angles to both arms, and can end in a straight lead.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.turns import LEAST_STRETCH


class Fork(NamedTuple):
    """In a slice it does what a `Turn` does."""

    lower: float  # the curvature below the seam, in 1/nm
    upper: float
    seam: float  # its y, along which both bends have their stated radius
    half_width: float  # over which the two are blended

    def stretch(self, y: Any, z: Any, depth: Any = 0.0, clear_nm: float = 0.0) -> Any:
        offset, excess = y - self.seam + 0 * z, self.upper - self.lower
        blend = self.half_width * rounded_ramp(offset / self.half_width)
        own = np.where(offset > 0, self.upper, self.lower)
        outwards, least = -own * depth, LEAST_STRETCH + np.abs(own) * clear_nm
        h = np.maximum(1 - self.lower * offset - excess * blend, least)
        return h + outwards * (np.real(outwards) > 0)

    def longest(self, faces: tuple[float, float], start: float, end: float) -> float:
        return max(1.0, *self.stretch(np.array(faces), 0.0).tolist())

    def bends(self, start: float, end: float) -> list[tuple[float, float]]:
        """An arm that turns away from the other has an endless `ramp`: the seam is outside it."""
        arms = (self.lower, -1), (self.upper, 1)
        return [
            (
                own / (1 + own * self.seam),
                math.inf if way * own > 0 and self.lower != self.upper else 0.0,
            )
            for own, way in arms
            if own
        ]

    def key(self, z: Any) -> list[Any]:
        return [f"{value + 0.0:.9e}" for value in self]

    @property
    def is_even(self) -> bool:
        return self.lower == -self.upper and not self.seam

    def angle(self, z: Any) -> Any:
        """Its arms have one each, and the whole has none."""
        return 0.0 * z

    def moved(self, dz: float) -> "Fork":
        return self


def rounded_ramp(t: Any) -> Any:
    """max(t, 0), but with three continuous derivatives between -1 and 1."""
    inside = np.clip(t, -1, 1)
    bowl = (5 + inside**2 * (15 - inside**2 * (5 - inside**2))) / 16
    return (t + np.where(np.abs(t) < 1, bowl, np.abs(t))) / 2
