"""Builds the beams and the dipoles of a checked case."""

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.tables import case_file as schema
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.dipoles import Dipole, surroundings
from wgrse_hpc.device.geometry import Device
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import HC_EV_NM

_FARTHEST = 0.25  # vacuum wavelengths, within which a dipole's surroundings are looked at
_PLACES = {"planar": ("x_nm",), "round": ("r_nm",), "strip": ("x_nm", "y_nm")}


def beam_of(name: str, beam: schema.BeamSpec, case: schema.CaseSpec, device: Device) -> Beam:
    """By default its waist is where its axis meets the device: mid-way, on the core."""
    if case.guide_kind == "planar" and beam.y_nm is not None:
        raise WgrseError(f"beams.{name}.y_nm is for strip guides; a planar one is endless in y")
    if case.guide_kind == "planar" and beam.polarization not in (None, case.polarization):
        raise WgrseError(
            f"beams.{name}.polarization = {beam.polarization!r}: a planar guide's beams have the "
            f"case's own, which is {case.polarization!r}"
        )
    half, length = device.half_thickness, device.body.length
    x, z = {"left": (0, 0), "right": (0, length)}.get(
        beam.side, (half if beam.side == "above" else -half, length / 2)
    )
    x, z = (usual if given is None else given for usual, given in ((x, beam.x_nm), (z, beam.z_nm)))
    across = beam.y_nm or 0.0, beam.polarization or "TE"
    return Beam(name, beam.side, beam.waist_nm, beam.angle_deg, x, z, *across)


def dipole_of(
    name: str, dipole: schema.DipoleSpec, case: schema.CaseSpec, device: Device, energy_ev: float
) -> Dipole:
    """Across the guide it lies on the axis by default."""
    place, keys, length = f"dipoles.{name}", _PLACES[case.guide_kind], device.body.length
    for key in {"x_nm", "y_nm", "r_nm"}.difference(keys):
        if getattr(dipole, key) is not None:
            raise WgrseError(
                f"{place}.{key}: in a {case.guide_kind} guide a dipole is placed by "
                f"{', '.join(keys)} and z_nm"
            )
    if case.solver.basis == "analytic" or case.solver.guided_only:
        raise WgrseError("[dipoles] need the numerical basis, and no solver.guided_only")
    if device.bends:
        raise WgrseError("a device with bends cannot have [dipoles] yet")
    if not 0 <= dipole.z_nm <= length * (1 + 1e-12):
        raise WgrseError(
            f"{place}.z_nm = {dipole.z_nm:g}: that is outside the device, which runs from z = 0 "
            f"to {length:g} nm; add a layer of the lead's section to hold it"
        )
    along = np.array([complex(*part) for part in dipole.along])
    if case.guide_kind == "planar" and along[[0, 2] if case.polarization == "TE" else [1]].any():
        raise WgrseError(
            f"{place}.along: a line source along y makes TE light, and one in the plane of x and z "
            f"makes TM; this case has polarization = {case.polarization!r}"
        )
    x, y, z = dipole.x_nm or dipole.r_nm or 0.0, dipole.y_nm or 0.0, min(dipole.z_nm, length)
    wavelength = HC_EV_NM / energy_ev
    medium, clearance = surroundings(device, x, y, z, _FARTHEST * wavelength, energy_ev)
    if clearance < (least := limits.DIPOLE_CLEARANCE * wavelength):
        raise WgrseError(
            f"{place}: it lies on an interface, in a graded medium or within the reach of a "
            f"slanted wall, where its power is not defined; the limit is {least:.2g} nm from any "
            "other medium"
        )
    return Dipole(name, x, y, z, (*(along / np.linalg.norm(along)).tolist(),), medium, clearance)
