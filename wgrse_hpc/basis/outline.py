"""What a mesh must know of a device at any energy: where its edges, corners and slopes are."""

from bisect import bisect
from collections import Counter, defaultdict
from functools import lru_cache
from itertools import pairwise

import numpy as np

from wgrse_hpc.case.geometry import Chain, Device, Graded, Node, Repeat, Section
from wgrse_hpc.materials.models import Material


class Outline:
    def __init__(self, device: Device) -> None:
        between = [layer.section_at(t) for layer in device.graded for t in (0.31, 0.5)]
        self._sections = list(dict.fromkeys([*device.sections, *between]))
        self.slopes = sorted(
            {
                (min(a, b), max(a, b))
                for layer in device.graded
                for start, end in zip(layer.start.regions, layer.end.regions)
                for a, b in zip(start[:2], end[:2])
                if a != b
            }
        )
        seen = Counter(
            (edge, section.materials[index], section.materials[index + 1])
            for section in self._sections
            for index, edge in enumerate(section.edges)
        )
        # An edge that is not the same in every section ends somewhere, in a corner.
        self.corners: dict[float, list[tuple[Material, Material]]] = defaultdict(list)
        for (edge, below, above), count in seen.items():
            if count < len(self._sections):
                self.corners[edge].append((below, above))
        self.lead_edges = {*device.left.edges, *device.right.edges}
        ends = {round(end, 9) for slope in self.slopes for end in slope}
        fixed = {edge for section in device.sections for edge in section.edges}
        fixed |= {edge for edge, _, _ in seen if not self.is_sloped(edge, edge)}
        self.edges = sorted(fixed | ends)
        first, inside, last = _steps(device.body) or (device.left, 0, device.left)
        self.steps: int = (device.left != first) + inside + (last != device.right)
        self.symmetric = all(_is_symmetric(section) for section in self._sections)
        self._materials: dict[tuple[float, float], set[Material]] = {}

    def is_sloped(self, low: float, high: float) -> bool:
        return any(start < high - 1e-8 and low + 1e-8 < end for start, end in self.slopes)

    def materials(self, low: float, high: float) -> set[Material]:
        """All that occur between two x."""
        if (low, high) not in self._materials:
            self._materials[low, high] = {
                material
                for edges, materials, _ in self._sections
                for material in materials[bisect(edges, low) : bisect(edges, high - 1e-10) + 1]
            }
        return self._materials[low, high]


def _steps(node: Node) -> tuple[Section, int, Section] | None:
    """The first section, the number of abrupt changes of section, and the last; None if empty."""
    if isinstance(node, Graded):
        return node.section_at(0), 0, node.section_at(1)
    if not isinstance(node, Chain | Repeat):
        assert isinstance(node.section, Section)
        return node.section, 0, node.section
    items, times = (node.items, 1) if isinstance(node, Chain) else ((node.body,), node.times)
    parts = [part for item in items if (part := _steps(item))]
    if not parts:
        return None
    once = sum(part[1] for part in parts) + sum(a[2] != b[0] for a, b in pairwise(parts))
    return parts[0][0], times * once + (times - 1) * (parts[0][0] != parts[-1][2]), parts[-1][2]


def _is_symmetric(section: Section) -> bool:
    edges = np.array(section.edges)
    mirrored = section.materials == section.materials[::-1]
    return mirrored and bool(np.all(np.abs(edges + edges[::-1]) < 1e-8))


@lru_cache(maxsize=4)
def outline(device: Device) -> Outline:
    return Outline(device)
