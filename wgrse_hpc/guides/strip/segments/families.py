"""Which uniform layers share a mesh that stands still, and which become cells instead.

Layers that touch need each other's edges in their mesh. Where that would gather too many, as in a
grating whose teeth all differ, the layers become a cell, whose lines move from edge to edge.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cache
from itertools import groupby, pairwise
from typing import Any

from wgrse_hpc.device.cells import Cell, Slice
from wgrse_hpc.device.geometry import (
    Chain,
    Device,
    Node,
    Repeat,
    Uniform,
    chain,
    leaves,
    neighbours,
    repeat,
)
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.strip.section.mesher import edges_of

_MOST_IDLE_EDGES = 8  # beyond those of any one section; each makes every layer's space larger
_LONGEST_IN_A_CELL = 200.0  # radians; of a longer layer, only the ends go into cells
_MARGIN = 6.0  # radians of such a layer that do, within which the near field of a step dies


def end_of(leaf: Node, end: int) -> Section:
    """Its section at its start (0), or at its end (1)."""
    section = leaf.ends[end] if isinstance(leaf, Cell) else leaf.section  # type: ignore[union-attr]
    assert isinstance(section, Section)
    return section


def contacts(device: Device, body: Node) -> list[tuple[Node, Node]]:
    """Each two leaves that touch, leads included, in an order that is the same on all ranks."""
    row = Chain(
        (Uniform(device.left, 0.0), *[body] * bool(body.length), Uniform(device.right, 0.0))
    )
    numbers: dict[Node, int] = {leaf: number for number, leaf in enumerate(leaves(row))}
    return sorted(neighbours(row)[2], key=lambda two: (numbers[two[0]], numbers[two[1]]))


def families_of(touching: Iterable[tuple[Node, Node]]) -> list[list[Section]]:
    """The sets of sections that touch each other."""
    family: dict[Section, list[Section]] = {}
    for before, after in touching:
        first, second = (
            family.setdefault(section, [section])
            for section in (end_of(before, 1), end_of(after, 0))
        )
        if first is not second:
            first += second
            family |= dict.fromkeys(second, first)
    return list({id(members): members for members in family.values()}.values())


def likeness(device: Device) -> Hashable:
    """Equal for devices whose meshes are the same: in which the same things touch, and no layers
    that differ become cells."""
    touching = contacts(device, device.body)
    if any(map(_is_crowded, families_of(touching))):
        return device.body
    return frozenset(tuple(getattr(leaf, "section", leaf) for leaf in pair) for pair in touching)


def regrouped(device: Device, k: float) -> Node:
    """Its layers and cells, as they are best meshed. `k` is the wavenumber in the densest
    medium."""
    return _without_steps_between_cells(_without_crowds(device, k))


def _without_steps_between_cells(node: Node) -> Node:
    """Within one mesh a step's singular field costs far less than on a joint between two."""
    if isinstance(node, Repeat):
        return Repeat(_without_steps_between_cells(node.body), node.times)
    if not isinstance(node, Chain):
        return node
    groups = list[list[Any]]()
    for before, item in pairwise([None, *map(_without_steps_between_cells, node.items)]):
        is_step = (
            isinstance(before, Cell) and isinstance(item, Cell) and before.ends[1] != item.ends[0]
        )
        groups += [[]] * (not is_step)
        groups[-1].append(item)
    return chain(
        Cell.of([piece for cell in group for piece in cell.slices]) if group[1:] else group[0]
        for group in groups
    )


def _without_crowds(device: Device, k: float) -> Node:
    """Its layers, with cells in place of those whose families have too many edges."""
    families = families_of(contacts(device, device.body))
    crowded = {section for family in families if _is_crowded(family) for section in family}

    def is_in_crowd(node: Node) -> bool:
        return isinstance(node, Uniform) and node.section in crowded

    @cache
    def changed(node: Node) -> Node:
        items = node.items if isinstance(node, Chain) else [node]
        row = list[Node]()
        for in_crowd, run in groupby(_opened(items, is_in_crowd), is_in_crowd):
            if in_crowd:
                row += _as_cells([leaf for leaf in run if isinstance(leaf, Uniform)], k)
            else:
                row += (
                    repeat(changed(o.body), o.times) if isinstance(o, Repeat) else o for o in run
                )
        return chain(row)

    return changed(device.body) if crowded else device.body


def _is_crowded(family: list[Section]) -> bool:
    each = [edges_of([section]) for section in family]
    return any(
        len(together.places) > max(len(edges[along].places) for edges in each) + _MOST_IDLE_EDGES
        for along, together in enumerate(edges_of(family))
    )


def _opened(items: Iterable[Node], is_in_crowd: Callable[[Node], bool]) -> Iterator[Node]:
    """With each repeat turned so that it begins and ends in the middle of a layer."""
    for item in items:
        if not (isinstance(item, Repeat) and isinstance(item.body, Chain)):
            yield item
        elif isinstance(first := item.body.items[0], Uniform) and is_in_crowd(first):
            half, rest = first._replace(length=first.length / 2), item.body.items[1:]
            yield from (half, Repeat(Chain((half, *rest, half)), item.times - 1), half)
            yield from _opened(rest, is_in_crowd)
        else:
            yield item


def _as_cells(layers: list[Uniform], k: float) -> Iterator[Node]:
    if len(layers) == 1:
        yield layers[0]
        return
    slices = list[Slice]()
    for section, length in layers:
        assert isinstance(section, Section)
        if k * length > _LONGEST_IN_A_CELL:
            margin = Slice.of(section, 0.0, _MARGIN / k)
            yield from (Cell.of([*slices, margin]), Uniform(section, length - 2 * margin.end))
            slices = [margin]
        else:
            slices.append(Slice.of(section, 0.0, length))
    yield Cell.of(slices)
