"""The periods of an apodized or chirped grating, interpolated in the numbers that differ.

Their S-matrices are analytic in a length, a permittivity, a radius, and an edge within one element.
"""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import reduce
from itertools import compress, islice, product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wgrse_hpc.device.cells import Cell, Curve, Slice
from wgrse_hpc.device.geometry import Chain, Uniform
from wgrse_hpc.device.sections import Section
from wgrse_hpc.interpolation.chebyshev import to_coefficients
from wgrse_hpc.materials.models import Material, Mixture
from wgrse_hpc.scattering.blocks import Block
from wgrse_hpc.scattering.tree import Part, Segment
from wgrse_hpc.units import Array

CELL_ROUNDING_NM = 1e-7  # cells that differ by less count as equal anyway
_ROUNDING = 1e-11  # nm, or of a fraction
_MOST_AXES = 2  # the nodes multiply: a third would take over 200 solves
# On each axis, to start from. More are added until the last coefficients are negligible.
_FIRST_NODES, _FIRST_NODES_WITH_CELLS = 6, 8


class Series(NamedTuple):
    """Segments of one form, whose numbers are middle + position @ spans."""

    members: list[Segment]
    middle: Array  # [number]
    spans: Array  # [axis, number]
    positions: Array  # [member, axis], from -1 to 1
    counts: tuple[int, ...]  # of the nodes on each axis

    @property
    def pays(self) -> bool:
        """Whether solving the nodes is clearly cheaper than solving the members."""
        return 1.5 * math.prod(self.counts) < len(self.members)

    def nodes(self) -> list[Segment]:
        """The segments at the tensor grid of Chebyshev points, the last axis fastest."""
        grid = product(*map(chebyshev.chebpts2, self.counts))
        return [_rebuilt(self.members[0], self.middle + np.array(at) @ self.spans) for at in grid]

    def weights(self) -> Array:
        """W [member, node], such that a member's S-matrix is Σ W S(node)."""
        axes = (
            chebyshev.chebvander(own, count - 1) @ to_coefficients(count)
            for own, count in zip(self.positions.T, self.counts)
        )
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), axes)

    @property
    def has_cells(self) -> bool:
        return any(isinstance(item, Cell) for item in self.members[0].body.items)

    def tail(self, matrices: Array, axis: int) -> Array:
        """What the last two Chebyshev polynomials of an axis add to `matrices`, [node, ...]."""
        count = self.counts[axis]
        last = chebyshev.chebvander(chebyshev.chebpts2(count), count - 1)[:, -2:]
        grid = matrices.reshape(*self.counts, -1)
        added = np.tensordot(last @ to_coefficients(count)[-2:], grid, (1, axis))
        return np.moveaxis(added, 0, axis).reshape(matrices.shape)


def series_among(
    segments: Sequence[Segment], walls: Sequence[float] = (), level: int = 0
) -> list[Series]:
    """The families of segments that are worth interpolating.

    Args:
        segments: all distinct.
        walls: rising x, such as the elements' ends, that no edge of a layer crosses in a series.
        level: each starts from one more node, so that two levels do not share an error.
    """
    forms = defaultdict(list)
    for segment in segments:
        form = tuple(_form(item, walls) for item in segment.body.items)
        if None not in form:
            forms[form].append(segment)
    found = (_series(members, level) for members in forms.values() if len(members) > _FIRST_NODES)
    return [series for series in found if series and series.pays]


def to_solve(segments: Sequence[Segment], found: Sequence[Series]) -> list[Segment]:
    """The nodes of the series, and the segments that are in none."""
    covered = {member for series in found for member in series.members}
    nodes = (node for series in found for node in series.nodes())
    return list(dict.fromkeys([*(s for s in segments if s not in covered), *nodes]))


def stacked(blocks: Sequence[Block]) -> Block:
    """With a new first axis. A state that some of them do not list is dead in those."""
    found = []
    for matrices in zip(*blocks):
        found.append(np.zeros((len(blocks), *np.max([m.shape for m in matrices], 0)), complex))
        for target, matrix in zip(found[-1], matrices):
            target[..., : matrix.shape[-2], : matrix.shape[-1]] = matrix
    return Block(*found)


def _form(item: Part, walls: Sequence[float]) -> Hashable:
    """What the members of a series have in common; None for what cannot be in one."""
    if isinstance(item, Cell) and not item.can_be_redrawn:
        return None
    if isinstance(item, Cell) and all(isinstance(medium, Material) for medium in item.media):
        return tuple(
            (piece.media, *((curve.kind, np.sign(curve.size)) for curve in piece.curves))
            for piece in item.slices
        )
    if not isinstance(item, Uniform) or not isinstance(item.section, Section):
        return None
    edges, materials, cladding_edges = item.section
    media = tuple((m.start, m.end) if isinstance(m, Mixture) else m for m in materials)
    places = tuple(bisect(walls, edge) for edge in edges)
    # The fastest states are smooth in a length only within about an octave.
    return media, places, cladding_edges, math.frexp(item.length)[1]


def _section_of(item: Part) -> Section:
    assert isinstance(item, Uniform) and isinstance(item.section, Section)  # see `_form`
    return item.section


def _numbers(segment: Segment) -> Iterator[tuple[float, bool]]:
    """Each with whether it places an edge."""
    for item in segment.body.items:
        if isinstance(item, Cell):
            for start, end, curves, *_ in item.slices:
                numbers = (start, end, *(number for curve in curves for number in curve[1:5]))
                yield from ((number, True) for number in numbers)
        else:
            edges, materials, _ = _section_of(item)
            yield item.length, False
            yield from ((edge, True) for edge in edges)
            yield from ((m.fraction, False) for m in materials if isinstance(m, Mixture))


def _rebuilt(segment: Segment, numbers: Array) -> Segment:
    """A segment of the same form with other numbers, in the order of `_numbers`."""
    values = iter(numbers.tolist())

    def sliced(piece: Slice) -> Slice:
        start, end = islice(values, 2)
        curves = tuple(Curve(curve.kind, *islice(values, 4)) for curve in piece.curves)
        return Slice(start, end, curves, piece.media)

    def layer(section: Section) -> Uniform:
        length, *edges = islice(values, 1 + len(section.edges))
        materials = tuple(
            Mixture(m.start, m.end, next(values)) if isinstance(m, Mixture) else m
            for m in section.materials
        )
        return Uniform(section._replace(edges=tuple(edges), materials=materials), length)

    items = (
        Cell(tuple(map(sliced, item.slices)))
        if isinstance(item, Cell)
        else layer(_section_of(item))
        for item in segment.body.items
    )
    return Segment(Chain(tuple(items)))


def _series(members: list[Segment], level: int) -> Series | None:
    """Of them all; or else without the odd ones, such as a period that a lead cuts short."""
    cells = any(isinstance(item, Cell) for item in members[0].body.items)
    rounding = CELL_ROUNDING_NM if cells else _ROUNDING
    nodes = (_FIRST_NODES_WITH_CELLS if cells else _FIRST_NODES) + level
    table = np.array([[number for number, _ in _numbers(member)] for member in members])
    if found := _on_axes(members, table, rounding, nodes):
        return found
    widest = np.argmax(np.ptp(np.quantile(table, [0.25, 0.75], axis=0), axis=0))
    low, high = table[np.argsort(table[:, widest])[[len(table) // 4, 3 * len(table) // 4]]]
    if high[widest] == low[widest]:
        return None
    along = (table[:, widest] - low[widest]) / (high - low)[widest]
    typical = np.abs(table - low - np.outer(along, high - low)).max(axis=1) <= rounding
    return _on_axes(list(compress(members, typical)), table[typical], rounding, nodes)


def _on_axes(members: list[Segment], table: Array, rounding: float, nodes: int) -> Series | None:
    """The series in which each number follows one of a few axes linearly, if there is one.

    Args:
        table: the members' numbers, [member, number].
        rounding: how far a number may lie off its axis.
        nodes: on each axis.
    """
    middle, half = (table.max(axis=0) + table.min(axis=0)) / 2, np.ptp(table, axis=0) / 2
    rest, spans, positions = table - middle, list[Array](), []
    while np.abs(rest).max() > rounding:
        if len(spans) == _MOST_AXES:
            return None
        leading = np.argmax(np.abs(rest).max(axis=0))
        positions.append(rest[:, leading] / half[leading])
        span = half * np.sign(positions[-1] @ rest)
        follows = np.abs(rest - np.outer(positions[-1], span)).max(axis=0) <= rounding
        spans.append(span * follows)
        rest[:, follows] = 0
    edges = np.array([is_edge for _, is_edge in _numbers(members[0])])
    # Edges that move apart from each other might cross at a node.
    if not spans or sum(span[edges].any() for span in spans) > 1:
        return None
    counts = (nodes,) * len(spans)
    return Series(members, middle, np.array(spans), np.transpose(positions), counts)
