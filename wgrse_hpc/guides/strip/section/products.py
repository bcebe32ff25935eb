"""Applies a matrix along one axis of many fields, [..., along x, along y].

A real matrix takes the precision of the fields, and is never made complex, as NumPy would do at
twice the work.
"""

import math
from functools import cache

import numpy as np

from wgrse_hpc.units import Array

_ROWS_AT_ONCE = 16  # of a banded matrix; fewer would waste time in calls, and more on its zeros


class Banded:
    """A real matrix [new, old] whose rows each touch a few neighbouring columns."""

    def __init__(self, dense: Array) -> None:
        self.dense, self._blocks = dense, cache(self._blocks_for)

    def times(self, flat: Array) -> Array:
        """flat @ its transpose."""
        pairs = np.ascontiguousarray(flat).view(flat.real.dtype)
        width = 1 + np.iscomplexobj(flat)
        found = np.empty((len(flat), width * len(self.dense)), pairs.dtype)
        for new, old, block in self._blocks(pairs.dtype, width):
            np.matmul(pairs[:, old], block, out=found[:, new])
        return found.view(flat.dtype)

    def _blocks_for(self, precision: type, width: int) -> list[tuple[slice, slice, Array]]:
        found = list[tuple[slice, slice, Array]]()
        count = math.ceil(len(self.dense) / _ROWS_AT_ONCE)
        for rows in np.array_split(np.arange(len(self.dense)), count):
            columns = np.flatnonzero(self.dense[rows].any(axis=0))
            block = self.dense[rows, columns[0] : columns[-1] + 1].T
            new, old = (
                slice(width * places[0], width * (places[-1] + 1)) for places in (rows, columns)
            )
            found.append((new, old, np.kron(block, np.eye(width)).astype(precision)))
        return found


def product(left: Array, right: Array) -> Array:
    """left @ right."""
    if np.iscomplexobj(right) and not np.iscomplexobj(left):
        pairs = np.ascontiguousarray(right).view(right.real.dtype)
        return (left.astype(pairs.dtype, copy=False) @ pairs).view(right.dtype)
    if np.iscomplexobj(left) and not np.iscomplexobj(right):
        parts = np.array([left.real, left.imag])
        parts = parts.reshape(2 * len(left), left.shape[1]) @ right.astype(parts.dtype, copy=False)
        found = np.empty((len(left), right.shape[1]), left.dtype)
        found.real, found.imag = parts[: len(left)], parts[len(left) :]
        return found
    return left @ right


def mixed(array: Array, mixing: Array) -> Array:
    """The sums of its fields with the factors [field, new field]."""
    flat = array.reshape(len(array), math.prod(array.shape[1:]))
    mixing = like(mixing, flat)
    return product(mixing.T, flat).reshape(mixing.shape[1], *array.shape[1:])


def like(array: Array, model: Array) -> Array:
    """In the precision of the `model`, but real if it is real."""
    real = model.real.dtype
    return array.astype(
        np.result_type(real, np.csingle) if np.iscomplexobj(array) else real, copy=False
    )


def along_y(array: Array, matrix: Array | Banded) -> Array:
    """The matrix is [new, old]."""
    flat = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
    found = (
        matrix.times(flat) if isinstance(matrix, Banded) else product(flat, like(matrix, flat).T)
    )
    return found.reshape(*array.shape[:-1], found.shape[1])


def along_x(array: Array, matrix: Array | Banded) -> Array:
    return product(like(matrix.dense if isinstance(matrix, Banded) else matrix, array), array)


def along_both(array: Array, x: Array | Banded, y: Array | Banded) -> Array:
    if not isinstance(x, Banded) and 2 * len(x) < x.shape[1]:  # as when one row is sampled
        return along_y(along_x(array, x), y)
    return along_x(along_y(array, y), x)
