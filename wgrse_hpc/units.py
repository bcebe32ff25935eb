"""Photon energy (eV) is the one spectral unit inside the package; lengths are in nm."""

import math
from numbers import Real
from typing import Any

from numpy.typing import NDArray

from wgrse_hpc.errors import WgrseError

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


def one_energy(energy_ev: float | None, wavelength_nm: float | None) -> float | None:
    """Of a function that takes either."""
    if energy_ev is not None and wavelength_nm is not None:
        raise WgrseError("give energy_ev or wavelength_nm, not both")
    for name, value in (("energy_ev", energy_ev), ("wavelength_nm", wavelength_nm)):
        is_number = isinstance(value, Real) or getattr(value, "shape", None) == ()
        if value is not None and not (is_number and 0 < value < math.inf):
            raise WgrseError(f"{name} = {value!r}: should be one positive number")
    return energy_ev if wavelength_nm is None else HC_EV_NM / wavelength_nm


def to_energy(values: Array, quantity: str) -> Array:
    """Convert from one of the sweep's three quantities."""
    if quantity == "wavelength_nm":
        return HC_EV_NM / values
    return values / THZ_PER_EV if quantity == "frequency_thz" else values
