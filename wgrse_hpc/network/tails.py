"""How far the light of a layout's guides reaches into the cladding, and what that decides."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.bends.margins import slowest_tail
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.model.leads import leads
from wgrse_hpc.units import wavenumber

_NEGLIGIBLE = 0.03  # of the tolerance, that two guides may exchange in a wavelength and be apart
_MOST_CLEARANCE = 5.0  # wavelengths in vacuum; a longer tail is left to the estimate


class Tails(NamedTuple):
    """Of the port that reaches the farthest. All wavenumbers are in 1/nm."""

    k0: float
    light: float  # the wavenumber of the radiation beside it
    decay: float
    width: float  # of the narrowest core
    dimensions: int

    @classmethod
    def of(cls, guides: Sequence[Case], energy_ev: float, width: float) -> "Tails":
        ports = [leads(guide, energy_ev)[0] for guide in guides]
        k0, dimensions = wavenumber(energy_ev), 1 + len(kind_of(guides[0]).across)
        light = k0 * max(min(own.cutoff_index for own in ports), 1.0)
        return cls(k0, light, slowest_tail(ports, energy_ev), width, dimensions)

    @property
    def wavelength(self) -> float:
        return 2 * math.pi / self.k0

    @property
    def beta(self) -> float:
        return math.hypot(self.light, self.decay)

    @property
    def phase_per_area(self) -> float:
        """dβ/dw of a slab: the phase that an area added to a wall gives, in 1/nm²."""
        inside = math.pi / (spread := self.width + 2 / self.decay)
        return inside**2 / (self.beta * spread)

    def coupling(self, gaps: Any) -> Any:
        """κ of two such slabs in TE (Yariv, IEEE J. Quantum Electron. 9, 919). A strip's is less,
        as is that of TM."""
        spread = self.width + 2 / self.decay
        inside, outside = (math.pi / spread) ** 2, self.decay**2
        touching = 2 * inside * self.decay / (inside + outside) / (self.beta * spread)
        return touching * np.exp(-self.decay * gaps)

    def clearance(self, tolerance: float) -> float:
        """The gap from which on a guide is alone."""
        e_folds = math.log(self.coupling(0) * self.wavelength / (_NEGLIGIBLE * tolerance))
        return float(np.clip(e_folds / self.decay, self.width, _MOST_CLEARANCE * self.wavelength))

    def directivity(self, length: Any) -> Any:
        """Forwards, of what a wave radiates along so long a part (Hansen and Woodyard)."""
        return (1 + self.light * length / math.pi) ** ((self.dimensions - 1) / 2)

    def spreading(self, distance: Any) -> Any:
        """The amplitude that one scatterer sends into another so far away, if each radiates all its
        light in a half-plane or a half-space (Friis)."""
        phase = 1 + self.light * distance
        return np.minimum(np.sqrt(2 / (math.pi * phase)) if self.dimensions == 2 else 1 / phase, 1)
