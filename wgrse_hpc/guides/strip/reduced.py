"""A small real space for one symmetry class, and each section's pencil in it."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import columns_of, ingredients_of
from wgrse_hpc.guides.strip.compression import RowGram
from wgrse_hpc.guides.strip.grid import Fields, Grid, LineMaps, mixed
from wgrse_hpc.guides.strip.harmonics import Harmonics
from wgrse_hpc.guides.strip.points import measure_of, products, tables_of
from wgrse_hpc.materials.models import Material
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.modal.potentials import Integrals, axial_response, vector_pencil
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

_MOST_KEPT = 2**27  # bytes of the sections' matrices


class ReducedSpace:
    """From the weighted rows of `Snapshots`. It holds the gradient of each of its potentials.

    Args:
        graded: whether to sort the potentials by their fineness. ∫ ψ ψ′ spans many decades, and
            single precision holds that only on a diagonal.

    Attributes:
        functions: the gradients, and then the swirls.
        importance: about how much of each the light has, from 0 to 1.
        sources: loads that would light any resonance, [function, source]; if any are wanted.
    """

    def __init__(
        self,
        grid: Grid,
        harmonics: Harmonics,
        potentials: Array,
        swirls: Array,
        *,
        graded: bool = False,
    ) -> None:
        sizes = [np.linalg.norm(rows, axis=1, keepdims=True) for rows in (potentials, swirls)]
        self.grid, self.split, self.order = grid, len(potentials), len(potentials) + len(swirls)
        self.directions = potentials / sizes[0], swirls / sizes[1]
        self.harmonics = harmonics
        if graded:
            mixing = np.linalg.eigh(harmonics.products(*self.directions)[1])[1].T
            self.directions = mixing @ self.directions[0], self.directions[1]
            sizes[0] = np.sqrt(mixing**2 @ sizes[0] ** 2)
        self.functions = harmonics.functions(*self.directions)
        weights = np.concatenate(sizes).ravel()
        self.importance = weights / weights.max(initial=1e-300)
        self.sources = np.zeros((self.order, 0))
        self._kept: dict[Section, list[tuple[Material | None, Integrals]]] = {}

    @cached_property
    def sizes(self) -> Array:
        """About the root of ∫ e² for each function."""
        return self.harmonics.products(*self.directions)[0].diagonal() ** 0.5

    def nearest(self, other: "ReducedSpace", maps: LineMaps) -> Array:
        """The coefficients, [function, other function], that leave out the least of the energy."""
        rows = self.harmonics.transverse(other.functions, maps)
        return np.vstack([own @ part.T for own, part in zip(self.directions, rows)])

    def filled_by(self, light: Iterable[tuple[Array, Array]], threshold: float) -> list[Array]:
        """The principal directions of some light in this space, as `Snapshots.rows` gives them.

        Args:
            light: rows of coefficients, of the potentials and of the swirls.
        """
        parts = [RowGram(len(own)) for own in self.directions]
        for rows in light:
            for part, own in zip(parts, rows):
                part.add(own)
        return [part.principal(threshold) @ own for part, own in zip(parts, self.directions)]

    def pencil(self, section: Section, energy_ev: float) -> Pencil:
        return vector_pencil(
            *self._plain, self._with_eps(section, energy_ev), wavenumber(energy_ev)
        )

    def axial_field(self, section: Section, energy_ev: float) -> Array:
        """w for a unit of e, or E_z for one of ∂e/∂z, as [potential, function]."""
        axial = self._with_eps(section, energy_ev).axial
        return axial_response(self._plain[0], axial, wavenumber(energy_ev))

    def fields(self, transverse: Array, axial: Array) -> Fields:
        """From the coefficients of e, [function, field], and of w, [potential, field]."""
        x, y, _ = self.functions._replace(w=self.functions.w[:, :0]).mixed(transverse)
        return Fields(x, y, mixed(self.functions.w[: self.split], axial))

    @cached_property
    @phase("matrix")
    def _plain(self) -> tuple[Array, Array]:
        """∫ e · e′, and ∫ curl e curl e′ among the swirls."""
        grid, (e_x, e_y, _) = self.grid, self.functions
        curl = grid.curl(e_x[self.split :], e_y[self.split :])
        return self._unweighted.transverse, self._integral("curl", curl, lambda weights: weights)

    @cached_property
    def _unweighted(self) -> Integrals:
        """Only the absorbers make them differ from what the harmonics give."""
        excess = self._integrals(lambda weights: weights - np.abs(weights))
        return Integrals(*map(np.add, self.harmonics.products(*self.directions), excess))

    def _integrals(self, changed: Callable[[Array], Array]) -> Integrals:
        """With the weights of the quadrature's points, [x, y], so `changed`."""
        e_x, e_y, w = self.functions
        transverse = self._integral("x", e_x, changed) + self._integral("y", e_y, changed)
        return Integrals(transverse, self._integral("w", w[: self.split], changed))

    def _integral(self, name: str, part: Array, changed: Callable[[Array], Array]) -> Array:
        weights = changed(measure_of(self.grid, name, name))
        return products(part, *tables_of(self.grid, name), weights)

    def _with_eps(self, section: Section, energy_ev: float) -> Integrals:
        parts = self._kept.get(section) or self._parts(section, energy_ev)
        if len(self._kept) * 32 * len(parts) * self.order**2 < _MOST_KEPT:
            self._kept[section] = parts
        factors = [
            1 if material is None else _real_if_so(material.eps(energy_ev)) for material, _ in parts
        ]
        terms = [[factor * matrix for matrix in own] for factor, (_, own) in zip(factors, parts)]
        return Integrals(*(np.sum(own, axis=0) for own in zip(*terms)))

    def _parts(self, section: Section, energy_ev: float) -> list[tuple[Material | None, Integrals]]:
        """The integrals over each dispersive material; and those with ε over all the others."""
        varying = [m for m in ingredients_of(section) if np.ndim(m.eps(np.full(1, energy_ev)))]
        found = []
        for own in (None, *varying):

            def factor(material: Material, own: Material | None = own) -> complex:
                return (
                    float(material == own)
                    if own or material in varying
                    else material.eps(energy_ev)
                )

            # Only where it differs from the cladding, which is mostly just the core.
            outer = factor(columns_of(section)[-1].materials[-1])
            factors = np.zeros((1, 1))
            for (x, _), (y, _) in self.grid.terms(section, lambda m: factor(m) - outer):  # noqa: B023
                factors = factors + np.outer(x, y)
            both = zip(self._integrals(partial(np.multiply, factors)), self._unweighted)
            found.append((own, Integrals(*(a + _real_if_so(outer) * b for a, b in both))))
        return found


def _real_if_so(value: complex) -> complex:
    return value if np.imag(value) else np.real(value)
