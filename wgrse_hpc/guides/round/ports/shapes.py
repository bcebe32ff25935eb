"""E and H of a round section's modes: their factors before cos or sin mφ."""

import math

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.mode_shapes import ModeShapes, core_layers
from wgrse_hpc.guides.round.ports.estimates import Estimate, estimates
from wgrse_hpc.guides.round.rings import Light, Rings, rings_of
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.units import Array, wavenumber

_GROWTH = 2.0  # of the rings that carry the endless medium's field out to the last radius


def shapes_of(section: Section, energy_ev: float, light: Light, n_eff: Array) -> ModeShapes:
    """Of the modes that have these exact indices."""
    k0, rings = wavenumber(energy_ev), rings_of(section, energy_ev)

    def solved(rings: Rings) -> list[Estimate]:
        leaks = np.any((n_eff**2).real < rings.eps[-1].real)
        near = float(n_eff[0].real) if leaks else None
        found = estimates(rings, k0, light, 0.0, near, len(n_eff))
        distances = np.abs(n_eff[:, None] ** 2 - [estimate.square for estimate in found])
        return [found[number] for number in best_pairs(-distances)]

    def sampled(rings: Rings, mode: Estimate, r: Array) -> Array:
        space, index = mode.space, mode.square**0.5
        samples, whole = space.at(r), np.zeros(space.size, complex)
        whole[space.kept] = (k0 / light.turn) ** 0.5 * mode.vector
        w = space.axial_field(rings, k0) @ whole[space.kept] / k0**0.5
        whole /= k0**0.5
        turned = whole - np.pad(w, (0, space.size - space.split))
        electric = (
            samples.e_r @ whole,
            samples.e_phi @ whole,
            1j * k0 * index * samples.potential @ w,
        )
        across = -index * samples.e_phi @ turned, index * samples.e_r @ turned
        return np.array([electric, (*across, -1j / k0 * samples.curl @ whole[space.split :])])

    def fields(r_nm: Array) -> Array:
        if r_nm.min() < 0:
            raise WgrseError("in a round guide the places are radii, and so cannot be negative")
        count = math.ceil(math.log(max(r_nm.max() / rings.radii[-1], 1), _GROWTH))
        more = rings.radii[-1] * _GROWTH ** np.arange(1, count + 1)
        wider = Rings(
            (*rings.radii, *more.tolist()), *(np.pad(e, (0, count), "edge") for e in rings[1:])
        )
        return np.stack([sampled(wider, mode, r_nm) for mode in solved(wider)], axis=1)

    def share_of(mode: Estimate) -> float:
        r, weights, _ = mode.space.usual_samples
        (e_r, e_phi, _), (h_r, h_phi, _) = sampled(rings, mode, r)
        inside = core_layers(section, energy_ev)[np.searchsorted(section.edges, r)]
        return float(light.turn * (weights * inside @ (e_r * h_phi - e_phi * h_r)).real)

    return ModeShapes(fields, lambda: np.array([*map(share_of, solved(rings))]))
