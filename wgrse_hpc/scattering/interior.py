"""The waves inside a device, found by halving it again and again."""

import weakref
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from wgrse_hpc.case.geometry import Chain, Repeat
from wgrse_hpc.scattering.blocks import Piece, as_block, flipped, star
from wgrse_hpc.scattering.tree import Flipped, Part
from wgrse_hpc.units import Array


def halves(part: Part) -> tuple[Part, Part] | None:
    """None for a leaf. A repeat has at most two distinct halves at each depth."""
    if isinstance(part, Flipped):
        inner = halves(part.body)
        return (_flip(inner[1]), _flip(inner[0])) if inner else None
    if isinstance(part, Repeat) and part.times > 1:
        first = part.times // 2
        return _copies(part.body, first), _copies(part.body, part.times - first)
    if isinstance(part, Repeat):
        return halves(part.body)
    if not isinstance(part, Chain):
        return None
    if len(part.items) == 1:
        return halves(part.items[0])
    middle = len(part.items) // 2
    return _row(part.items[:middle]), _row(part.items[middle:])


def _flip(part: Part) -> Part:
    return part.body if isinstance(part, Flipped) else Flipped(part)


def _copies(body: Part, times: int) -> Part:
    return body if times == 1 else Repeat(body, times)


def _row(items: tuple[Part, ...]) -> Part:
    return items[0] if len(items) == 1 else Chain(items)


class Interior:
    """Amplitudes are columns over all `states`, or over a lead's guided modes at an outer end."""

    def __init__(self, leaf: Callable[[Part], Piece], states: int) -> None:
        self._leaf, self._states = leaf, states
        # The cache holds no reference to self, so it is freed with it and not at some later time.
        cached = lru_cache(maxsize=max(2**27 // (48 * states**2), 64))
        self.piece = cached(partial(Interior._piece, weakref.proxy(self)))

    def _piece(self, part: Part) -> Piece:
        if isinstance(part, Flipped):
            return flipped(self.piece(part.body))
        if pair := halves(part):
            return star(*map(self.piece, pair))
        return self.piece(part.items[0]) if isinstance(part, Chain) else self._leaf(part)

    def between(
        self, pair: tuple[Part, Part], from_left: Array, from_right: Array
    ) -> tuple[Array, Array]:
        """The waves that go right and left where two parts meet. All are [state, input]."""
        first, second = (as_block(self.piece(part)) for part in pair)
        sent = self._times(first.through, from_left)
        returned = self._times(second.through.T, from_right)
        shared = min(len(first.right), len(second.left))
        loop = np.eye(shared) - first.right[:shared, :shared] @ second.left[:shared, :shared]
        rightward = sent + self._times(first.right, returned)
        rightward[:shared] = np.linalg.solve(loop, rightward[:shared])
        leftward = returned + self._times(second.left, rightward)
        return sent + self._times(first.right, leftward), leftward

    def _times(self, matrix: Array, columns: Array) -> Array:
        product = np.zeros((self._states, columns.shape[1]), complex)
        product[: len(matrix)] = matrix @ columns[: matrix.shape[1]]
        return product
