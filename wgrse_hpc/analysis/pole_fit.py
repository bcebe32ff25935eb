"""The poles of one model in one window of energies, from the response to sources inside it."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.interpolation.loewner import Poles, RationalFit
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.scattering import probes
from wgrse_hpc.scattering.expansion import Expansion
from wgrse_hpc.units import Array

_FIRST_NODES, _MOST_NODES = 6, 72  # past the second, two half windows are cheaper
# Of the response at nodes that the fit has not seen. A pole's share of it is about the share of
# the device that its field fills, so none can hide below this.
_FIT_TARGET = 1e-7
_WORST_NOISE = 1e-4  # at which a fit may stall, as on the kinks of tabulated materials
_ABOVE_NOISE = 10  # how far a pole must stand out
_SETTLED = 0.02  # of its depth; a pole that mimics a delay or a branch cut moves by more
_SHARP_DEPTH = 0.02  # of the window; the nodes lie about twice so far apart
_SHARP_SLACK = 1e-4  # of the window, by which a sharp pole may move all the same


class PoleFit(NamedTuple):
    nodes: Array  # [node]
    responses: list[probes.Response]
    poles: Poles  # those that have settled
    errors: Array  # [pole]: how far each moved with the last nodes
    unsettled: Array  # the other poles that matter to the fit
    fit: RationalFit
    noise: float  # relative, of the responses

    def is_sharp(self, poles: Array) -> Array:
        """Whether nodes much closer to each can be had than those of the window."""
        return np.abs(poles.imag) < _SHARP_DEPTH * np.ptp(self.nodes)


class Prober:
    """Solves a model with its sources. `count` is told of each batch of solves."""

    def __init__(self, model: Model, team: Team, count: Callable[[int], None]) -> None:
        self.model, self._team, self._count = model, team, count
        model.prepare(team)
        self.items = probes.with_sheets(model.items, model.reference)

    def responses(self, energies: Array) -> list[probes.Response]:
        found = self._team.map(self._response, energies.tolist())
        self._count(len(energies))
        return [probes.Response(*arrays) for arrays in found]

    def _response(self, energy_ev: float) -> probes.Response:
        model, found = self.model, []
        for basis, leads in model.basis(energy_ev).uncoupled():
            shares = scipy.linalg.block_diag(*leads)
            inside, emitted, s = probes.response(Expansion(basis, model.eigensolver), self.items)
            found.append((inside, shares.T @ emitted, shares.T @ s @ shares))
        if not found:
            return probes.response(model.expansion(energy_ev), self.items)
        return probes.Response(*(np.sum(own, axis=0) for own in zip(*found)))

    def fit(self, low: float, high: float) -> PoleFit | None:
        """Adds nodes until the fit foretells them. None if the window holds too much for that."""
        nodes = low + (high - low) * _leja_points()
        responses, misses = self.responses(nodes[:_FIRST_NODES]), list[float]()
        while len(responses) < _MOST_NODES:
            before = _fit(nodes, responses)
            # Two at a time while each solve counts, and more once the fits cost as much.
            fresh = nodes[len(responses) :][: 2 * (1 + len(responses) // 20)]
            responses += self.responses(fresh)
            truth = np.array([each.inside for each in responses[-len(fresh) :]])
            sizes = np.maximum(np.linalg.norm(truth, axis=(1, 2)), before.typical_size)
            miss = np.linalg.norm(before.at(fresh) - truth, axis=(1, 2)) / sizes
            misses.append(self._team.from_root(float(miss.max())))
            stalled = len(misses) > 3 and min(misses[:-3]) / 3 < max(misses[-2:]) < _WORST_NOISE
            if misses[-1] < _FIT_TARGET or stalled:
                noise = max(misses[-1], _FIT_TARGET) if not stalled else max(misses[-2:])
                nodes = nodes[: len(responses)]
                return self._team.from_root(_settled(nodes, responses, before, noise))
        return None

    def sharpened(self, before: PoleFit, poles: Array, errors: Array) -> PoleFit:
        """With two more nodes beside each of these poles, unless it has some already."""
        fresh, nodes = list[float](), before.nodes
        for energy, reach in zip(poles.real, np.abs(poles.imag) + errors + 1e-11 * poles.real):
            for node in np.clip(energy + reach * np.array([-1, 1.3]), nodes.min(), nodes.max()):
                fresh += [node] * bool(np.abs(np.append(nodes, fresh) - node).min() > reach / 4)
        if not fresh:
            return before
        responses = before.responses + self.responses(np.array(fresh))
        settled = _settled(np.append(nodes, fresh), responses, before.fit, before.noise)
        return self._team.from_root(settled)


def _fit(nodes: Array, responses: list[probes.Response]) -> RationalFit:
    return RationalFit(nodes[: len(responses)], np.array([each.inside for each in responses]))


def _settled(
    nodes: Array, responses: list[probes.Response], before: RationalFit, noise: float
) -> PoleFit:
    fit, width = _fit(nodes, responses), np.ptp(nodes)
    poles = fit.poles()
    residues = poles.residues(np.array([each.inside for each in responses]))
    shares = np.linalg.norm(residues, axis=(1, 2)) / (width * fit.typical_size)
    near = np.abs(poles.at - nodes.mean()) < 5 * width
    poles = poles.some(near & (shares > _ABOVE_NOISE * noise))
    errors = np.abs(poles.at - partners(poles.at, before.poles().at))
    settled = errors < _SETTLED * np.abs(poles.at.imag) + _SHARP_SLACK * width
    kept = poles.some(settled)
    return PoleFit(nodes, responses, kept, errors[settled], poles.at[~settled], fit, noise)


def partners(poles: Array, among: Array) -> Array:
    """For each its own, nearest pairs first; infinite where none is left."""
    return np.append(among, np.inf)[best_pairs(-np.abs(poles[:, None] - among))]


@cache
def _leja_points() -> Array:
    """From 0 to 1, each as far as can be from those before it; so any first few are well spread."""
    grid = (1 - np.cos(np.linspace(0, np.pi, 2000))) / 2
    chosen, distance = [], 1 + grid
    for _ in range(2 * _MOST_NODES):
        chosen.append(grid[np.argmax(distance)])
        distance = distance * 4 * np.abs(grid - chosen[-1])
    return np.array(chosen)
