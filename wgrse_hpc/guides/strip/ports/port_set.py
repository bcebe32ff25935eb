"""The ports of a strip lead."""

from functools import cached_property, lru_cache

import numpy as np

from wgrse_hpc.device.geometry import PortChoice
from wgrse_hpc.device.sections import EDGE_DECIMALS, Section
from wgrse_hpc.guides.strip.ports.arms import alone, cores_of
from wgrse_hpc.guides.strip.ports.choice import Request
from wgrse_hpc.guides.strip.ports.lead import Arm, Lead, lead_of
from wgrse_hpc.guides.strip.ports.mode import Mode, overlaps, usual_sign
from wgrse_hpc.guides.strip.section.grid import Parity
from wgrse_hpc.guides.strip.section.line import WHOLE
from wgrse_hpc.modal.ports import PortSet
from wgrse_hpc.units import Array, wavenumber


class StripModes:
    """The modes that make a lead's ports at one energy, in the order of the whole sweep, and then
    their neighbours.

    Args:
        parity: a class of the device. Only its modes are kept, and they all count as ports.
    """

    countable = False

    def __init__(self, lead: Lead | Arm, energy_ev: float, parity: Parity | None = None) -> None:
        self.section = lead.section
        ports, neighbours = lead.at(energy_ev)
        if parity:
            ports = [m for m in (*ports, *neighbours) if m and within(m.grid.parity, parity)]
            neighbours = []
        self.numbers = [number for number, mode in enumerate(ports) if mode]
        self.modes: list[Mode] = [mode for mode in (*ports, *neighbours) if mode]
        self.n_eff: Array = np.array([mode.n_eff for mode in self.modes], complex)
        self.count, self.guided = len(self.numbers), np.arange(len(self.numbers))


def within(of_mode: Parity, parity: Parity) -> bool:
    """Whether a lead's class belongs to a device's, which may have fewer mirror planes."""
    return all(whole in (WHOLE, part) for part, whole in zip(of_mode, parity))


@lru_cache(maxsize=16)
def lead_and_arms(section: Section, request: Request, choice: PortChoice) -> tuple[Lead, list[Arm]]:
    """There are no arms unless the ports are on them."""
    request, top = request._replace(most=choice.modes), request.span[1]
    cores = cores_of(section, top) if choice.arms else []
    if len(cores) < 2:
        return lead_of(section, request), []
    arms = []
    for arm_section in (alone(section, core, top) for core in cores):
        edges = tuple(
            round(edge - arm_section.edges[0], EDGE_DECIMALS - 2) for edge in arm_section.edges
        )
        arms.append(Arm(arm_section, lead_of(arm_section._replace(edges=edges), request)))
    return lead_of(section, request._replace(most=None), (*arms,)), arms


class StripPorts(PortSet):
    lead: StripModes
    arms: list[StripModes]
    exact = False
    may_coincide = True
    least_overlap = 0.1  # TE and TM modes overlap by a few percent, though they are not alike

    def __init__(
        self, section: Section, energy_ev: float, request: Request, choice: PortChoice
    ) -> None:
        self._energy, self.most = energy_ev, choice.modes
        self._followed, arms = lead_and_arms(section, request, choice)
        self.lead = StripModes(self._followed, energy_ev)
        self.arms = [StripModes(arm, energy_ev) for arm in arms]

    def in_class(self, parity: Parity) -> "StripPorts":
        """With the lead's own modes of that class for its ports."""
        subset = object.__new__(StripPorts)
        subset._energy, subset.most, subset.arms = self._energy, None, []
        subset._followed = self._followed
        subset.lead = StripModes(self._followed, self._energy, parity)
        return subset

    @cached_property
    def involved(self) -> Array:
        return np.arange(len(self.lead.modes))

    @property
    def slots(self) -> list[int]:
        """A mode that is cut off leaves a gap."""
        return super().slots if self.arms else self.lead.numbers

    @property
    def te_fraction(self) -> Array:
        if not self.arms:
            return np.array([mode.te_fraction() for mode in self.lead.modes[: self.count]])
        return np.array([arm.modes[place].te_fraction() for arm, place in self._arms_modes()])

    @property
    def other_bound(self) -> Array:
        return np.empty(0, complex)

    @cached_property
    def cutoff_index(self) -> float:  # type: ignore[override]
        grids = self._followed.grids
        return max(grids.light_line(parity, self._energy) for parity in grids.parities) ** 0.5

    @property
    def core_spans(self) -> list[tuple[float, float]]:
        section = self.lead.section
        return [
            (section.edges[c.start - 1], section.edges[c.stop - 1])
            for c in cores_of(section, self._energy)
        ]

    def decay_rates(self) -> Array:
        grids = self._followed.grids
        rates = [grids.decay(m.n_eff2, m.grid.parity, self._energy) for m in self.lead.modes]
        return np.array(rates, complex)

    def _mirror_signs(self, modes: StripModes) -> Array:
        section = modes.section
        return np.array(
            [usual_sign(m, section) * usual_sign(m, section, True) for m in modes.modes]
        )

    def _numbers(self, arm: StripModes) -> list[int]:
        return arm.numbers

    def _overlaps(self, arm: StripModes) -> Array:
        k0, lead_modes = wavenumber(self._energy), self.lead.modes
        return (overlaps(lead_modes, arm.modes, k0) + overlaps(arm.modes, lead_modes, k0).T) / 2


ports_of = lru_cache(maxsize=256)(StripPorts)
