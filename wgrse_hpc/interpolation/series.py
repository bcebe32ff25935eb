"""The periods of an apodized or chirped grating, interpolated in the numbers that differ.

Their S-matrices are analytic in a length, in a permittivity, and in an edge within one element.
"""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wgrse_hpc.case.geometry import Chain, Uniform
from wgrse_hpc.case.sections import Section
from wgrse_hpc.materials.models import Mixture
from wgrse_hpc.scattering.blocks import Block
from wgrse_hpc.scattering.tree import Part, Segment
from wgrse_hpc.units import Array

_MOST_AXES = 2
_FIRST_NODES = 6
_ON_LINE = 1e-11  # nm, or of a fraction; no more than the rounding of a description


class Series(NamedTuple):
    """Segments of one form, whose numbers are middle + position @ spans."""

    members: list[Segment]
    middle: Array  # [number]
    spans: Array  # [axis, number]
    positions: Array  # [member, axis], from -1 to 1
    counts: tuple[int, ...]  # of the nodes on each axis

    @property
    def pays(self) -> bool:
        return 1.5 * math.prod(self.counts) < len(self.members)

    def nodes(self) -> list[Segment]:
        grid = product(*map(chebyshev.chebpts2, self.counts))
        return [_rebuilt(self.members[0], self.middle + np.array(at) @ self.spans) for at in grid]

    def weights(self) -> Array:
        """As [member, node]."""
        axes = (
            chebyshev.chebvander(own, count - 1) @ _to_coefficients(count)
            for own, count in zip(self.positions.T, self.counts)
        )
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), axes)

    def refined(self, blocks: Mapping[Part, Block], target: float) -> "Series":
        """With more nodes on each axis whose Chebyshev coefficients end above the target."""
        matrices, counts = stacked([blocks[node] for node in self.nodes()]), []
        for axis, count in enumerate(self.counts):
            last = _to_coefficients(count)[-2:]
            ends = (np.tensordot(last, m.reshape(*self.counts, -1), (1, axis)) for m in matrices)
            smooth = max(np.abs(end).max(initial=0) for end in ends) <= target
            counts.append(count if smooth else count + 1 + count // 5)
        return self._replace(counts=tuple(counts))


def series_among(segments: Sequence[Segment], walls: Sequence[float] = ()) -> list[Series]:
    """No edge of a series crosses any of the rising `walls`."""
    forms = defaultdict(list)
    for segment in segments:
        items = segment.body.items
        if all(isinstance(item, Uniform) and isinstance(item.section, Section) for item in items):
            forms[tuple(_form(item.section, walls) for item in items)].append(segment)
    found = (_series(members) for members in forms.values() if len(members) > _FIRST_NODES)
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


def _to_coefficients(count: int) -> Array:
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1))


def _form(section: Section, walls: Sequence[float]) -> Hashable:
    media = tuple((m.start, m.end) if isinstance(m, Mixture) else m for m in section.materials)
    return media, tuple(bisect(walls, edge) for edge in section.edges), section.cladding_edges


def _numbers(segment: Segment) -> Iterator[tuple[float, bool]]:
    """Each with whether it is an edge."""
    for section, length in segment.body.items:
        yield length, False
        yield from ((edge, True) for edge in section.edges)
        yield from ((m.fraction, False) for m in section.materials if isinstance(m, Mixture))


def _rebuilt(segment: Segment, numbers: Array) -> Segment:
    values, items = iter(numbers.tolist()), []
    for section, _ in segment.body.items:
        length, edges = next(values), tuple(next(values) for _ in section.edges)
        materials = tuple(
            Mixture(m.start, m.end, next(values)) if isinstance(m, Mixture) else m
            for m in section.materials
        )
        items.append(Uniform(section._replace(edges=edges, materials=materials), length))
    return Segment(Chain(tuple(items)))


def _series(members: list[Segment]) -> Series | None:
    table = np.array([[number for number, _ in _numbers(member)] for member in members])
    middle, half = (table.max(axis=0) + table.min(axis=0)) / 2, np.ptp(table, axis=0) / 2
    rest, spans, positions = table - middle, list[Array](), []
    while np.abs(rest).max() > _ON_LINE:
        if len(spans) == _MOST_AXES:
            return None
        leading = np.argmax(np.abs(rest).max(axis=0))
        positions.append(rest[:, leading] / half[leading])
        span = half * np.sign(positions[-1] @ rest)
        follows = np.abs(rest - np.outer(positions[-1], span)).max(axis=0) <= _ON_LINE
        spans.append(span * follows)
        rest[:, follows] = 0
    edges = np.array([is_edge for _, is_edge in _numbers(members[0])])
    # Edges that move apart from each other might cross at a node.
    if not spans or sum(span[edges].any() for span in spans) > 1:
        return None
    counts = (_FIRST_NODES,) * len(spans)
    return Series(members, middle, np.array(spans), np.transpose(positions), counts)
