"""Gaussian beams along a round guide's axis. They are of order 1, and polarized as the ports are.

A beam's plane waves have the transverse field g = exp(-(K w / 2)²), with K = k sin θ.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import jv

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.radiation import angles
from wgrse_hpc.guides.radiation.checks import check_beam
from wgrse_hpc.guides.round.field import RoundSampler
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.scattering.sources import Current, DrivenSolution
from wgrse_hpc.units import Array, wavenumber

_WIDEST_SINE = 11.0  # over k w; beyond it g is below 1e-13


def check_beams(case: Case) -> None:
    for beam in case.beams:
        if not beam.is_axial or beam.angle_deg or beam.x_nm or beam.y_nm:
            raise WgrseError(
                f"beams.{beam.name}: a round guide takes a beam only along its axis, with side = "
                "'left' or 'right', and no angle_deg, x_nm or y_nm"
            )
        if case.azimuthal_order != 1:
            raise WgrseError(f"beams.{beam.name}: a Gaussian beam has azimuthal_order = 1")
        check_beam(case, beam, getattr(case.device, beam.side).materials)


class AxialBeam:
    def __init__(self, case: Case, beam: Beam, energy_ev: float) -> None:
        medium = getattr(case.device, beam.side).materials[0]
        self.beam, self._k = beam, wavenumber(energy_ev) * math.sqrt(np.real(medium.eps(energy_ev)))
        self._way, self._length = 1 if beam.side == "right" else -1, case.device.body.length
        self._distance = self._way * (self._length * (self._way > 0) - beam.z_nm)  # to the facet
        self._widest = math.asin(min(_WIDEST_SINE / (self._k * beam.waist_nm), 1))
        theta, weights = self._nodes(0.0)
        self._norm = math.sqrt(weights @ np.sum(np.abs(self._far(theta, 0.0)) ** 2, axis=1))

    def radius_nm(self, digits: float) -> float:
        """Beyond which it has so many digits less power on the facet."""
        return self.beam.width_nm(self._k, self._distance) * math.sqrt(math.log(10) * digits / 2)

    def span(self, face_nm: float) -> angles.Span:
        """Its directions, from the normal of the face at that radius."""
        rate = self._k * (abs(self._distance) + self._length + 4 * self.beam.waist_nm + face_nm)
        low, high = sorted(self._way * (np.pi / 2 - np.array([0, self._widest])))
        return angles.Span(low, high, rate + 12)

    def overlap(self, directions: Array, weights: Array, amplitudes: Array) -> Array:
        """With far waves [direction, TM or TE, input] that have the phase of the middle."""
        own = self._way * directions > 0
        far = self._far(np.pi / 2 - np.abs(directions[own]), self._distance - self._length / 2)
        return np.einsum("d,dp,dpi->i", weights[own], far.conj() / self._norm, amplitudes[own])

    def flux(self, r: Array) -> Array:
        """The factors of cos φ and sin φ in its k0 H × ẑ on the facet, [r or φ, radius]."""
        theta, weights = self._nodes(r.max())
        tm, te = (self._far(theta, self._distance) * [1j * self._way, 1]).T
        phases, cosines = np.outer(r, self._k * np.sin(theta)), np.cos(theta)
        weights = weights * np.sqrt(self._k**3 * np.sin(theta) / (4 * np.pi)) / self._norm
        even, odd = (
            jv(n, phases) @ (weights * (tm + s * te * cosines)) for n, s in ((0, 1), (2, -1))
        )
        return np.array([even - odd, -even - odd])

    def mirrored_into(self, other: "AxialBeam") -> complex:
        """What a sheet on the facet sends straight back of it, which is no reflection."""
        theta, weights = min(self, other, key=lambda own: own._widest)._nodes(
            abs(self._distance) + abs(other._distance)
        )
        ours, theirs = (own._far(theta, own._distance) / own._norm for own in (self, other))
        return complex(weights @ (ours * theirs) @ [-1, 1]).conjugate()

    def _far(self, theta: Array, distance: float) -> Array:
        """As [θ, TM or TE], with the phase at that distance beyond its waist."""
        sines, cosines = np.sin(theta), np.cos(theta)
        exponents = (
            1j * self._k * cosines * distance - (self._k * self.beam.waist_nm * sines / 2) ** 2
        )
        return np.transpose(np.exp(exponents) * sines**0.5 * [-1j * self._way + 0 * sines, cosines])

    def _nodes(self, reach_nm: float) -> tuple[Array, Array]:
        rate = self._k * (reach_nm + abs(self._distance) + 4 * self.beam.waist_nm) + 12
        span = angles.Span(0.0, self._widest, rate)
        theta, weights = angles.nodes_of(angles.panels([span], [span[:2]], []))
        return theta.ravel(), weights.ravel()


class _Sheet:
    """The current on the facet that sends a beam in, as far as the mesh reaches."""

    points = 1

    def __init__(self, solution: FieldSolution, beam: AxialBeam) -> None:
        r, weights = solution.basis.space.quadrature()
        self._sampler, k0 = RoundSampler(solution, r), wavenumber(solution.basis.energy_ev)
        loads = -2j * np.pi / math.sqrt(k0) * weights * beam.flux(r).conj()
        self._loads = np.append(loads, 0 * r)[None]

    def of_modes(self, layer: LayerField) -> tuple[Array, None]:
        return self._loads @ self._sampler.of_modes(layer)[0], None

    def in_cell(self, cell: CellField, z: Array) -> Array:
        return self._loads @ self._sampler.in_cell(cell, z)


def lit_by(solution: FieldSolution, beams: Sequence[AxialBeam]) -> DrivenSolution:
    faces = {"left": -math.inf, "right": math.inf}
    currents = [Current(_Sheet(solution, own), faces[own.beam.side]) for own in beams]
    return DrivenSolution(solution, currents)


def beam_to_beam(solution: FieldSolution, beams: Sequence[AxialBeam]) -> Array:
    """As [beam out, beam in]."""
    found = lit_by(solution, beams).s_matrix[: len(beams), : len(beams)].copy()
    for (row, out), (column, own) in product(enumerate(beams), repeat=2):
        if out.beam.side == own.beam.side:
            found[row, column] -= own.mirrored_into(out)
        found[row, column] *= out.beam.polarization == own.beam.polarization
    return found
