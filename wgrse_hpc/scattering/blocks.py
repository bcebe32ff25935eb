"""S-matrices of reciprocal pieces of a device, and how they join.

                      a --> +-------+ --> through a + right b
                            | piece |
    left a + throughᵀ b <-- +-------+ <-- b

Amplitudes belong to the reference guide's states, slowest to decay first. A side may list only the
first few: the piece neither emits nor feels the others. Arrays may have leading batch axes.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from wgrse_hpc.scattering import star_kernel
from wgrse_hpc.units import Array


class Block(NamedTuple):
    left: Array  # [left state, left state]: the paper's R
    through: Array  # [right state, left state]: its T
    right: Array  # [right state, right state]


class Propagation(NamedTuple):
    """A stretch of the reference guide, which only delays and damps each state."""

    factors: Array  # [state]: exp(ipL)


Piece = Block | Propagation
P = TypeVar("P", Block, Piece)


def transposed(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def flipped(piece: P) -> P:
    if isinstance(piece, Propagation):
        return piece
    return Block(piece.right, transposed(piece.through), piece.left)


def as_block(piece: Piece) -> Block:
    if isinstance(piece, Block):
        return piece
    through = np.diag(piece.factors)
    return Block(np.zeros_like(through), through, np.zeros_like(through))


def full_matrix(piece: Piece) -> Array:
    """S[out, in], ordered as left states and then right states."""
    left, through, right = as_block(piece)
    rows = [np.concatenate(row, -1) for row in ((left, transposed(through)), (through, right))]
    return np.concatenate(rows, -2)


def star(first: Piece, second: Piece) -> Piece:
    """The Redheffer product: `first`, followed by `second`.

    With the echoes between them, E = (1 - first.right second.left)⁻¹:

        through = second.through E first.through,
        left = first.left + first.throughᵀ second.left E first.through,
        right = second.right + second.through E first.right second.throughᵀ.
    """
    if isinstance(first, Propagation):
        return _delayed(first, second)
    if isinstance(second, Propagation):
        return flipped(_delayed(second, flipped(first)))
    shared = min(first.right.shape[-1], second.left.shape[-1])
    first = Block(first.left, first.through[..., :shared, :], first.right[..., :shared, :shared])
    second = Block(second.left[..., :shared, :shared], second.through[..., :shared], second.right)
    if _is_zero(second.left):
        return _without_echo(first, second)
    if _is_zero(first.right):
        return flipped(_without_echo(flipped(second), flipped(first)))
    if star_kernel.suits(*first, *second):
        return _mended(*star_kernel.star(first, second), _star, first, second)
    return _star(first, second)


def power(piece: Piece, times: int, symmetric: bool = False) -> Piece:
    """`times` copies in a row, by squaring. A `symmetric` piece equals its mirror image."""
    if not symmetric or isinstance(piece, Propagation):
        return _by_squaring(piece, times, star)
    pivoted = partial(_by_squaring, times=times, join=_symmetric_star)
    if star_kernel.suits(*piece):
        for factor in (3, 5):  # 99 = 3 × 33 takes a product fewer than its binary digits do
            if times % factor == 0 and (times // factor).bit_count() + 1 < times.bit_count():
                return power(power(piece, factor, True), times // factor, True)
        return _mended(*star_kernel.symmetric_power(*piece[:2], times), pivoted, piece)
    return pivoted(piece)


def _by_squaring(piece: P, times: int, join: Callable[[P, P], P]) -> P:
    result = piece
    for bit in bin(times)[3:]:
        result = join(result, result)
        if bit == "1":
            result = join(result, piece)
    return result


def _mended(
    matrices: list[Array], unstable: Array, pivoted: Callable[..., Block], *blocks: Block
) -> Block:
    """The kernel's result, with its `unstable` frequencies worked out again."""
    if len(unstable):
        again = pivoted(*(Block(*(matrix[unstable] for matrix in block)) for block in blocks))
        for matrix, rows in zip(matrices, again):
            matrix[unstable] = rows
    return Block(*matrices)


def _is_zero(matrix: Array) -> bool:
    return not matrix[..., :1, :1].any() and not matrix.any()


def _without_echo(first: Block, second: Block) -> Block:
    """Where `second` sends nothing back, as a plain stretch in a reduced space."""
    leave = second.through
    right = second.right + leave @ first.right @ transposed(leave)
    return Block(first.left, leave @ first.through, right)


def _star(first: Block, second: Block) -> Block:
    (_, enter, back), (forth, leave, _) = first, second
    sources = np.concatenate([enter, back @ transposed(leave)], -1)
    inside = np.linalg.solve(_one_minus(back @ forth), sources)
    from_left, from_right = inside[..., : enter.shape[-1]], inside[..., enter.shape[-1] :]
    return Block(
        first.left + transposed(enter) @ (forth @ from_left),
        leave @ from_left,
        second.right + leave @ from_right,
    )


def _symmetric_star(first: Block, second: Block) -> Block:
    inside = np.linalg.solve(_one_minus(first.right @ second.left), first.through)
    reflection = first.left + first.through @ (second.left @ inside)
    return Block(reflection, second.through @ inside, reflection)


def _delayed(propagation: Propagation, piece: Piece) -> Piece:
    shared = min(len(propagation.factors), piece[0].shape[-1])
    factors = propagation.factors[:shared]
    if isinstance(piece, Propagation):
        return Propagation(factors * piece.factors[:shared])
    left = factors[:, None] * piece.left[:shared, :shared] * factors
    return Block(left, piece.through[:, :shared] * factors, piece.right)


def _one_minus(matrix: Array) -> Array:
    """I - matrix, in place."""
    matrix *= -1
    np.einsum("...ii->...i", matrix)[...] += 1
    return matrix
