"""The device as a tree of layers. Every node compares by value, so equal parts are solved once."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, groupby, pairwise
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.device.cells import Cell, Slice, materials_of
from wgrse_hpc.device.forks import Fork
from wgrse_hpc.device.sections import Drawing, Section
from wgrse_hpc.device.strips import Column, Stack
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.models import Material, Mixture

SIDES = ("left", "right")  # of a device's two leads
PROFILES = {
    "linear": lambda t: t,
    "smooth": lambda t: np.sin(np.pi * t / 2) ** 2,
    "bump": lambda t: np.sin(np.pi * t) ** 2,
}


def profile_at(profile: str | list[list[float]], position: Any) -> Any:
    """The fraction, for a named profile or for rows of [position, fraction]."""
    if isinstance(profile, str):
        return PROFILES[profile](position)
    return np.interp(position, *np.transpose(profile))


class Blend(NamedTuple):
    """A weighted sum of sections' equations: what one half of a Magnus step propagates."""

    sections: tuple[Section, ...]
    weights: tuple[float, ...]


class Uniform(NamedTuple):
    section: Section | Blend
    length: float


class Graded(NamedTuple):
    """It stays a layer only for the analytic basis; otherwise it becomes a cell."""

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


class HasLength(Protocol):
    @property
    def length(self) -> float: ...


Item = TypeVar("Item", bound=HasLength, covariant=True)


@dataclass(frozen=True)
class Chain(Generic[Item]):
    """Its items in a row."""

    items: tuple[Item, ...]

    @cached_property
    def length(self) -> float:
        return math.fsum(item.length for item in self.items)

    @cached_property
    def _hash(self) -> int:
        return hash(self.items)

    def __hash__(self) -> int:
        return self._hash


class Repeat(NamedTuple, Generic[Item]):
    body: Item
    times: int

    @property
    def length(self) -> float:
        return self.times * self.body.length


Node = Uniform | Graded | Cell | Chain["Node"] | Repeat["Node"]


def chain(nodes: Iterable[Node]) -> Node:
    """The nodes in a row, flattened and without parts of zero length."""
    items: list[Node] = []
    for node in nodes:
        if node.length > 0:
            items.extend(node.items if isinstance(node, Chain) else [node])
    return items[0] if len(items) == 1 else Chain(tuple(items))


def repeat(body: Node, times: int) -> Node:
    return body if times == 1 else chain([Repeat(body, times)])


def leaves(node: Node) -> Iterator[Uniform | Graded | Cell]:
    """The layers in order, with each repeat's body once."""
    if isinstance(node, Chain):
        for item in node.items:
            yield from leaves(item)
    elif isinstance(node, Repeat):
        yield from leaves(node.body)
    else:
        yield node


def leaves_between(
    node: Node, low: float, high: float, start: float = 0.0
) -> Iterator[tuple[float, Uniform | Graded | Cell]]:
    """Those that reach between these two z, each with the z at which it starts."""
    if high < start or start + node.length < low:
        return
    if isinstance(node, Chain):
        for item, offset in zip(
            node.items, accumulate((i.length for i in node.items), initial=0.0)
        ):
            yield from leaves_between(item, low, high, start + offset)
    elif isinstance(node, Repeat):
        period = node.body.length
        first, last = (int(np.clip((z - start) // period, 0, node.times - 1)) for z in (low, high))
        for number in range(first, last + 1):
            yield from leaves_between(node.body, low, high, start + number * period)
    else:
        yield start, node


def slices_in(leaf: Uniform | Graded | Cell) -> tuple[Slice, ...]:
    """Of a cell or a uniform layer, from z = 0."""
    if isinstance(leaf, Cell):
        return leaf.slices
    assert isinstance(leaf, Uniform) and isinstance(leaf.section, Section)
    return (Slice.of(leaf.section, 0.0, leaf.length),)


def neighbours(node: Node) -> tuple[Node, Node, set[tuple[Node, Node]]]:
    """Its first leaf and its last, and each two that touch."""
    if not isinstance(node, Chain | Repeat):
        return node, node, set()
    rows = (
        list(map(neighbours, node.items))
        if isinstance(node, Chain)
        else 2 * [neighbours(node.body)]
    )
    touching = {(before[1], after[0]) for before, after in pairwise(rows)}
    return rows[0][0], rows[-1][1], touching.union(*(row[2] for row in rows))


def neighbouring_cells(node: Node) -> set[tuple[Cell, float, Cell]]:
    """Each two cells that follow each other, with the length between them."""
    return _cell_row(node)[2]


_End = tuple[Cell | None, float]  # the cell nearest to an end, and its distance from it


def _cell_row(node: Node) -> tuple[_End, _End, set[tuple[Cell, float, Cell]]]:
    if not isinstance(node, Chain | Repeat):
        end = (node, 0.0) if isinstance(node, Cell) else (None, node.length)
        return end, end, set()
    rows = (
        list(map(_cell_row, node.items)) if isinstance(node, Chain) else 2 * [_cell_row(node.body)]
    )
    head: _End = (None, node.length)
    cell, since, pairs = None, 0.0, set()
    for (first, before), tail, inner in rows:
        pairs |= inner
        if first and cell:
            pairs.add((cell, since + before, first))
        elif first:
            head = first, since + before
        cell, since = tail if first else (cell, since + before)
    return head, (cell, since if cell else node.length), pairs


def layer_count(node: HasLength) -> int:
    """With every period written out."""
    if isinstance(node, Chain):
        return sum(map(layer_count, node.items))
    return node.times * layer_count(node.body) if isinstance(node, Repeat) else 1


def length_of(section: Section, node: Node) -> float:
    """How much of the node is uniform layers of this section."""
    if isinstance(node, Chain):
        return sum(length_of(section, item) for item in node.items)
    if isinstance(node, Repeat):
        return node.times * length_of(section, node.body)
    return node.length if isinstance(node, Uniform) and node.section == section else 0.0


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
    if isinstance(node, Cell):
        return node.section_at(z)
    if isinstance(node, Graded):
        return node.section_at(z / node.length)
    assert isinstance(node.section, Section)
    return node.section


class PortChoice(NamedTuple):
    """The keys `ports`, `modes` and `n_eff_near` of a case's [device]."""

    arms: bool = False
    modes: int | None = None
    n_eff_near: float | None = None


OWN_MODES = PortChoice()


@dataclass(frozen=True, eq=False)
class Device:
    plain: Section
    half_thickness: float  # of the core; in a round guide, its radius
    left: Section
    right: Section
    body: Node
    ports: PortChoice
    side_faces: tuple[int, ...] = ()  # as in `Frame`

    @cached_property
    def leads(self) -> list[Section]:
        """The left, the right, and then along z the arms that leave through each side face."""
        return [self.left, self.right, *(cladding_along(self, face) for face in self.side_faces)]

    @cached_property
    def graded(self) -> list[Graded]:
        return list(dict.fromkeys(leaf for leaf in leaves(self.body) if isinstance(leaf, Graded)))

    @cached_property
    def cells(self) -> list[Cell]:
        return list(dict.fromkeys(leaf for leaf in leaves(self.body) if isinstance(leaf, Cell)))

    @cached_property
    def bends(self) -> list[tuple[float, float]]:
        """The greatest curvature of each bent slice, and the `ramp` of its turn; each pair once."""
        pieces = (piece for cell in self.cells for piece in cell.slices)
        turns = ((p.turn, own) for p in pieces if p.turn for own in p.turn.bends(p.start, p.end))
        # The gentle start of a long clothoid is no bend of its own.
        sharpest = {
            (k > 0, ramp, k if isinstance(turn, Fork) or not (ramp or turn.rate) else 0): (k, ramp)
            for turn, (k, ramp) in sorted(turns, key=lambda pair: abs(pair[1][0]))
        }
        return list(sharpest.values())

    @cached_property
    def turns_aside(self) -> bool:
        """Whether its frame breaks any mirror plane along its axis."""
        return any(p.turn and not p.turn.is_even for cell in self.cells for p in cell.slices)

    @cached_property
    def uniform_sections(self) -> list[Section]:
        """The distinct sections of the leads and of the uniform layers."""
        found = (leaf.section for leaf in leaves(self.body) if isinstance(leaf, Uniform))
        distinct = dict.fromkeys([self.left, self.right, *found])
        return [section for section in distinct if isinstance(section, Section)]

    @cached_property
    def sections(self) -> list[Section]:
        """The uniform sections and the ends of the graded layers and the cells."""
        ends = (end.section() for layer in self.graded for end in (layer.start, layer.end))
        return list(
            dict.fromkeys(
                [*self.uniform_sections, *ends, *(end for cell in self.cells for end in cell.ends)]
            )
        )

    @cached_property
    def materials(self) -> list[Material]:
        """The pure materials in use."""
        found = [material for section in self.sections for material in section.materials]
        for layer in self.graded:
            found += [region.material for region in layer.start.regions + layer.end.regions]
        found += [m for cell in self.cells for medium in cell.media for m in materials_of(medium)]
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
    if isinstance(node, Cell):
        return _merged((p.end - p.start, materials_of(p.media[face])[0]) for p in node.slices)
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
    if isinstance(material, Column):
        return [pure for own in material.profile.materials for pure in _ingredients(own)]
    if isinstance(material, Stack):
        painted = material.base, *(patch.material for patch in material.patches)
        return [pure for own in painted for pure in _ingredients(own)]
    if isinstance(material, Mixture):
        return _ingredients(material.start) + _ingredients(material.end)
    return [*material.parts]
