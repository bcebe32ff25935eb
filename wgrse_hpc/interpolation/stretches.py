"""Rows of unequal segments, joined at a few energies into stretches that are interpolated whole.

Over a narrow band, dozens of a grating's periods are still smooth in energy together.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from wgrse_hpc import memory
from wgrse_hpc.device.geometry import Chain
from wgrse_hpc.interpolation import chebyshev, reduction
from wgrse_hpc.parallel.team import Arrays, Team
from wgrse_hpc.scattering.blocks import Block, as_block, star
from wgrse_hpc.scattering.tree import Part, count_uses, with_children
from wgrse_hpc.units import Array

_FEWEST_IN_A_ROW = 8  # shorter rows cost little to join at every point
_FEWEST_IN_A_STRETCH = 3  # fewer are joined sooner than they are interpolated
_MOST_IN_A_STRETCH = 128  # which is also what one rank takes at a time

Panels = dict[Part, list[chebyshev.Panel]]  # the matrices of each part


def stretched(
    root: Part, block_of: Callable[[Part], Block], energies: Array, target: float, team: Team
) -> tuple[Part, Panels]:
    """The same device with stretches for leaves, and their panels.

    `block_of` gives segments at the Chebyshev `energies`, and `target` is the error for each.
    """
    rows = long_rows(root)
    shares = [(row, i) for row in rows for i in range(0, len(row.items), _MOST_IN_A_STRETCH)]
    bytes_each = memory.STRETCH_PANELS / max(sum(len(row.items) for row in rows), 1)

    def fitted(share: tuple[Chain, int]) -> Arrays:
        items = share[0].items[share[1] :][:_MOST_IN_A_STRETCH]
        found, room = list[Array](), bytes_each * len(items)
        for start, end, block in _smooth(items, block_of, len(energies), target):
            needed = sum(matrix.nbytes for matrix in block)
            if end - start >= _FEWEST_IN_A_STRETCH and needed <= room:
                room -= needed
                found.append(share[1] + np.array([start, end], complex))
                found += [chebyshev.Panel.through(energies, m).coefficients for m in block]
        return found

    spans: dict[Part, list[slice]] = {row: [] for row in rows}
    panels: Panels = {}
    for (row, _), found in zip(shares, team.map(fitted, shares)):
        for bounds, *matrices in (found[i : i + 4] for i in range(0, len(found), 4)):
            spans[row].append(span := slice(*bounds.real.astype(int)))
            panels[_stretch(row, span)] = [
                chebyshev.Panel(energies[0], energies[-1], matrix) for matrix in matrices
            ]
    return _with_stretches(root, spans), panels


def long_rows(root: Part) -> list[Chain]:
    return [
        part
        for part in count_uses([root])
        if isinstance(part, Chain) and len(part.items) >= _FEWEST_IN_A_ROW
    ]


def _smooth(
    items: Sequence[Part], block_of: Callable[[Part], Block], nodes: int, target: float
) -> Iterator[tuple[int, int, Block]]:
    """Each stretch's start, end and block. It grows until one more item would make it rough."""
    last_two = chebyshev.to_coefficients(nodes)[-2:]
    blocks = (as_block(reduction.joined(item, block_of)) for item in items)
    start, stretch = 0, next(blocks)
    for index, block in enumerate(blocks, 1):
        longer = as_block(star(stretch, block))
        tails = [np.abs(last_two @ m.reshape(nodes, -1).view(float)).max(initial=0) for m in longer]
        if 2 * np.max(tails) <= (index + 1 - start) * target:
            stretch = longer
        else:
            yield start, index, stretch
            start, stretch = index, block
    yield start, len(items), stretch


def _stretch(row: Chain, span: slice) -> Part:
    return reduction.Run(Chain(row.items[span]))


def _with_stretches(part: Part, spans: dict[Part, list[slice]]) -> Part:
    changed = with_children(part, lambda child: _with_stretches(child, spans))
    if part not in spans or not (isinstance(part, Chain) and isinstance(changed, Chain)):
        return changed
    items = list(changed.items)
    for span in reversed(spans[part]):
        items[span] = [_stretch(part, span)]
    return Chain(tuple(items))
