"""Solves a sample of the device in the spaces that there are, excited by whatever it is given."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.geometry import Chain, Repeat
from wgrse_hpc.guides.strip.fit.sample import Sample
from wgrse_hpc.guides.strip.reduced.space import Space, symmetric_solve, undamped_count
from wgrse_hpc.guides.strip.reduced.spaces import joined
from wgrse_hpc.guides.strip.reduced.spans import waves_in
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.scattering.blocks import Block, as_block, flipped, power
from wgrse_hpc.units import Array

_WEAKEST = 1e-3  # amplitude of light behind a mirror that is taken to resonate at another energy
_MIRROR = 0.5  # reflection from which a device counts as one


class Port(NamedTuple):
    """One mode of a lead."""

    side: int
    beta: complex
    rows: Parts  # its field on the lead's grid, weighted by how much its shape matters
    shares: Array = np.ones(0)  # its amplitude, in size, in each of the lead's ports on arms


class SpanLight(NamedTuple):
    """The light in all copies of one span, as amounts of a few fields."""

    incoming: Array  # the waves of those fields at its two ends, [2 × function, field]
    amounts: Array  # [field, copy, source]
    weights: Array  # by which each copy's errors count, [copy]


class Excitation(NamedTuple):
    """Its sources are the ports, and then the sheets."""

    spans: list[SpanLight]  # in the order of the sample's
    sheets: list[int]  # the place in the row of the span after each
    s_matrix: Array  # between the ports, up to the sign of each


def lead_block(space: Space, plane: Plane, ports: Sequence[Port], energy_ev: float) -> Block:
    """From an endless lead's ports to the waves on its face. Their signs do not matter here."""
    kappa, _, duals = space.modes(plane, energy_ev)
    distances = np.abs(np.array([port.beta for port in ports])[:, None] - kappa)
    chosen, identity = best_pairs(-distances) if ports else np.zeros(0, int), np.eye(space.order)
    drive = (duals * np.sqrt(kappa))[:, chosen]
    response = symmetric_solve((duals * kappa) @ duals.T + identity, 2 * identity)
    return Block(
        drive.T @ response @ drive - np.eye(len(ports)), response @ drive, response - identity
    )


def launched(space: Space, plane: Plane, energy_ev: float) -> Array:
    """The wave of a current sheet that sends out the plane's slowest modes."""
    kappa, _, duals = space.modes(plane, energy_ev)
    count = undamped_count(kappa)
    return duals[:, :count] @ np.sqrt(kappa[:count])


def excitation(
    sample: Sample,
    block_of: Callable[[Any], Block],
    leads: Sequence[Block],
    sheets: dict[int, Array],
    least: float,
    is_swept: bool,
) -> Excitation:
    """Args:
    block_of: gives that of a link or a run.
    sheets: by the place in the row of the span after each.
    least: the amplitude below which light is dropped.
    is_swept: whether the spaces must also serve other energies or lengths.
    """

    @cache
    def whole(node: Any) -> Block:
        if isinstance(node, Repeat):
            return as_block(power(whole(node.body), node.times))
        return joined(map(whole, node.items)) if isinstance(node, Chain) else block_of(node)

    left, ports = len(leads[0].left), len(leads[0].left) + len(leads[1].left)
    sources = np.eye(ports + len(sheets))
    waves = {
        place + 1: np.outer(wave, on) for (place, wave), on in zip(sheets.items(), sources[ports:])
    }
    blocks = [leads[0], *map(whole, sample.row), flipped(leads[1])]
    entering, leaving = waves_in(blocks, sources[:left], sources[left:ports], waves)
    excited = [
        np.stack([_oriented(entering[copy.place + 1], copy.flipped) for copy in copies], axis=1)
        for copies in sample.copies
    ]
    powers = [np.sum(np.abs(waves_of) ** 2, axis=0) for waves_of in excited]
    if sheets:  # the strength of a source means nothing
        strongest = np.vstack(powers).max(axis=0) + 1e-300
        excited, powers = (
            [waves_of / strongest**0.5 for waves_of in excited],
            [power_of / strongest for power_of in powers],
        )
    s_matrix = leaving[:, :ports]
    reflects = max(
        np.abs(reflection).max(initial=0)
        for reflection in (s_matrix[:left, :left], s_matrix[left:, left:])
    )
    weights = [np.array([copy.share for copy in copies]) for copies in sample.copies]
    if sheets or (is_swept and reflects > _MIRROR):
        weights = [
            weight / np.clip(each.max(initial=0), _WEAKEST**2, 1)
            for weight, each in zip(weights, powers)
        ]
    at: dict[int | None, float] = {
        copy.place: weight for copy, weight in zip(chain(*sample.copies), np.concatenate(weights))
    }
    spans = []
    for copies, light, weight in zip(sample.copies, excited, weights):
        # A copy matters as much as its neighbours do, since they need its flux.
        most = [
            max(at.get(n, 0) for n in (copy.place, *sample.beside[copy.place])) for copy in copies
        ]
        basis, sizes, _ = np.linalg.svd(
            (np.sqrt(most)[:, None] * light).reshape(len(light), -1), False
        )
        basis = basis[:, : max(np.count_nonzero(sizes > least), 1)]
        spans.append(SpanLight(basis, np.tensordot(basis.conj().T, light, 1), weight))
    return Excitation(spans, [*sheets], s_matrix)


def _oriented(waves: Array, is_flipped: bool) -> Array:
    return np.roll(waves, len(waves) // 2 * is_flipped, axis=0)
