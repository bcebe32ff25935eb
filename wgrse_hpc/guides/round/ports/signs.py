"""Keeps each port's sign all along a sweep.

A mode's own rule, the sign of its innermost lobe, never jumps in a step-index guide or at m = 0.
But between several rings an HE mode can turn into an EH mode, and that lobe may then pass through
zero.
"""

import math
from bisect import bisect
from functools import lru_cache
from itertools import pairwise

import numpy as np

from wgrse_hpc.device.geometry import PortChoice
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.round.ports.estimates import overlaps
from wgrse_hpc.guides.round.ports.port_set import RoundPorts, ports_of
from wgrse_hpc.guides.round.rings import Light
from wgrse_hpc.units import Array

_STEP = 0.02  # relative, between the energies through which the modes are followed at first
_MOST_STEPS = 24
_ALIKE = 0.8  # the overlap of a port's shapes at two energies, below which the step is halved
_MOST_HALVINGS = 7  # modes that change places faster than this have as good as crossed


class PortSigns:
    """The factors ±1 on a lead's modes. They are 1 at the highest energy of the sweep's `span`."""

    def __init__(
        self, section: Section, light: Light, choice: PortChoice, span: tuple[float, float]
    ) -> None:
        self._lead = section, light, choice
        self._energies, self._signs = [span[1]], [np.ones(self._ports(span[1]).lead.count)]
        steps = min(math.ceil(math.log(span[1] / span[0]) / _STEP), _MOST_STEPS)
        for above, below in pairwise(np.linspace(span[1], span[0], steps + 1).tolist()):
            self._follow(below, (above - below) / 2**_MOST_HALVINGS)

    def at(self, energy_ev: float) -> Array:
        """As [mode]; from the nearest energy at which each is known."""
        place, signs = bisect(self._energies, energy_ev), np.ones(self._ports(energy_ev).lead.count)
        neighbours = range(max(place - 1, 0), min(place + 1, len(self._energies)))
        for index in sorted(neighbours, key=lambda i: -abs(self._energies[i] - energy_ev)):
            likeness = self._likeness(energy_ev, index)
            signs[: len(likeness)] = np.where(likeness < 0, -1, 1)
        return signs

    def _ports(self, energy_ev: float) -> RoundPorts:
        section, light, choice = self._lead
        return ports_of(section, energy_ev, light, choice)

    def _likeness(self, energy_ev: float, index: int) -> Array:
        """Of each mode to its own at a known energy, with its sign there; [mode that both have]."""
        here, there = (self._ports(energy) for energy in (energy_ev, self._energies[index]))
        count = min(here.count, there.count)
        if not count:
            return np.empty(0)
        own, known = (
            [mode.estimate for mode in ports.lead.modes[:count]] for ports in (here, there)
        )
        vectors = np.transpose([estimate.vector for estimate in own])
        return overlaps(own[0].space, vectors, known).diagonal().real * self._signs[index][:count]

    def _follow(self, energy_ev: float, least_step: float) -> None:
        """Down to this energy, from the lowest so far."""
        step = self._energies[0] - energy_ev
        if step > least_step and np.abs(self._likeness(energy_ev, 0)).min(initial=1) < _ALIKE:
            self._follow(energy_ev + step / 2, least_step)
            self._follow(energy_ev, least_step)
            return
        self._signs.insert(0, self.at(energy_ev))
        self._energies.insert(0, energy_ev)


_followed = lru_cache(maxsize=16)(PortSigns)


def signs_along(
    section: Section, light: Light, choice: PortChoice, span: tuple[float, float], energy_ev: float
) -> Array | float:
    if not light.m or len(section.edges) <= 2 or span[0] == span[1]:
        return 1.0
    return _followed(section, light, choice, span).at(energy_ev)
