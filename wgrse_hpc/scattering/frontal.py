"""Eliminates the inner unknowns of a sum of dense symmetric matrices, by nested dissection."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from wgrse_hpc.units import Array

_LEAVES = 4  # that are added up in one front


class Front(NamedTuple):
    parts: list[tuple["Front | int", Array]]  # each with the places of its unknowns in this front
    inner: Array
    outer: Array


class Eliminated(NamedTuple):
    """inner values = matrix⁻¹ their loads - response outer values."""

    inner: Array
    outer: Array
    matrix: Array
    response: Array


def condensed(matrix: Array, count: int) -> tuple[Array, Array]:
    """The Schur complement of the first `count` unknowns, and their response to the others."""
    response = np.linalg.solve(matrix[..., :count, :count], matrix[..., :count, count:])
    return matrix[..., count:, count:] - matrix[..., count:, :count] @ response, response


class Elimination:
    """The order of it, which serves all energies. The first `kept` unknowns remain."""

    def __init__(self, unknowns: Sequence[Array], centres: Array, kept: int) -> None:
        self._unknowns, self._centres, self.kept = unknowns, centres, kept
        self._owners = np.bincount(np.concatenate(unknowns))
        self._owners[:kept] = -1
        self.count = len(self._owners)
        self._root = self._front(np.arange(len(unknowns)))[0]

    def complement(
        self, matrix_of: Callable[[int], Array], steps: list[Eliminated] | None
    ) -> Array:
        """The Schur complement, [..., kept, kept]. `steps` gets what the substitutions need.

        Leaves with a first axis stand for several problems, which share all other leaves.
        """
        reduced, outer = self._reduced(self._root, matrix_of, steps), self._root.outer
        whole = np.zeros((*reduced.shape[:-2], self.kept, self.kept), complex)
        whole[..., outer[:, None], outer] = reduced
        return whole

    def _front(self, leaves: Array) -> tuple[Front, Array]:
        """With the number of its leaves that hold each of its outer unknowns."""
        parts: list[tuple[Front | int, Array, Array]]
        if len(leaves) <= _LEAVES:
            parts = [(int(i), self._unknowns[i], np.ones(len(self._unknowns[i]))) for i in leaves]
        else:
            fronts = (self._front(half) for half in self._halves(leaves))
            parts = [(front, front.outer, seen) for front, seen in fronts]
        unknowns, places = np.unique(
            np.concatenate([part[1] for part in parts]), return_inverse=True
        )
        seen = np.bincount(places, np.concatenate([part[2] for part in parts]))
        done = seen == self._owners[unknowns]
        places = np.argsort(np.argsort(~done, kind="stable"))[places]
        own = np.split(places, np.cumsum([len(part[1]) for part in parts])[:-1])
        return Front(
            [(part[0], at) for part, at in zip(parts, own)], unknowns[done], unknowns[~done]
        ), seen[~done]

    def _halves(self, leaves: Array) -> list[Array]:
        """Along whichever direction leaves them fewer unknowns in common."""

        def common(halves: list[Array]) -> int:
            first, second = (np.concatenate([self._unknowns[i] for i in half]) for half in halves)
            return int(np.count_nonzero(np.isin(first, second, kind="table")))

        orders = (leaves[np.argsort(axis, kind="stable")] for axis in self._centres[leaves].T)
        return min((np.array_split(order, 2) for order in orders), key=common)

    def _reduced(
        self, front: Front, matrix_of: Callable[[int], Array], steps: list[Eliminated] | None
    ) -> Array:
        parts = [
            matrix_of(part) if isinstance(part, int) else self._reduced(part, matrix_of, steps)
            for part, _ in front.parts
        ]
        count = len(front.inner)
        size, several = count + len(front.outer), max(part.shape[:-2] for part in parts)
        total = np.zeros((*several, size, size), np.result_type(*parts))
        for part, (_, places) in zip(parts, front.parts):
            entries = (size * places[:, None] + places).ravel()  # one index is twice as quick
            for flat, own in zip(
                total.reshape(-1, size * size), cycle(part.reshape(-1, len(entries)))
            ):
                flat[entries] += own
        complement, response = condensed(total, count)
        if steps is not None:
            steps.append(
                Eliminated(front.inner, front.outer, total[:count, :count].copy(), response)
            )
        return complement


def forward_substitution(steps: Sequence[Eliminated], loads: Array) -> Array:
    """The loads [unknown, column] as they are once the inner unknowns are eliminated."""
    loads = loads.copy()
    for step in steps:
        loads[step.outer] -= step.response.T @ loads[step.inner]
    return loads


def back_substitution(steps: Sequence[Eliminated], values: Array, loads: Array | None) -> None:
    """Fills in the inner `values`, [unknown, column], from the kept ones and the reduced loads."""
    for step in reversed(steps):
        values[step.inner] = -step.response @ values[step.outer]
        if loads is not None:
            values[step.inner] += np.linalg.solve(step.matrix, loads[step.inner])
