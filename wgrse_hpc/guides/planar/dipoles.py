"""A line source in a planar guide, as a way to measure the field."""

import math
from typing import Any

import numpy as np

from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.guides.dipoles import wavenumber_at
from wgrse_hpc.scattering.field_solution import FieldSolution, LayerField
from wgrse_hpc.scattering.sources import PointSampler
from wgrse_hpc.units import Array


def families(dipole: Dipole) -> Array:
    return np.outer([1, 0], dipole.along)


class LineSource(PointSampler):
    """In TE it feels E_y itself. In TM it feels E_x and E_z, which go as ∂H/∂z and -∂H/∂x.

    In an endless medium Im G is 1/4 in TE, and that of a slope is ε k² / 8 in TM.
    """

    def __init__(self, solution: FieldSolution, dipole: Dipole, directions: Array) -> None:
        self.x, self.points, basis = dipole.x_nm, len(directions), solution.basis
        k, eps = wavenumber_at(dipole, basis.energy_ev), np.real(dipole.medium.eps(basis.energy_ev))
        along_x, along_y, along_z = directions.T
        of_slopes = math.sqrt(8 / eps) / k
        # As [u or ∂u/∂x or ∂u/∂z, direction].
        self._factors = np.array([2 * along_y, -of_slopes * along_z, of_slopes * along_x])
        tables = [basis.space.values(np.full(1, self.x), slopes)[0] for slopes in (False, True)]
        self._states = np.array(tables) @ solution.expansion.states.vectors

    def of_modes(self, layer: LayerField) -> tuple[Array, Array]:
        modes = self._states @ layer.modes.field
        return self._factors[:2].T @ modes, np.outer(self._factors[2], modes[0])

    def of_element(self, element: Any, z: Array, unknowns: Array) -> Array:
        return np.tensordot(self._factors.T, element.with_slopes(0 * z + self.x, z, unknowns), 1)
