"""Solves a sample of the device in the spaces that there are, excited by whatever it is given."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.geometry import Chain, Repeat
from wgrse_hpc.guides.strip.fit.sample import Sample
from wgrse_hpc.guides.strip.reduced.space import LocalModes, Space, symmetric_solve, undamped_count
from wgrse_hpc.guides.strip.reduced.spaces import joined
from wgrse_hpc.guides.strip.reduced.spans import Drive, reactions, turned, waves_in
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.scattering.blocks import Block, as_block, flipped, power
from wgrse_hpc.units import Array

_WEAKEST = 1e-3  # amplitude of light behind a mirror that is taken to resonate at another energy
_FAINT_DIPOLE = 0.3  # of its power in an endless medium; one class may hold far less than all do
_MIRROR = 0.5  # reflection from which a device counts as one


class Port(NamedTuple):
    """One mode of a lead."""

    side: int
    beta: complex
    rows: Parts  # its field on the lead's grid, weighted by how much its shape matters
    shares: Array = np.ones(0)  # its amplitude, in size, in each of the lead's ports on arms


class SpanLight(NamedTuple):
    """The light in all copies of one span, as amounts of a few fields."""

    incoming: (
        Array  # the waves of those fields at its two ends, [2 × function, field]; and under them,
    )
    # the amounts of any patterns of loads
    amounts: Array  # [field, copy, source]
    weights: Array  # by which each copy's errors count, [copy, source]


class Excitation(NamedTuple):
    """Its sources are the ports, any beams and dipoles, and then the sheets."""

    spans: list[SpanLight]  # in the order of the sample's
    sheets: list[int]  # the place in the row of the span after each
    s_matrix: Array  # into the ports from all but the sheets, up to the sign of each


class Loaded(NamedTuple):
    """The beams and dipoles of a scene."""

    is_dipole: Array  # [source]
    spans: Mapping[int, tuple[Drive, Array]]  # by number, with the amounts [pattern, copy, source]
    is_near: Array  # to each, [place in the row, source]


def lead_block(space: Space, plane: Plane, ports: Sequence[Port], energy_ev: float) -> Block:
    """From an endless lead's ports to the waves on its face. Their signs do not matter here."""
    modes = space.modes(plane, energy_ev)
    distances = np.abs(np.array([port.beta for port in ports])[:, None] - modes.kappa)
    chosen = best_pairs(-distances) if ports else np.zeros(0, int)
    return junction(modes, (modes.duals * np.sqrt(modes.kappa))[:, chosen])


def junction(modes: LocalModes, fluxes: Array) -> Block:
    """The same for ports that have these fluxes, [function, port]."""
    identity = np.eye(len(fluxes))
    response = symmetric_solve((modes.duals * modes.kappa) @ modes.duals.T + identity, 2 * identity)
    return Block(
        fluxes.T @ response @ fluxes - np.eye(fluxes.shape[1]),
        response @ fluxes,
        response - identity,
    )


def block_of_tree(block_of: Callable[[Any], Block]) -> Callable[[Any], Block]:
    """From a way to get those of its leaves."""

    @cache
    def whole(node: Any) -> Block:
        if isinstance(node, Repeat):
            return as_block(power(whole(node.body), node.times))
        return joined(map(whole, node.items)) if isinstance(node, Chain) else block_of(node)

    return whole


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
    loaded: Loaded,
) -> Excitation:
    """Args:
    block_of: gives that of a link or a run.
    sheets: by the place in the row of the span after each.
    least: the amplitude below which light is dropped.
    is_swept: whether the spaces must also serve other energies or lengths.
    """
    left, ports = len(leads[0].left), len(leads[0].left) + len(leads[1].left)
    driving = slice(ports, ports + len(loaded.is_dipole))
    sources = np.eye(driving.stop + len(sheets))
    waves = {
        place + 1: np.outer(wave, on)
        for (place, wave), on in zip(sheets.items(), sources[driving.stop :])
    }
    amounts = {number: own @ sources[driving] for number, (_, own) in loaded.spans.items()}
    emitted = {
        copy.place + 1: drive.emission(amounts[number][:, index], copy.flipped)
        for number, (drive, _) in loaded.spans.items()
        for index, copy in enumerate(sample.copies[number])
    }
    blocks = [leads[0], *map(block_of_tree(block_of), sample.row), flipped(leads[1])]
    sent = {number: own.waves for number, own in emitted.items()}
    entering, leaving = waves_in(blocks, sources[:left], sources[left:ports], waves, sent)
    excited = [
        np.stack([turned(entering[copy.place + 1], copy.flipped) for copy in copies], axis=1)
        for copies in sample.copies
    ]
    for number, own in amounts.items():
        excited[number] = np.concatenate([excited[number], own])
    if loaded.is_dipole.any():  # an error of its power is twice that of S, and counts relatively
        given_off = np.maximum(reactions(emitted, entering).diagonal().imag, _FAINT_DIPOLE)
        scales = np.where(loaded.is_dipole @ sources[driving], np.sqrt(2 / given_off), 1)
        excited = [waves_of * scales for waves_of in excited]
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
    # Far from a beam only its guided light counts, and the beam that sends the most stands for all.
    is_followed = np.ones((len(sample.row), len(sources)), bool)
    is_followed[:, driving] = loaded.is_near
    if len(loaded.is_dipole):
        is_followed[:, ports + np.abs(leaving[:, driving]).argmax(axis=1)] = True
    at: dict[int | None, Array] = {
        copy.place: weight * is_followed[copy.place]
        for copy, weight in zip(chain(*sample.copies), np.concatenate(weights))
    }
    spans, none = [], np.zeros(len(sources))
    for copies, light in zip(sample.copies, excited):
        # A copy matters as much as its neighbours do, since they need its flux.
        around = [[at.get(n, none) for n in (c.place, *sample.beside[c.place])] for c in copies]
        weight = np.array([at[copy.place] for copy in copies])
        basis, sizes, _ = np.linalg.svd(
            (np.sqrt(np.max(around, axis=1)) * light).reshape(len(light), -1), False
        )
        basis = basis[:, : max(np.count_nonzero(sizes > least), 1)]
        spans.append(SpanLight(basis, np.tensordot(basis.conj().T, light, 1), weight))
    return Excitation(spans, [*sheets], leaving[:, : driving.stop])
