"""The functions along x or along y, whose products span a cross-section.

C holds continuous polynomials, and D their derivatives. E_x lies in D ⊗ C, E_y in C ⊗ D, and E_z in
C ⊗ C, so that every gradient is a field of the same space.
"""

from bisect import bisect_left
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.fem1d.absorber import Scaled, depths_of, rule
from wgrse_hpc.fem1d.elements import Element, gauss, polynomials, shapes
from wgrse_hpc.guides.strip.section.products import Banded
from wgrse_hpc.modal.eigen import shift_inverted
from wgrse_hpc.modal.pencil import orthonormal
from wgrse_hpc.units import Array

EVEN, ODD, WHOLE = 1, -1, 0  # the parity of the functions of C about a mirror plane, if any


class Axis(NamedTuple):
    """Elements by rising position, and the complex lengths of each absorber's from its face out.

    With a `plane`, the lower half is the mirror image of the upper, and is left out.
    """

    mesh: tuple[Element, ...]
    below: tuple[complex, ...] = ()
    above: tuple[complex, ...] = ()
    plane: float | None = None
    scaled: tuple[tuple[Scaled, ...], ...] = ((), ())  # before each absorber, beside a bend

    def outer(self, side: int) -> list[tuple[complex, int, int]]:
        """The `rule` below it (0) or above it (1), by rising position."""
        return rule(self.scaled[side], self[1 + side])[:: 2 * side - 1]  # type: ignore[arg-type]

    @property
    def depths(self) -> Array:
        """What complex scaling adds to the places of the quadrature's points."""
        below, above = map(depths_of, self.scaled, (len(self.below), len(self.above)))
        return np.concatenate([-below[::-1], np.zeros(sum(e.degree + 1 for e in self.mesh)), above])

    @property
    def parities(self) -> tuple[int, ...]:
        return (WHOLE,) if self.plane is None else (EVEN, ODD)

    @property
    def size(self) -> int:
        outer = sum(degree for side in (0, 1) for _, degree, _ in self.outer(side))
        return sum(element.degree for element in self.mesh) + outer

    def moved(self, offset: float) -> "Axis":
        mesh = (e._replace(low=e.low + offset, high=e.high + offset) for e in self.mesh)
        plane = None if self.plane is None else self.plane + offset
        return self._replace(mesh=(*mesh,), plane=plane)

    def unfolded(self) -> "Axis":
        """With both halves."""
        if self.plane is None:
            return self
        twice = 2 * self.plane
        lower = (Element(twice - e.high, twice - e.low, e.degree) for e in self.mesh[::-1])
        return Axis((*lower, *self.mesh), self.above, self.above)


class ElementRun(NamedTuple):
    """Some elements in a row, with the eigenfunctions that vanish on their `faces`."""

    inner: slice  # of C
    faces: list[int]  # the one or two functions of C that it shares with its neighbours
    broken: slice  # of D
    squares: Array  # the eigenvalues of -d²/dy², [eigenfunction]
    vectors: Array  # [inner, eigenfunction]
    couplings: Array  # [stiffness or mass, face, eigenfunction]
    on_faces: Array  # [stiffness or mass, face, face]


class BothWays(NamedTuple):
    """A banded matrix, and its transpose."""

    forth: Banded
    back: Banded

    @classmethod
    def of(cls, matrix: Array) -> "BothWays":
        return cls(Banded(matrix), Banded(matrix.T))


class Line:
    """Its functions vanish at the far ends. An absorber is a perfectly matched discrete layer.

    Attributes:
        derivative: from C to D, [D, C]; real.
        d_mass: the diagonal of ∫ f g over D; 1 in the real elements.
        table, weights: the functions of C at the `points` of a quadrature, [point, C], and its
            weights, which are complex in the absorbers.
        c_places, d_places: the middle of the element of each point, and of each function of D; ∓∞
        in the absorbers.
    """

    def __init__(self, axis: Axis, parity: int) -> None:
        self.axis, self.parity = axis, parity
        below, above = axis.outer(0), axis.outer(1)
        real = ((e.high - e.low, e.degree, e.degree + 1) for e in axis.mesh)
        lengths, degrees, counts = zip(*below, *real, *above)
        places = [(e.low + e.high) / 2 for e in axis.mesh]
        places, self._below = [-np.inf] * len(below) + places + [np.inf] * len(above), len(below)
        self._rule = lengths, degrees, counts
        self._starts = starts = np.cumsum([0, *degrees])
        self._first = int(parity != EVEN)  # functions on the far ends are left out
        self._kept = slice(self._first, starts[-1])
        derivative = np.zeros((starts[-1], starts[-1] + 1))
        tables, weights, points = [], [], []
        for start, place, length, degree, count in zip(starts.tolist(), places, *self._rule):
            nodes, unit_weights = gauss(count)
            tables.append(np.zeros((len(nodes), starts[-1] + 1)))
            tables[-1][:, start : start + degree + 1] = (
                polynomials(nodes, degree) @ shapes(degree).value
            )
            weights.append(unit_weights * length / 2)
            points.append(place + nodes * abs(length) / 2)
            norms = 2 / np.sqrt(abs(length) * (2 * np.arange(degree) + 1))
            derivative[start : start + degree, start : start + degree + 1] = (
                norms[:, None] * shapes(degree).slope
            )
        self.derivative, self.table = derivative[:, self._kept], np.vstack(tables)[:, self._kept]
        self.weights, self.points = np.concatenate(weights), np.concatenate(points)
        self.d_mass = np.repeat(np.abs(lengths) / np.array(lengths), degrees)
        self.c_places = np.repeat(places, list(map(len, weights)))
        self.d_places = np.repeat(places, degrees)
        self._point_starts = np.cumsum([0, *map(len, weights)])
        self.d_size, self.c_size = self.derivative.shape
        self._runs: dict[tuple[int, int], ElementRun] = {}

    def c_mass(self, factors: Array | float = 1.0) -> Array:
        """∫ f g over C, with these factors at the quadrature's points."""
        return (self.table.T * (self.weights * factors)) @ self.table

    @cached_property
    def mass(self) -> Array:
        return self.c_mass()

    @cached_property
    def stiffness(self) -> Array:
        return (self.derivative.T * self.d_mass) @ self.derivative

    @cached_property
    def slopes(self) -> BothWays:
        return BothWays.of(self.derivative)

    @cached_property
    def tables(self) -> tuple[BothWays, BothWays]:
        """The functions of C and of D at the quadrature's points, as if all lengths were real."""
        blocks = []
        for length, degree, count in zip(*self._rule):
            norms = np.sqrt((2 * np.arange(degree) + 1) / abs(length))
            blocks.append(polynomials(gauss(count)[0], degree)[:, :-1] * norms)
        return BothWays.of(self.table), BothWays.of(scipy.linalg.block_diag(*blocks))

    def outer_functions(self, side: int) -> list[range]:
        """Those of D in each element below it (0) or above it (1), from the face outwards."""
        each = [*map(range, self._starts, self._starts[1:])]
        return each[self._below + len(self.axis.mesh) :] if side else each[: self._below][::-1]

    def values(self, x: Array) -> tuple[Array, Array]:
        """The functions of C and of D, each [x, function]; 0 beyond the real elements."""
        plane, mesh = self.axis.plane, self.axis.mesh
        signs = np.ones(len(x)) if plane is None else np.where(x < plane, -1.0, 1.0)
        scale = 1 if plane is None else np.sqrt(0.5)  # a norm over one half is that over both
        on_c, on_d = (scale * signs[:, None] ** (self.parity == parity) for parity in (ODD, EVEN))
        x = x if plane is None else plane + np.abs(x - plane)
        continuous, broken = np.zeros((2, len(x), self._starts[-1] + 1))
        owners = np.searchsorted([element.high for element in mesh[:-1]], x)
        owners[(x < mesh[0].low) | (x > mesh[-1].high)] = -1
        for index in set(owners.tolist()) - {-1}:
            (low, high, degree, _), rows = mesh[index], np.flatnonzero(owners == index)
            start = self._starts[self._below + index]
            legendre = polynomials(2 * (x[rows] - low) / (high - low) - 1, degree)
            continuous[rows, start : start + degree + 1] = (
                on_c[rows] * legendre @ shapes(degree).value
            )
            norms = np.sqrt((2 * np.arange(degree) + 1) / (high - low))
            broken[rows, start : start + degree] = on_d[rows] * legendre[:, :-1] * norms
        return continuous[:, self._kept], broken[:, :-1]

    def runs(self, edges: tuple[float, ...]) -> list[tuple[int, ElementRun]]:
        """Between these edges, each with its number. Those below a mirror plane are left out."""
        lows, before = [element.low for element in self.axis.mesh], self._below
        inner = [edge for edge in edges if edge > lows[0] + 1e-8]
        cuts = [
            0,
            *(before + bisect_left(lows, edge - 1e-8) for edge in inner),
            len(self._starts) - 1,
        ]
        spans = zip(cuts, cuts[1:])
        return [
            (number, self._run(*span)) for number, span in enumerate(spans, len(edges) - len(inner))
        ]

    @cached_property
    def harmonics(self) -> tuple[Array, Array, Array, Array]:
        """The eigenfunctions of -d²/dx² if all lengths were real, in which norms are diagonal.

        Returns:
            Their wavenumbers [C], their vectors [C, C] and the inverse of those, and the directions
            of their derivatives, [D, D], with any constant last.
        """
        root = scipy.linalg.cholesky((self.table.T * np.abs(self.weights)) @ self.table)
        inverse = scipy.linalg.solve_triangular(root, np.eye(self.c_size))
        directions, wavenumbers, vectors = np.linalg.svd(self.derivative @ inverse)
        return wavenumbers, inverse @ vectors.T, vectors @ root, directions

    def _run(self, first: int, last: int) -> ElementRun:
        if (first, last) not in self._runs:
            low, high = (int(self._starts[end]) - self._first for end in (first, last))
            faces = [low] * (first > 0) + [high] * (last < len(self._starts) - 1)
            inner, broken = (
                slice(low + 1 if first else 0, high),
                slice(low + self._first, high + self._first),
            )
            points, slopes = slice(*self._point_starts[[first, last]]), self.derivative[broken]
            mass = (self.table[points].T * self.weights[points]) @ self.table[points]
            both = np.array([(slopes.T * self.d_mass[broken]) @ slopes, mass])
            both = both if both.imag.any() else both.real
            shift = float(np.median([e.high - e.low for e in self.axis.mesh])) ** -2 / 10
            squares, vectors = symmetric_pairs(-both[0, inner, inner], both[1, inner, inner], shift)
            couplings = both[:, faces, inner] @ vectors
            found = -squares, vectors, couplings, both[:, faces][..., faces]
            self._runs[first, last] = ElementRun(inner, faces, broken, *found)
        return self._runs[first, last]


line_of = lru_cache(maxsize=64)(Line)


def quadrature(*axes: Axis, degrees: int = 2) -> tuple[Array, Array]:
    """Points and weights over the real elements that all share, for products of so many
    functions."""
    meshes = [axis.unfolded().mesh for axis in axes]
    ends = np.unique(
        np.round([end for mesh in meshes for element in mesh for end in element[:2]], 8)
    )
    low, high = max(mesh[0].low for mesh in meshes), min(mesh[-1].high for mesh in meshes)
    ends = np.unique(np.clip(ends, low, high))
    middles, halves = (ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2
    owners = [np.searchsorted([element.high for element in mesh[:-1]], middles) for mesh in meshes]
    highest = np.max(
        [[mesh[i].degree for i in elements] for mesh, elements in zip(meshes, owners)], axis=0
    )
    rules = [gauss(degrees * degree // 2 + 1) for degree in highest.tolist()]
    points = [middle + half * nodes for middle, half, (nodes, _) in zip(middles, halves, rules)]
    return np.concatenate(points), np.concatenate([h * w for h, (_, w) in zip(halves, rules)])


@lru_cache(maxsize=256)  # each of a lead's arms meets both of its parities, on two grids
def cross_masses(first: Line, second: Line) -> tuple[Array, Array]:
    """∫ f g over their real elements: [C of the first, C of the second], and likewise for D."""
    if first.c_size < second.c_size:
        continuous, broken = cross_masses(second, first)
        return continuous.T, broken.T
    x, weights = quadrature(first.axis, second.axis)
    pairs = zip(first.values(x), second.values(x))
    continuous, broken = (a.T @ (weights[:, None] * b) for a, b in pairs)
    return continuous, broken


@lru_cache(maxsize=32)
def transfer(target: Line, source: Line) -> tuple[Array, Array]:
    """The projections from the source's C and D to the target's, [target, source]. They commute
    with the derivative. The absorbers of one line must begin those of the other, in the same
    places."""
    broken = cross_masses(target, source)[1].copy()
    for side in (0, 1):
        for rows, columns in zip(target.outer_functions(side), source.outer_functions(side)):
            broken[rows[: len(columns)], columns[: len(rows)]] = 1
    slopes = broken @ source.derivative
    scale = np.linalg.norm(target.derivative, axis=0)
    return np.linalg.lstsq(target.derivative / scale, slopes, None)[0] / scale[:, None], broken


def symmetric_pairs(stiffness: Array, mass: Array, shift: float) -> tuple[Array, Array]:
    """Of stiffness v = λ mass v, with vᵀ mass v = 1. If both are real, `shift` exceeds every λ."""
    if not len(mass):
        return np.zeros(0), np.zeros((0, 0))
    if np.iscomplexobj(stiffness) or np.iscomplexobj(mass) or mass.diagonal().min() < 0:
        values, vectors = shift_inverted(stiffness, mass, shift * (1 - 0.5j), scipy.linalg.eig)
        return values, orthonormal(vectors + 0j, mass)
    inverses, vectors = scipy.linalg.eigh(mass, shift * mass - stiffness, check_finite=False)
    return shift - 1 / inverses, vectors / np.sqrt(inverses)
