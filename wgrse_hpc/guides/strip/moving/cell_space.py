"""A piece as the scattering chain sees a cell: one weak form, on its two ends."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from wgrse_hpc.guides.strip.moving.condensation import Condensed, PanelLight, StretchSolver
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh
from wgrse_hpc.guides.strip.moving.pieces import Piece, Span
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.scattering.frontal import Elimination
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array


class SpanSolver:
    """The spans of one symmetry class, at one energy.

    Attributes:
        known: spans that were solved before, or by another rank.
    """

    def __init__(self, spaces: ClassSpaces, energy_ev: float, accuracy: float, rough: bool) -> None:
        self.spaces, self.known = spaces, dict[Span, Condensed]()
        self._solvers: dict[MovingMesh, StretchSolver] = {
            mesh: StretchSolver(own, energy_ev, accuracy, rough)
            for mesh, own in spaces.stretches.items()
        }

    @phase("layers")
    def solved(self, span: Span, inside: Collection[int] | None) -> Condensed:
        return self.known.get(span) or self._solvers[span.mesh].condensed(span, inside)

    def own_ends(self, piece: Piece, ends: Array) -> Array:
        """From [end, coordinate, column] to its span's [2 × function, column]."""
        ends = ends[::-1] if piece.way < 0 else ends
        return np.vstack([self.spaces.end(piece.span, end)[0] @ ends[end] for end in (0, 1)])

    def lights(
        self, span: Span, solved: Condensed, ends: Array, panels: Collection[int]
    ) -> dict[int, PanelLight]:
        return self._solvers[span.mesh].lights(span, solved, ends, panels)


class PieceSpace:
    """A `CellSpace`. Its classes lie end to end on each of its two ends."""

    elements: Sequence[Any] = ()

    def __init__(self, piece: Piece, solvers: Sequence[SpanSolver], whole: bool) -> None:
        self.piece, self.solvers = piece, solvers
        self.solved = [solver.solved(piece.span, () if whole else None) for solver in solvers]
        stops = np.cumsum([0, *(solver.spaces.order for solver in solvers)]).tolist()
        self.classes, self.count = [slice(*own) for own in zip(stops, stops[1:])], 2 * stops[-1]
        self.elimination = Elimination([np.arange(self.count)], np.zeros((1, 2)), self.count)

    def weak_form(self, index: int, energy_ev: float) -> tuple[Array, int]:
        matrix = np.zeros((2, self.count // 2, 2, self.count // 2), complex)
        for own, solver, solved in zip(self.classes, self.solvers, self.solved):
            matrix[:, own, :, own] = solver.spaces.on_ends(self.piece.span, solved.matrix)
        matrix = matrix[::-1, :, ::-1] if self.piece.way < 0 else matrix
        if not self.piece.way:  # its mesh and its space are not quite symmetric
            matrix = (matrix + matrix[::-1, :, ::-1]) / 2
        return matrix.reshape(self.count, self.count), 0

    def by_parity(self, index: int, complement: Array) -> Array:
        return complement

    def on_ends(self, complement: Array) -> Array:
        return complement
