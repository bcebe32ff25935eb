"""A tabulated material without its kinks, so that it has a value at complex energies."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from wgrse_hpc.materials.models import Energies, Material
from wgrse_hpc.units import Array

_DEGREE = 3  # a higher one would follow the table's noise
_SAMPLES = 200  # evenly spaced, so that the fit holds between sparse rows too


@dataclass(frozen=True)
class Smoothed(Material):
    """The cubic that fits its ε best between two energies, and is constant beyond them."""

    table: Material
    low: float
    high: float

    @cached_property
    def _energies(self) -> Array:
        kinks = np.clip(self.table.kinks_ev, self.low, self.high)
        return np.union1d(np.linspace(self.low, self.high, _SAMPLES), kinks)

    @cached_property
    def _polynomial(self) -> Chebyshev:
        return Chebyshev.fit(self._energies, self.table.eps(self._energies) + 0j, _DEGREE)

    def eps(self, energy_ev: Energies) -> Any:
        return self._polynomial(np.clip(energy_ev, self.low, self.high))

    @property
    def deviation(self) -> complex:
        """The most by which each part of ε differs from the table's, over |ε|."""
        eps = self.table.eps(self._energies)
        offsets = (self.eps(self._energies) - eps) / np.maximum(np.abs(eps), 1)
        return complex(np.abs(offsets.real).max(), np.abs(offsets.imag).max())

    def __str__(self) -> str:
        return str(self.table)


def smoothed(material: Material, low: float, high: float) -> Material:
    """Unchanged if it has no kink between these energies."""
    kinks = material.kinks_ev
    return Smoothed(material, low, high) if np.any((low < kinks) & (kinks < high)) else material
