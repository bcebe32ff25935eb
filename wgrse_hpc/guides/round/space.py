"""The functions across a round guide, and each section's pencil in them.

The transverse field is a gradient and a swirl, e = ∇ψ + q d, with d as in `Light`. Both ψ and q are
continuous, and need only vanish on the axis where their Bessel functions do. Gradients are then
functions of the basis itself, so there are no spurious modes, and nothing cancels in the tiny
elements at a corner. There ψ is as singular as the field of a planar guide in TM, and q as in TE,
so each has its own elements.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.fem1d.elements import Element, gauss, polynomials
from wgrse_hpc.fem1d.space import LineSpace
from wgrse_hpc.guides.round.exterior import Ray
from wgrse_hpc.guides.round.rings import Light, Rings
from wgrse_hpc.modal.continuation import Pairs
from wgrse_hpc.modal.eigen import shift_inverted
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.modal.potentials import Integrals, axial_response, vector_pencil
from wgrse_hpc.units import Array

_AXIS_NM = 1e-9  # a point so near the axis lies on it
_SAME_NM = 1e-10  # an edge so near a node lies on it


class Scalars(LineSpace):
    """Those of ψ or of q: polynomials from the axis to the face, and then outgoing waves."""

    def __init__(self, mesh: list[Element], bessel_order: int, ray: Ray, rates: Array) -> None:
        self.outside = ray.waves(bessel_order, rates)
        super().__init__(mesh, 0, self.outside[0].shape[1] - 1)
        self._hats = _nested_hats(np.array([0.0, *(element.high for element in mesh)]))
        self.first = int(bessel_order > 0)  # the function on the axis is left out
        self.size = self.order - self.first
        self.face = self.starts[-1] - self.first  # it, and those after it, reach outside

    def within(self, r: Array) -> tuple[Array, Array]:
        """Values and slopes, each [r, function]."""
        values, slopes = self.values(r), self.values(r, slopes=True)
        for table in (values, slopes):
            table[:, self.starts] = table[:, self.starts] @ self._hats
        return values[:, self.first :], slopes[:, self.first :]

    def beyond(self) -> tuple[Array, Array]:
        """Likewise at the ray's points."""
        values, slopes = (np.pad(table, ((0, 0), (self.face, 0))) for table in self.outside)
        return values, slopes


class Samples(NamedTuple):
    """The functions at some points, each [point, function]: those of ψ, and then those of q."""

    e_r: Array
    e_phi: Array
    curl: Array  # along z; of those of q alone
    potential: Array  # of those of ψ alone


class RoundSpace:
    """For all sections of a device, and any energy.

    Attributes:
        potential, swirl: the functions of ψ and of q.
        kept: which of those two sets, end to end, the polarization needs.
    """

    def __init__(
        self, light: Light, meshes: list[list[Element]], rates: list[Array], ray: Ray
    ) -> None:
        self.light, self.ray = light, ray
        self.potential = Scalars(meshes[0], light.m, ray, rates[0])
        self.swirl = Scalars(meshes[1], light.swirl_order, ray, rates[1])
        self.radius, self.split = meshes[0][-1].high, self.potential.size
        self.size = self.split + self.swirl.size
        only = {"TM": slice(0, self.split), "TE": slice(self.split, self.size)}
        self.kept = only.get(light.polarization, slice(0, self.size))
        self.order = self.kept.stop - self.kept.start
        # Of the size of the light's, in 1/nm.
        self._wavenumber = max(element.degree for element in meshes[1]) / self.radius / 2
        self.nodes = np.unique([end for mesh in meshes for e in mesh for end in e[:2]])

    @cached_property
    def parities(self) -> list[Array] | None:
        """At m = 0 the TM and the TE fields do not mix."""
        if self.light.m or self.light.polarization != "both":
            return None
        return np.hsplit(np.eye(self.size, dtype=complex), [self.split])

    @cached_property
    def point_loads(self) -> Array:
        """As [function, point], at random radii. They act on ψ and q themselves, since a current
        at a point would have an endless near field."""
        count = 2 * len(self.nodes) + 16
        r = self.radius * np.random.default_rng(0).uniform(0, 1, count)
        tables = self._wavenumber * self.potential.within(r)[0], self.swirl.within(r)[0]
        loads = scipy.linalg.block_diag(*(table.T * np.sqrt(r / count) for table in tables))
        return loads[self.kept]

    def at(self, r: Array) -> Samples:
        """Within the face."""
        return self._samples(r, self.potential.within(r), self.swirl.within(r))

    def quadrature(
        self, cuts: tuple[float, ...] = (), within: tuple[float, ...] = (), least_degree: int = 0
    ) -> tuple[Array, Array]:
        """Points up to the face, or `within` two radii, and their weights for ∫ … r dr."""
        bounds = np.union1d(self.nodes, cuts)
        bounds = np.unique(np.clip(bounds, within[0], within[1])) if within else bounds
        lines = (self.potential, self.swirl)
        middles = (bounds[1:] + bounds[:-1]) / 2
        degrees = np.max([_degrees_at(line.mesh, middles) for line in lines], axis=0)
        points, weights = [], []
        for (low, high), degree in zip(pairwise(bounds.tolist()), degrees.tolist()):
            # More points where 1/r is far from a polynomial.
            nodes, own = gauss(max(degree, least_degree) + 2 + 3 * (0 < low < 0.7 * high))
            points.append(low + (high - low) * (nodes + 1) / 2)
            weights.append(points[-1] * own * (high - low) / 2)
        return np.concatenate(points), np.concatenate(weights)

    @cached_property
    def usual_samples(self) -> tuple[Array, Array, Samples]:
        """The quadrature for a section whose edges are all nodes, and the functions there."""
        r, weights = self.quadrature()
        return r, weights, self.at(r)

    @cached_property
    def outer_samples(self) -> Samples:
        return self._samples(self.ray.r, self.potential.beyond(), self.swirl.beyond())

    @cached_property
    def outer_integrals(self) -> Integrals:
        return _integrals(self.outer_samples, self.ray.weights, self.ray.weights)

    @cached_property
    def outer_curls(self) -> Array:
        return _gram(self.outer_samples.curl, self.ray.weights)

    @cached_property
    def _plain(self) -> tuple[Array, Array]:
        """∫ e · e′ and ∫ curl e curl e′, which no material changes."""
        _, weights, inner = self.usual_samples
        mass = _integrals(inner, weights, weights).transverse + self.outer_integrals.transverse
        return mass, _gram(inner.curl, weights) + self.outer_curls

    def pencil(self, rings: Rings, k0: float) -> Pencil:
        stiffness, mass = vector_pencil(*self._plain, self.with_eps(rings), k0)
        assert mass is not None
        return Pencil(stiffness[self.kept, self.kept], mass[self.kept, self.kept])

    @cached_property
    def free_waves(self) -> Pairs:
        """The modes of any one endless medium, at any energy: TM, which are gradients, and TE,
        which have no divergence.

        Returns:
            The squares of their transverse wavenumbers, [mode], and their vectors, [function,
            mode].
        """
        (plain, curls), own, swirl = self._plain, slice(self.split), slice(self.split, None)
        gradients, shift = plain[own, own], 1j * self._wavenumber**2
        scale = np.abs(gradients.diagonal())[:, None] ** -0.5
        lift = -scale * np.linalg.solve(scale * gradients * scale.T, scale * plain[own, swirl])
        axial = self.with_eps(Rings((), np.ones(1), np.ones(1))).axial
        tm = shift_inverted(-gradients, axial, -shift, scipy.linalg.eig)
        te_mass = plain[swirl, swirl] + plain[swirl, own] @ lift
        te = shift_inverted(-curls, te_mass, -shift, scipy.linalg.eig)
        vectors = scipy.linalg.block_diag(tm[1], te[1])
        vectors[own, swirl] = lift @ te[1]
        return -np.append(tm[0], te[0])[self.kept], vectors[self.kept, self.kept]

    def axial_field(self, rings: Rings, k0: float) -> Array:
        """E_z among the functions of ψ, for a unit of ∂e/∂z: [function of ψ, function]."""
        return axial_response(self._plain[0], self.with_eps(rings).axial, k0)[:, self.kept]

    def with_eps(self, rings: Rings) -> Integrals:
        """With the weight ε, over all r."""
        eps, axial = (own if own.imag.any() else own.real for own in rings[1:])
        distances = np.abs(np.subtract.outer(rings.radii, self.potential_nodes))
        inner_edges = np.array(rings.radii)[distances.min(axis=1, initial=1) > _SAME_NM]
        if len(inner_edges):
            r, weights = self.quadrature(rings.radii)
            samples = self.at(r)
        else:
            r, weights, samples = self.usual_samples
        local, along = (own[np.searchsorted(rings.radii, r)] for own in (eps, axial))
        inner = _integrals(samples, weights * local, weights * along)
        transverse = inner.transverse + eps[-1] * self.outer_integrals.transverse
        for low, high, degree, _ in self.potential.mesh if len(inner_edges) else ():
            if np.any((low < inner_edges) & (inner_edges < high)):
                here = (low < r) & (r < high)
                legendre = polynomials(2 * (r[here] - low) / (high - low) - 1, degree - 1)
                transverse += _inverse_rule(samples.e_r[here], legendre, weights[here], local[here])
        return Integrals(transverse, inner.axial + axial[-1] * self.outer_integrals.axial)

    @cached_property
    def potential_nodes(self) -> Array:
        return np.array([element.high for element in self.potential.mesh])

    def _samples(
        self, r: Array, potential: tuple[Array, Array], swirl: tuple[Array, Array]
    ) -> Samples:
        (psi, psi_slope), (q, q_slope), r = potential, swirl, r[:, None]
        m, (radial, azimuthal) = self.light.m, self.light.swirl_direction
        # What is divided by r vanishes on the axis.
        on_axis, r = np.abs(r) < _AXIS_NM, np.where(r, r, 1)
        psi_by_r, q_by_r = np.where(on_axis, psi_slope, psi / r), np.where(on_axis, q_slope, q / r)
        return Samples(
            e_r=np.hstack([psi_slope, radial * q]),
            e_phi=np.hstack([-m * psi_by_r, azimuthal * q]),
            curl=azimuthal * q_slope + (azimuthal + m * radial) * q_by_r,
            potential=psi,
        )


def _nested_hats(nodes: Array) -> Array:
    """Piecewise linear functions, [node, function], each of which halves the span of a wider one.

    A smooth field then needs little of the narrow ones. Of the usual hats it would need all in
    full, and their steep slopes would cancel only to round-off.
    """
    hats = np.zeros((len(nodes), len(nodes)))
    hats[:, -1] = nodes / nodes[-1]
    hats[:, 0] = 1 - hats[:, -1]
    waiting = [(0, len(nodes) - 1)]
    while waiting:
        low, high = waiting.pop()
        if high > low + 1:
            inner = nodes[low + 1 : high]
            peak = low + 1 + int(np.argmin(np.abs(2 * inner - nodes[low] - nodes[high])))
            hats[:, peak] = np.interp(nodes, nodes[[low, peak, high]], [0, 1, 0])
            waiting += [(low, peak), (peak, high)]
    return hats


def _degrees_at(mesh: list[Element], r: Array) -> Array:
    owners = np.searchsorted([element.high for element in mesh[:-1]], r)
    return np.array([element.degree for element in mesh])[owners]


def _gram(table: Array, weights: Array) -> Array:
    return (table.T * weights) @ table


def _integrals(samples: Samples, weights: Array, axial_weights: Array) -> Integrals:
    transverse = _gram(samples.e_r, weights) + _gram(samples.e_phi, weights)
    return Integrals(transverse, _gram(samples.potential, axial_weights))


def _inverse_rule(e_r: Array, legendre: Array, weights: Array, eps: Array) -> Array:
    """What to add to ∫ ε E_r E_r′ over an element with edges inside it.

    There it is ε E_r that is continuous, so it is 1/ε that is projected on the polynomials (Li's
    inverse rule).
    """
    moments = (legendre.T * weights) @ e_r
    rest = e_r - legendre @ np.linalg.solve(_gram(legendre, weights), moments)
    projected = moments.T @ np.linalg.solve(_gram(legendre, weights / eps), moments)
    return projected + _gram(rest, weights * eps) - _gram(e_r, weights * eps)
