"""The derivatives of a round device's S, from the stress of E on its walls (Johnson and others,
Phys. Rev. E 65, 066611)."""

from typing import Any

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.adjoint.fields import products
from wgrse_hpc.guides.adjoint.numbers import VariedNumbers
from wgrse_hpc.guides.adjoint.stresses import Stresses, Term
from wgrse_hpc.guides.adjoint.weak_form import WeakForm
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.guides.round.rings import rings_of
from wgrse_hpc.guides.variation import Outputs, Slopes
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import Array

_BESIDE = 1e-10  # of an edge's radius


class RoundAdjoint(VariedNumbers):
    def derivatives(
        self, solution: FieldSolution, outputs: Outputs, resolution: Resolution
    ) -> Slopes:
        stretches = list(solution.parts(np.eye(len(solution.s_matrix))))
        changes = WeakForm(solution, self, RoundStresses(solution), None).changes(stretches)
        return self.by_variables(solution.s_matrix, {p: -0.5j * own for p, own in changes.items()})


class RoundStresses(Stresses):
    def on_edge(self, section: Section, number: int, shapes: Array) -> list[Term]:
        radius, eps = section.edges[number], section.eps(self.energy_ev)[number : number + 2]
        if radius <= 0:
            return []
        fields = self._of_functions(section, radius * (1 + _BESIDE * np.array([-1, 1]))) @ shapes
        factors = self.k0**2 * radius * np.outer([1, -1, -1], eps * [1, -1])
        return [
            Term(fields[axis, side], axis == 2, factors[axis, side])
            for axis, side in np.ndindex(factors.shape)
        ]

    def on_plane(
        self, section: Section, cuts: list[float], u: Array, slope: Array
    ) -> tuple[Array, Array, Array]:
        r, weights = self.space.quadrature([cut for cut in cuts if 0 < cut < self.space.radius])
        each = zip(self._of_functions(section, r), (u, u, slope))
        fields = np.array([np.tensordot(table, own, 1) for table, own in each])
        eps = section.eps(self.energy_ev)[np.searchsorted(section.edges, r)]
        return r, weights / r, self._stress(fields, r, 1j * weights, eps)

    def on_side(
        self, element: Any, values: Array, x: Array, z: Array, normal: Array, eps: Array
    ) -> Array:
        return self._stress(_field(element, values, x, z), x, normal, eps)

    def by_eps(self, element: Any, values: Array, x: Array, z: Array, eps: Array) -> Array:
        field = _field(element, values, x, z)
        squares = products(field[0]) + products(field[1]) + products(field[2])
        return -(self.k0**2) * x[:, None, None] * squares  # type: ignore[no-any-return]

    def _of_functions(self, section: Section, r: Array) -> Array:
        """E_r and E_φ for a unit of each, and E_z for one of its slope; [3, point, function]."""
        samples, kept = self.space.at(r), self.space.kept
        axial = self.space.axial_field(rings_of(section, self.energy_ev), self.k0)
        return np.array([samples.e_r[:, kept], samples.e_phi[:, kept], samples.potential @ axial])

    def _stress(self, fields: Array, r: Array, normal: Array, eps: Array) -> Array:
        unit = (normal / (np.abs(normal) + 1e-300))[:, None, None]
        across = unit.real * fields[0] + unit.imag * fields[2]
        along = unit.real * fields[2] - unit.imag * fields[0]
        squares: Array = products(along) + products(fields[1]) - products(across)
        return -(self.k0**2) * (r * eps)[:, None, None] * squares


def _field(element: Any, values: Array, r: Array, z: Array) -> Array:
    """As [3, point, copy, field]."""
    found = element.values(r, z) @ element.electric_field(values.reshape(len(values), -1))
    return found.reshape(3, len(r), *values.shape[1:])  # type: ignore[no-any-return]
