"""The S-matrices of a segment's spans at one energy, and the light inside them.

A span's waves a and b are those of a unit admittance: its field on an end is a + b, and the flux
out of it i(b - a). Unlike its weak form, such an S-matrix has no poles nearby, so it interpolates
well.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from wgrse_hpc.fem1d.elements import polynomials
from wgrse_hpc.guides.strip.reduced.interpolation import Interpolant
from wgrse_hpc.guides.strip.reduced.panels import (
    Inside,
    PanelDrive,
    PanelLight,
    Ranked,
    without_bubbles,
)
from wgrse_hpc.guides.strip.reduced.space import Space, symmetric_solve
from wgrse_hpc.guides.strip.segments.panels import Panel, degrees_for
from wgrse_hpc.guides.strip.segments.parts import Span
from wgrse_hpc.scattering.blocks import Block, full_matrix
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array

_FEW_NODES = [chebpts1(count) for count in (1, 3, 5, 8)]
_SMOOTH = 1e-3  # of the accuracy; a weight's error acts on the phase all along the device
# A function's degree along z may cost so many times the weakest function, or so much of the
# accuracy. That is by a bound which takes all light for guided, and is a hundred times too high.
_TIMES_THE_WEAKEST, _OF_THE_ACCURACY = 30.0, 0.5
_ROUGH_ACCURACY = 1e-2  # of S, at which the light still has its shape
_KEPT_PANELS = 16  # of a straight guide, whose spans have many alike


class Emission(NamedTuple):
    """Of the sources in one copy of a span, if nothing comes back to it."""

    waves: Array  # out of its left end and then its right, [2 × function, source]
    reactions: Array  # [source, source]


class Drive(NamedTuple):
    """The same for some patterns of loads, with what they add to the light inside."""

    waves: Array
    reactions: Array
    joints: list[Array]
    panels: list[PanelDrive | None]

    def emission(self, amounts: Array, is_flipped: bool) -> Emission:
        """For amounts [pattern, source]."""
        return Emission(
            turned(self.waves @ amounts, is_flipped), amounts.T @ self.reactions @ amounts
        )


def turned(waves: Array, is_flipped: bool) -> Array:
    """With those of its two ends swapped, if it is."""
    return np.roll(waves, len(waves) // 2 * is_flipped, axis=0)


def reactions(emitted: Mapping[int, Emission], entering: Sequence[Array]) -> Array:
    """∫ J·E between the sources, from what they emit and what then enters each block."""
    each = (own.reactions - 2j * own.waves.T @ entering[n] for n, own in emitted.items())
    return np.sum([*each], axis=0)


class SolvedSpan(NamedTuple):
    panels: list[Panel]
    block: Block
    joints: list[Array]  # each inner one's field, from those of the start and the next joint
    insides: list[Inside]
    pivots: list[Array]  # of those joints, only if there will be loads

    def light(
        self, incoming: Array, drive: Drive | None = None, amounts: Array | None = None
    ) -> list[PanelLight]:
        """In each panel, for the waves that enter its two ends, [2 × function, column]; and for
        some `amounts` of the patterns of a `drive`, [pattern, column]."""
        ends = (
            incoming + full_matrix(self.block) @ incoming + (drive.waves @ amounts if drive else 0)
        )
        start, *fields = (end[self.insides[0].rank] for end in np.split(ends, 2))
        for number, response in enumerate(reversed(self.joints), 1):
            own = drive.joints[-number] @ amounts if drive else 0
            fields.insert(0, own - response.T @ np.vstack([start, fields[0]]))
        drives = [
            own and PanelDrive([bubble @ amounts for bubble in own.bubbles], own.axial @ amounts)
            for own in (drive.panels if drive else [None] * len(self.panels))
        ]
        return [*map(Inside.light, self.insides, self.panels, [start, *fields], fields, drives)]

    def driven(self, loads: Sequence[Array | None]) -> Drive:
        """For those on each panel, as `Inside.driven` takes them."""
        rank, count = self.insides[0].rank, next(own.shape[2] for own in loads if own is not None)
        none = None, np.zeros((2, len(rank), count)), np.zeros((count, count))
        each = zip(self.insides, self.panels, loads)
        panels, hats, own = zip(
            *(none if load is None else a.driven(b, load) for a, b, load in each)
        )
        (start, last), total, joints = hats[0], sum(own), []
        for (before, after), pivot, response in zip(hats[1:], self.pivots, self.joints):
            load = last + before
            joints.append(symmetric_solve(pivot, load.T).T)
            total = total + load.T @ joints[-1]
            start, last = np.split(np.vstack([start, after]) - response @ load, 2)
        ends = np.vstack([end[np.argsort(rank)] for end in (start, last)])
        waves = 0.5j * (ends + full_matrix(self.block) @ ends)
        return Drive(waves, total + ends.T @ waves, joints, [*panels])


class SpanSolver:
    """Args:
    similar: the segment's spans that may be interpolated between each other.
    accuracy: of S, that this may cost in all.
    is_loaded: whether sources will drive its spans.

    Attributes:
        known: blocks that have been solved, here or on another rank.
        nodes: solvers at other energies, each with its weight, from which its blocks follow.
    """

    def __init__(
        self,
        space: Space,
        energy_ev: float,
        similar: "Interpolant | None",
        accuracy: float,
        is_loaded: bool = False,
    ) -> None:
        self.space, self.energy_ev, self.known = space, energy_ev, dict[Span, Block]()
        self._similar, self._accuracy = similar, accuracy
        self._is_loaded = is_loaded
        self.nodes: Sequence[tuple[float, SpanSolver]] = ()
        self._interpolated: Callable[[Span], Array | None] | None = None
        self._smooth = _SMOOTH * accuracy
        allowed = min(_TIMES_THE_WEAKEST * space.costs.min(), _OF_THE_ACCURACY * accuracy)
        # Uniform layers are exact along z in the cascade, so their panels must add no error here.
        costs = (
            space.costs if space.full.segment.tracks.end and not is_loaded else space.costs.max()
        )
        self._degrees = degrees_for(allowed / np.broadcast_to(costs, space.order))
        self._straight: dict[Hashable, tuple[Array, Inside]] = {}

    def block(self, span: Span) -> Block:
        if span not in self.known and self._similar and span in self._similar.numbers:
            if self._interpolated is None:
                # A function's error counts only as much as the light uses it.
                weights = np.outer(self.space.importance, self.space.importance)
                accuracy = max(self._accuracy, _ROUGH_ACCURACY * self.space.is_rough)
                self._interpolated = self._similar.through(self._stacked, weights, accuracy)
            if span not in self.known and (found := self._interpolated(span)) is not None:
                return Block(*found)
        return self._solved_block(span)

    @phase("layers")
    def solved(self, span: Span) -> SolvedSpan:
        panels = [panel.rough if self.space.is_rough else panel for panel in span.panels]
        each = (
            solved
            for _, run in groupby(panels, attrgetter("interval"))
            for solved in self._panels([*run])
        )
        n, (matrix, inside) = self.space.order, next(each)
        joints, insides, pivots = [], [inside], []
        for added, inside in each:
            links = np.vstack([matrix[:n, n:], added[n:, :n]])
            response = symmetric_solve(pivot := matrix[n:, n:] + added[:n, :n], links)
            pivots += [pivot] * self._is_loaded
            left, (across, right) = matrix[:n, :n], np.split(-response @ links[n:].T, 2)
            left = left - response[:n] @ links[:n].T
            matrix = np.block([[left, across], [across.T, right + added[n:, n:]]])
            joints.append(response)
            insides.append(inside)
        identity = np.eye(2 * n)
        s_matrix = symmetric_solve(matrix - 1j * identity, -2j * identity) - identity
        back = np.ix_(*2 * [np.argsort(inside.rank)])
        quarters = s_matrix[:n, :n], s_matrix[n:, :n], s_matrix[n:, n:]
        self.known[span] = Block(*(quarter[back] for quarter in quarters))
        return SolvedSpan(panels, self.known[span], joints, insides, pivots)

    def _solved_block(self, span: Span) -> Block:
        if self.nodes and span not in self.known:
            each = (weight * node._stacked(span) for weight, node in self.nodes)
            self.known[span] = Block(*reduce(np.add, each))
        return self.known.get(span) or self.solved(span).block

    def _stacked(self, span: Span) -> Array:
        return np.array(self._solved_block(span))

    def _panels(self, panels: list[Panel]) -> Iterator[tuple[Array, Inside]]:
        """Of one interval. Where its weights vary smoothly, the equation is set up at a few z
        only."""
        space, (interval, start, *_), end = self.space, panels[0], panels[-1].end
        z = [panel.nodes[0] for panel in panels]
        few_z = (start + end) / 2 + (end - start) / 2 * np.concatenate(_FEW_NODES)
        amounts = space.full.patterns.amounts(
            interval, np.concatenate([few_z, *z]), self.energy_ev, False
        )
        flat = np.hstack(
            [each / (np.abs(each).max(initial=0) + 1e-300) for each in amounts.values()]
        )

        def equation(rows: slice) -> Ranked:
            some = {pair: each[rows] for pair, each in amounts.items()}
            return Ranked.of(space.equation(some), self._degrees, self._is_loaded)

        starts, first = len(few_z) + np.cumsum([0, *map(len, z)]), 0
        for nodes in (nodes for nodes in _FEW_NODES if len(nodes) < starts[-1] - len(few_z)):
            rows, first = slice(first, first + len(nodes)), first + len(nodes)
            weights = lagrange(nodes, (2 * np.concatenate(z) - start - end) / (end - start))
            if np.abs(weights @ flat[rows] - flat[len(few_z) :]).max() < self._smooth:
                few, each = equation(rows), np.split(weights, starts[1:-1] - len(few_z))
                if len(nodes) == 1 and not np.ptp(flat, axis=0).any():
                    yield from (self._straight_panel(panel, few) for panel in panels)
                    return
                yield from (without_bubbles(panel, few, some) for panel, some in zip(panels, each))
                return
        for panel, rows in zip(panels, map(slice, starts, starts[1:])):
            yield without_bubbles(panel, equation(rows), np.eye(panel.degree + 1))

    def _straight_panel(self, panel: Panel, equation: Ranked) -> tuple[Array, Inside]:
        key = panel.interval, f"{panel.end - panel.start:.10e}", panel.degree
        if key not in self._straight:
            self._straight = dict([*self._straight.items()][-_KEPT_PANELS:])
            self._straight[key] = without_bubbles(panel, equation, np.ones((panel.degree + 1, 1)))
        return self._straight[key]


def lagrange(nodes: Array, t: Array) -> Array:
    """The weights of an interpolation, [t, node]."""
    return polynomials(t, len(nodes) - 1) @ np.linalg.inv(polynomials(nodes, len(nodes) - 1))


def waves_in(
    blocks: Sequence[Block],
    from_left: Array,
    from_right: Array,
    sheets: dict[int, Array],
    emitted: Mapping[int, Array] | None = None,
) -> tuple[list[Array], Array]:
    """The light in a row of blocks. All waves are [function, column].

    Args:
        sheets: the waves that a source sends both ways, by the number of the block after it.
        emitted: those that leave a block of their own accord, as in `Emission`.

    Returns:
        What enters each block, on its left and then on its right; and likewise what leaves the row.
    """
    echo: Array = np.zeros((len(from_left),) * 2)
    sent, steps = from_left, []
    own = {number: np.split(waves, 2) for number, waves in (emitted or {}).items()}
    for number, (left, through, right) in enumerate(blocks):
        if number in sheets:
            sent = sent + sheets[number] + echo @ sheets[number]
        sent = sent + echo @ own[number][0] if number in own else sent
        sources = np.hstack([echo @ through.T, sent])
        steps.append(np.linalg.solve(np.eye(len(echo)) - echo @ left, sources))
        echo, sent = np.hsplit(through @ steps[-1], [len(right)])
        echo, sent = echo + right, sent + own[number][1] if number in own else sent
    back, entering, leaving = from_right, [], sent + echo @ from_right
    for number, (left, through, _) in reversed([*enumerate(blocks)]):
        forth = steps[number][:, : len(back)] @ back + steps[number][:, len(back) :]
        entering.append(np.vstack([forth, back]))
        back = left @ forth + through.T @ back + sheets.get(number, 0) + own.get(number, [0])[0]
    return entering[::-1], np.vstack([back, leaving])
