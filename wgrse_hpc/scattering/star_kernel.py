"""Calls `star_kernel.c`, which joins small blocks at many frequencies at once."""

import ctypes
import zlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from wgrse_hpc.units import Array

LANES = 4  # frequencies at once
_FEWEST_FREQUENCIES = 3  # with fewer, most of its lanes would idle
_MOST_STATES = 160  # beyond this LAPACK is as fast
_MOST_GROWTH = 100.0  # in the elimination, which does not pivot; its round-off grows as much


@cache
def _library() -> ctypes.CDLL | str:
    source = Path(__file__).with_suffix(".c")
    try:
        name = f"{source.stem}-{zlib.crc32(source.read_bytes()):08x}.so"
        library = ctypes.CDLL(str(source.with_name(name)))
    except OSError:
        return "it is not built; install again with a C compiler on the PATH"
    return library if library.usable() else "this processor lacks AVX2"


def why_unusable() -> str | None:
    library = _library()
    return library if isinstance(library, str) else None


def suits(*matrices: Array) -> bool:
    """Whether they are small, and all [frequency, row, column]."""
    return (
        all(m.ndim == 3 and len(m) == len(matrices[0]) for m in matrices)
        and len(matrices[0]) >= _FEWEST_FREQUENCIES
        and max(max(m.shape[1:]) for m in matrices) <= _MOST_STATES
        and not why_unusable()
    )


def star(first: Sequence[Array], second: Sequence[Array]) -> tuple[list[Array], Array]:
    """The three matrices of the product, and the frequencies at which it is not to be trusted."""
    count, shared, left = first[1].shape
    right = second[1].shape[1]
    sides = ((left, left), (right, left), (right, right))
    joined = [np.empty((count, *shape), complex) for shape in sides]
    return joined, _call("star", (count, left, shared, right), first, second, joined)


def symmetric_power(reflection: Array, through: Array, times: int) -> tuple[list[Array], Array]:
    """Likewise for `times` copies of a mirror-symmetric piece."""
    joined = [np.empty(through.shape, complex) for _ in range(2)]
    sizes = (*through.shape[:2], times)
    return [*joined, joined[0]], _call("symmetric_power", sizes, (reflection, through), joined)


def _call(name: str, sizes: Sequence[int], *groups: Sequence[Array]) -> Array:
    held = [[np.ascontiguousarray(matrix, complex) for matrix in group] for group in groups]
    addresses = ((ctypes.c_void_p * len(g))(*(m.ctypes.data for m in g)) for g in held)
    squared_growth = np.empty(sizes[0])
    if not getattr(_library(), name)(*map(ctypes.c_long, sizes), *addresses, squared_growth.ctypes):
        raise MemoryError
    return np.flatnonzero(~(squared_growth <= _MOST_GROWTH**2))
