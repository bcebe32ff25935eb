"""The stresses of a planar field, whose weak form is ∫ w (∇u·∇v - k0² ε u v)."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.adjoint.fields import STEP, products
from wgrse_hpc.guides.adjoint.stresses import Stresses, Term
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution
from wgrse_hpc.units import Array


class PlanarStresses(Stresses):
    def __init__(self, solution: FieldSolution) -> None:
        super().__init__(solution)
        self._tm = self.mass_varies = solution.basis.polarization == "TM"

    def on_edge(self, section: Section, number: int, shapes: Array) -> list[Term]:
        below, above = section.eps(self.energy_ev)[number : number + 2]
        value, lower, upper = self.space.one_sided(section.edges[number]) @ shapes
        if not self._tm:
            return [Term(value, 0, self.k0**2 * (above - below))]
        along = Term(value, 1, 1 / below - 1 / above)
        return [along, Term(lower, 0, -1 / below), Term(upper, 0, 1 / above)]

    def on_plane(
        self, section: Section, cuts: list[float], u: Array, slope: Array
    ) -> tuple[Array, Array, Array]:
        x, weights, values, slopes = self.space.sampled(tuple(np.clip(cuts, *self.space.bounds)))
        pairs = ((values, u), (slopes, u), (values, slope))[: 3 if self._tm else 1]
        fields = np.array([np.tensordot(table, field, 1) for table, field in pairs])
        eps = section.eps(self.energy_ev)[np.searchsorted(section.edges, x)]
        return x, weights, self._stress(fields, 1j * weights, eps)

    def on_side(
        self, element: Any, values: Array, x: Array, z: Array, normal: Array, eps: Array
    ) -> Array:
        return self._stress(_with_slopes(element, values, x, z), normal, eps)

    def by_eps(self, element: Any, values: Array, x: Array, z: Array, eps: Array) -> Array:
        u, across, along = _with_slopes(element, values, x, z)
        if self._tm:
            return -(products(across) + products(along)) / eps[:, None, None] ** 2
        return -(self.k0**2) * products(u)

    def in_absorbers(self, stretch: CellField) -> Iterator[tuple[float, int, Any]]:
        def by_eps(panel: Any) -> Array:
            ahead, behind = (panel.matrix(self.energy_ev, self._tm, way * STEP) for way in (1, -1))
            own = stretch.traces[panel.unknowns]
            change = np.tensordot(own, np.tensordot(ahead - behind, own, 1), ((0, 1), (0, 1)))
            return change / (2 * STEP)

        for panel in stretch.solved.space.absorbers:
            yield (panel.start + panel.end) / 2, panel.face, partial(by_eps, panel)

    def _stress(self, fields: Array, normal: Array, eps: Array) -> Array:
        """`fields` holds u and its slopes in x and z, [3, point, copy, field]. In TE the slopes are
        continuous, and cancel between the two sides."""
        eps = eps[:, None, None]
        if not self._tm:
            return -(self.k0**2) * eps * products(fields[0])
        unit = (normal / (np.abs(normal) + 1e-300))[:, None, None]
        across = unit.real * fields[1] + unit.imag * fields[2]
        along = unit.real * fields[2] - unit.imag * fields[1]
        return (products(along) - products(across)) / eps


def _with_slopes(element: Any, values: Array, x: Array, z: Array) -> Array:
    found = element.with_slopes(x, z, values.reshape(len(values), -1))
    return found.reshape(3, len(x), *values.shape[1:])  # type: ignore[no-any-return]
