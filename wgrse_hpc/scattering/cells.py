"""The S-matrix of a cell, and the field inside it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.scattering import frontal
from wgrse_hpc.scattering.blocks import Block
from wgrse_hpc.scattering.expansion import Expansion
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array


class SolvedCell:
    """With A the cell's weak form on its ends, and Q = √p ∫ w E_n ψ dx from its functions ψ there
    to the states, S = -2i Q (A - i QᵀQ)⁻¹ Qᵀ - I.

    Args:
        with_inside: whether to keep the steps of the elimination, which fields need.
    """

    def __init__(self, expansion: Expansion, cell: Cell, with_inside: bool = False) -> None:
        basis = expansion.basis
        self.space: Any = basis.cell_space(
            cell, with_inside
        )  # its own kind of guide knows more of it
        self.states = len(expansion.p)
        self._energy = basis.energy_ev
        self._steps: list[frontal.Eliminated] = []
        self._responses: dict[int, Array] | None = {} if with_inside else None
        with phase("matrix"):
            self._projection = np.sqrt(expansion.p)[:, None] * expansion.states.duals.T
        with phase("layers"):
            matrix = self.space.elimination.complement(
                self._leaf, self._steps if with_inside else None
            )
            matrix = self.space.on_ends(matrix)
            order, outgoing = basis.order, self._projection.T @ self._projection
            for end in (slice(order), slice(order, None)):
                matrix[end, end] -= 1j * outgoing
            self._scale = np.abs(matrix).max(axis=1)[:, None] ** -0.5
            self._factors = scipy.linalg.lu_factor(
                self._scale * matrix * self._scale.T, check_finite=False
            )

    @phase("layers")
    def block(self, keep: int) -> Block:
        """For the first `keep` states."""
        rows = self._projection[:keep]
        ends = self._on_ends(-2j * scipy.linalg.block_diag(rows.T, rows.T))
        left, right = (rows @ half for half in np.split(ends, 2))
        return Block(left[:, :keep] - np.eye(keep), right[:, :keep], right[:, keep:] - np.eye(keep))

    def traces(self, from_left: Array, from_right: Array, loads: Array | None = None) -> Array:
        """All traces, [unknown, column], for waves [state, column] and loads [unknown, column]."""
        kept = self.space.elimination.kept
        drive = -2j * np.vstack([self._projection.T @ from_left, self._projection.T @ from_right])
        if loads is not None:
            loads = frontal.forward_substitution(self._steps, loads)
            drive += loads[:kept]
        values = np.zeros((self.space.count, drive.shape[1]), complex)
        values[:kept] = self._on_ends(drive)
        frontal.back_substitution(self._steps, values, loads)
        return values

    def emitted(self, loads: Array) -> tuple[Array, Array]:
        """The waves [state] that loads [unknown] send out of the left and the right end."""
        ends = self._on_ends(
            frontal.forward_substitution(self._steps, loads[:, None])[: self.space.elimination.kept]
        )
        return self.leaving(ends[:, 0])

    def leaving(self, traces: Array) -> tuple[Array, Array]:
        """The waves [state, ...] out of the two ends, for traces that no incoming wave has made."""
        left, right = np.split(traces[: self.space.elimination.kept], 2)
        return self._projection @ left, self._projection @ right

    def in_elements(self, traces: Array) -> Iterator[tuple[Any, Array]]:
        """Each element with all its unknowns, [unknown, column]."""
        assert self._responses is not None
        for index, element in enumerate(self.space.elements):
            sides = traces[element.unknowns]
            yield element, np.vstack([-self._responses[index] @ sides, sides])

    def unknowns_in(self, index: int) -> int:
        """Of one element, with its traces."""
        assert self._responses is not None
        return sum(self._responses[index].shape)

    def condensed(self, index: int, loads: Array) -> tuple[Array, Array]:
        """From loads on all of those, the field inside it while its traces are held, and the loads
        on them."""
        assert self._responses is not None
        matrix, inner = self.space.weak_form(index, self._energy)
        on_traces = loads[inner:] - self._responses[index].T @ loads[:inner]
        return np.linalg.solve(matrix[:inner, :inner], loads[:inner]), on_traces

    def _on_ends(self, drive: Array) -> Array:
        return self._scale * scipy.linalg.lu_solve(
            self._factors, self._scale * drive, check_finite=False
        )

    def _leaf(self, index: int) -> Array:
        matrix, inner = self.space.weak_form(index, self._energy)
        if not inner:
            return matrix
        complement, response = frontal.condensed(matrix, inner)
        if self._responses is not None:
            self._responses[index] = response
        return self.space.by_parity(index, complement)
