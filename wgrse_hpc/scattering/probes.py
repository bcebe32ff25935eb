"""Random sources all through a device, whose response shows every resonance.

A resonance behind good mirrors hardly shows in S. Between sources inside it, it is the strongest
feature there is. Each pattern of sources gets a channel of its own, which is put before the states
in every block. Going right, the channel carries the pattern's amplitude, and going left it gathers
the response. By reciprocity such a block is again symmetric, so it joins like any other.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial
from itertools import count
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Chain, Repeat
from wgrse_hpc.device.sections import Section
from wgrse_hpc.scattering.blocks import Block, Piece, Propagation, as_block, full_matrix
from wgrse_hpc.scattering.cascade import LayerCascade
from wgrse_hpc.scattering.cells import SolvedCell
from wgrse_hpc.scattering.expansion import Expansion
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.scattering.interior import IncomingWaves
from wgrse_hpc.scattering.tree import Part, Sheet
from wgrse_hpc.units import Array

PATTERNS = 8  # of sources; so many resonances can be told apart at one and the same energy


class Response(NamedTuple):
    """At one energy. Together they make one symmetric matrix."""

    inside: Array  # [pattern, pattern]
    emitted: Array  # [port, pattern]
    s_matrix: Array  # [port, port]


def with_sheets(items: Sequence[Part], reference: Section) -> list[Part]:
    """The device with a sheet before each scatterer. Repeats become their doublings."""
    seeds = count()

    def fed(part: Part) -> Part:
        return Chain((Sheet(next(seeds)), part))

    def in_row(part: Part) -> Part:
        is_plain = getattr(part, "section", None) == reference
        return part if is_plain else fed(inner(part))

    @cache
    def inner(part: Part) -> Part:
        if isinstance(part, Chain):
            return Chain(tuple(map(in_row, part.items)))
        if not isinstance(part, Repeat):
            return part
        whole = period = inner(part.body)
        for bit in bin(part.times)[3:]:
            whole = Chain((whole, fed(whole), *[fed(period)] * int(bit)))
        return whole

    return [items[0], *map(in_row, items[1:-1]), Sheet(next(seeds)), items[-1]]


def response(expansion: Expansion, items: Sequence[Part]) -> Response:
    """Of a device `with_sheets`."""
    root = Chain(tuple(items))
    whole = as_block(_ProbedCascade(expansion, [root], len(expansion.p)).piece(root))
    matrix, left = full_matrix(whole), len(whole.left)
    ports = np.r_[PATTERNS:left, left + PATTERNS : len(matrix)]
    return Response(
        matrix[:PATTERNS, :PATTERNS], matrix[ports, :PATTERNS], matrix[np.ix_(ports, ports)]
    )


def _probed(
    expansion: Expansion,
    leaf: Part,
    solve_cell: Callable[[Cell], SolvedCell],
    without_sources: Callable[[Part], Piece],
) -> Piece:
    if isinstance(leaf, Sheet):
        return _sheet_block(expansion, leaf)
    if isinstance(leaf, Cell):
        return _cell_block(solve_cell(leaf))
    return with_channels(without_sources(leaf), PATTERNS)


class _ProbedCascade(LayerCascade):
    def fold(self, items: Sequence[Part]) -> Piece:
        if len(items) == 2 and isinstance(items[0], Sheet):
            return _behind_sheet(self.expansion, items[0], self.piece(items[1]))
        return super().fold(items)

    def _leaf(self, part: Part) -> Piece:
        solve_cell = partial(SolvedCell, self.expansion, with_inside=True)
        return _probed(self.expansion, part, solve_cell, super()._leaf)


class ProbedSolution(FieldSolution):
    """The field in a device `with_sheets`. Its first inputs are the patterns' amplitudes."""

    channels = PATTERNS

    def _leaf(self, part: Part) -> Piece:
        return _probed(self.expansion, part, self._cells, super()._leaf)

    def _within(
        self, part: Part, arrivals: IncomingWaves, _: object
    ) -> Iterator[LayerField | CellField]:
        starts, from_left, from_right = arrivals
        waves = IncomingWaves(starts, from_left[PATTERNS:], from_right[PATTERNS:])
        if isinstance(part, Cell):
            loads = np.tensordot(_cell_loads(self._cells(part)), from_left[:PATTERNS], 1)
            yield self._in_cell(part, waves, loads)
        elif not isinstance(part, Sheet):
            yield from super()._within(part, waves, None)


def with_channels(piece: Piece, count: int) -> Piece:
    """Of a part without sources, which the channels simply cross."""
    if isinstance(piece, Propagation):
        return Propagation(np.append(np.ones(count), piece.factors))
    padded = Block(*(np.pad(matrix, (count, 0)) for matrix in piece))
    np.fill_diagonal(padded.through[:count, :count], 1)
    return padded


def with_sources(block: Block, to_left: Array, to_right: Array, own_response: Array) -> Block:
    """`to_left` and `to_right` are the waves [state, channel] that the sources send out."""
    padded = as_block(with_channels(block, count := len(own_response)))
    padded.left[:count] = np.hstack([own_response, to_left.T])
    padded.left[count:, :count] = to_left
    padded.through[count:, :count] = to_right
    return padded


def _sheet_block(expansion: Expansion, sheet: Sheet) -> Block:
    return _behind_sheet(expansion, sheet, Propagation(np.ones(PATTERNS + len(expansion.p))))


def _behind_sheet(expansion: Expansion, sheet: Sheet, piece: Piece) -> Block:
    """The sheet, and then the piece. Only the patterns' rows and columns change.

    A load s sends the waves Eᵀs / √p both ways, where E are the states. The sheet also mixes the
    patterns, so that equal parts are fed unalike.
    """
    points = expansion.basis.point_loads()
    strengths, mixing = _random_patterns(sheet.seed, points.shape[1])
    states = expansion.states.vectors[:, : len(expansion.p)]
    waves = states.T @ (points @ strengths) / np.sqrt(expansion.p)[:, None]
    left, through, right = as_block(piece)
    entering = np.vstack([mixing, waves])
    unfelt = len(entering) - len(left)  # states that die before they reach a scatterer
    left = np.pad(left, (0, unfelt)).astype(complex, copy=False)
    through = np.pad(through, ((0, 0), (0, unfelt))).astype(complex, copy=False)
    back = left @ entering
    through[:, :PATTERNS] = through @ entering
    left[PATTERNS:, :PATTERNS] = back[PATTERNS:] + entering[PATTERNS:]
    left[:PATTERNS, PATTERNS:] = left[PATTERNS:, :PATTERNS].T
    left[:PATTERNS, :PATTERNS] = waves.T @ waves + entering.T @ back
    return Block(left, through, right)


@lru_cache(maxsize=1024)
def _random_patterns(seed: int, points: int) -> tuple[Array, Array]:
    """The sources' strengths, [point, pattern], and a rotation of the patterns."""
    random = np.random.default_rng(seed)
    strengths = random.standard_normal((points, PATTERNS))
    return strengths, scipy.linalg.qr(random.standard_normal(2 * [PATTERNS]))[0]


def _cell_block(solved: SolvedCell) -> Block:
    loads = _cell_loads(solved)
    dark = np.zeros((solved.states, PATTERNS))
    traces = solved.traces(dark, dark, loads)
    return with_sources(
        solved.block(solved.states), *solved.leaving(traces), 0.5j * loads.T @ traces
    )


def _cell_loads(solved: SolvedCell) -> Array:
    """As [unknown, pattern], on the sides of its elements, and by the elements' size."""
    elements = solved.space.elements
    weights = np.zeros(solved.space.count)
    if not elements:  # the sheets between such cells are close enough
        return np.zeros((len(weights), PATTERNS), complex)
    for element in elements:
        weights[element.unknowns] += element.area
    random = np.random.default_rng(len(elements)).standard_normal((len(weights), PATTERNS))
    return np.sqrt(weights / weights.sum())[:, None] * random * (4 + 0j)
