"""Which modes the leads guide over a sweep."""

import math

import numpy as np
from scipy.optimize import brentq

from wgrse_hpc.basis.slab import Slab, slab
from wgrse_hpc.case.case import Case
from wgrse_hpc.case.geometry import Section
from wgrse_hpc.units import Array

_PROBES = 200


def leads(case: Case, energy_ev: float) -> list[Slab]:
    return [
        slab(end, energy_ev, case.polarization) for end in (case.device.left, case.device.right)
    ]


def mode_counts(case: Case, energy_ev: float) -> tuple[int, int]:
    left, right = leads(case, energy_ev)
    return left.count, right.count


def effective_indices(case: Case, energies: Array) -> Array:
    """As [energy, left modes and then right modes]; the counts must not change."""
    return np.array([np.concatenate([lead.n_eff for lead in leads(case, e)]) for e in energies])


def data_range(case: Case) -> tuple[float, float]:
    lows, highs = zip(*(material.range_ev for material in case.device.materials))
    return max(lows), min(highs)


def kinks(case: Case, low: float, high: float) -> Array:
    found = np.unique(np.concatenate([material.kinks_ev for material in case.device.materials]))
    return found[(low < found) & (found < high)]


def cutoffs(case: Case, low: float, high: float) -> Array:
    """The energies between these at which a lead gains or loses a mode."""
    if low >= high:
        return np.empty(0)
    probes = np.union1d(np.linspace(low, high, _PROBES), kinks(case, low, high))
    ends = {case.device.left, case.device.right}
    return np.unique([e for end in ends for e in _cutoffs(end, case.polarization, probes)])


def _cutoffs(section: Section, polarization: str, probes: Array) -> list[float]:
    def excess(energy: float, mode: int = 0) -> float:
        return Slab(section, energy, polarization).capacity - mode

    counts = [max(math.ceil(excess(energy)), 0) for energy in probes]
    return [
        brentq(excess, probes[index], probes[index + 1], args=(mode,), xtol=1e-16)
        for index in np.flatnonzero(np.diff(counts))
        for mode in range(*sorted(counts[index : index + 2]))
    ]


def most_modes(case: Case, energies: Array) -> int:
    """In either lead at any of the energies."""
    rising = np.unique(energies)
    after = np.searchsorted(rising, cutoffs(case, rising[0], rising[-1]))
    probes = np.concatenate([after - 1, after, after + 1, np.linspace(0, len(rising), _PROBES)])
    chosen = np.unique(np.clip(probes, 0, len(rising) - 1).astype(int))
    return max(max(mode_counts(case, energy)) for energy in rising[chosen])
