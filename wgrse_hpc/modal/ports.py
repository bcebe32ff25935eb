"""A lead's ports: its own guided modes, or the combinations of them that lie on one arm each."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.linalg

from wgrse_hpc.units import Array

# Up to this |Im ε|, power and the modes' normalisation agree to its square.
WEAK_ABSORPTION = 1e-4
_NEIGHBOURS = 0.02  # in n_eff; a basis that mixed modes farther apart would be of no use anyway
# A further mode of the lead that holds less of an arm's power has no part in its port, and one that
# holds more than the second has its full part. Between them the port changes smoothly.
FAINT_SHARE, _CLEAR_SHARE = 0.05, 0.15


class SectionModes(Protocol):
    """The modes of one section at one energy, as exactly as its kind of guide knows them."""

    @property
    def section(self) -> Any: ...

    @property
    def n_eff(self) -> Array:
        """Complex, [mode]. Some may belong to a stack, and be no guided modes."""

    @property
    def guided(self) -> Array:
        """The places of the guided ones, by falling real part."""

    @property
    def count(self) -> int:
        """Of the guided ones."""

    @property
    def countable(self) -> bool:
        """Whether they are all bound in dielectrics, so that counting them is quick and sure."""


class PortSet(ABC):
    """The ports of one section at one energy.

    Each port is a combination, by `mixing`, of the lead's modes at the places `involved`. Unless
    the ports are on arms, they are simply the first `count` of those.
    """

    lead: SectionModes
    arms: Sequence[SectionModes]  # each core alone; none unless the ports are on arms
    most: int | None  # modes that are kept, of the lead or of each arm
    exact = True  # whether their n_eff are so, and not only far better than the tolerance
    least_overlap = 1e-4  # the least singular value of overlaps that still define the arms' ports

    @property
    @abstractmethod
    def may_coincide(self) -> bool:
        """Whether modes may be too close for an eigensolver to part them as the exact ones are."""

    @property
    @abstractmethod
    def other_bound(self) -> Array:
        """The n_eff, by falling real part, of the section's bound modes that make no port."""

    @property
    @abstractmethod
    def cutoff_index(self) -> float:
        """The n_eff at which a mode stops being bound; 0 between metals."""

    @property
    def names(self) -> list[str]:
        """Of the modes that make the ports, and then of the other bound ones; if they have any."""
        return []

    @property
    def te_fraction(self) -> Array | None:
        """In three dimensions, each port's share of E_y in its transverse field, [port]."""
        return None

    @property
    def core_spans(self) -> list[tuple[float, float]]:
        """Where each core lies across a layout, in nm and in the order of the arms."""
        return []

    @abstractmethod
    def decay_rates(self) -> Array:
        """In units of k0, of each involved mode in each endless medium. A cut-off makes one 0."""

    @abstractmethod
    def _overlaps(self, arm: Any) -> Array:
        """∫ e × h of the lead's modes with one arm's, as [lead's mode, arm's mode]."""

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
        return np.array([arm.n_eff[place] for arm, place in self._arms_modes()], complex)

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

    @property
    def used(self) -> Array:
        """The places of the lead's own modes that make the ports."""
        return self.involved[self.mixing.any(axis=1)]

    @property
    def used_n_eff(self) -> Array:
        return self.lead.n_eff[self.used]

    @property
    def mirror_signs(self) -> Array:
        """[port]: -1 where the mirror image of a port, across the chip, has the opposite of the
        sign that its own lead would give it."""
        if not self.arms:
            return self._mirror_signs(self.lead)[self.lead.guided[: self.count]]
        return np.array([self._mirror_signs(arm)[place] for arm, place in self._arms_modes()])

    def _mirror_signs(self, modes: Any) -> Array:
        """Of all the modes of a lead or an arm, for the kinds that a layout can be."""
        raise NotImplementedError

    def offered(self) -> str:
        """For a message about a port that is not there."""
        if self.slots == list(range(self.count)):
            return f"guides {self.count} mode(s)"
        return f"has the ports {', '.join(str(slot + 1) for slot in self.slots)}"

    def _kept(self, modes: SectionModes) -> int:
        return min(modes.count, self.most or modes.count)

    def _numbers(self, arm: Any) -> list[int]:
        """Of an arm's guided modes that are kept."""
        return list(range(self._kept(arm)))

    def _arms_modes(self) -> Iterator[tuple[Any, int]]:
        """For each port, its arm and the place of its mode among that arm's."""
        for number, index in (divmod(slot, len(self.arms)) for slot in self.slots):
            arm = self.arms[index]
            yield arm, arm.guided[self._numbers(arm).index(number)]

    @cached_property
    def _on_arms(self) -> tuple[list[int], Array]:
        """The slots and the mixing. The arms' first modes are taken together, then their second.

        With the overlaps O of such a group with the lead's modes that are most like it, its ports
        are O (OᵀO)^(-1/2), the nearest combinations that are orthonormal (Löwdin).
        """
        slots, mixing = list[int](), np.zeros((len(self.involved), 0), complex)
        overlaps = [
            dict(zip(self._numbers(arm), self._overlaps(arm)[self.involved][:, arm.guided].T))
            if arm.count and len(self.involved)
            else {}
            for arm in self.arms
        ]
        for number in sorted({number for own in overlaps for number in own}):
            having = [arm for arm, own in enumerate(overlaps) if number in own]
            group = np.column_stack([overlaps[arm][number] for arm in having])
            group = _in_likeliest_modes(group - mixing @ (mixing.T @ group))
            group -= mixing @ (mixing.T @ group)
            group[np.abs(group) < 1e-12] = 0  # or round-off would make every mode a used one
            sizes = scipy.linalg.svdvals(group)
            if len(sizes) < len(having) or sizes[-1] < self.least_overlap:
                break  # the arms are so close that one of their supermodes is cut off
            ports = np.linalg.solve(scipy.linalg.sqrtm(group.T @ group), group.T).T
            mixing = np.hstack([mixing, ports])
            slots += [number * len(self.arms) + arm for arm in having]
        return slots, mixing


def _in_likeliest_modes(overlaps: Array) -> Array:
    """Keeps one row of [lead's mode, arm] for each arm, and any that clearly share an arm's power.

    That happens where one arm's mode has the n_eff of a higher mode of another.
    """
    shares = np.sum(np.abs(overlaps) ** 2, axis=1)
    ramp = np.clip((shares - FAINT_SHARE) / (_CLEAR_SHARE - FAINT_SHARE), 0, 1)
    weights = ramp**2 * (3 - 2 * ramp)
    weights[np.argsort(-shares, kind="stable")[: overlaps.shape[1]]] = 1
    return weights[:, None] * overlaps
