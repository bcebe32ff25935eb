"""Chooses the reference guide. Its layers cost nothing, and the states that die in them are
dropped."""

from bisect import bisect

import numpy as np

from wgrse_hpc.device.geometry import Device, length_of
from wgrse_hpc.device.sections import Section, where_media_change
from wgrse_hpc.device.strips import ingredients_of
from wgrse_hpc.units import Array, wavenumber

_MOST_COMPARED = 8  # sections; with more, none would save much
_DISTANT_PHASE = 10.0  # radians across a cladding; so far out, round-off in S reaches about 1e-7


def commonest_section(device: Device, energies: Array) -> Section:
    """The passive one that fills the most of the device; of equals, the left lead's."""
    passive = (
        section
        for section in device.uniform_sections[:_MOST_COMPARED]
        if all(np.min(np.imag(each.eps(energies))) >= 0 for each in ingredients_of(section))
    )
    return max(passive, key=lambda section: length_of(section, device.body), default=device.left)


def lead_or_envelope(device: Device, energy_ev: float) -> Section:
    """The left lead; or both leads drawn together, if the right one has a core far outside it.

    A guide's resonant states grow outwards, so they make up a distant mode only by cancelling each
    other, and round-off is then all that is left of it.
    """
    left, right = device.left, device.right
    same_claddings = all(left.materials[end] == right.materials[end] for end in (0, -1))
    dielectric = min(own.eps(energy_ev).real.min() for own in (left, right)) > 0
    if not (left.edges and right.edges and same_claddings and dielectric):
        return left
    beyond = np.array([left.edges[0] - right.edges[0], right.edges[-1] - left.edges[-1]])
    phases = wavenumber(energy_ev) * np.sqrt(left.eps(energy_ev).real[[0, -1]]) * beyond
    if phases.max() < _DISTANT_PHASE:
        return left
    edges = sorted({*left.edges, *right.edges})
    densest = [
        max(
            (own.materials[bisect(own.edges, place)] for own in (right, left)),
            key=lambda material: np.real(material.eps(energy_ev)),
        )
        for place in (-np.inf, *edges)
    ]
    kept, materials = where_media_change(edges, densest)
    stacks = tuple(edge for edge in kept if edge in (*left.cladding_edges, *right.cladding_edges))
    return Section(kept, materials, stacks)
