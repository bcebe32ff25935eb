"""The device with its leads, as the tree of pieces that is cascaded."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Blend, Chain, Device, Graded, Node, Repeat, Uniform
from wgrse_hpc.device.sections import Section


@dataclass(frozen=True)
class Lead:
    section: Section
    on_right: bool
    length: float = 0.0  # of a lead that is the reference guide: from its port to its face


@dataclass(frozen=True)
class Sheet:
    """Sources across one plane; see `probes`."""

    seed: int
    length: float = 0.0


@dataclass(frozen=True)
class Wrapper:
    body: "Part"

    @property
    def length(self) -> float:
        return self.body.length


class Flipped(Wrapper):
    """The mirror image of a part, which costs nothing once that part is known."""


class Segment(Wrapper):
    """A part whose S-matrix comes from elsewhere, so that its inside is not looked at."""

    body: Chain["Part"]


Part = Uniform | Graded | Cell | Lead | Sheet | Wrapper | Chain["Part"] | Repeat["Part"]
Solvable = Part | Section | Blend  # all that is worked out once and used again
Costly = Section | Blend | Cell


def items_of(node: Part) -> list[Part]:
    return list(node.items) if isinstance(node, Chain) else [node]


def with_leads(device: Device, body: Node) -> list[Part]:
    return [Lead(device.left, False), *items_of(body), Lead(device.right, True)]


def children(part: Solvable) -> Sequence[Part]:
    if isinstance(part, Chain):
        return part.items
    return [part.body] if isinstance(part, Repeat | Flipped) else []


def with_children(part: Part, change: Callable[[Part], Part]) -> Part:
    """The same part, with `change` applied to each of its `children`."""
    if isinstance(part, Chain):
        return Chain(tuple(map(change, part.items)))
    if isinstance(part, Repeat):
        return Repeat(change(part.body), part.times)
    return Flipped(change(part.body)) if isinstance(part, Flipped) else part


def mirrored(part: Part) -> Part:
    if isinstance(part, Chain):
        return Chain(tuple(mirrored(item) for item in reversed(part.items)))
    if isinstance(part, Repeat):
        return Repeat(mirrored(part.body), part.times)
    if isinstance(part, Cell):
        return part if part.is_symmetric else Flipped(part)
    if isinstance(part, Flipped):
        return part.body
    if isinstance(part, Lead):
        return Lead(part.section, not part.on_right, part.length)
    return type(part)(mirrored(part.body)) if isinstance(part, Wrapper) else part


def folded(items: list[Part]) -> Chain:
    """The items in a row. If all but a few at the ends are symmetric, half of them is reused."""
    for before, after in product(range(3), repeat=2):
        core = items[before : len(items) - after]
        count = len(core) // 2
        if count and all(core[i] == mirrored(core[-1 - i]) for i in range(len(core) - count)):
            half: Part = Chain(tuple(core[:count]))
            middle: list[Part] = [half, *core[count:-count], Flipped(half)]
            return Chain((*items[:before], *middle, *items[len(items) - after :]))
    return Chain(tuple(items))


def with_mirror_images(parts: Iterable[Part]) -> list[Part]:
    """With each cell that mirrors an earlier one as that one's image, which costs nothing."""
    images: dict[Hashable, Part] = {}

    @cache
    def changed(part: Part) -> Part:
        if not isinstance(part, Cell):
            return with_children(part, changed)
        if part.keys[0] not in images and not part.is_symmetric:
            images[part.keys[1]] = Flipped(part)
        return images.get(part.keys[0], part)

    return list(map(changed, parts))


def count_uses(roots: Iterable[Part], known: Iterable[Solvable] = ()) -> Counter[Solvable]:
    """How often each part and section is asked for, if each is worked out only once."""
    uses: Counter[Solvable] = Counter()
    closed, waiting = set(known), list[Solvable](roots)
    while waiting:
        part = waiting.pop()
        uses[part] += 1
        if part not in closed:
            closed.add(part)
            waiting.extend([part.section] if isinstance(part, Uniform | Lead) else children(part))
    return uses


def sections_to_solve(
    roots: Iterable[Part], reference: Section, known: Iterable[Part] = ()
) -> list[Costly]:
    """With the cells, which cost as much."""
    found = count_uses(roots, known)
    return [key for key in found if isinstance(key, Costly) and key != reference]


def shortest_gap(part: Part, reference: Section) -> float:
    """The least length of reference guide between two scatterers; infinite if there is one."""
    return _gaps(part, reference)[1]


def _gaps(part: Part, reference: Section) -> tuple[float, float, float | None]:
    """The gap before the first scatterer, the least between two, and that after the last if any."""
    if isinstance(part, Uniform | Lead):
        plain = part.section == reference
        return (part.length, math.inf, None) if plain else (0.0, math.inf, 0.0)
    if isinstance(part, Cell):
        return 0.0, math.inf, 0.0
    inner = [_gaps(child, reference) for child in children(part)]
    if isinstance(part, Flipped) and inner[0][2] is not None:
        return inner[0][2], inner[0][1], inner[0][0]
    first, least, last = 0.0, math.inf, None
    for before, between, after in inner * (2 if isinstance(part, Repeat) else 1):
        if last is None:
            first, least, last = first + before, between, after
        elif after is None:
            last += before
        else:
            least, last = min(least, between, last + before), after
    return first, least, last
