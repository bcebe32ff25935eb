"""The device as a tree of layers. Every node compares by value, so equal parts are solved once."""

import math
from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.models import Material, Mixture
from wgrse_hpc.units import Array

_EDGE_DECIMALS = 9  # keeps edges that differ only by round-off from leaving slivers


class Section(NamedTuple):
    """A cross-section: materials from the lower cladding to the upper, and the edges between."""

    edges: tuple[float, ...]
    materials: tuple[Material, ...]
    cladding_edges: tuple[float, ...] = ()  # those of a stack, or of a new endless medium

    def eps(self, energy_ev: float) -> Array:
        """As [material]."""
        return np.array([material.eps(energy_ev) for material in self.materials], complex)


class Region(NamedTuple):
    low: float
    high: float
    material: Material


class Drawing(NamedTuple):
    """Regions painted in order over the claddings, which meet under the first region: the core.

    The layers of the claddings' stacks come next, and have their outer faces at `stack_edges`.
    """

    below: Material
    above: Material
    regions: tuple[Region, ...]
    stack_edges: tuple[float, ...] = ()

    def section(self) -> Section:
        regions = [
            Region(round(low, _EDGE_DECIMALS), round(high, _EDGE_DECIMALS), material)
            for low, high, material in self.regions
        ]
        cuts = sorted({edge for region in regions for edge in region[:2]} - {-math.inf, math.inf})
        fill = [self.below if cut < 0 else self.above for cut in [-math.inf, *cuts]]
        for low, high, material in regions:
            first, last = bisect(cuts, low), bisect(cuts, high) + (high == math.inf)
            fill[first:last] = [material] * (last - first)
        changes = [i for i in range(len(cuts)) if fill[i] != fill[i + 1]]
        edges = tuple(cuts[i] for i in changes)
        outer = {round(edge, _EDGE_DECIMALS) for edge in self.stack_edges}
        outer |= {*edges[: fill[0] != self.below], *edges[::-1][: fill[-1] != self.above]}
        materials = (fill[0], *(fill[i + 1] for i in changes))
        return Section(
            edges, materials, tuple(edge for edge in edges if edge in outer) if outer else ()
        )

    def towards(self, end: "Drawing", fraction: float) -> "Drawing":
        """The drawing part of the way to `end`, region by region."""
        regions = (
            Region(
                a.low if a.low == b.low else a.low + fraction * (b.low - a.low),
                a.high if a.high == b.high else a.high + fraction * (b.high - a.high),
                _mix(a.material, b.material, fraction),
            )
            for a, b in zip(self.regions, end.regions, strict=True)
        )
        return self._replace(regions=tuple(regions))


def _mix(start: Material, end: Material, fraction: float) -> Material:
    if start == end or fraction == 0:
        return start
    return end if fraction == 1 else Mixture(start, end, fraction)


PROFILES = {
    "linear": lambda t: t,
    "smooth": lambda t: np.sin(np.pi * t / 2) ** 2,
    "bump": lambda t: np.sin(np.pi * t) ** 2,
}


class Blend(NamedTuple):
    """A weighted sum of sections' equations: what one half of a Magnus step propagates."""

    sections: tuple[Section, ...]
    weights: tuple[float, ...]


class Uniform(NamedTuple):
    section: Section | Blend
    length: float


class Graded(NamedTuple):
    start: Drawing
    end: Drawing
    length: float
    profile: str

    def section_at(self, position: float) -> Section:
        """The cross-section at `position`, from 0 at the left face to 1 at the right."""
        return self.start.towards(self.end, float(PROFILES[self.profile](position))).section()

    def crossings(self) -> list[float]:
        """The positions at which one edge overtakes another."""
        start, end = (np.ravel([r[:2] for r in side.regions]) for side in (self.start, self.end))
        start, end = start[np.isfinite(start)], end[np.isfinite(end)]
        before, after = np.subtract.outer(start, start), np.subtract.outer(end, end)
        swapped = (before > 1e-6) & (after < -1e-6)
        fractions = before[swapped] / (before - after)[swapped]
        if self.profile == "linear":
            return fractions.tolist()
        angles = np.arcsin(np.sqrt(fractions)) / np.pi
        return [*(2 * angles)] if self.profile == "smooth" else [*angles, *(1 - angles)]


@dataclass(frozen=True)
class Chain:
    items: tuple["Node", ...]

    @cached_property
    def length(self) -> float:
        return math.fsum(item.length for item in self.items)

    @cached_property
    def _hash(self) -> int:
        return hash(self.items)

    def __hash__(self) -> int:
        return self._hash


class Repeat(NamedTuple):
    body: "Node"
    times: int

    @property
    def length(self) -> float:
        return self.times * self.body.length


Node = Uniform | Graded | Chain | Repeat


def chain(nodes: Iterable[Node]) -> Node:
    """The nodes in a row, flattened and without parts of zero length."""
    items: list[Node] = []
    for node in nodes:
        if node.length > 0:
            items.extend(node.items if isinstance(node, Chain) else [node])
    return items[0] if len(items) == 1 else Chain(tuple(items))


def repeat(body: Node, times: int) -> Node:
    return body if times == 1 else chain([Repeat(body, times)])


def leaves(node: Node) -> Iterator[Uniform | Graded]:
    """The layers in order, with each repeat's body once."""
    if isinstance(node, Chain):
        for item in node.items:
            yield from leaves(item)
    elif isinstance(node, Repeat):
        yield from leaves(node.body)
    else:
        yield node


def layer_count(node: Node) -> int:
    """With every period written out."""
    if isinstance(node, Chain):
        return sum(map(layer_count, node.items))
    return node.times * layer_count(node.body) if isinstance(node, Repeat) else 1


def section_at(node: Node, z: float) -> Section:
    """The cross-section at a distance z from the node's left face."""
    if isinstance(node, Chain):
        for item in node.items[:-1]:
            if z < item.length:
                return section_at(item, z)
            z -= item.length
        return section_at(node.items[-1], z)
    if isinstance(node, Repeat):
        return section_at(node.body, z % node.body.length)
    if isinstance(node, Graded):
        return node.section_at(z / node.length)
    assert isinstance(node.section, Section)
    return node.section


@dataclass(frozen=True, eq=False)
class Device:
    plain: Section
    half_thickness: float
    left: Section
    right: Section
    body: Node

    @cached_property
    def graded(self) -> list[Graded]:
        return list(dict.fromkeys(leaf for leaf in leaves(self.body) if isinstance(leaf, Graded)))

    @cached_property
    def uniform_sections(self) -> list[Section]:
        """The distinct sections of the leads and of the uniform layers."""
        found = (leaf.section for leaf in leaves(self.body) if isinstance(leaf, Uniform))
        distinct = dict.fromkeys([self.left, self.right, *found])
        return [section for section in distinct if isinstance(section, Section)]

    @cached_property
    def sections(self) -> list[Section]:
        """The uniform sections and the ends of the graded layers."""
        ends = (end.section() for layer in self.graded for end in (layer.start, layer.end))
        return list(dict.fromkeys([*self.uniform_sections, *ends]))

    @cached_property
    def materials(self) -> list[Material]:
        """The pure materials in use."""
        found = [material for section in self.sections for material in section.materials]
        for layer in self.graded:
            found += [region.material for region in layer.start.regions + layer.end.regions]
        return list(dict.fromkeys(pure for material in found for pure in _ingredients(material)))

    def largest_index(self, energy_ev: float) -> float:
        """Of the dielectrics; fields in metals decay instead of oscillating."""
        return math.sqrt(max(complex(m.eps(energy_ev)).real for m in self.materials))


@lru_cache(maxsize=4)
def cladding_along(device: Device, face: int) -> Section:
    """The endless media below (0) or above (-1), as a section along z."""
    runs = [(0.0, device.left.materials[face])]
    runs = _merged([*runs, *_cladding_runs(device.body, face), (0.0, device.right.materials[face])])
    edges = tuple(accumulate(length for length, _ in runs[:-1]))
    return Section(edges, tuple(material for _, material in runs))


def _cladding_runs(node: Node, face: int) -> list[tuple[float, Material]]:
    if isinstance(node, Chain):
        return _merged(run for item in node.items for run in _cladding_runs(item, face))
    if not isinstance(node, Repeat):
        return [(node.length, section_at(node, 0).materials[face])]
    period = _cladding_runs(node.body, face)
    if len(period) == 1:
        return [(node.length, period[0][1])]
    if len(period) * node.times > limits.CLADDING_CHANGES:
        raise WgrseError(
            f"device.layers: radiation is followed through at most {limits.CLADDING_CHANGES} "
            "changes of the endless medium, which is the limit"
        )
    return _merged(period * node.times)


def _merged(runs: Iterable[tuple[float, Material]]) -> list[tuple[float, Material]]:
    groups = groupby(runs, key=lambda run: run[1])
    return [(math.fsum(run[0] for run in group), material) for material, group in groups]


def _ingredients(material: Material) -> list[Material]:
    if isinstance(material, Mixture):
        return _ingredients(material.start) + _ingredients(material.end)
    return [material]
