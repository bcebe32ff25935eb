"""The light that a guide sends out, by angle."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wgrse_hpc.lobes import lobe_width
from wgrse_hpc.units import Array


@dataclass(frozen=True, eq=False)
class Pattern:
    """Angles are from the guide's normal, in that cladding, and positive towards +z.

    At a facet they are from the axis, and positive towards +x.
    """

    power: float
    peak_angle_deg: float
    angle_deg: Array
    power_per_deg: Array

    @property
    def width_deg(self) -> float:
        """The main lobe's full width at half its maximum; at a facet, the divergence."""
        excess = self.power_per_deg - self.power_per_deg.max() / 2
        return lobe_width(self.angle_deg, excess)[0] if self.power else math.nan


class Radiation(NamedTuple):
    """Of one incoming mode, in fractions of its power."""

    down: Pattern
    up: Pattern
    facet: Pattern | None  # the part of those two that enters a uniform far lead
    absorbed: float | None  # None if an endless part absorbs
    beams: list[float]


def pattern_of(angles: Array, weights: Array, amplitudes: Array) -> Pattern:
    """From rising angles [direction], their weights, and amplitudes [direction, 1]."""
    if not len(angles):  # a metal
        return Pattern(0.0, math.nan, np.array([-90.0, 90.0]), np.zeros(2))
    per_radian = np.abs(amplitudes[:, 0]) ** 2
    degrees, peak = np.degrees(angles), int(np.argmax(per_radian))
    best = degrees[peak]
    if 0 < peak < len(degrees) - 1:
        around = slice(peak - 1, peak + 2)
        curvature, slope, _ = np.polyfit(degrees[around] - best, per_radian[around], 2)
        best -= slope / (2 * curvature) if curvature < 0 else 0
    return Pattern(float(weights @ per_radian), float(best), degrees, np.radians(per_radian))
