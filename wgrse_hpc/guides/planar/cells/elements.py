"""One element of a cell: polynomials in x and z themselves, tied to the traces on its sides.

The gradient is lifted (a hybridised discontinuous Galerkin method), so neighbours need not match in
size or degree, a side may shrink to a point, and no penalty has to be tuned.
"""

import math
from bisect import bisect, bisect_left
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from wgrse_hpc.device.cells import Curve, Fade, Raster, is_curved
from wgrse_hpc.device.walls import Wall
from wgrse_hpc.fem1d.elements import gauss, polynomials
from wgrse_hpc.guides.meshing.trapezoids import Trapezoid, parallelogram_around
from wgrse_hpc.units import Array, wavenumber


class Side(NamedTuple):
    """A piece of an element's boundary, at its quadrature points."""

    x: Array  # [point]
    z: Array
    normal: Array  # [2, point]: outwards, times the points' weights
    values: Array  # [point, unknown] of the trace
    unknowns: Array


def nodes_along(
    start: float, end: float, curves: Sequence[Curve], count: int
) -> tuple[Array, Array]:
    """Gauss points z and their weights. For arcs they are even in angle, which smooths a tip."""
    arcs = [curve for curve in curves if curve.kind == "arc"]
    if len(bends := _bends_between(start, end, curves)):
        return _piecewise(np.array([start, *bends, end]), arcs, count)
    nodes, weights = gauss(count)
    if not arcs:
        return start + (end - start) * (nodes + 1) / 2, (end - start) * weights / 2
    left = min(max(arc.z - arc.scale for arc in arcs), start)
    right = max(min(arc.z + arc.scale for arc in arcs), end)
    first, last = (
        2 * math.atan2(*(math.sqrt(d * (d > 1e-8)) for d in (z - left, right - z)))
        for z in (start, end)
    )
    angles = first + (last - first) * (nodes + 1) / 2
    z = left + (right - left) * np.sin(angles / 2) ** 2
    return z, (right - left) * (last - first) / 4 * np.sin(angles) * weights


def _bends_between(start: float, end: float, curves: Sequence[Any]) -> Sequence[float] | Array:
    own = [c.z[bisect(c.z, start) : bisect_left(c.z, end)] for c in curves if c.kind == "wall"]
    return np.union1d(*own) if len(own) > 1 else own[0] if own else ()


def _piecewise(bounds: Array, arcs: Sequence[Curve], count: int) -> tuple[Array, Array]:
    """Each piece gets about the accuracy that `count` points give on the whole."""
    if arcs:
        pieces = [nodes_along(*span, arcs, count) for span in pairwise(bounds)]
        return np.hstack([z for z, _ in pieces]), np.hstack([own for _, own in pieces])
    # Polynomials oscillate evenly in this angle, and n points err by (e phase / 8n)^2n.
    angles = np.arccos(np.clip(1 - 2 * (bounds - bounds[0]) / np.ptp(bounds), -1, 1))
    phases, n = 0.8 * count * np.diff(angles)[:, None] + 1e-300, np.arange(2, count)
    counts = 2 + np.count_nonzero(2 * n * np.log10(np.e * phases / (8 * n)) > -count / 2, axis=1)
    nodes, weights = np.hstack([gauss(own) for own in counts.tolist()])
    halves = np.repeat(np.diff(bounds) / 2, counts)
    return np.repeat(bounds[:-1], counts) + halves * (nodes + 1), halves * weights


@lru_cache(maxsize=1024)
def _terms(across: int, along: int) -> tuple[Array, Array, Array, Array]:
    """The degrees [term] within an ellipse, lowest first, and both derivatives as [term, term]."""
    i, j = np.mgrid[: across + 1, : along + 1].reshape(2, -1)
    size = np.hypot(i / (across + 0.3), j / (along + 0.3))
    kept = np.argsort(size, kind="stable")[: np.count_nonzero(size <= 1)]
    i, j = i[kept], j[kept]

    def derivative(own: Array, other: Array) -> Array:
        step = own - own[:, None]
        return (2 * own[:, None] + 1.0) * ((step > 0) & (step % 2 == 1) & (other == other[:, None]))

    return i, j, derivative(i, j), derivative(j, i)


class Element:
    """Its unknowns are the coefficients of orthonormal polynomials, and then the traces'."""

    def __init__(self, shape: Trapezoid, sides: Sequence[Side], rippling: float) -> None:
        """`rippling` is the share of its walls' surface term that it takes."""
        self.shape = shape
        walls = [curve for curve in list[Any](shape[2:4]) if isinstance(curve, Wall)]
        self._i, self._j, d_across, d_along = _terms(*shape.degrees)
        x, z, weights = self.quadrature()
        self._parallelogram, self.area = parallelogram_around(shape), float(weights.sum())
        rim = [np.concatenate([side[axis] for side in sides]) for axis in (0, 1)]
        table, on_rim = np.split(self._table(np.append(x, rim[0]), np.append(z, rim[1])), [len(x)])
        table *= np.sqrt(weights)[:, None]
        triangle = np.triu(lapack.dgeqrf(table)[0][: table.shape[1]])
        self._orthonormal = inverse = lapack.dtrtri(triangle)[0]
        self.size = size = len(inverse)
        self._ripples = [self._ripples_of(wall, rippling) for wall in walls]
        _, shear, half_x, half_z = self._parallelogram
        slopes = (
            triangle
            @ np.array([d_across / half_x, d_along / half_z - shear / half_x * d_across])
            @ inverse
        )
        self.unknowns, places = np.unique(
            np.concatenate([side.unknowns for side in sides]), return_inverse=True
        )
        own = on_rim @ inverse
        normal = np.hstack([side.normal for side in sides])
        jump = np.hstack([-own, np.zeros((len(own), len(self.unknowns)))])
        row = column = 0
        for side in sides:
            rows, columns = side.values.shape
            jump[row : row + rows, size + places[column : column + columns]] = side.values
            row, column = row + rows, column + columns
        gradient = (own.T * normal[:, None]) @ jump
        gradient[:, :, :size] += slopes
        lengths = np.hypot(*normal)
        self._stiffness = (jump.T * (lengths * lengths.sum() / self.area)) @ jump
        medium = shape.medium
        if isinstance(medium, Fade):
            self._gradient = gradient
            self._samples = table @ inverse
            self._fraction = medium.fraction.at(z)
            return
        flat = gradient.reshape(2 * size, -1)
        self._stiffness += flat.T @ flat
        if isinstance(medium, Raster):
            self._fraction = inverse.T @ self._pixel_mass(medium) @ inverse

    @property
    def bytes(self) -> int:
        return self._stiffness.nbytes + self._orthonormal.nbytes

    def values(self, x: Array, z: Array) -> Array:
        """As [point, polynomial]."""
        return self._table(x, z) @ self._orthonormal

    def with_slopes(self, x: Array, z: Array, unknowns: Array) -> Array:
        """The field of [unknown, column], and its slopes in x and z, as [3, point, column]."""
        (_, shear, half_x, half_z) = self._parallelogram
        (_, _, across, along) = _terms(*self.shape.degrees)
        u = self._orthonormal @ unknowns[: self.size]
        slope = across @ u / half_x
        return self._table(x, z) @ np.array([u, slope, along @ u / half_z - shear * slope])

    def matrix(self, energy_ev: float, tm: bool) -> Array:
        """∫ w (∇u·∇v - k0² ε u v), as [unknown, unknown]; real if the medium is."""
        medium, own, k2 = self.shape.medium, slice(self.size), wavenumber(energy_ev) ** 2
        ends = (medium.start, medium.end) if isinstance(medium, Fade | Raster) else (medium, medium)
        first, last = (eps if (eps := complex(m.eps(energy_ev))).imag else eps.real for m in ends)
        mass = np.eye(self.size) * (1 if tm else first)
        if isinstance(medium, Fade):
            eps = first + self._fraction * (last - first)
            weighted = (self._samples.T * (1 / eps if tm else eps)) @ self._samples
            flux, weight = (
                (weighted @ self._gradient, np.mean(1 / eps)) if tm else (self._gradient, 1)
            )
            matrix = weight * self._stiffness + (self._gradient.swapaxes(1, 2) @ flux).sum(axis=0)
            mass = mass if tm else weighted
        else:
            matrix = self._stiffness / first if tm else self._stiffness
            mass = mass + (last - first) * self._fraction if isinstance(medium, Raster) else mass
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

    def quadrature(self) -> tuple[Array, Array, Array]:
        """Points x and z, and their weights."""
        start, end, lower, upper, medium, _, (across, along) = self.shape
        more = (across if lower.size or upper.size else 0) // 2 + 2 * isinstance(medium, Fade)
        more += sum(4 for curve in (lower, upper) if is_curved(curve))
        count = max(along + more, min(across, along + 2 * more)) + 2
        z, along_weights = nodes_along(start, end, (lower, upper), count)
        nodes, weights = gauss(across + 1)
        half = np.maximum(upper.at(z) - lower.at(z), 0)[:, None] / 2
        x = lower.at(z)[:, None] + half * (nodes + 1)
        return (
            x.ravel(),
            np.repeat(z, len(nodes)),
            (along_weights[:, None] * half * weights).ravel(),
        )

    def _table(self, x: Array, z: Array) -> Array:
        centre, shear, half_x, half_z = self._parallelogram
        along = z - (self.shape.start + half_z)
        across = polynomials((x - centre - shear * along) / half_x, self.shape.degrees[0])
        return across[:, self._i] * polynomials(along / half_z, self.shape.degrees[1])[:, self._j]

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
