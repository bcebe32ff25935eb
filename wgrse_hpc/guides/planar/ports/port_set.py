"""The ports of a planar lead."""

from functools import cached_property, lru_cache

import numpy as np

from wgrse_hpc.device.geometry import OWN_MODES, PortChoice
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.ports import arms
from wgrse_hpc.guides.planar.ports.lead_modes import LeadModes, Nearest, modes_of
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.modal.ports import PortSet
from wgrse_hpc.units import Array, wavenumber


class Ports(PortSet):
    """From the exact multilayer equation."""

    lead: LeadModes
    arms: list[LeadModes]

    def __init__(
        self, section: Section, energy_ev: float, polarization: str, choice: PortChoice = OWN_MODES
    ) -> None:
        self._light, self.most = (energy_ev, polarization), choice.modes
        self._k0, self._near = wavenumber(energy_ev), choice.n_eff_near
        self.lead = self._modes_of(section, 1)
        self.arms = []
        if choice.arms and len(self._cores) > 1:
            section = arms.with_only_a_wafer(section)
            self.arms = [
                self._modes_of(arms.alone(section, self._cores, arm), 1)
                for arm in range(len(self._cores))
            ]
            self.lead = self._modes_of(section, 2 * len(self.arms))

    @cached_property
    def may_coincide(self) -> bool:
        has_plasmons = self._light[1] == "TM" and min(self.lead.lossless) < 0
        return len(self._cores) > 1 or (has_plasmons and len(self.lead.section.edges) > 1)

    @property
    def other_bound(self) -> Array:
        whole, others = self.listed[1]
        return whole.n_eff[others]

    @property
    def listed(self) -> list[tuple[LeadModes, Array]]:
        """The modes that make the ports, and then the other bound ones, each by their places."""
        whole = modes_of(arms.with_only_a_wafer(self.lead.section), *self._light)
        distances = np.abs(self.used_n_eff[:, None] - whole.n_eff[whole.guided])
        same = [
            j for i, j in enumerate(best_pairs(-distances)) if j >= 0 and distances[i, j] < 1e-7
        ]
        return [(self.lead, self.used), (whole, np.delete(whole.guided, same))]

    @property
    def cutoff_index(self) -> float:
        return float(np.sqrt(self.lead.bare.light_line))

    @property
    def core_spans(self) -> list[tuple[float, float]]:
        edges = self.lead.section.edges
        spans = [(edges[core.start - 1], edges[core.stop - 1]) for core in self._cores]
        return spans or [(edges[0], edges[-1])] if edges else []

    def decay_rates(self) -> Array:
        return np.append(self.cladding_rates(0), self.cladding_rates(-1))

    def _overlaps(self, arm: LeadModes) -> Array:
        return self.lead.profiles.overlaps(arm.profiles)

    def _mirror_signs(self, modes: LeadModes) -> Array:
        values = modes.profiles.values
        return np.where((values[0] * values[-1].conj()).real < 0, -1, 1)

    def values(self, x_nm: Array) -> Array:
        """The involved modes, as [x, mode], up to one positive factor."""
        return self.lead.profiles.at(self._k0 * x_nm)[:, self.involved]

    def peaks(self) -> tuple[Array, Array]:
        """For each involved mode, an x in nm where it is strong, and its value there."""
        profiles = self.lead.profiles
        nodes = np.abs(profiles.values).argmax(axis=0)[self.involved]
        return profiles.nodes[nodes] / self._k0, profiles.values[nodes, self.involved]

    def cladding_rates(self, face: int) -> Array:
        """Each involved mode falls as exp(-rate k0 |x|) in the medium below (0) or above (-1)."""
        return self.lead.guide.endless_rate(self.lead.decays[self.involved], face)

    def cladding_amplitudes(self, face: int) -> Array:
        """Of each involved mode where that medium begins, over its greatest."""
        if not len(self.involved):
            return np.empty(0)
        sizes = np.abs(self.lead.profiles.values[:, self.involved])
        return sizes[face] / sizes.max(axis=0)

    def _modes_of(self, section: Section, times: int) -> LeadModes:
        nearest = Nearest(self._near, times * (self.most or 1)) if self._near else None
        return modes_of(section, *self._light, nearest)

    @cached_property
    def _cores(self) -> list[range]:
        if len(self.lead.section.edges) < 4:
            return []
        return arms.cores_of(modes_of(arms.with_only_a_wafer(self.lead.section), *self._light))


@lru_cache(maxsize=512)
def ports_of(
    section: Section, energy_ev: float, polarization: str, choice: PortChoice = OWN_MODES
) -> Ports:
    return Ports(section, energy_ev, polarization, choice)
