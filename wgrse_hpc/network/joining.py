"""From the chains' S-matrices to that of the whole cell, and its error.

Every terminal has room for the same number of modes, and those that it lacks are zero. Their signs
are those of the light that comes in.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from wgrse_hpc.case.part import Part
from wgrse_hpc.network.network import (
    ENTRIES_AT_ONCE,
    Chain,
    Member,
    Network,
    incoming_waves,
    round_trip,
)
from wgrse_hpc.network.tails import Tails
from wgrse_hpc.units import HBAR_C_EV_NM, Array


class GuideModes(NamedTuple):
    """The arrays are [point, mode], and NaN where it has no such mode."""

    n_eff: Array
    te_fraction: Array
    mirror_signs: Array  # [mode]
    n_eff_error: float
    has_more: bool  # whether it guides further modes, which no port carries


class Solved(NamedTuple):
    """A chain between its pins."""

    s: Array  # [point, port, port]
    error: Array  # [point]


class Joined(NamedTuple):
    s: Array  # [point, port, port]
    error: Array  # [point]


class Wiring:
    """Which port of which member leads to which, at some energies."""

    def __init__(
        self,
        network: Network,
        energies: Array,
        chains: Mapping[Chain, Solved],
        guides: Mapping[Part, GuideModes],
    ) -> None:
        self._network, self._chains, self._guides = network, chains, guides
        self._known_errors = dict[Chain, Array]()
        self._k0 = energies[:, None] / HBAR_C_EV_NM
        self.modes = modes = next(iter(guides.values())).n_eff.shape[1]
        count = network.firsts[-1] * modes
        self.partners, self.factors = np.arange(count), np.zeros((len(energies), count), complex)
        for link in network.links:
            first, second = (self._ports(end) for end in link.ends)
            self.partners[first], self.partners[second] = second, first
            guide = guides[link.guide]
            phases = np.nan_to_num(np.exp(1j * self._k0 * guide.n_eff * link.length))
            # Face to face, each sees the other's mirror image. An undone one faces the same way.
            is_undone = any(network.members[member].is_undone for member, _ in link.ends)
            factors = phases * (1 if is_undone else guide.mirror_signs)
            self.factors[:, first] = self.factors[:, second] = factors
        self.outlets = np.concatenate([self._ports(link.ends[0]) for link in network.outlets])
        distinct = {member._replace(area=None) for member in network.members}
        blocks = {member: self._block(member) for member in distinct}
        self.blocks = [blocks[member._replace(area=None)] for member in network.members]

    def _ports(self, terminal: tuple[int, int]) -> Array:
        return self._network.number(terminal) * self.modes + np.arange(self.modes)

    def _block(self, member: Member) -> Array:
        s = self._chains[member.chain].s
        if member.is_mirrored:
            signs = np.concatenate([self._guides[own].mirror_signs for own in member.chain.guides])
            s = signs[:, None] * s * signs
        if not member.is_undone:
            return s
        absent = ~s.any(axis=1)[:, None] * np.eye(s.shape[1])
        return np.linalg.inv(s + absent) - absent

    def round_trips(self, points: Array) -> Array:
        """C S, as [point, port, port]."""
        blocks = [block[points] for block in self.blocks]
        return round_trip(blocks, self.partners, self.factors[points])

    @cached_property
    def is_one_member(self) -> Array:
        """Whether an entry of C S is one of some member's S, [port, port]."""
        counts = np.diff(self._network.firsts) * self.modes
        members = np.repeat(np.arange(len(counts)), counts)
        return members[self.partners, None] == members

    def port_errors(self, tails: Tails) -> Array:
        """Of the S-matrix of each port's member, [point, port]."""
        each = (self._errors(member.chain, tails) for member in self._network.members)
        return np.repeat(np.transpose([*each]), np.diff(self._network.firsts) * self.modes, axis=1)

    def _errors(self, chain: Chain, tails: Tails) -> Array:
        """Its own, and what its chart neglects; [point]."""
        if chain not in self._known_errors:
            neglected = chain.chart.neglect.error(tails, self._radiated(chain))
            self._known_errors[chain] = self._chains[chain].error + neglected
        return self._known_errors[chain]

    def _radiated(self, chain: Chain) -> Array:
        powers = np.sum(np.abs(self._chains[chain].s) ** 2, axis=1)
        return np.where(powers > 0, np.maximum(1 - powers, 0), 0).max(axis=1)

    def share_of_faces(self, tails: Tails) -> Array:
        """Of all its members' errors, that the faces make which were left out; [point]."""
        chains = [member.chain for member in self._network.members]
        own = sum(c.chart.neglect.returned_by_faces(tails) * self._radiated(c) for c in chains)
        return own / (np.sum([self._errors(chain, tails) for chain in chains], axis=0) + 1e-300)

    def joined(self, tails: Tails, kept_modes: int) -> Joined:
        """By reciprocity, a change δS of one member changes the whole by aᵀ δS a, where a are the
        waves that enter it."""
        outlets = self.outlets.reshape(-1, self.modes)[:, :kept_modes].ravel()
        count = len(self.factors)
        parts = 1 + count * len(self.partners) * len(outlets) // ENTRIES_AT_ONCE
        found = [self._at(some, outlets, tails) for some in np.array_split(np.arange(count), parts)]
        return Joined(*map(np.concatenate, zip(*found)))

    def _at(self, points: Array, outlets: Array, tails: Tails) -> Joined:
        network, blocks = self._network, [block[points] for block in self.blocks]
        lit = np.tile(np.eye(len(self.partners), dtype=complex)[:, outlets], (len(points), 1, 1))
        entering = incoming_waves(blocks, self.partners, self.factors[points], lit)
        each = np.split(entering, np.array(network.firsts[1:-1]) * self.modes, axis=1)
        leaving = [block @ waves for block, waves in zip(blocks, each)]
        own, radiated = np.zeros((len(points), len(outlets), len(outlets))), []
        is_there = np.isfinite(self._n_eff_of(outlets)[points])
        for member, a, b in zip(network.members, each, leaving):
            sizes, errors = (
                np.abs(b if member.is_undone else a).sum(axis=1),
                self._errors(member.chain, tails),
            )
            own += errors[points, None, None] * sizes[:, :, None] * sizes[:, None]
            lost = (
                np.sum(np.abs(a) ** 2 - np.abs(b) ** 2, axis=1) * is_there * (not member.is_undone)
            )
            radiated.append(np.sqrt(np.maximum(lost, 0)).max(axis=1))
        strongest = np.abs(entering).max(axis=(1, 2)) ** 2
        gaps, lengths = network.neighbours
        phase = sum(self._guides[link.guide].n_eff_error * link.length for link in network.links)
        cut = self._between_members(np.transpose(radiated), tails)
        cut += strongest * (tails.coupling(gaps) @ lengths + self._k0[points, 0] * phase)
        s = np.concatenate(leaving, axis=1)[:, outlets]
        return Joined(s, own.max(axis=(1, 2)) + cut)

    def _n_eff_of(self, outlets: Array) -> Array:
        n_eff = np.hstack([self._guides[link.guide].n_eff for link in self._network.outlets])
        return n_eff[:, np.isin(self.outlets, outlets)]

    def _between_members(self, radiated: Array, tails: Tails) -> Array:
        """What one radiates, [point, member], and another takes in. Most pairs are out of step with
        each other. But two on one straight guide face each other, and such pairs may be alike."""
        network, powers = self._network, radiated**2
        middles = shapely.get_coordinates(shapely.centroid([m.area for m in network.members]))
        places = middles @ [1, 1j]
        transfer, facing = tails.spreading(np.abs(places[:, None] - places)), 0 * powers[:, 0]
        for link in network.links:
            (first, _), (second, _) = link.ends
            length = max(network.members[own].chain.chart.length for own in (first, second))
            share = min(transfer[first, second] * tails.directivity(length), 1)
            if self._guides[link.guide].has_more:  # in which it would not spread at all
                share = 1
            facing += share * radiated[:, first] * radiated[:, second]
        np.fill_diagonal(transfer, tails.spreading(2 * network.stray))
        return facing + np.sqrt(np.sum(powers @ transfer**2 * powers, axis=1))
