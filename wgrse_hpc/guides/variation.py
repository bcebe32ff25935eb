"""What a kind of guide is told about the variables of a gradient, and what it answers."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.template import Place
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import Array

Jacobian = dict[Place, dict[int, float]]  # the slopes of each number of a case, by the variables


class Variation(Protocol):
    @property
    def jacobian(self) -> Jacobian: ...

    @property
    def names(self) -> Sequence[str]: ...

    def nudged(self, variable: int) -> list[tuple[Case, float]]:
        """The case after a tiny step of that variable, with the step; each way that it may go."""


class Outputs(NamedTuple):
    """The names of those that are wanted besides S."""

    beams: Sequence[str] = ()
    dipoles: Sequence[str] = ()

    def stacked(self, s_matrix: Array, beams: Sequence[Array], purcell: Sequence[float]) -> Array:
        """As `Slopes.values`."""
        ports = len(s_matrix)
        shape = ports + len(self.beams) + len(self.dipoles), max(ports, bool(self.dipoles))
        found = np.zeros(shape, complex)
        found[: ports + len(beams), :ports] = np.vstack([s_matrix, *beams])
        found[len(found) - len(purcell) :, :1] = np.reshape(purcell, (-1, 1))[:, : shape[1]]
        return found


class Slopes(NamedTuple):
    """At one frequency. The rows are those of S, then the beams' amplitudes, and then in the first
    column the dipoles' Purcell factors."""

    values: Array  # [row, port]
    slopes: Array  # [row, port, variable]; NaN by a variable that an adjoint cannot follow


class Adjoint(Protocol):
    def needs(self, energy_ev: float) -> FieldNeeds: ...

    def derivatives(
        self, solution: FieldSolution, outputs: Outputs, resolution: Resolution
    ) -> Slopes: ...
