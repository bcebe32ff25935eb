"""The field of a planar device: E_y in TE, and H_y in TM."""

import numpy as np

from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array

_ON_EDGE_NM = 1e-9  # a point this close to an element belongs to it


class PlanarSampler:
    def __init__(self, solution: FieldSolution, x: Array) -> None:
        self._x, self.points = x, len(x)
        self._states = solution.basis.values(x) @ solution.expansion.states.vectors

    def of_modes(self, layer: LayerField) -> tuple[Array, None]:
        return self._states @ layer.modes.field, None

    def in_cell(self, cell: CellField, z: Array) -> Array:
        x, field = self._x[:, None], np.zeros((self.points, len(z)), complex)
        z = np.clip(z, 0, cell.part.length)
        for element, values in cell.solved.in_elements(cell.traces[:, 0, :1]):
            start, end, lower, upper, *_ = element.shape
            columns = np.flatnonzero((start - _ON_EDGE_NM <= z) & (z <= end + _ON_EDGE_NM))
            if not len(columns):
                continue
            along = np.clip(z[columns], start, end)
            inside = (lower.at(along) - _ON_EDGE_NM <= x) & (x <= upper.at(along) + _ON_EDGE_NM)
            row, column = np.nonzero(inside)
            if len(row):
                functions = element.values(x[row, 0], along[column])
                field[row, columns[column]] = functions @ values[: element.size, 0]
        return field
