"""Refuses the strip devices that cannot be answered, before any work."""

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.radiation.checks import check_beam
from wgrse_hpc.guides.strip.light.background import background_of
from wgrse_hpc.guides.strip.light.beams import GaussianBeam
from wgrse_hpc.guides.strip.section.line import Axis
from wgrse_hpc.guides.strip.section.mesher import edges_of
from wgrse_hpc.guides.strip.segments.blunting import sheer_length
from wgrse_hpc.modal import slepc
from wgrse_hpc.units import HC_EV_NM, spoken, wavenumber

_FLAT = (
    "the claddings and any slab must be the same on both sides of the guide, and all along the "
    "device and its leads"
)


def check_geometry(case: Case) -> None:
    device, top = case.device, float(case.energy_ev.max())
    if device.ports.n_eff_near and device.ports.arms:
        raise WgrseError('a strip guide cannot have device.n_eff_near with ports = "arms" yet')
    if case.solver.eigensolver == "slepc" and slepc.why_unusable():
        raise WgrseError(f'solver.eigensolver = "slepc": {slepc.why_unusable()}; see wgrse doctor')
    densest = max(np.max(np.real(material.eps(case.energy_ev))) for material in device.materials)
    if densest <= 0 or not any(section.edges for section in device.sections):
        raise WgrseError("waveguide.core: there is no guided mode, as nothing here can guide one")
    sheer, most = (
        sum(map(sheer_length, device.cells)),
        limits.STRIP_SHEER / wavenumber(top) / densest**0.5,
    )
    if sheer > most:
        raise WgrseError(
            f"device.layers: along {sheer / 1000:.3g} µm its walls run almost straight across the "
            f"guide, and the limit is {most / 1000:.2g} µm. Each few nm of those need a mesh of "
            "their own, so a focusing grating cannot be solved in three dimensions yet; straight "
            "teeth can"
        )
    for name, edges in zip("xy", edges_of(device.sections)):
        span = edges.places[-1] - edges.places[0]
        if wavenumber(top) * densest**0.5 * span > limits.STRIP_LINE:
            raise WgrseError(
                f"waveguide and sections span {span:g} nm in {name}, which at {spoken(top)} needs "
                f"over the limit of {limits.STRIP_LINE} functions; check their units, and those of "
                f"sweep.{case.quantity}"
            )


def check_light(case: Case) -> None:
    """Its beams, and its radiation."""
    device, low = case.device, float(case.energy_ev.min())
    if device.bends:
        raise WgrseError(
            "a device with bends cannot have [beams], output.radiation or a far field yet"
        )
    background, farthest = background_of(device), limits.BEAM_WAVELENGTHS * HC_EV_NM / low
    for beam in case.beams:
        place, profiles = f"beams.{beam.name}", columns_of(getattr(device, beam.side, device.left))
        if beam.is_axial:
            check_beam(case, beam, [*{own: 0 for profile in profiles for own in profile.materials}])
        elif not (background and background.is_layered):
            raise WgrseError(f"{place}.side = {beam.side!r}: {_FLAT}")
        else:
            check_beam(case, beam, [background.media.materials[beam.faces[0]]])
        own = GaussianBeam(device, beam, low, 1.0)
        aside = (
            abs(own.middle) if beam.is_axial else max(-own.middle, own.middle - device.body.length)
        )
        if max(own.radius, abs(own.distance), aside, abs(beam.y_nm)) > farthest:
            raise WgrseError(
                f"{place}: its width where it meets the device, or its distance from it, is above "
                f"the limit of {limits.BEAM_WAVELENGTHS} wavelengths"
            )
    if case.radiation and not background:
        raise WgrseError(
            f"output.radiation and the far field: {_FLAT}; or else the surroundings must be "
            "uniform in x, as for a facet without a wafer"
        )
    is_used = case.radiation or not all(beam.is_axial for beam in case.beams)
    for medium in background.media.materials if background and is_used else ():
        if len(medium.parts) > 1:
            raise WgrseError(
                f"{case.place_of(medium)}: the far field, and beams from above or below, need "
                "isotropic slabs and claddings, though a core may be a crystal"
            )
    if case.radiation and device.ports.n_eff_near:
        raise WgrseError(
            "a strip cannot have the far field or output.radiation with device.n_eff_near"
        )


def check_axes(x: Axis, y: Axis) -> None:
    if max(x.size, y.size) > limits.STRIP_LINE or 3 * x.size * y.size > limits.STRIP_UNKNOWNS:
        raise WgrseError(
            f"the cross-section needs {x.size} × {y.size} functions, above the limit of "
            f"{limits.STRIP_LINE} each or {limits.STRIP_UNKNOWNS} unknowns; give it fewer edges, "
            "or a looser solver.tolerance"
        )
