"""The weak form of a planar cell's element."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wgrse_hpc.device.cells import Fade, Raster, materials_of
from wgrse_hpc.device.walls import Wall
from wgrse_hpc.fem1d.elements import gauss, polynomials
from wgrse_hpc.guides.meshing.element import Polynomials, Side
from wgrse_hpc.guides.meshing.trapezoids import Trapezoid
from wgrse_hpc.units import Array, wavenumber


class Element(Polynomials):
    """Its unknowns are the coefficients of its polynomials, and then the traces'."""

    def __init__(
        self, shape: Trapezoid, sides: Sequence[Side], rippling: float, clear_nm: float
    ) -> None:
        """`rippling` is the share of its walls' surface term that it takes."""
        tables = self._set_up(shape, sides)
        walls = [curve for curve in list[Any](shape[2:4]) if isinstance(curve, Wall)]
        self._ripples = [self._ripples_of(wall, rippling) for wall in walls]
        self.unknowns, gradient, self._stiffness = tables.lifted(sides)
        medium, inverse = shape.medium, self._orthonormal
        self._is_crystal = any(len(material.parts) > 1 for material in materials_of(medium))
        self._varies = isinstance(medium, Fade) or bool(shape.turn)
        if self._varies or self._is_crystal:
            self._gradient = gradient
        if self._varies:
            self._samples = tables.weighted @ inverse
            self._fraction = (
                medium.fraction.at(tables.z) if isinstance(medium, Fade) else 0 * tables.z
            )
            self._h = shape.turn.stretch(tables.x, tables.z, 0.0, clear_nm) if shape.turn else 1.0
            return
        flat = gradient.reshape(2 * self.size, -1)
        self._stiffness += flat.T @ flat
        if isinstance(medium, Raster):
            self._fraction = inverse.T @ self._pixel_mass(medium) @ inverse

    @property
    def bytes(self) -> int:
        return self._stiffness.nbytes + self._orthonormal.nbytes

    def matrix(self, energy_ev: float, tm: bool) -> Array:
        """∫ w (∇u·∇v - k0² ε u v), as [unknown, unknown]; real if the medium is. A bend
        multiplies it by h, and each derivative along z by 1/h."""
        medium, own, k2 = self.shape.medium, slice(self.size), wavenumber(energy_ev) ** 2
        ends = (medium.start, medium.end) if isinstance(medium, Fade | Raster) else (medium, medium)
        first, last = (eps if (eps := complex(m.eps(energy_ev))).imag else eps.real for m in ends)
        mass = np.eye(self.size) * (1 if tm else first)
        if self._varies:
            local, h = np.array(first + self._fraction * (last - first)), self._h
            w = 1 / local if tm else np.ones(len(local))
            matrix = np.mean(w) * self._stiffness
            for slopes, weight in zip(self._gradient, (w * h, w / h)):
                matrix = matrix + slopes.T @ (self._weighted(weight) @ slopes)
            mass = self._weighted(h * np.ones(len(local)) if tm else h * local)
        else:
            matrix = self._stiffness / first if tm else self._stiffness
            mass = mass + (last - first) * self._fraction if isinstance(medium, Raster) else mass
        if self._is_crystal:
            matrix = matrix + self._axial_excess(energy_ev)
        inner = -k2 * mass
        for materials, plain, along, across in self._ripples:
            a, b = (eps if (eps := m.eps(energy_ev)).imag else eps.real for m in materials)
            ripples = (
                (across / first**2 - along / (a * b)) / (a + b) if tm else -(k2**2) / 2 * plain
            )
            inner = inner + (a - b) ** 2 * ripples
        matrix = matrix.astype(np.result_type(matrix, inner))
        matrix[own, own] += inner
        return matrix

    def _weighted(self, weight: Array) -> Array:
        """∫ weight P P, from its values at the quadrature's points."""
        if not np.any(weight != weight[0]):
            return weight[0] * np.eye(self.size)
        return (self._samples.T * weight) @ self._samples

    def _axial_excess(self, energy_ev: float) -> Array:
        """∫ (1/ε_zz - 1/ε_xx) ∂u/∂x ∂v/∂x, since that slope makes E_z."""
        medium, slopes = self.shape.medium, self._gradient[0]
        ends = np.array([(m.axial_eps(energy_ev), m.eps(energy_ev)) for m in materials_of(medium)])
        ends = ends if ends.imag.any() else ends.real
        if not isinstance(medium, Fade):
            return (1 / ends[0, 0] - 1 / ends[0, 1]) * (slopes.T @ slopes)
        axial, transverse = ends[0, :, None] + np.outer(ends[1] - ends[0], self._fraction)
        return slopes.T @ (self._samples.T * (1 / axial - 1 / transverse)) @ self._samples @ slopes

    def _ripples_of(self, wall: Wall, share: float) -> tuple[Sequence[Any], Array, Array, Array]:
        """Ripples of strength ρ between ε = a and b add, by static perturbation theory,

            ρ (a - b)² / (a + b) [(∂u/∂n / ε)² - (∂u/∂s)² / (a b)]    in TM,
            -ρ (a - b)² k⁴ u² / 2                                     in TE,

        to the weak form. Each side of the wall takes half.

        Returns:
            Its materials, and Σ ρ u², Σ ρ (∂u/∂s)² and Σ ρ (∂u/∂n)², each [polynomial, polynomial].
        """
        z = wall.z[1:-1]
        some = slice(*np.searchsorted(z, [self.shape.start, self.shape.end]))
        u, by_x, by_z = self.with_slopes(wall.x[1:-1][some], z[some], np.eye(self.size))
        weighted = (wall.tangents[some] * np.sqrt(share / 2 * wall.ripples[some]))[:, None]
        along = weighted.real * by_x + weighted.imag * by_z
        across = weighted.imag * by_x - weighted.real * by_z
        plain = abs(weighted) * u
        return wall.materials, plain.T @ plain, along.T @ along, across.T @ across

    def _pixel_mass(self, raster: Raster) -> Array:
        """∫ fraction P P over this rectangle, exactly: pixel by pixel in each direction."""
        centre, _, half_x, half_z = self._parallelogram
        spans, factors = [], []
        for origin, middle, half, degree, count in zip(
            (raster.x, raster.z),
            (centre, self.shape.start + half_z),
            (half_x, half_z),
            self.shape.degrees,
            raster.fractions.shape[::-1],
        ):
            cuts = np.clip((origin + raster.pixel * np.arange(count + 1) - middle) / half, -1, 1)
            present = np.flatnonzero(np.diff(cuts))
            (nodes, weights), widths = gauss(degree + 1), np.diff(cuts)[present, None] / 2
            table = polynomials((cuts[present, None] + widths * (nodes + 1)).ravel(), degree)
            table = table.reshape(len(present), len(nodes), -1)
            factors.append((table * (half * widths * weights)[..., None]).swapaxes(1, 2) @ table)
            spans.append(present)
        mass = np.tensordot(
            factors[0],
            np.tensordot(raster.fractions[np.ix_(*spans[::-1])].T, factors[1], 1),
            (0, 0),
        )
        return mass[self._i[:, None], self._i, self._j[:, None], self._j]
