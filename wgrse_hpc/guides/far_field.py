"""The light that a guide sends out, by angle."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from wgrse_hpc.lobes import lobe_width
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import Array

_FLAT = 1e-3  # a lobe that is within this of its peak on the axis points along it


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


@dataclass(frozen=True, eq=False)
class Cone(Pattern):
    """What a round guide sends towards one end. Angles are from the axis, and `power_per_deg` is
    summed round it. At the azimuth φ, the power per steradian is

        per_steradian[0] cos² mφ + per_steradian[1] sin² mφ;

    at m = 0 it is their sum. The first part is polarized along θ, and the second along φ.
    """

    per_steradian: Array  # [2, angle]
    collected: float | None = None  # the power within the numerical aperture, if one was given

    @property
    def width_deg(self) -> float:
        """Of the main lobe of the mean over φ; for a lobe on the axis, from side to side."""
        if not self.power:
            return math.nan
        mean = self.per_steradian.sum(axis=0)
        excess = np.append(mean[::-1], mean) - mean.max() / 2
        return lobe_width(np.append(-self.angle_deg[::-1], self.angle_deg), excess)[0]


@dataclass(frozen=True, eq=False)
class Sky(Pattern):
    """What a strip sends up or down, in two angles. A direction is tilted by `angle_deg` from the
    normal towards +z, and then turned about z towards +y by `lateral_deg`. `power_per_deg` is
    summed over that turn. The two polarizations are a beam's: TM has no E along y."""

    lateral_deg: Array  # [angle, lateral]
    per_steradian: Array  # [TE or TM, angle, lateral]
    collected: float | None = None  # within any numerical aperture, about the normal


class Radiation(NamedTuple):
    """Of one incoming mode, in fractions of its power. In a round guide, up is towards +z."""

    down: Pattern
    up: Pattern
    facet: Pattern | None  # the part of those two that enters a uniform far lead
    absorbed: float | None  # None if an endless part absorbs
    beams: list[float]
    other_modes: float = 0.0  # that the leads guide, though they are no ports
    in_slabs: float = 0.0  # that flat layers guide away from a strip


class Emission(Protocol):
    """Far waves that are linear in the light, so that those of a resonance are a residue."""

    def amplitudes(self, solution: FieldSolution, inputs: Array) -> Array:
        """As [direction, ..., input], for the ports' amplitudes `inputs`, [port, input]."""

    def radiation(self, amplitudes: Array, side: str) -> Radiation:
        """From those of one input, which came from that `side`."""


def cone_of(
    angles: Array, weights: Array, amplitudes: Array, turn: float, aperture: float | None
) -> Cone:
    """From rising angles [direction], their weights, and amplitudes [direction, 2].

    Args:
        turn: ∫ cos² mφ dφ.
        aperture: the half-angle within which power is collected.
    """
    per_radian = np.abs(amplitudes.T) ** 2
    powers, per_steradian = weights * per_radian.sum(axis=0), per_radian / (turn * np.sin(angles))
    collected = None if aperture is None else float(powers[angles < aperture].sum())
    brightest = pattern_of(angles, weights, np.sqrt(per_steradian.sum(axis=0))[:, None])
    if not len(angles):  # a metal
        return Cone(0.0, math.nan, np.array([0.0, 90.0]), np.zeros(2), np.zeros((2, 2)), collected)
    mean = per_steradian.sum(axis=0)
    peak = 0.0 if mean[0] > (1 - _FLAT) * mean.max() else brightest.peak_angle_deg
    per_deg = np.radians(per_radian.sum(axis=0))
    return Cone(float(powers.sum()), peak, np.degrees(angles), per_deg, per_steradian, collected)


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
