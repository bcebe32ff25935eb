"""The ports of a strip lead."""

from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np

from wgrse_hpc.device.geometry import PortChoice
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.strip.grid import Parity
from wgrse_hpc.guides.strip.line import WHOLE
from wgrse_hpc.guides.strip.ports.lead import Lead, Request, lead_of
from wgrse_hpc.guides.strip.ports.mode import Mode, overlaps
from wgrse_hpc.modal.ports import PortSet
from wgrse_hpc.units import Array, wavenumber


class StripModes:
    """Those of a lead's modes that are guided at one energy, in the order of the whole sweep."""

    countable = False

    def __init__(self, lead: Lead, energy_ev: float, parity: Parity = (WHOLE, WHOLE)) -> None:
        self.section, self.followed = lead.section, lead
        known = [m if m and within(m.grid.parity, parity) else None for m in lead.at(energy_ev)]
        self.numbers = [number for number, mode in enumerate(known) if mode]
        self.modes: list[Mode] = [mode for mode in known if mode]
        self.n_eff: Array = np.array([mode.n_eff for mode in self.modes], complex)
        self.count, self.guided = len(self.modes), np.arange(len(self.modes))


def within(own: Parity, parity: Parity) -> bool:
    """Whether a lead's class belongs to a device's, which may have fewer mirror planes."""
    return all(whole in (WHOLE, part) for part, whole in zip(own, parity))


def cores_of(section: Section, energy_ev: float) -> list[range]:
    """The runs of columns that are denser than those on either side of them."""
    eps = section.eps(energy_ev).real
    floors = np.maximum(np.minimum.accumulate(eps), np.minimum.accumulate(eps[::-1])[::-1])
    runs = groupby(range(len(eps)), key=lambda index: eps[index] > floors[index] + 1e-9)
    return [range(own[0], own[-1] + 1) for dense, run in runs if dense and (own := list(run))]


def alone(section: Section, core: range) -> Section:
    """With what lies beside that core going on for ever."""
    return Section(
        section.edges[core.start - 1 : core.stop], section.materials[core.start - 1 : core.stop + 1]
    )


def leads_of(section: Section, request: Request, choice: PortChoice) -> list[Lead]:
    """The lead itself; and if its ports are on arms, each of those alone."""
    cores = cores_of(section, request.span[1]) if choice.arms else []
    if len(cores) < 2:
        return [lead_of(section, request._replace(most=choice.modes))]
    arms = [lead_of(alone(section, core), request._replace(most=choice.modes)) for core in cores]
    # Unequal arms' first modes need not be the lead's first.
    equal = len({tuple(np.diff(arm.section.edges).round(6)) for arm in arms}) == 1
    most = len(arms) * choice.modes if choice.modes and equal else None
    return [lead_of(section, request._replace(most=most)), *arms]


class StripPorts(PortSet):
    lead: StripModes
    arms: list[StripModes]
    exact = False
    may_coincide = True

    def __init__(
        self, section: Section, energy_ev: float, request: Request, choice: PortChoice
    ) -> None:
        self._energy, self.most = energy_ev, choice.modes
        self.lead, *self.arms = (
            StripModes(own, energy_ev) for own in leads_of(section, request, choice)
        )

    def in_class(self, parity: Parity) -> "StripPorts":
        """With the lead's own modes of that class for its ports."""
        own = object.__new__(StripPorts)
        own._energy, own.most, own.arms = self._energy, None, []
        own.lead = StripModes(self.lead.followed, self._energy, parity)
        return own

    @property
    def slots(self) -> list[int]:
        """A mode that is cut off leaves a gap."""
        return super().slots if self.arms else self.lead.numbers

    @property
    def te_fraction(self) -> Array:
        if not self.arms:
            return np.array([mode.te_fraction() for mode in self.lead.modes])
        places = (divmod(slot, len(self.arms)) for slot in self.slots)
        return np.array([self.arms[arm].modes[number].te_fraction() for number, arm in places])

    @property
    def other_bound(self) -> Array:
        return np.empty(0, complex)

    @cached_property
    def cutoff_index(self) -> float:  # type: ignore[override]
        grids = self.lead.followed.grids
        return max(grids.light_line(parity, self._energy) for parity in grids.parities) ** 0.5

    @property
    def core_spans(self) -> list[tuple[float, float]]:
        section = self.lead.section
        return [
            (section.edges[c.start - 1], section.edges[c.stop - 1])
            for c in cores_of(section, self._energy)
        ]

    def decay_rates(self) -> Array:
        grids = self.lead.followed.grids
        heights = (
            m.square - grids.light_line(m.grid.parity, self._energy) for m in self.lead.modes
        )
        return np.sqrt(np.array(list(heights), complex))

    def _overlaps(self, arm: StripModes) -> Array:
        k0, own = wavenumber(self._energy), self.lead.modes
        return (overlaps(own, arm.modes, k0) + overlaps(arm.modes, own, k0).T) / 2


ports_of = lru_cache(maxsize=256)(StripPorts)
