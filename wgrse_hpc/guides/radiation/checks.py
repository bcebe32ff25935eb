"""Refuses a device that is too long for its radiation to be followed."""

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import cladding_along, layer_count
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import wavenumber


def check_far_field(case: Case) -> None:
    if case.device.bends:
        raise WgrseError(
            "a device with bends cannot have [beams], output.radiation or a far field yet"
        )
    length = case.device.body.length
    if length * waves_per_nm(case) > limits.FAR_FIELD_WAVELENGTHS:
        raise WgrseError(
            f"device.layers: the device is {length:g} nm long, above the far field's limit of "
            f"{limits.FAR_FIELD_WAVELENGTHS} wavelengths"
        )
    if layer_count(case.device.body) > 5 * limits.LAYERS:
        raise WgrseError(
            f"device.layers: the far field's limit is {5 * limits.LAYERS} layers, with all periods"
        )
    for face in (0, -1):
        for medium in cladding_along(case.device, face).materials:
            if len(medium.parts) > 1:
                raise WgrseError(
                    f"{case.place_of(medium)}: beams and the far field need isotropic endless "
                    "media, though all finite layers may be crystals"
                )


def waves_per_nm(case: Case) -> float:
    """In the densest endless medium."""
    media = (
        lead.materials[face] for lead in (case.device.left, case.device.right) for face in (0, -1)
    )
    densest = max(np.max(np.real(medium.eps(case.energy_ev))) for medium in media)
    return float(wavenumber(case.energy_ev.max()) * np.sqrt(max(densest, 0)) / (2 * np.pi))
