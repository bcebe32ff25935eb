"""A fixed space of functions across the guide: polynomial elements between two absorbers."""

from bisect import bisect_left, bisect_right
from functools import cached_property

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.fem1d import absorber, elements
from wgrse_hpc.fem1d.elements import Element
from wgrse_hpc.guides.planar.pencil import mixed_pencil, uniform_pencil
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.units import Array, wavenumber


class Space:
    """Unknowns run upwards: the lower absorber, the elements, the upper absorber."""

    def __init__(self, mesh: list[Element], below: Array, above: Array, symmetric: bool) -> None:
        self.mesh = mesh
        self.bounds = mesh[0].low, mesh[-1].high  # where the claddings' chains begin
        self.rough = any(element.rough for element in mesh)
        self._absorbers = below, above
        self._starts = np.cumsum([len(below) - 1, *(element.degree for element in mesh)]).tolist()
        self.order: int = self._starts[-1] + len(above)
        self.faces: list[int] = [self._starts[0], self._starts[-1]]
        self._samples: dict[tuple[float, ...], tuple[Array, ...]] = {}
        self._symmetric = symmetric

    def absorber_matrices(self, face: int) -> tuple[Array, Array]:
        """The mass and the stiffness of the lower (0) or upper (-1) one, from the face outwards."""
        return absorber.matrices(self._absorbers[face])

    @cached_property
    def absorber_blocks(self) -> list[tuple[slice, Array, Array]]:
        below, above = self.absorber_matrices(0), self.absorber_matrices(-1)
        return [
            (slice(0, self.faces[0] + 1), below[0][::-1, ::-1], below[1][::-1, ::-1]),
            (slice(self.faces[1], None), *above),
        ]

    def pencil(
        self, section: Section, energy_ev: float, tm: bool, absorbers: bool = True
    ) -> Pencil:
        k0, eps = wavenumber(energy_ev), section.eps(energy_ev)
        stiffness, mass = np.zeros((2, self.order, self.order), complex)
        for (low, high, degree, _), start in zip(self.mesh, self._starts):
            first = bisect_right(section.edges, low + 1e-10)
            last = bisect_left(section.edges, high - 1e-10)
            half = (high - low) / 2
            if last <= first:
                local = uniform_pencil(degree, half, eps[first], k0, tm)
            else:
                cuts = (np.array([low, *section.edges[first:last], high]) - low) / half - 1
                local = mixed_pencil(degree, half, cuts, eps[first : last + 1], k0, tm)
            span = slice(start, start + degree + 1)
            stiffness[span, span] += local[0]
            mass[span, span] += local[1]
        for (span, absorber_mass, absorber_stiffness), cladding in zip(
            self.absorber_blocks, eps[[0, -1]]
        ):
            weight = (1 / cladding if tm else 1) * absorbers
            stiffness[span, span] += weight * (
                k0**2 * cladding * absorber_mass - absorber_stiffness
            )
            mass[span, span] += weight * absorber_mass
        return Pencil(stiffness, mass)

    def values(self, x: Array) -> Array:
        """As [x, function]."""
        table = np.zeros((len(x), self.order))
        owners = np.searchsorted([element.high for element in self.mesh[:-1]], x)
        for index in set(owners.tolist()):
            inside = np.flatnonzero(owners == index)
            values, unknowns = self.element_values(index, x[inside])
            table[inside[:, None], unknowns] = values
        return table

    def one_sided(self, x: float) -> Array:
        """The functions at x, and their slopes just below and just above it, [3, function]."""
        table, tops = np.zeros((3, self.order)), [element.high for element in self.mesh[:-1]]
        table[0] = self.values(np.array([x]))
        for row, index in enumerate(np.searchsorted(tops, [x - 1e-8, x + 1e-8]), 1):
            slopes, unknowns = self.element_values(int(index), np.array([x]), slopes=True)
            table[row, unknowns] = slopes
        return table

    def sampled(self, cuts: tuple[float, ...]) -> tuple[Array, ...]:
        """Gauss points x between the `cuts`, their weights, and the functions and their slopes."""
        if cuts not in self._samples:
            parts = []
            for index, (low, high, degree, _) in enumerate(self.mesh):
                nodes, weights = elements.gauss(degree + 1)
                bounds = np.unique(np.clip([low, high, *cuts], low, high))[:, None]
                half = np.diff(bounds, axis=0) / 2
                x, tables = (bounds[:-1] + half * (nodes + 1)).ravel(), []
                for slopes in (False, True):
                    tables.append(np.zeros((len(x), self.order)))
                    local, unknowns = self.element_values(index, x, slopes)
                    tables[-1][:, unknowns] = local
                parts.append((x, (half * weights).ravel(), *tables))
            self._samples[cuts] = tuple(np.concatenate(column) for column in zip(*parts))
        return self._samples[cuts]

    def element_values(self, index: int, x: Array, slopes: bool = False) -> tuple[Array, Array]:
        """One element's functions or their slopes, [x, function], and their numbers."""
        low, high, degree, _ = self.mesh[index]
        local = elements.polynomials(2 * (x - low) / (high - low) - 1, degree)
        shapes = elements.shapes(degree)
        table = local[:, :-1] @ shapes.slope * 2 / (high - low) if slopes else local @ shapes.value
        return table, self._starts[index] + np.arange(degree + 1)

    @cached_property
    def parities(self) -> list[Array] | None:
        """The even and the odd functions as columns, if device and space are symmetric in x."""
        below, above = self._absorbers
        degrees = [element.degree for element in self.mesh]
        bounds = np.array([element[:2] for element in self.mesh]).ravel()
        if not (
            self._symmetric
            and degrees == degrees[::-1]
            and np.array_equal(below, above)
            and np.allclose(bounds, -bounds[::-1], rtol=0, atol=1e-11)
        ):
            return None
        image, sign = np.arange(self.order)[::-1].copy(), np.ones(self.order)
        for degree, start in zip(degrees, self._starts):
            bubbles = slice(start + 1, start + degree)
            image[bubbles] = image[bubbles][::-1].copy()
            sign[bubbles] = (-1.0) ** np.arange(degree - 1)
        identity = np.eye(self.order)
        lower = image >= np.arange(self.order)
        halves = [(identity + p * identity[:, image] * sign)[:, lower] for p in (1, -1)]
        return [half[:, half.any(axis=0)] + 0j for half in halves]
