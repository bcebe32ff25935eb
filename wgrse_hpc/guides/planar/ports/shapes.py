"""E and H of a planar section's modes."""

import numpy as np

from wgrse_hpc.guides.mode_shapes import ModeShapes, core_layers
from wgrse_hpc.guides.planar.ports.lead_modes import LeadModes
from wgrse_hpc.guides.planar.ports.port_set import Ports
from wgrse_hpc.units import Array, wavenumber


def shapes_of(ports: Ports, energy_ev: float, is_tm: bool) -> ModeShapes:
    """Of the modes that make the ports, and then of the other bound ones."""
    k0, sets = wavenumber(energy_ev), [(lead, some) for lead, some in ports.listed if len(some)]

    def fields_of(lead: LeadModes, x_nm: Array) -> Array:
        u, slope = (k0**0.5 * lead.profiles.at(k0 * x_nm, slopes).T for slopes in (False, True))
        layers, guide = np.searchsorted(lead.section.edges, x_nm), lead.guide
        across = lead.n_eff[:, None] * u * np.take(guide.weights, layers)
        along, none = 1j * slope * np.take(guide.flux_weights, layers), 0 * u
        own, other = np.array([none, u, none]), np.array([across, none, along])
        return np.swapaxes([other, own] if is_tm else [own, -other], 1, 2)

    def fields(x_nm: Array) -> Array:
        return np.concatenate([fields_of(lead, x_nm)[:, some] for lead, some in sets], axis=1)

    def shares_of(lead: LeadModes) -> Array:
        x, weights = lead.profiles.quadrature()
        inside = core_layers(lead.section, energy_ev)[np.searchsorted(lead.guide.edges, x)]
        weights = weights * inside * lead.profiles.weight_at(x)
        return (lead.n_eff * (weights @ lead.profiles.at(x) ** 2)).real

    return ModeShapes(fields, lambda: np.hstack([shares_of(lead)[some] for lead, some in sets]))
