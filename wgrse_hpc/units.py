"""Photon energy (eV) is the one spectral unit inside the package; lengths are in nm."""

import math
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

HBAR_C_EV_NM = 197.3269804
HC_EV_NM = 2 * math.pi * HBAR_C_EV_NM
LIGHT_NM_THZ = 299792.458
THZ_PER_EV = LIGHT_NM_THZ / HC_EV_NM


def wavenumber(energy_ev: float) -> float:
    """k0 = E / ħc, in 1/nm."""
    return energy_ev / HBAR_C_EV_NM


def spoken(energy_ev: float) -> str:
    """For messages and titles, since users think in either unit."""
    return f"{energy_ev:.8g} eV ({HC_EV_NM / energy_ev:.6g} nm)"


def to_energy(values: Array, quantity: str) -> Array:
    """Convert from one of the sweep's three quantities."""
    if quantity == "wavelength_nm":
        return HC_EV_NM / values
    return values / THZ_PER_EV if quantity == "frequency_thz" else values
