"""The field of a planar device: E_y in TE, and H_y in TM."""

import numpy as np

from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array


class PlanarSampler:
    def __init__(self, solution: FieldSolution, x: Array) -> None:
        self._x, self.points = x, len(x)
        self._states = solution.basis.values(x) @ solution.expansion.states.vectors

    def of_modes(self, layer: LayerField) -> tuple[Array, None]:
        return self._states @ layer.modes.field, None

    def in_cell(self, cell: CellField, z: Array) -> Array:
        field, z = np.zeros((self.points, len(z)), complex), np.clip(z, 0, cell.part.length)
        for element, values in cell.solved.in_elements(cell.traces[:, 0, :1]):
            rows, columns, along = element.points_within(self._x, z)
            if len(rows):
                field[rows, columns] = (
                    element.values(self._x[rows], along) @ values[: element.size, 0]
                )
        return field
