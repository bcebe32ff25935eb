"""Warns of what can be solved, but was almost surely not meant."""

import warnings
from collections.abc import Iterator
from itertools import filterfalse

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import leaves
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.units import HC_EV_NM

# In vacuum wavelengths. Below these, a length in µm was probably typed as one in nm.
_THINNEST_CORE = 1 / 150  # times its index
_SHORTEST_DEVICE = 1 / 100
_SHORTEST_LAYERS = 1 / 1500
_SHORTEST_WAVELENGTH_NM = 30  # no guide is made for shorter ones, but many for 30 µm


def warn_of_slips(case: Case) -> None:
    of_device = () if case.pinned else (*_wrong_units(case), *kind_of(case).slips())
    for slip in (
        *_gain(case),
        *of_device,
        *_idle_parameters(case),
        *case.odd_shapes[:1],
        *(case.layout.notes() if case.layout else ()),
    ):
        warnings.warn(slip, stacklevel=3)


def warn_if_plain(case: Case) -> None:
    """For the command line only: a program may well solve the plain guide for comparison."""
    if (
        not case.pinned
        and case.device.sections == [case.device.plain]
        and case.plain["sections"]
        and not (case.scan or case.device.cells)
    ):
        message = "nothing in the device differs from the plain guide; x = 0 is the core's middle"
        warnings.warn(message, stacklevel=2)


def _gain(case: Case) -> Iterator[str]:
    for material in case.materials:
        if np.any(np.imag(material.eps(case.energy_ev)) < -1e-12):
            yield (
                f"{case.place_of(material)} amplifies, as its k is negative; loss is Im eps > 0, "
                "or k > 0, and lossless = true drops k"
            )


def _idle_parameters(case: Case) -> Iterator[str]:
    for name in filterfalse(case.uses, case.scan.values if case.scan else ()):
        yield f"sweep.parameters.{name} has no effect, as no expression uses it"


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
        key, size = case.core_key, case.plain["waveguide"][case.core_key]
        yield f"waveguide.{key} = {size:g} is far thinner {beside} {key.removesuffix('nm')}um"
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
