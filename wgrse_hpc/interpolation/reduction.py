"""Finds the few functions that carry the light between a device's segments.

By reciprocity, a wave left out is as weakly received as it is sent, so S errs by its square.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from wgrse_hpc.case.geometry import Chain, Repeat
from wgrse_hpc.scattering.blocks import Block, as_block, full_matrix
from wgrse_hpc.scattering.frame import orthonormal
from wgrse_hpc.scattering.interior import Interior, halves
from wgrse_hpc.scattering.tree import Flipped, Part
from wgrse_hpc.units import Array


def waves(root: Chain, block_of: Callable[[Part], Block], vectors: Array) -> tuple[Array, Array]:
    """S, and the waves between the segments for every incoming mode, as [function, wave]."""
    interior = Interior(block_of, len(vectors))
    whole = as_block(interior.piece(root))
    inputs = np.split(np.eye(len(whole.left) + len(whole.right)), [len(whole.left)])
    return full_matrix(whole), vectors @ np.hstack(list(_joints(interior, root, *inputs)))


def _joints(
    interior: Interior, part: Part, left: Array, right: Array, *, end: str = ""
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


def spaces(columns: Array, mass: Array, threshold: float) -> Iterator[Array]:
    """Ever larger spans of the columns' main directions, ending with the whole space.

    The first drops the directions whose squared weight is below `threshold`.
    """
    scale = np.abs(mass.diagonal()) ** -0.5
    root = scipy.linalg.sqrtm(scale[:, None] * mass * scale) / scale
    columns = root @ columns
    # A wave that is weak here may be resonant at the next energy.
    columns /= np.linalg.norm(columns, axis=0) + 1e-300
    directions, sizes, _ = np.linalg.svd(scipy.linalg.qr(columns.T, mode="raw")[1].T)
    functions = np.linalg.solve(root, directions)
    count = np.count_nonzero(sizes**2 > threshold)
    while count < len(mass):
        yield orthonormal(functions[:, :count], mass)
        count += 1 + count // 12
    yield orthonormal(functions, mass)


def changed(block: Block, change: Array, sides: tuple[bool, bool]) -> Block:
    """The block with new coordinates on the chosen sides; `change` is [new, state]."""
    first, second = (
        change[:, : len(matrix)] if chosen else np.eye(len(matrix))
        for matrix, chosen in zip((block.left, block.right), sides)
    )
    left, through, right = block
    return Block(first @ left @ first.T, second @ through @ first.T, second @ right @ second.T)
