"""The weak form of a round cell's element, in the potentials of the Coulomb gauge.

With E = A + ∇ψ and div A = 0, Maxwell's equations make stationary

    ∫ |∇A|² - k0² ε |A + ∇ψ|²,

with some terms on the cell's boundary. All four components are then continuous scalars, and each is
treated as the field of a planar cell is. No mode is spurious, on any mesh.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Fade, materials_of
from wgrse_hpc.guides.meshing.element import Lifted, Polynomials, Side
from wgrse_hpc.guides.meshing.trapezoids import Trapezoid
from wgrse_hpc.guides.round.rings import Light
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array, wavenumber


class Component(NamedTuple):
    """Of A; or with no direction, ψ."""

    name: str
    bessel_order: int
    direction: tuple[float, float, float]  # along r, φ and z


def components_of(light: Light) -> list[Component]:
    """Those that its polarization needs, with ψ last. On the cell's boundary the swirl is the q of
    the layers, and the one across it vanishes."""
    radial, azimuthal = light.swirl_direction
    swirl = Component("swirl", light.swirl_order, (radial, azimuthal, 0))
    others = [
        Component("across", light.m + 1, (abs(azimuthal), radial, 0)),
        Component("axial", light.m, (0, 0, 1)),
        Component("potential", light.m, (0, 0, 0)),
    ]
    return {"TE": [swirl], "TM": others}.get(light.polarization, [swirl, *others])


class BoundaryTerm(NamedTuple):
    """Adds rowsᵀ matrix columns, and its transpose, to the weak form."""

    rows: Array
    columns: Array
    matrix: Array


class _Field(NamedTuple):
    """One component. Its columns are the polynomials, and then the `unknowns` of its traces."""

    unknowns: Array
    gradient: Array  # [along r or z, polynomial, column]
    stiffness: Array  # [column, column]

    @classmethod
    def of(cls, lifted: Lifted) -> "_Field":
        flat = lifted.gradient.reshape(-1, lifted.gradient.shape[-1])
        return cls(lifted.unknowns, lifted.gradient, lifted.penalty + flat.T @ flat)


class RoundElement(Polynomials):
    """Its unknowns are the polynomials of each component in turn, and then the traces'.

    Args:
        sides: by the components' names. Equal lists are worked out once.
        unit_nm: of ψ, which has the size of A times a length.
    """

    turned = True

    def __init__(
        self,
        shape: Trapezoid,
        light: Light,
        sides: Mapping[str, Sequence[Side]],
        terms: Sequence[BoundaryTerm],
        unit_nm: float,
    ) -> None:
        self._m, self._components, self._unit = light.m, components_of(light), unit_nm
        own = [sides[component.name] for component in self._components]
        tables = self._set_up(shape, own[0])
        first = _Field.of(tables.lifted(own[0]))
        self._fields = [
            first._replace(unknowns=np.unique(np.concatenate([side.unknowns for side in each])))
            if all(a.values is b.values for a, b in zip(each, own[0]))
            else _Field.of(tables.lifted(each))
            for each in own
        ]
        self.unknowns = np.unique(np.concatenate([field.unknowns for field in self._fields]))
        self.inner = self.size * len(own)
        self._places = [
            np.append(number * self.size + np.arange(self.size), self._place_of(field.unknowns))
            for number, field in enumerate(self._fields)
        ]
        self._terms = [
            BoundaryTerm(self._place_of(rows), self._place_of(columns), matrix)
            for rows, columns, matrix in terms
        ]
        samples = tables.weighted @ self._orthonormal
        powers = tables.x ** -np.arange(3)[:, None]
        self._moments = (samples.T * powers[:, None]) @ samples  # of 1, 1/r and 1/r²
        if isinstance(shape.medium, Fade):
            fraction = shape.medium.fraction.at(tables.z)
            self._faded = (samples.T * (fraction * powers)[:, None]) @ samples

    @property
    def bytes(self) -> int:
        arrays = [each for field in self._fields for each in field[1:]]
        return sum({id(each): each.nbytes for each in arrays}.values()) + self._moments.nbytes

    def matrix(self, energy_ev: float) -> Array:
        """As [unknown, unknown]; real if the medium is."""
        weighted, size = (
            self._with_eps(lambda material: material.eps(energy_ev), energy_ev),
            self.size,
        )
        matrix = np.zeros(2 * [self.inner + len(self.unknowns)], weighted.dtype)
        has_potential = self._components[-1].name == "potential"
        potential, last = self._fields[-1], self._places[-1]
        fades, fluxes = isinstance(self.shape.medium, Fade), None
        if has_potential:
            gradient = self._unit * potential.gradient
            fluxes = weighted[0] @ gradient if fades else weighted[0, 0, 0] * gradient
        for component, places, (_, _, stiffness) in zip(
            self._components, self._places, self._fields
        ):
            inner = slice(places[0], places[0] + size)
            if component.name != "potential":
                matrix[np.ix_(places, places)] += stiffness
                matrix[inner, inner] += component.bessel_order**2 * self._moments[2] - weighted[0]
            if fluxes is None:
                continue
            if component.name == "potential":
                mean = np.trace(weighted[0]) / size * self._unit
                own = mean * stiffness
                if fades:  # the jumps' penalty keeps the mean of ε
                    excess = fluxes - mean * potential.gradient
                    own += (potential.gradient.swapaxes(1, 2) @ excess).sum(axis=0)
                own[:size, :size] += self._unit * self._m**2 * weighted[2]
                matrix[np.ix_(last, last)] -= self._unit * own
                continue
            radial, azimuthal, axial = component.direction
            coupling = radial * fluxes[0] + axial * fluxes[1]
            coupling[:, :size] -= self._unit * self._m * azimuthal * weighted[1]
            matrix[inner, last] -= coupling
            matrix[last, inner] -= coupling.T
        for rows, columns, term in self._terms:
            matrix[np.ix_(rows, columns)] += term
            matrix[np.ix_(columns, rows)] += term.T
        if any(len(material.parts) > 1 for material in materials_of(self.shape.medium)):
            excess = self._with_eps(lambda m: m.axial_eps(energy_ev) - m.eps(energy_ev), energy_ev)
            e_z = self.electric_field(np.eye(len(matrix)))[2].real
            return matrix - e_z.T @ excess[0] @ e_z
        return matrix

    def electric_field(self, unknowns: Array) -> Array:
        """E_r, E_φ and E_z in its polynomials, [3, polynomial, column], from [unknown, column]."""
        field = np.zeros((3, self.size, unknowns.shape[1]), complex)
        for component, lifted, places in zip(self._components, self._fields, self._places):
            own = unknowns[places]
            field += np.multiply.outer(component.direction, own[: self.size])
            if component.name == "potential":
                field[::2] += self._unit * lifted.gradient @ own
                field[1] -= self._unit * self._m * self._moments[1] @ own[: self.size]
        return field

    def axial_curl(self, unknowns: Array) -> Array:
        """Likewise the part of curl E along z, [polynomial, column]."""
        curl = np.zeros((self.size, unknowns.shape[1]), complex)
        for component, lifted, places in zip(self._components, self._fields, self._places):
            (radial, azimuthal, _), own = component.direction, unknowns[places]
            curl += azimuthal * lifted.gradient[0] @ own
            curl += (azimuthal + self._m * radial) * self._moments[1] @ own[: self.size]
        return curl

    def _with_eps(self, eps_of: Callable[[Material], complex], energy_ev: float) -> Array:
        """k0² times the moments of ε, [power of 1/r, polynomial, polynomial]."""

        def scaled(material: Material) -> complex:
            eps = complex(eps_of(material))
            return wavenumber(energy_ev) ** 2 * (eps if eps.imag else eps.real)

        medium = self.shape.medium
        if isinstance(medium, Fade):
            first, last = scaled(medium.start), scaled(medium.end)
            return first * self._moments + (last - first) * self._faded
        assert isinstance(medium, Material)  # a round guide has no pixels
        return scaled(medium) * self._moments

    def _place_of(self, unknowns: Array) -> Array:
        return self.inner + np.searchsorted(self.unknowns, unknowns)
