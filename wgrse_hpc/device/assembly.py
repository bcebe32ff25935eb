"""Turns slices into a tree of layers: uniform stretches, cells, and repeats of them."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from wgrse_hpc.device.cells import Cell, Slice
from wgrse_hpc.device.geometry import Chain, Node, Repeat, Uniform, chain, repeat
from wgrse_hpc.device.sections import Section

# These two keep the search for repeats from growing as the square of a device's length.
_LONGEST_PERIOD = 2000  # in items
_PERIODS_TRIED = 12  # from each item: the distances to its next copies


def layers_of(slices: Sequence[Slice], margin_nm: float, named: Mapping[Any, Section]) -> Node:
    """Uniform layers for the uniform slices, and cells for the rest.

    Args:
        margin_nm: a stretch under twice this that is unlike its surroundings, such as a groove's
            floor, stays in its cell.
        named: sections by their edges and materials. A stretch that equals one becomes that.
    """
    runs: list[Uniform | list[Slice]] = []
    for uniform, group in groupby(slices, key=lambda piece: piece.is_uniform):
        if not uniform:
            runs.append(list(group))
            continue
        for section, pieces in groupby(group, key=lambda piece: piece.section_at(piece.start)):
            length = round(sum(piece.end - piece.start for piece in pieces), 8)
            runs.append(Uniform(named.get(section[:2], section), length))
    totals: dict[Hashable, float] = defaultdict(float)
    for run in runs:
        if isinstance(run, Uniform):
            totals[run.section] += run.length
    ambient = set(sorted(totals, key=totals.__getitem__)[-1:])
    ambient |= {run.section for run in (runs[0], runs[-1]) if isinstance(run, Uniform)}
    row: list[Uniform | list[Slice]] = []
    for run in runs:
        row.append(run)
        match row[-3:]:
            case [list(before), Uniform() as gap, list(after)]:
                if gap.length < 2 * margin_nm and gap.section not in ambient:
                    row[-3:] = [[*before, _as_slice(gap, gap.length), *after]]
    return chain(
        node for run in row for node in ([run] if isinstance(run, Uniform) else _cells(run))
    )


def _as_slice(layer: Uniform, length: float) -> Slice:
    assert isinstance(layer.section, Section)
    return Slice.of(layer.section, 0.0, length)


def _cells(slices: list[Slice]) -> Iterator[Node]:
    """One cell; or, where a lattice leaves no uniform stretch, its period cut out."""
    keys = [piece.key() for piece in slices] if len(slices) > 8 else []
    done, carried = 0, list[Slice]()
    for start, period, times in _periods(keys):
        if times < 4:
            continue
        body = slices[start : start + period]
        # The cut goes through the middle of the longest slice, away from corners and tips.
        index = max(range(period), key=lambda i: body[i].end - body[i].start)
        middle = (body[index].start + body[index].end) / 2
        before = [*body[:index], body[index]._replace(end=middle)]
        after = [body[index]._replace(start=middle), *body[index + 1 :]]
        yield Cell.of([*carried, *slices[done:start], *before])
        yield repeat(Cell.of([*after, *before]), times - 1)
        done, carried = start + period * times, after
    yield Cell.of([*carried, *slices[done:]])


def _periods(items: Sequence[Hashable]) -> Iterator[tuple[int, int, int]]:
    """The start, the period and the number of times of each run that repeats."""
    numbers: dict[Hashable, int] = {}
    row = [numbers.setdefault(item, len(numbers)) for item in items]
    following, last = [0] * len(row), dict[int, int]()
    for index in reversed(range(len(row))):
        following[index], last[row[index]] = last.get(row[index], 0), index
    start = 0
    while start < len(row):
        candidates, again = [(0, 1, 1)], following[start]
        for _ in range(_PERIODS_TRIED):
            period, times = again - start, 1
            if not 0 < period <= _LONGEST_PERIOD:
                break
            once = row[start:again]
            while row[start + times * period : again + times * period] == once:
                times += 1
            candidates.append(((times - 1) * period, period, times))
            again = following[again]
        # The first of the best is the shortest; and a single item, if nothing repeats.
        saved, period, times = max(candidates, key=lambda candidate: candidate[0])
        if saved:
            yield start, period, times
        start += period * times


def tidied(node: Node, margin_nm: float) -> Node:
    """With equal periods found, and each cell widened into the uniform layers beside it.

    Within a cell the near field of its corners costs little; on its ends it would enlarge
    the basis.
    """
    match node:
        case Repeat():
            return Repeat(tidied(node.body, margin_nm), node.times)
        case Chain():
            items = [tidied(item, margin_nm) for item in node.items]
            if any(isinstance(item, Cell) for item in items):
                return with_repeats(_widened(items, margin_nm))
            return chain(items)
    return node


def with_repeats(items: Sequence[Node]) -> Node:
    row: list[Node] = []
    done = 0
    for start, period, times in _periods(items):
        row += [*items[done:start], repeat(chain(items[start : start + period]), times)]
        done = start + period * times
    return chain([*row, *items[done:]])


def _widened(items: list[Node], margin_nm: float) -> list[Node]:
    def beside(index: int) -> Node | None:
        return items[index] if 0 <= index < len(items) else None

    # All copies of a cell get the same margins, so that they stay equal.
    margins: dict[tuple[Node, int, Hashable], float] = defaultdict(lambda: margin_nm)
    sides = [
        (index, way, (cell, way, layer.section), layer)
        for index, cell in enumerate(items)
        for way in (-1, 1)
        if isinstance(cell, Cell) and isinstance(layer := beside(index + way), Uniform)
    ]
    for index, way, key, layer in sides:
        shared = isinstance(beside(index + 2 * way), Cell)
        margins[key] = min(margins[key], layer.length / (1 + shared))
    row, added = list(items), defaultdict[int, dict[int, Slice]](dict)
    for index, way, key, layer in sides:
        if margins[key] > 1e-3:
            added[index][way] = _as_slice(layer, margins[key])
            rest = round(row[index + way].length - margins[key], 9)
            row[index + way] = layer._replace(length=rest)
    made: dict[Hashable, Cell] = {}
    for index, ends in added.items():
        cell, name = items[index], (items[index], *ends.items())
        assert isinstance(cell, Cell)
        if name not in made:
            before, after = ([ends[way]] if way in ends else [] for way in (-1, 1))
            made[name] = Cell.of([*before, *cell.slices, *after])
        row[index] = made[name]
    return [item for item in row if item.length > 1e-8]
