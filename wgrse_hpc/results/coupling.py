"""The figures by which a coupler is known."""

from typing import NamedTuple

import numpy as np

from wgrse_hpc import digits
from wgrse_hpc.lobes import lobe_width
from wgrse_hpc.units import Array

_FINE = 2e-4  # relative; a smaller error is below 0.001 dB


class Peak(NamedTuple):
    """The best of the sweep's points, and the band around it that is within 1 dB."""

    efficiency: float
    wavelength_nm: float
    bandwidth_nm: float
    cut_short: bool  # the band reaches an end of the points, so it is at least that wide

    @property
    def db(self) -> float:
        return float(10 * np.log10(max(self.efficiency, 1e-300)))

    def __str__(self) -> str:
        return self.spoken(0.0)

    def spoken(self, error: float) -> str:
        """With the digits that this error of the efficiency supports."""
        size = f"{self.db:.3f} dB"
        if error > _FINE * self.efficiency:
            size = digits.decibels(self.efficiency, error)
        share = digits.or_below(self.efficiency, error)
        text = f"peak {size} ({share}) at {self.wavelength_nm:.6g} nm"
        band = f"; 1 dB bandwidth {'at least ' * self.cut_short}{self.bandwidth_nm:.4g} nm"
        return text + band * bool(self.bandwidth_nm)


def peak_of(wavelength_nm: Array, efficiency: Array) -> Peak | None:
    """Both are [point], in any order. None if no point has a value."""
    known = np.isfinite(efficiency)
    if not known.any():
        return None
    wavelengths, first = np.unique(wavelength_nm[known], return_index=True)
    values = efficiency[known][first]
    top = int(np.argmax(values))
    excess = 10 * np.log10(np.maximum(values, 1e-300) / max(values[top], 1e-300)) + 1
    return Peak(float(values[top]), float(wavelengths[top]), *lobe_width(wavelengths, excess))


def best_combination(values: Array, points: int) -> slice:
    """The rows of the combination that holds the greatest of a scan's values [row]."""
    first = int(np.argmax(np.nan_to_num(values, nan=-np.inf))) // points * points
    return slice(first, first + points)
