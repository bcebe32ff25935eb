"""A segment's reduced space in one symmetry class, and its equation along z in that space."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.guides.strip.reduced.patterns import Pair, Patterns
from wgrse_hpc.guides.strip.section.grid import Fields, Grid, Parity, grid_of
from wgrse_hpc.guides.strip.section.harmonics import Harmonics, Parts
from wgrse_hpc.guides.strip.section.products import like, mixed, product
from wgrse_hpc.guides.strip.segments.segment import Plane, Segment
from wgrse_hpc.lapack import checked
from wgrse_hpc.modal.eigen import shift_inverted
from wgrse_hpc.modal.pencil import Pencil, forward_root, orthonormal
from wgrse_hpc.units import Array

_SMALL_ORDER = 100  # below which single precision saves too little


class FullSpace:
    """All functions of a segment's grid.

    Args:
        k: a wavenumber typical of its light.
        is_single: whether single precision serves its spaces' equations, which halves their time.
    """

    def __init__(
        self,
        segment: Segment,
        patterns_of: Callable[[Segment], Patterns],
        parity: Parity,
        k: float,
        is_single: bool,
    ) -> None:
        self.segment, self._patterns_of, self.parity, self.k = segment, patterns_of, parity, k
        self.is_single = is_single

    @cached_property
    def grid(self) -> Grid:
        return grid_of(*self.segment.axes, self.parity)

    @cached_property
    def patterns(self) -> Patterns:
        return self._patterns_of(self.segment)

    @cached_property
    def harmonics(self) -> Harmonics:
        return Harmonics(self.grid, self.k)


class Equation(NamedTuple):
    """At some z: u̇ᵀ mass u̇ + 2 u̇ᵀ coupling u - uᵀ stiffness u, for the coefficients u of e."""

    mass: Array  # each [z, function, function]
    coupling: Array
    stiffness: Array
    axial: Array  # E_ζ from u̇ and u, [z, 2 × function, gradient]
    axial_stiffness: Array  # of E_ζ alone, [z, gradient, gradient]


class LocalModes(NamedTuple):
    """Of the straight guide that has one plane's section, by rising decay."""

    kappa: Array
    fields: Array  # [function, mode]
    duals: Array  # mass times those; their transpose is the inverse of the fields


class Space:
    """Real functions: first gradients, whose potentials also span E_ζ so that no mode is spurious,
    and then solenoidal ones. Each is scaled to about unit power on a face.

    Args:
        rows: orthogonal, in the harmonics. The square of each says how much the light needs it.
        is_rough: whether its panels may have their rough degrees, and be in single precision.

    Attributes:
        importance: about how much of each function the light has, from 0 to 1.
        costs: about the error of S that the loss of each would make.
        lengths: of the functions' rows.
    """

    def __init__(self, full: FullSpace, rows: Parts, is_rough: bool = False) -> None:
        self.is_rough = is_rough
        self.full, self.rows, self.gradients = full, rows, len(rows.gradient)
        norms = [np.linalg.norm(part, axis=1) for part in rows]
        self.directions = Parts(*(part / norm[:, None] for part, norm in zip(rows, norms)))
        powers = (part**2 @ (1 / q) for part, q in zip(self.directions, full.harmonics.steepness))
        self.lengths = np.concatenate([*powers]) ** -0.5
        self.order, sizes = len(self.lengths), np.concatenate(norms)
        self.importance, self.costs = sizes / sizes.max(), sizes**2

    @property
    def functions(self) -> Fields:
        lengths = np.split(self.lengths[:, None], [self.gradients])
        return self.full.harmonics.functions(Parts(*map(np.multiply, self.directions, lengths)))

    @cached_property
    def rough_directions(self) -> Parts:
        """In single precision."""
        return Parts(*(part.astype(np.single) for part in self.directions))

    @cached_property
    def rough_functions(self) -> Fields:
        """Likewise."""
        return self.functions.single

    @property
    def is_single(self) -> bool:
        """The weights of a zone that closes grow without bound, and their terms nearly cancel."""
        may = self.is_rough or (self.full.is_single and self.order > _SMALL_ORDER)
        return may and not self.full.segment.has_a_closing_zone

    @cached_property
    def integrals(self) -> dict[Pair, Array]:
        functions = self.functions
        self.rough_functions = functions.single
        curls = self.full.grid.curl(*functions.some(slice(self.gradients, None))[:2])
        values = *functions[:2], functions.w[: self.gradients], curls
        rounded = (
            [like(part, self.rough_functions.x) for part in values] if self.is_single else values
        )
        return self.full.patterns.integrals(self.full.grid, rounded)

    def fields(self, transverse: Array, axial: Array | None = None) -> Fields:
        """From the coefficients of e, [function, field], and of w, [gradient, field].
        Single precision is enough for a field."""
        e_x, e_y, w = self.rough_functions
        none = np.zeros((transverse.shape[1], *w.shape[1:]), w.dtype)
        return Fields(
            mixed(e_x, transverse),
            mixed(e_y, transverse),
            none if axial is None else mixed(w[: self.gradients], axial),
        )

    def equation(self, amounts: dict[Pair, Array]) -> Equation:
        """From those of its patterns. E_ζ has no derivative along z, so it is eliminated."""
        terms = {
            pair: product(like(amounts[pair], parts), parts.reshape(len(parts), -1)).reshape(
                -1, *parts.shape[1:]
            )
            for pair, parts in self.integrals.items()
            if parts.size
        }
        plain, n, split = terms["t", "t"], self.order, self.gradients
        sources = np.zeros((len(plain), 2 * n, split), plain.dtype)
        sources[:, :n] = plain[..., :split]
        sources[:, n:] -= terms.get(("e", "axial"), 0)
        if ("t", "curl") in terms:
            sources[:, n + split :] += terms["t", "curl"][:, :split].swapaxes(1, 2)
        matrices = plain[:, :split, :split] + terms["axial", "axial"]
        axial = np.array([*map(symmetric_solve, matrices, sources)])
        of_slope, of_field = np.split(axial.swapaxes(1, 2), 2, axis=2)
        # The rows of the gradients are a product, in which nothing cancels.
        mass = np.concatenate([terms["axial", "axial"], -sources[:, split:n]], axis=1) @ of_slope
        mass[:, split:, :split] = mass[:, :split, split:].swapaxes(1, 2)
        mass[:, split:, split:] += plain[:, split:, split:]
        coupling = -sources[:, :n] @ of_field
        coupling[..., split:] += terms.get(("t", "curl"), 0)
        stiffness = sources[:, n:] @ of_field - terms["e", "e"]
        stiffness[:, split:, split:] -= terms.get(("curl", "curl"), 0)
        return Equation((mass + mass.swapaxes(1, 2)) / 2, coupling, stiffness, axial, matrices)

    def straight(self, plane: Plane, energy_ev: float) -> Equation:
        """That of the straight guide with this plane's section."""
        z = np.full(1, plane.z)
        return self.equation(self.full.patterns.amounts(plane.interval, z, energy_ev, True))

    def pencil(self, plane: Plane, energy_ev: float) -> Pencil:
        equation = self.straight(plane, energy_ev)
        return Pencil(equation.stiffness[0].astype(complex), equation.mass[0].astype(complex))

    def modes(self, plane: Plane, energy_ev: float) -> LocalModes:
        return modes_of(self.pencil(plane, energy_ev), self.full.k)


def modes_of(pencil: Pencil, k: float) -> LocalModes:
    stiffness, mass = pencil
    assert mass is not None
    squares, vectors = shift_inverted(stiffness, mass, k**2 * (1.6 - 1.2j), scipy.linalg.eig)
    kappa = forward_root(squares)
    rank = np.argsort(kappa.imag - 0.01 * kappa.real)  # of guided ones, the slowest first
    fields = orthonormal(vectors[:, rank], mass)
    return LocalModes(kappa[rank], fields, mass @ fields)


def undamped_count(kappa: Array) -> int:
    """Of modes by rising decay, how many are guided; but at least one."""
    return max(int(np.count_nonzero(np.abs(kappa.imag) < 1e-2 * kappa.real)), 1)


def symmetric_solve(matrix: Array, rows: Array) -> Array:
    """rows matrix⁻¹. Its unknowns may differ greatly in scale. At these orders an inverse and a
    product are twice as quick as a solve."""
    if not rows.size:
        return rows
    scale = np.abs(matrix).max(axis=1) ** -0.5
    matrix = matrix * scale
    matrix *= scale[:, None]
    factorise, invert = scipy.linalg.get_lapack_funcs(("getrf", "getri"), (matrix,))
    (inverse,) = checked(invert(*checked(factorise(matrix.T, True)), 64 * len(matrix), True))
    inverse *= scale
    inverse *= scale[:, None]
    return rows @ inverse.T
