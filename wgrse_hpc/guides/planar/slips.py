"""Warns of planar geometry that can be solved, but was almost surely not meant."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import cladding_along
from wgrse_hpc.guides.planar.ports.lead_modes import LeadModes
from wgrse_hpc.guides.planar.ports.notes import stray_first_ports
from wgrse_hpc.units import wavenumber


def slips_of(case: Case) -> Iterator[str]:
    yield from _painted_wafers(case)
    yield from stray_first_ports(case)
    yield from _guiding_coatings(case)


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
