"""Refuses the radiation and the beams that cannot be followed."""

from collections.abc import Sequence

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.geometry import cladding_along, layer_count
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.models import Material
from wgrse_hpc.modal.ports import WEAK_ABSORPTION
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


def check_beam(case: Case, beam: Beam, media: Sequence[Material]) -> None:
    """`media` are all the endless ones on its side."""
    place = f"beams.{beam.name}.side = {beam.side!r}"
    if len(media) > 1 and beam.is_axial:
        endless = "r_nm = [0, inf]" if case.guide_kind == "round" else "x_nm = [-inf, inf]"
        raise WgrseError(f"{place}: that lead must be one uniform medium, with {endless}")
    if len(media) > 1:
        raise WgrseError(
            f"{place}: the endless medium there must be the same all along the device and its leads"
        )
    eps = np.atleast_1d(media[0].eps(case.energy_ev))
    if np.abs(eps.imag).max() > WEAK_ABSORPTION or eps.real.min() <= 0:
        raise WgrseError(
            f"{place}: the beam would start in {case.place_of(media[0])}, which absorbs or is a "
            "metal; choose another side, or add lossless = true"
        )
    for key in ("waist_nm", "x_nm", "y_nm", "z_nm"):
        if abs(size := getattr(beam, key)) * waves_per_nm(case) > limits.FAR_FIELD_WAVELENGTHS:
            raise WgrseError(
                f"beams.{beam.name}.{key} = {size:g}: above the limit of "
                f"{limits.FAR_FIELD_WAVELENGTHS} wavelengths"
            )


def waves_per_nm(case: Case) -> float:
    """In the densest endless medium."""
    media = (
        lead.materials[face] for lead in (case.device.left, case.device.right) for face in (0, -1)
    )
    densest = max(np.max(np.real(medium.eps(case.energy_ev))) for medium in media)
    return float(wavenumber(case.energy_ev.max()) * np.sqrt(max(densest, 0)) / (2 * np.pi))
