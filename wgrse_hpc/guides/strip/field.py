"""The electric field of a strip device."""

import math

import numpy as np

from wgrse_hpc.guides.strip.basis import StripBasis
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array, wavenumber


class StripSampler:
    """Its points are the grid [x, y] for each component in turn. A unit of amplitude has
    ∫ (E × H)·ẑ dA = 1, with H in the units of E."""

    def __init__(self, solution: FieldSolution, x: Array, y: Array) -> None:
        self._solution, self._basis, self.points = solution, solution.basis, 3 * len(x) * len(y)
        assert isinstance(self._basis, StripBasis)
        scale = math.sqrt(wavenumber(self._basis.energy_ev))
        sampled = (space.grid.sampled(space.functions, x, y) for space in self._basis.spaces)
        self._tables = [[scale * part.reshape(len(part), -1).T for part in own] for own in sampled]

    def of_modes(self, layer: LayerField) -> tuple[Array, Array]:
        basis, shapes = self._basis, self._solution.expansion.in_functions(layer.modes.field)
        of_amplitude, of_slope = np.zeros((2, 3, self.points // 3, shapes.shape[1]), complex)
        for space, (e_x, e_y, w), own in zip(
            basis.spaces, self._tables, np.split(shapes, basis.starts)
        ):
            of_amplitude[0] += e_x @ own
            of_amplitude[1] += e_y @ own
            of_slope[2] += w[:, : space.split] @ (
                space.axial_field(layer.section, basis.energy_ev) @ own
            )
        return of_amplitude.reshape(self.points, -1), of_slope.reshape(self.points, -1)

    def in_cell(self, cell: CellField, z: Array) -> Array:
        raise NotImplementedError("a strip device is refused if it has cells")
