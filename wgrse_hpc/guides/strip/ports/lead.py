"""A lead's modes over a whole sweep.

They are solved as a set at a few energies, from the highest down, and each is linked to the one
that it was a step before. That makes branches. A step is halved while a port's link is in doubt, so
a branch bends through even a narrow anticrossing, and goes straight on where two modes truly cross.
"""

import math
from functools import lru_cache
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.strip.ports.choice import (
    SURE_HEIGHT,
    Request,
    are_close,
    candidates,
    height_of,
    in_order,
    suits,
)
from wgrse_hpc.guides.strip.ports.mode import (
    Mode,
    overlaps,
    rayleigh,
    shares_within,
    with_usual_sign,
)
from wgrse_hpc.guides.strip.ports.refinement import refined, unconfirmed
from wgrse_hpc.guides.strip.section.grid import Parity
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.modal.ports import FAINT_SHARE
from wgrse_hpc.timing import phase
from wgrse_hpc.units import spoken, wavenumber

_LONGEST_STEP, _SHORTEST_STEP = 0.08, 2e-6  # relative, in energy; the second places a cut-off
_MOST_TRIES = 2000  # of steps; a cut-off or a crossing takes about thirty
_SAME, _RELATED = 0.85, 0.4  # overlaps with a mode one step before: beyond doubt, and at least

Branches = dict[int, Mode]


class Node(NamedTuple):
    energy_ev: float
    branches: Branches
    ports: list[int | None]  # branches by number; or those that the arms' ports are made of

    @property
    def used(self) -> set[int]:
        return {branch for branch in self.ports if branch is not None}


class LeadModes(NamedTuple):
    ports: list[Mode | None]  # by number, and None where one is cut off; or the arms' supermodes
    neighbours: list[Mode]  # which come so close to those that the device must tell them apart


class Lead:
    """Its ports are numbered once for all energies.

    Args:
        arms: each of its cores alone, if its ports are on those.

    Attributes:
        cutoffs: the energies at which a port begins, ends, or passes to another branch.
    """

    def __init__(self, section: Section, request: Request, arms: tuple["Arm", ...] = ()) -> None:
        self.section, self._request, self._arms = section, request, arms
        self.grids, self._labels = request.grids(section, request.digits), count()
        self.cutoffs: list[float] = []
        self._classes: dict[int, Parity] = {}  # of each port, by its number
        self._nodes = self._walked()
        self._used = {branch: None for node in self._nodes for branch in sorted(node.used)}
        self._carried = self._used | dict.fromkeys(self._neighbours())
        self.at = lru_cache(maxsize=128)(self._at)

    @phase("basis")
    def _at(self, energy_ev: float) -> LeadModes:
        near, *others = sorted(self._nodes, key=lambda node: abs(node.energy_ev - energy_ev))
        branches = near.branches
        if energy_ev != near.energy_ev:
            way = energy_ev - near.energy_ev
            beyond = [node for node in others if way * (node.energy_ev - energy_ev) > 0]
            branches = self._between(near, beyond[0] if beyond else near, energy_ev)
        ports = list[int | None](self._used) if self._arms else near.ports
        rest = (self._carried.keys() & branches.keys()) - set(ports)
        used = [None if branch is None else branches.get(branch) for branch in ports]
        return LeadModes(used, [branches[branch] for branch in sorted(rest)])

    def _between(self, near: Node, far: Node, energy_ev: float) -> Branches:
        known = far.branches | near.branches
        classes = {mode.grid.parity for branch, mode in known.items() if branch in self._carried}
        known = {branch: mode for branch, mode in known.items() if mode.grid.parity in classes}
        guesses = [rayleigh(mode, self.section, energy_ev) for mode in known.values()]
        modes = refined(self.grids, energy_ev, guesses, self._request.eigensolver)
        found = self._linked(known, modes, energy_ev)
        is_step = abs(far.energy_ev / near.energy_ev - 1) > 2 * _SHORTEST_STEP
        if is_step and near.used & far.used - found.keys():
            raise WgrseError(
                f"at {spoken(energy_ev)} a lead's mode was lost, though it is guided on either "
                "side; solve that wavelength on its own"
            )
        return found

    @phase("basis")
    def _walked(self) -> list[Node]:
        low, high = self._request.span
        energies = np.geomspace(low, high, math.ceil(math.log(high / low) / _LONGEST_STEP) + 1)
        nodes = [self._node(Node(high, {}, []), high, self._surveyed(high, []))]
        # Each with its modes so far: None until it is surveyed, and none for one between those.
        waiting: list[tuple[float, list[Mode] | None]] = [(e, None) for e in energies[:-1].tolist()]
        for _ in range(_MOST_TRIES):
            if not waiting:
                return nodes
            (energy, modes), last = waiting.pop(), nodes[-1]
            used = [last.branches[branch] for branch in last.used]
            if modes is None:
                modes = self._surveyed(energy, used)
            elif not modes or unconfirmed(used, modes, wavenumber(energy)):  # it is nearer now
                modes = self._followed(last, energy, modes or (waiting[-1][1] or []))
            node = self._node(last, energy, modes)
            if last.energy_ev / energy - 1 > _SHORTEST_STEP and self._is_in_doubt(last, node):
                waiting += [(energy, modes), ((last.energy_ev + energy) / 2, [])]
                continue
            if self._has_changed(last, node):
                self._check_cut_off(last, node)
                self.cutoffs.append((last.energy_ev + energy) / 2)
            nodes.append(node)
        raise WgrseError(
            f"near {spoken(nodes[-1].energy_ev)} a lead's modes mix too often to be followed along "
            "the sweep; keep fewer of them with device.modes, or sweep a narrower range"
        )

    def _surveyed(self, energy_ev: float, followed: list[Mode]) -> list[Mode]:
        on_arms = self._arms_modes(energy_ev) if self._arms else None
        return candidates(self.grids, energy_ev, self._request, on_arms, followed)

    def _check_cut_off(self, last: Node, node: Node) -> None:
        """Only a mode at the light line may vanish. The absorbers lose a leaky one a bit sooner."""
        for mode in (last.branches[branch] for branch in last.used - node.branches.keys()):
            if height_of(mode, self.grids, last.energy_ev) > 10 * SURE_HEIGHT:
                raise WgrseError(
                    f"at {spoken(node.energy_ev)} a lead's mode of n_eff = {mode.n_eff.real:.4f} "
                    "could be followed no further; end the sweep there, or set device.modes"
                )

    def _followed(self, last: Node, energy_ev: float, ahead: list[Mode]) -> list[Mode]:
        """What has become of the last node's modes, and of any new ones among those `ahead`."""
        known = list(last.branches.values())
        known += unconfirmed(ahead, known, wavenumber(energy_ev))
        guesses = [rayleigh(mode, self.section, energy_ev) for mode in known]
        return refined(self.grids, energy_ev, guesses, self._request.eigensolver)

    def _linked(self, known: Branches, modes: list[Mode], energy_ev: float) -> Branches:
        """Those of the modes that continue a branch, with its sign."""
        likeness = overlaps(list(known.values()), modes, wavenumber(energy_ev))
        shares = np.linalg.norm(likeness, axis=1)
        return {
            branch: modes[place].with_sign_of(row[place])
            for branch, place, row, share in zip(known, best_pairs(abs(likeness)), likeness, shares)
            if place >= 0 and share > _RELATED and abs(row[place]) > 1e-3
        }

    def _node(self, last: Node, energy_ev: float, modes: list[Mode]) -> Node:
        branches = self._linked(last.branches, modes, energy_ev)
        shares = shares_within(modes, list(branches.values()), wavenumber(energy_ev))
        new = [mode for mode, share in zip(modes, shares) if share < 0.5]
        for mode in in_order(new):
            branches[next(self._labels)] = with_usual_sign(mode, self.section)
        if not self._arms:
            return Node(energy_ev, branches, self._numbered(last, branches))
        targets = self._arms_modes(energy_ev)
        shares = shares_within(list(branches.values()), targets, wavenumber(energy_ev))
        used = [branch for branch, share in zip(branches, shares) if share > FAINT_SHARE]
        return Node(energy_ev, branches, [*used])

    def _arms_modes(self, energy_ev: float) -> list[Mode]:
        return [mode for arm in self._arms for mode in arm.at(energy_ev).ports if mode]

    def _numbered(self, last: Node, branches: Branches) -> list[int | None]:
        """A branch is a port while it has the polarization that is wanted. One that begins to have
        it takes a number that its class has vacated, or else the next, if there is room."""
        polarization = self._request.polarization
        suited = [branch for branch, mode in branches.items() if suits(mode, polarization)]
        ports = [branch if branch in suited else None for branch in last.ports]
        for branch in (candidate for candidate in suited if candidate not in ports):
            parity = branches[branch].grid.parity
            vacated = [
                i for i, port in enumerate(ports) if port is None and self._classes[i] == parity
            ]
            if vacated:
                ports[vacated[0]] = branch
            elif len(ports) < (self._request.most or math.inf):
                self._classes[len(ports)] = parity
                ports.append(branch)
        return ports

    def _has_changed(self, last: Node, node: Node) -> bool:
        if self._arms:  # whichever supermodes there are make the ports
            return bool(last.used - node.branches.keys() or node.used - last.branches.keys())
        return last.ports != node.ports

    def _is_in_doubt(self, last: Node, node: Node) -> bool:
        if self._has_changed(last, node):
            return True
        k0, unresolved = wavenumber(node.energy_ev), 10**-self._request.digits
        for branch in () if self._arms else last.used:
            before, after = last.branches[branch], node.branches[branch]
            if abs(overlaps([before], [after], k0)[0, 0]) < _SAME:
                return True
            for other, mode in node.branches.items():
                if mode.grid.parity == after.grid.parity and self._cross(last, node, branch, other):
                    gaps = (
                        at.branches[branch].n_eff - at.branches.get(other, mode).n_eff
                        for at in (last, node)
                    )
                    if max(map(abs, gaps)) > unresolved:
                        return True
        return False

    def _cross(self, last: Node, node: Node, branch: int, other: int) -> bool:
        """Whether two branches pass each other in a step. One that is missing lies below."""
        before, after = (
            at.branches[branch].n_eff2 - at.branches[other].n_eff2 if other in at.branches else 1
            for at in (last, node)
        )
        return (before * np.conj(after)).real < 0

    def _neighbours(self) -> list[int]:
        """The branches that the device can mix with a port, and that come close to it anywhere."""
        return [
            other
            for last, node in pairwise([self._nodes[0], *self._nodes])
            for branch in node.used
            for other, mode in node.branches.items()
            if self._request.may_mix(mode.grid.parity, node.branches[branch].grid.parity)
            and (
                are_close(node.branches[branch], mode, self.grids, node.energy_ev)
                or (branch in last.branches and self._cross(last, node, branch, other))
            )
        ]


class Arm(NamedTuple):
    """One core of a lead alone. Equal ones share a `lead`, which begins at y = 0."""

    section: Section
    lead: Lead

    def at(self, energy_ev: float) -> LeadModes:
        offset, ports = self.section.edges[0], self.lead.at(energy_ev).ports
        return LeadModes([mode and mode.moved(offset) for mode in ports], [])


lead_of = lru_cache(maxsize=64)(Lead)
