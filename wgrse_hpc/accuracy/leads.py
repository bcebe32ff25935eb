"""Which modes the leads guide over a sweep."""

from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from wgrse_hpc.basis.ports import Ports, ports_of
from wgrse_hpc.bracketing import root_between
from wgrse_hpc.case.case import Case
from wgrse_hpc.case.sections import Section
from wgrse_hpc.units import Array

_PROBES = 200
_COSTLY_PROBES = 25  # where each means following complex roots


def leads(case: Case, energy_ev: float) -> list[Ports]:
    return [
        ports_of(end, energy_ev, case.polarization) for end in (case.device.left, case.device.right)
    ]


def mode_counts(case: Case, energy_ev: float) -> tuple[int, int]:
    left, right = leads(case, energy_ev)
    return left.count, right.count


def effective_indices(case: Case, energies: Array) -> Array:
    """Complex, as [energy, left modes and then right modes]; the counts must not change."""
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
    probes = np.union1d(np.linspace(low, high, _probe_count(case, high)), kinks(case, low, high))
    ends = {case.device.left, case.device.right}
    return np.unique([e for end in ends for e in _cutoffs(end, case.polarization, (*probes,))])


def _probe_count(case: Case, energy_ev: float) -> int:
    return _PROBES if all(lead.countable for lead in leads(case, energy_ev)) else _COSTLY_PROBES


@lru_cache(maxsize=16)
def _cutoffs(section: Section, polarization: str, probes: tuple[float, ...]) -> list[float]:
    def excess(energy: float, mode: int, smooth: bool) -> float:
        ports = Ports(section, energy, polarization)
        return ports.bare.capacity - mode if smooth else ports.count - mode - 0.5

    found = [Ports(section, energy, polarization) for energy in probes]
    return [
        root_between(partial(excess, mode=mode, smooth=a.countable and b.countable), *span, 5e-17)
        for span, (a, b) in zip(pairwise(probes), pairwise(found))
        for mode in range(*sorted((a.count, b.count)))
    ]


def most_modes(case: Case, energies: Array) -> int:
    """In either lead at any of the energies."""
    rising = np.unique(energies)
    after = np.searchsorted(rising, cutoffs(case, rising[0], rising[-1]))
    even = np.linspace(0, len(rising), _probe_count(case, rising[-1]))
    probes = np.concatenate([after - 1, after, after + 1, even])
    chosen = np.unique(np.clip(probes, 0, len(rising) - 1).astype(int))
    return max(max(mode_counts(case, energy)) for energy in rising[chosen])
