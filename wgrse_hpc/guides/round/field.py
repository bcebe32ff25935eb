"""The electric field of a round device: the factors of E_r, E_φ and E_z before cos or sin mφ."""

import math

import numpy as np

from wgrse_hpc.guides.round.rings import rings_of
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array, wavenumber


class RoundSampler:
    """Its points are the radii `r` for each component in turn. A unit of amplitude has
    ∫ (E × H)·ẑ dA = 1, with H in the units of E."""

    def __init__(self, solution: FieldSolution, r: Array) -> None:
        self._solution, self._r, self.points = solution, r, 3 * len(r)
        self._space, self._energy = solution.basis.space, solution.basis.energy_ev
        self._scale = math.sqrt(wavenumber(self._energy) / self._space.light.turn)
        samples = self._space.at(r)
        self._transverse = np.vstack([samples.e_r, samples.e_phi])[:, self._space.kept]
        self._potential = samples.potential

    def of_modes(self, layer: LayerField) -> tuple[Array, Array]:
        shapes = self._scale * self._solution.expansion.in_functions(layer.modes.field)
        rings, count = rings_of(layer.section, self._energy), len(self._r)
        axial = self._potential @ self._space.axial_field(rings, wavenumber(self._energy)) @ shapes
        transverse = np.pad(self._transverse @ shapes, ((0, count), (0, 0)))
        return transverse, np.pad(axial, ((2 * count, 0), (0, 0)))

    def in_cell(self, cell: CellField, z: Array) -> Array:
        field, z = np.zeros((3, len(self._r), len(z)), complex), np.clip(z, 0, cell.part.length)
        for element, values in cell.solved.in_elements(cell.traces[:, 0, :1]):
            rows, columns, along = element.points_within(self._r, z)
            if len(rows):
                functions = element.values(self._r[rows], along)
                field[:, rows, columns] = element.electric_field(values)[..., 0] @ functions.T
        return self._scale * field.reshape(self.points, len(z))
