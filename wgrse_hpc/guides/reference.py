"""Chooses the reference guide. Its layers cost nothing, and the states that die in them are
dropped."""

import numpy as np

from wgrse_hpc.device.geometry import Device, length_of
from wgrse_hpc.device.sections import Section
from wgrse_hpc.units import Array

_MOST_COMPARED = 8  # sections; with more, none would save much


def commonest_section(device: Device, energies: Array) -> Section:
    """The passive one that fills the most of the device; of equals, the left lead's."""
    passive = (
        section
        for section in device.uniform_sections[:_MOST_COMPARED]
        if all(np.min(np.imag(each.eps(energies))) >= 0 for each in section.materials)
    )
    return max(passive, key=lambda section: length_of(section, device.body), default=device.left)
