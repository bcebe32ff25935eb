"""Warns of what can be solved, but was almost surely not meant."""

import warnings
from collections.abc import Iterator
from itertools import filterfalse, pairwise

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import cladding_along, leaves
from wgrse_hpc.guides.planar.ports.lead_modes import LeadModes
from wgrse_hpc.guides.planar.ports.notes import stray_first_ports
from wgrse_hpc.units import HC_EV_NM, wavenumber

# In vacuum wavelengths. Below these, a length in µm was probably typed as one in nm.
_THINNEST_CORE = 1 / 150  # times its index
_SHORTEST_DEVICE = 1 / 100
_SHORTEST_LAYERS = 1 / 1500
_SHORTEST_WAVELENGTH_NM = 30


def warn_of_slips(case: Case) -> None:
    for slip in (
        *_gain(case),
        *_wrong_units(case),
        *_painted_wafers(case),
        *stray_first_ports(case),
        *_guiding_coatings(case),
        *_idle_parameters(case),
        *case.odd_shapes[:1],
    ):
        warnings.warn(slip, stacklevel=3)


def warn_if_plain(case: Case) -> None:
    """For the command line only: a program may well solve the plain guide for comparison."""
    if (
        case.device.sections == [case.device.plain]
        and case.plain["sections"]
        and not (case.scan or case.device.cells)
    ):
        message = "nothing in the device differs from the plain guide; x = 0 is the core's middle"
        warnings.warn(message, stacklevel=2)


def _gain(case: Case) -> Iterator[str]:
    for material in case.device.materials:
        if np.any(np.imag(material.eps(case.energy_ev)) < -1e-12):
            yield (
                f"{case.place_of(material)} amplifies, as its k is negative; loss is Im eps > 0, "
                "or k > 0, and lossless = true drops k"
            )


def _idle_parameters(case: Case) -> Iterator[str]:
    for name in filterfalse(case.uses, case.scan.values if case.scan else ()):
        yield f"sweep.parameters.{name} has no effect, as no expression uses it"


def _painted_wafers(case: Case) -> Iterator[str]:
    """A thick, dense layer of a lead, apart from the core, whose own modes would be the ports."""
    device, energy = case.device, case.middle_energy_ev
    half = device.half_thickness
    for lead in {device.left, device.right}:
        eps = lead.eps(energy).real
        for layer, (low, high) in enumerate(pairwise(lead.edges), 1):
            apart = (high < -half or low > half) and not {low, high} & {*lead.cladding_edges}
            contrast = max(eps[layer] - max(eps[layer - 1], eps[layer + 1]), 0)
            modes = wavenumber(energy) * (high - low) * np.sqrt(contrast) / np.pi
            if apart and modes > 2 and high - low > 4 * half:
                side = "below" if high < 0 else "above"
                yield (
                    f"a lead's layer from x = {low:g} to {high:g} nm guides modes of its own, so "
                    f"mode 1 may not be the core's. If it is a wafer, write waveguide.{side} = "
                    "[{ material = ..., thickness_nm = ... }, { material = ... }]"
                )


def _guiding_coatings(case: Case) -> Iterator[str]:
    for face in (0, -1) if case.radiation else ():
        if LeadModes(
            cladding_along(case.device, face), case.middle_energy_ev, case.polarization
        ).count:
            yield (
                "an endless region among the layers guides light along x, and the power that goes "
                "up or down leaves that out"
            )


def _wrong_units(case: Case) -> Iterator[str]:
    device, top = case.device, float(case.energy_ev.max())
    wavelength, thickness = HC_EV_NM / top, 2 * device.half_thickness
    beside = f"than the wavelength of {wavelength:.6g} nm; for micrometres, write"
    if wavelength < _SHORTEST_WAVELENGTH_NM and case.quantity == "wavelength_nm":
        yield f"sweep.wavelength_nm reaches {wavelength:g} nm; for micrometres, write wavelength_um"
    index = np.sqrt(np.abs(device.plain.eps(top)).max())
    if device.half_thickness in np.abs(device.plain.edges) and (
        index * thickness < _THINNEST_CORE * wavelength
    ):
        yield f"waveguide.thickness_nm = {thickness:g} is far thinner {beside} thickness_um"
    for beam in case.beams:
        if beam.waist_nm < _SHORTEST_DEVICE * wavelength:
            yield f"beams.{beam.name}.waist_nm = {beam.waist_nm:g} is far less {beside} waist_um"
    length = device.body.length
    if 0 < length < _SHORTEST_DEVICE * wavelength:
        yield f"the whole device, of {length:g} nm, is far shorter {beside} length_um"
    elif length and max(layer.length for layer in leaves(device.body)) < (
        _SHORTEST_LAYERS * wavelength
    ):
        yield f"every layer's length_nm is far shorter {beside} length_um"
