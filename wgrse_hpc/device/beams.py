"""Gaussian beams, defined by their plane waves."""

import math
from typing import NamedTuple

import numpy as np

from wgrse_hpc.units import Array

_FAINTEST = 1e-13  # of the amplitude, below which a plane wave is left out


class Beam(NamedTuple):
    """It leaves the device through `side`. Its angle is from the normal towards +z, or at a
    facet from the axis towards +x."""

    name: str
    side: str
    waist_nm: float
    angle_deg: float
    x_nm: float
    z_nm: float
    y_nm: float = 0.0
    polarization: str = "TE"  # in three dimensions, where TE has its E along y

    @property
    def is_axial(self) -> bool:
        """Whether it leaves through a facet, and not through one cladding."""
        return self.side in ("left", "right")

    @property
    def faces(self) -> tuple[int, ...]:
        """The claddings that its waves go into: 0 is the lower, and -1 the upper."""
        return {"below": (0,), "above": (-1,)}.get(self.side, (0, -1))

    @property
    def axis(self) -> Array:
        """Along x, y and z."""
        way, angle = (1 if self.side in ("above", "right") else -1), math.radians(self.angle_deg)
        return np.array([math.sin(angle), 0, way * math.cos(angle)])[:: 1 if self.is_axial else -1]

    def width_nm(self, k: float, distance_nm: float) -> float:
        """Its 1/e radius so far from its waist, in a medium of this wavenumber."""
        return self.waist_nm * math.hypot(1, 2 * distance_nm / (k * self.waist_nm**2))

    def spectrum(self, k: float, face: int, angles: Array) -> Array:
        """The amplitudes A(t) = exp(-(k w sin(t - t₀) / 2)²) of its plane waves, for the waist w.

        Args:
            k: the medium's wavenumber, in 1/nm.
            face: the cladding that they go into: 0 is the lower, and -1 the upper.
            angles: in radians from that face's normal towards +z, [wave].

        Returns:
            [wave], and zero for those that the beam does not hold.
        """
        if self.is_axial:
            onward = angles if self.side == "right" else -angles
            own, present = (np.pi / 2 - onward) * (1 if face else -1), onward > 0
        else:
            own, present = angles, np.full(len(angles), face in self.faces)
        off_axis = np.sin(own - math.radians(self.angle_deg))
        amplitude = np.exp(-((k * self.waist_nm * off_axis / 2) ** 2))
        return amplitude * (present & (amplitude > _FAINTEST))

    def spans(self, k: float, face: int) -> list[tuple[float, float]]:
        """The ranges of those angles outside which the spectrum is zero."""
        reach = math.asin(min(2 * math.sqrt(-math.log(_FAINTEST)) / (k * self.waist_nm), 1))
        middle, low, high = math.radians(self.angle_deg), -math.pi / 2, math.pi / 2
        if self.is_axial:
            way = 1 if self.side == "right" else -1
            middle = way * (math.pi / 2 - middle * (1 if face else -1))
            low, high = sorted((0, way * math.pi / 2))
        # The definition, by a sine, repeats the beam half a turn away.
        lobes = (middle + turn * math.pi for turn in (-1, 0, 1) if face in self.faces)
        spans = ((max(at - reach, low), min(at + reach, high)) for at in lobes)
        return [(start, end) for start, end in spans if start < end]
