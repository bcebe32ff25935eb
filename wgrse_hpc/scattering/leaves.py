"""The S-matrix of a leaf of the tree: a lead, a uniform layer or a cell."""

from collections.abc import Callable

import numpy as np

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Blend, Uniform
from wgrse_hpc.device.sections import Section
from wgrse_hpc.scattering import layers
from wgrse_hpc.scattering.blocks import Piece, Propagation, flipped
from wgrse_hpc.scattering.cells import SolvedCell
from wgrse_hpc.scattering.expansion import Expansion, Modes
from wgrse_hpc.scattering.tree import Lead, Part


def leaf_piece(
    expansion: Expansion,
    leaf: Part,
    modes_of: Callable[[Section | Blend], Modes],
    keep: int | None,
    solve_cell: Callable[[Cell], SolvedCell] | None = None,
) -> Piece:
    """Its S-matrix between the reference guide's states, or from a lead's ports to them.

    Args:
        modes_of: solves a section, or remembers it.
        keep: how many states a scatterer's block lists. With None, no state is ever dropped:
            those that die between two layers still show in the field.
        solve_cell: for a caller that needs the cell's inside afterwards.
    """
    drops, keep = keep is not None, len(expansion.p) if keep is None else keep
    if isinstance(leaf, Cell):
        if solve_cell:
            return solve_cell(leaf).block(keep)
        return expansion.recall((leaf, keep), lambda: SolvedCell(expansion, leaf).block(keep))
    assert isinstance(leaf, Uniform | Lead)
    plain = leaf.section == expansion.basis.reference
    if isinstance(leaf, Lead):
        if plain and drops:
            piece = layers.reference_lead(expansion, leaf.length)
        else:
            piece = layers.lead_block(expansion, leaf.section, modes_of(leaf.section), keep)
        return flipped(piece) if leaf.on_right else piece
    if plain:
        alive = expansion.surviving_states(leaf.length) if drops else keep
        return Propagation(np.exp(1j * expansion.p[:alive] * leaf.length))
    return layers.layer_block(expansion.p, modes_of(leaf.section), leaf.length, keep)
