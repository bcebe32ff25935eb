"""The fields of a section's modes, and where their power flows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.materials.models import is_metal
from wgrse_hpc.units import Array


class ModeShapes(NamedTuple):
    """Each mode has ∫ (E × H)·ẑ = 1 without conjugation, with H in the units of E."""

    fields: Callable[..., Array]  # at places across the guide, [E or H, mode, component, ...]
    core_shares: Callable[[], Array]  # of that integral, [mode]


def core_layers(profile: Section, energy_ev: float, or_hollow: bool = True) -> Array:
    """Which are the core: the guide's own dielectrics that are denser than both claddings beside
    them. If there is none, and it may be hollow, all between those claddings are."""
    eps, edges = profile.eps(energy_ev), profile.edges
    own = np.zeros(len(eps), bool)
    own[1:-1] = [max(two, key=abs) not in profile.cladding_edges for two in zip(edges, edges[1:])]
    if not own.any():
        return own
    first, last = np.flatnonzero(own)[[0, -1]]
    dense = own & ~is_metal(eps) & (eps.real > eps[[first - 1, last + 1]].real.max())
    return own if or_hollow and not dense.any() else dense
