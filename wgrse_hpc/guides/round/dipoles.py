"""What a dipole drives of one azimuthal order. It lies at φ = 0."""

import math
from typing import Any

import numpy as np

from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.guides.dipoles import wavenumber_at
from wgrse_hpc.guides.round.field import RoundSampler
from wgrse_hpc.guides.round.rings import Light
from wgrse_hpc.scattering.field_solution import FieldSolution, LayerField
from wgrse_hpc.scattering.sources import PointSampler
from wgrse_hpc.units import Array, wavenumber


def families(light: Light, dipole: Dipole) -> Array:
    """Its parts along r and z drive the fields whose E_r goes as cos mφ. That along φ drives the
    same fields turned by a quarter of their period."""
    felt = np.array([[1, 0, 1], [0, 1, 0]])
    felt *= [[light.polarization != "TE"], [light.polarization != "TM"]]
    if not dipole.x_nm:
        felt *= [light.m == 1, light.m == 1, light.m == 0]
    return felt * dipole.along


class RingSource(PointSampler):
    """In an endless medium Im G is k / 6π."""

    def __init__(self, solution: FieldSolution, dipole: Dipole, directions: Array) -> None:
        self.x, self.points, energy = dipole.x_nm, len(directions), solution.basis.energy_ev
        self._sampler = RoundSampler(solution, np.full(1, self.x))
        factors = directions * math.sqrt(6 * math.pi / wavenumber_at(dipole, energy))
        self._of_samples = factors / math.sqrt(wavenumber(energy))
        self._of_elements = factors / math.sqrt(solution.basis.space.light.turn)

    def of_modes(self, layer: LayerField) -> tuple[Array, Array]:
        of_field, of_slope = self._sampler.of_modes(layer)
        return self._of_samples @ of_field, self._of_samples @ of_slope

    def of_element(self, element: Any, z: Array, unknowns: Array) -> Array:
        field = element.values(0 * z + self.x, z) @ element.electric_field(unknowns)
        return np.tensordot(self._of_elements, field, 1)
