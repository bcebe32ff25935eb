"""Finds the few functions that carry the light between a device's segments.

By reciprocity, a wave left out is as weakly received as it is sent, so S errs by its square.
"""

import math
from collections.abc import Callable, Collection, Iterator

import numpy as np
import scipy.linalg

from wgrse_hpc.device.geometry import Chain, Repeat
from wgrse_hpc.scattering.blocks import Block, Piece, as_block, full_matrix
from wgrse_hpc.scattering.cascade import Cascade
from wgrse_hpc.scattering.interior import JointWaves, halves
from wgrse_hpc.scattering.tree import Flipped, Part, Wrapper, with_children
from wgrse_hpc.units import Array

_MOST_JOINTS = 24  # that are looked at in one row of segments


class Run(Wrapper):
    """Neighbouring segments, whose joints are passed over."""


class _Joiner(Cascade):
    def __init__(
        self, root: Part, block_of: Callable[[Part], Block], whole: Collection[Part]
    ) -> None:
        super().__init__([root], whole)
        self._block_of = block_of

    def _joined(self, part: Part) -> Piece:
        return self._leaf(part) if part in self._given else super()._joined(part)

    def _leaf(self, part: Part) -> Block:
        return self._block_of(part)


def joined(root: Part, block_of: Callable[[Part], Block], whole: Collection[Part] = ()) -> Piece:
    """`block_of` gives the segments, and the parts that are taken `whole`."""
    return _Joiner(root, block_of, whole).piece(root)


def waves(
    root: Part, block_of: Callable[[Part], Block], vectors: Array
) -> tuple[Array, Array, Array]:
    """Solves a row of segments, and gathers the waves at its joints.

    Args:
        block_of: each segment's S-matrix, for all the energies.
        vectors: the states, [energy, function, state].

    Returns:
        S [energy, out, in]; the waves between the segments for every incoming mode, as
        [function, wave]; and their greatest power [energy], which a resonance raises far above 1.
    """
    root = in_runs(root)
    interior = JointWaves(
        lambda part: joined(part.body, block_of) if isinstance(part, Run) else block_of(part),
        vectors.shape[-1],
    )
    whole = as_block(interior.piece(root))
    right, left = whole.through.shape[1:]
    inputs = np.split(np.eye(left + right), [left])
    found = np.concatenate(list(_joints(interior, root, *inputs)), -1)
    power = np.abs(found).max(axis=(1, 2), initial=0) ** 2
    return full_matrix(whole), np.hstack(vectors @ found), power


def in_runs(part: Part) -> Part:
    """The same row, with neighbours grouped so that few enough joints are left."""
    if not isinstance(part, Chain) or len(part.items) <= _MOST_JOINTS:
        return with_children(part, in_runs)
    items, size = part.items, math.ceil(len(part.items) / _MOST_JOINTS)
    runs: list[Part] = [Run(Chain(items[i : i + size])) for i in range(0, len(items), size)]
    return Chain(tuple(runs))


def _joints(
    interior: JointWaves, part: Part, left: Array, right: Array, *, end: str = ""
) -> Iterator[Array]:
    """Within a repeat, only the joints at halving distances from an `end` are visited."""
    pair = halves(part)
    if pair is None:
        return
    rightward, leftward = interior.between(pair, left, right)
    yield from (rightward, leftward)
    repeated = isinstance(part.body if isinstance(part, Flipped) else part, Repeat)
    if end != "right" or not repeated:
        yield from _joints(interior, pair[0], left, leftward, end="left" if repeated else "")
    if end != "left" or not repeated:
        yield from _joints(interior, pair[1], rightward, right, end="right" if repeated else "")


def principal_components(columns: Array, mass: Array) -> tuple[Array, Array]:
    """The proper orthogonal decomposition of some waves, each first scaled to unit norm.

    Args:
        columns: the waves, [function, wave].
        mass: the inner product's matrix, [function, function].

    Returns:
        Functions [function, direction] that span the columns, and their falling squared weights.
    """
    scale = np.abs(mass.diagonal()) ** -0.5
    root = scipy.linalg.sqrtm(scale[:, None] * mass * scale) / scale
    columns = root @ columns
    # A wave that is weak here may be resonant at the next energy.
    columns /= np.linalg.norm(columns, axis=0) + 1e-300
    directions, sizes, _ = np.linalg.svd(scipy.linalg.qr(columns.T, mode="raw")[1].T)
    return np.linalg.solve(root, directions), sizes**2


def real_components(columns: Array) -> Array:
    """Likewise real directions, [state, direction], for waves [state, wave]."""
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    parts = np.hstack([columns.real, columns.imag])
    return np.linalg.svd(scipy.linalg.qr(parts.T, mode="raw")[1].T)[0]


def changed(block: Block, change: Array, sides: tuple[bool, bool]) -> Block:
    """The block in new coordinates: C R Cᵀ for a reflection, and likewise for the transmission.

    Args:
        change: C, [new, state].
        sides: whether the left and the right side change.
    """
    first, second = (
        change[:, : len(matrix)] if chosen else np.eye(len(matrix))
        for matrix, chosen in zip((block.left, block.right), sides)
    )
    left, through, right = block
    return Block(first @ left @ first.T, second @ through @ first.T, second @ right @ second.T)
