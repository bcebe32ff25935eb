"""A lead's ports: its own guided modes, or the combinations of them that lie on one arm each."""

from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from wgrse_hpc.device.geometry import PortChoice
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.ports import arms
from wgrse_hpc.guides.planar.ports.lead_modes import LeadModes, Nearest, modes_of
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.units import Array, wavenumber

OWN_MODES = PortChoice()
_NEIGHBOURS = 0.02  # in n_eff; a basis that mixed modes farther apart would be of no use anyway
_INDEPENDENT = 1e-4  # the least singular value of overlaps that still define the arms' ports


class Ports:
    """Those of one section at one energy.

    Each port is a combination, by `mixing`, of the lead's modes at the places `involved`. Unless
    the ports are on arms, they are simply the first `count` of those.
    """

    def __init__(
        self, section: Section, energy_ev: float, polarization: str, choice: PortChoice = OWN_MODES
    ) -> None:
        self._light, self._most = (energy_ev, polarization), choice.modes
        self._k0, self._near = wavenumber(energy_ev), choice.n_eff_near
        self.lead = self._modes_of(section, 1)
        self.arms: list[LeadModes] = []
        if choice.arms and len(self._cores) > 1:
            section = arms.with_only_a_wafer(section)
            self.arms = [
                self._modes_of(arms.alone(section, self._cores, arm), 1)
                for arm in range(len(self._cores))
            ]
            self.lead = self._modes_of(section, 2 * len(self.arms))

    @property
    def count(self) -> int:
        return len(self._on_arms[0]) if self.arms else self._kept(self.lead)

    @property
    def slots(self) -> list[int]:
        """Each port's number, from 0. Mode j of arm a has j A + a, so there may be gaps."""
        return self._on_arms[0] if self.arms else list(range(self.count))

    @property
    def width(self) -> int:
        """How many numbers they take up, with every arm's."""
        size = max(len(self.arms), 1)
        return size * (max(self.slots, default=-1) // size + 1)

    @property
    def n_eff(self) -> Array:
        """Complex, [port]. A port on an arm has that of the arm alone."""
        if not self.arms:
            return self.lead.n_eff[self.lead.guided[: self.count]]
        places = (divmod(slot, len(self.arms)) for slot in self.slots)
        return np.array([self.arms[a].n_eff[self.arms[a].guided[j]] for j, a in places], complex)

    @cached_property
    def involved(self) -> Array:
        """The guided modes' places among the lead's, and those of modes that could mix in."""
        guided = self.lead.guided
        if len(guided) == len(self.lead.n_eff):
            return guided
        distances = np.abs(self.lead.n_eff[:, None] - self.lead.n_eff[guided])
        near = np.flatnonzero(distances.min(axis=1, initial=1) < _NEIGHBOURS * self.may_coincide)
        return np.append(guided, np.setdiff1d(near, guided))

    @property
    def mixing(self) -> Array:
        """As [involved mode, port], with mixingᵀ mixing = I."""
        return self._on_arms[1] if self.arms else np.eye(len(self.involved), self.count)

    @cached_property
    def may_coincide(self) -> bool:
        """Whether modes may be too close for an eigensolver to part them as the exact ones are."""
        has_plasmons = self._light[1] == "TM" and min(self.lead.lossless) < 0
        return len(self._cores) > 1 or (has_plasmons and len(self.lead.section.edges) > 1)

    @property
    def other_bound(self) -> Array:
        """The n_eff, by falling real part, of the section's bound modes that make no port."""
        whole = modes_of(arms.with_only_a_wafer(self.lead.section), *self._light)
        own = self.lead.n_eff[self.involved[self.mixing.any(axis=1)]]
        distances = np.abs(own[:, None] - whole.n_eff[whole.guided])
        same = [
            j for i, j in enumerate(best_pairs(-distances)) if j >= 0 and distances[i, j] < 1e-7
        ]
        return np.delete(whole.n_eff[whole.guided], same)

    def offered(self) -> str:
        """For a message about a port that is not there."""
        if self.slots == list(range(self.count)):
            return f"guides {self.count} mode(s)"
        return f"has the ports {', '.join(str(slot + 1) for slot in self.slots)}"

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
        nearest = Nearest(self._near, times * (self._most or 1)) if self._near else None
        return modes_of(section, *self._light, nearest)

    def _kept(self, modes: LeadModes) -> int:
        return min(modes.count, self._most or modes.count)

    @cached_property
    def _cores(self) -> list[range]:
        if len(self.lead.section.edges) < 4:
            return []
        return arms.cores_of(modes_of(arms.with_only_a_wafer(self.lead.section), *self._light))

    @cached_property
    def _on_arms(self) -> tuple[list[int], Array]:
        """The slots and the mixing. The arms' first modes are taken together, then their second.

        With the overlaps O of such a group with the lead's modes that are most like it, its ports
        are O (OᵀO)^(-1/2), the nearest combinations that are orthonormal (Löwdin).
        """
        slots, columns = list[int](), [np.zeros((len(self.involved), 0), complex)]
        overlaps = [
            self.lead.profiles.overlaps(arm.profiles)[self.involved][:, arm.guided]
            if arm.count and len(self.involved)
            else np.zeros((len(self.involved), arm.count))
            for arm in self.arms
        ]
        free = np.arange(len(self.involved))
        for mode in range(max(map(self._kept, self.arms))):
            having = [a for a, arm in enumerate(self.arms) if mode < self._kept(arm)]
            group = np.column_stack([overlaps[arm][:, mode] for arm in having])
            likest = np.argsort(-np.linalg.norm(group[free], axis=1), kind="stable")
            chosen = free[likest[: len(having)]]
            own = group[chosen]
            if len(own) < len(having) or scipy.linalg.svdvals(own)[-1] < _INDEPENDENT:
                break  # the arms are so close that one of their supermodes is cut off
            columns.append(np.zeros_like(group))
            columns[-1][chosen] = np.linalg.solve(scipy.linalg.sqrtm(own.T @ own), own.T).T
            slots += [mode * len(self.arms) + arm for arm in having]
            free = np.setdiff1d(free, chosen)
        return slots, np.hstack(columns)


@lru_cache(maxsize=512)
def ports_of(
    section: Section, energy_ev: float, polarization: str, choice: PortChoice = OWN_MODES
) -> Ports:
    return Ports(section, energy_ev, polarization, choice)
