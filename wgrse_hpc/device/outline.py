"""What a mesh must know of a device at any energy: where its edges, corners and shapes are."""

from bisect import bisect
from collections import Counter, defaultdict
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Cell, Slice
from wgrse_hpc.device.geometry import (
    Chain,
    Device,
    Graded,
    Node,
    Repeat,
    Uniform,
    neighbouring_cells,
)
from wgrse_hpc.device.sections import Section
from wgrse_hpc.materials.models import Material

_NEAR_NM = 100.0  # beyond this, a cell's corners ask nothing of its neighbour's mesh


class Outline:
    def __init__(self, device: Device) -> None:
        self._sections = device.sections
        run = _joined(
            [_Run(device.left, device.left), _run(device.body), _Run(device.right, device.right)]
        )
        assert run
        self.steps, self.junctions = run.steps, run.junctions
        # An edge that is not the same in every section ends somewhere, in a corner; or else it
        # moves within a cell, and then only the junctions can tell.
        groups = run.junctions if device.cells else [self._sections]
        self.corners: dict[float, list[tuple[Material, Material]]] = defaultdict(list)
        for group in groups:
            seen = Counter(
                (edge, section.materials[index], section.materials[index + 1])
                for section in group
                for index, edge in enumerate(section.edges)
            )
            for (edge, below, above), count in seen.items():
                if count < len(group):
                    self.corners[edge].append((below, above))
        # For each cell, those beside it, with the z at which they start.
        self.neighbours: dict[Cell, set[tuple[Cell, float]]] = defaultdict(set)
        for before, gap, after in neighbouring_cells(device.body) if device.cells else ():
            if gap < _NEAR_NM:
                self.neighbours[before].add((after, before.length + gap))
                self.neighbours[after].add((before, -before.length - gap))
        self.lead_edges = {*device.left.edges, *device.right.edges}
        self.edges = sorted({edge for section in self._sections for edge in section.edges})
        reached = [x for cell in device.cells for piece in cell.slices for x in _reached(piece)]
        self.shaped = (min(reached), max(reached)) if reached else None
        everything = [
            *self.edges,
            *reached,
            *(
                c.x
                for cell in device.cells
                for piece in cell.slices
                for c in piece.curves
                if not c.size
            ),
        ]
        self.extent = (min(everything), max(everything)) if everything else None
        self.symmetric = not device.turns_aside and all(map(is_symmetric, self._sections))
        self._materials: dict[tuple[float, float], set[Material]] = {}

    def materials(self, low: float, high: float) -> set[Material]:
        """All that occur between two x."""
        if (low, high) not in self._materials:
            self._materials[low, high] = {
                material
                for edges, materials, _ in self._sections
                for material in materials[bisect(edges, low) : bisect(edges, high - 1e-10) + 1]
            }
        return self._materials[low, high]


def _reached(piece: Slice) -> list[float]:
    """The extremes in x of what varies in it."""
    found = []
    for index, curve in enumerate(piece.curves):
        if curve.size or not all(isinstance(m, Material) for m in piece.media[index : index + 2]):
            crests = {"arc": [curve.z], "wave": [curve.z + curve.scale * np.pi / 2]}.get(
                curve.kind, []
            )
            z = np.clip([piece.start, piece.end, *crests], piece.start, piece.end)
            found += curve.at(z).tolist()
    return found


class _Run(NamedTuple):
    """A stretch of the device: its end sections, and the abrupt changes of section within it."""

    first: Section
    last: Section
    steps: int = 0
    junctions: frozenset[tuple[Section, Section]] = frozenset()


def _run(node: Node) -> _Run | None:
    if isinstance(node, Chain):
        return _joined([_run(item) for item in node.items])
    if isinstance(node, Repeat):
        once = _run(node.body)
        twice = _joined([once, once])
        assert once and twice
        return twice._replace(steps=once.steps + (node.times - 1) * (twice.steps - once.steps))
    if isinstance(node, Cell):
        return _Run(*node.ends, 2)
    if isinstance(node, Graded):
        return _Run(node.section_at(0), node.section_at(1))
    assert isinstance(node, Uniform) and isinstance(node.section, Section)
    return _Run(node.section, node.section)


def _joined(runs: list[_Run | None]) -> _Run | None:
    parts = [run for run in runs if run]
    if not parts:
        return None
    changes = [(a.last, b.first) for a, b in pairwise(parts) if a.last[:2] != b.first[:2]]
    junctions = frozenset(changes).union(*(part.junctions for part in parts))
    steps = len(changes) + sum(part.steps for part in parts)
    return _Run(parts[0].first, parts[-1].last, steps, junctions)


def is_symmetric(section: Section) -> bool:
    edges = np.array(section.edges)
    mirrored = section.materials == section.materials[::-1]
    return mirrored and bool(np.all(np.abs(edges + edges[::-1]) < 1e-8))


@lru_cache(maxsize=4)
def outline(device: Device) -> Outline:
    return Outline(device)
