"""Which modes the leads guide over a sweep."""

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import OWN_MODES
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.modal.ports import PortSet, SectionModes
from wgrse_hpc.units import Array

_PROBES = 200  # across a sweep; a mode that comes and goes between two of them is refused later
_COSTLY_PROBES = 25  # where each means following complex roots


def leads(case: Case, energy_ev: float) -> list[PortSet]:
    kind, device = kind_of(case), case.device
    return [kind.ports(end, energy_ev, device.ports) for end in device.leads]


def mode_counts(case: Case, energy_ev: float) -> tuple[int, int]:
    """Of the ports."""
    left, right, *_ = leads(case, energy_ev)
    return left.count, right.count


def port_places(case: Case, energy_ev: float, modes: int) -> Array:
    """Each port's index in a result's S, which has room for so many `modes` in each lead."""
    each = enumerate(leads(case, energy_ev))
    return np.array([number * modes + slot for number, ports in each for slot in ports.slots], int)


def guided_counts(case: Case, energy_ev: float) -> list[int]:
    """How many modes each lead and each arm guides, be they ports or not. S is smooth only as long
    as none of these changes."""
    return [
        modes.count
        for ports in leads(case, energy_ev)
        for modes in _unchosen(case, ports, energy_ev)
    ]


def _unchosen(case: Case, ports: PortSet, energy_ev: float) -> list[SectionModes]:
    own = [ports.lead, *ports.arms]
    if not case.device.ports.n_eff_near:
        return own
    return [kind_of(case).ports(modes.section, energy_ev, OWN_MODES).lead for modes in own]


def _watched(case: Case, energy_ev: float) -> list[Section]:
    found = (modes for ports in leads(case, energy_ev) for modes in (ports.lead, *ports.arms))
    return list(dict.fromkeys(modes.section for modes in found))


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
    kind, ends = kind_of(case), _watched(case, high)
    return np.unique([e for end in ends for e in kind.cutoffs(end, (*probes,))])


def _probe_count(case: Case, energy_ev: float) -> int:
    return (
        _PROBES if all(ports.lead.countable for ports in leads(case, energy_ev)) else _COSTLY_PROBES
    )


def representative_energies(case: Case, energies: Array) -> Array:
    """A few of them, among which the leads have every set of ports that they have at all."""
    rising = np.unique(energies)
    after = np.searchsorted(rising, cutoffs(case, rising[0], rising[-1]))
    count = _COSTLY_PROBES if case.device.ports.arms else _probe_count(case, rising[-1])
    count = kind_of(case).economy.probes or count
    probes = np.concatenate([after - 1, after, after + 1, np.linspace(0, len(rising), count)])
    return rising[np.unique(np.clip(probes, 0, len(rising) - 1).astype(int))]


def most_modes(case: Case, energies: Array) -> int:
    """How many port numbers either lead takes up, at any of the energies."""
    return max(
        ports.width for e in representative_energies(case, energies) for ports in leads(case, e)
    )
