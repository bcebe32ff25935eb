"""A fixed space of functions across the guide: polynomial elements between two absorbers."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wgrse_hpc.fem1d import absorber, elements
from wgrse_hpc.fem1d.elements import Element
from wgrse_hpc.units import Array


class LineSpace:
    """Continuous polynomials on a row of elements, numbered upwards.

    So many other unknowns come `before` the first vertex, and `after` the last.
    """

    def __init__(self, mesh: list[Element], before: int, after: int) -> None:
        self.mesh = mesh
        self.bounds = mesh[0].low, mesh[-1].high  # where the absorbers begin
        self.rough = any(element.rough for element in mesh)
        self.starts = np.cumsum([before, *(element.degree for element in mesh)]).tolist()
        self.order: int = self.starts[-1] + 1 + after

    def values(self, x: Array, slopes: bool = False) -> Array:
        """The functions or their slopes, [x, function]."""
        table = np.zeros((len(x), self.order))
        owners = np.searchsorted([element.high for element in self.mesh[:-1]], x)
        for index in set(owners.tolist()):
            inside = np.flatnonzero(owners == index)
            values, unknowns = self.element_values(index, x[inside], slopes)
            table[inside[:, None], unknowns] = values
        return table

    def element_values(self, index: int, x: Array, slopes: bool = False) -> tuple[Array, Array]:
        """One element's functions or their slopes, [x, function], and their numbers."""
        low, high, degree, _ = self.mesh[index]
        local = elements.polynomials(2 * (x - low) / (high - low) - 1, degree)
        shapes = elements.shapes(degree)
        table = local[:, :-1] @ shapes.slope * 2 / (high - low) if slopes else local @ shapes.value
        return table, self.starts[index] + np.arange(degree + 1)


class Space(LineSpace):
    """Unknowns run upwards: the lower absorber, the elements, the upper absorber.

    Args:
        scaled: the elements that come first in each absorber.
        echo: the share of a wave that the absorbers of uniform layers reflect on purpose.
    """

    def __init__(
        self,
        mesh: list[Element],
        below: Array,
        above: Array,
        symmetric: bool,
        scaled: Sequence[Sequence[absorber.Scaled]] = ((), ()),
        echo: float = 0.0,
    ) -> None:
        self._echo = echo
        self.absorber_tables = [*map(absorber.tables, (below, above), scaled)]
        super().__init__(mesh, *(own.values.shape[1] - 1 for own in self.absorber_tables))
        self._absorbers = below, above
        self.faces: list[int] = [self.starts[0], self.starts[-1]]
        self._samples: dict[tuple[float, ...], tuple[Array, ...]] = {}
        self._symmetric = symmetric

    def absorber_matrices(self, face: int) -> tuple[Array, Array]:
        """The mass and the stiffness of the lower (0) or upper (-1) one, from the face outwards."""
        mass, stiffness = self.absorber_tables[face].matrices()
        return mass, stiffness

    @cached_property
    def absorber_blocks(self) -> list[tuple[slice, Array, Array]]:
        below, above = ((1 + 2 * self._echo) * own.matrices() for own in self.absorber_tables)
        return [
            (slice(0, self.faces[0] + 1), below[0][::-1, ::-1], below[1][::-1, ::-1]),
            (slice(self.faces[1], None), above[0], above[1]),
        ]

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

    @cached_property
    def point_loads(self) -> Array:
        """As [function, point], at random places across the guide: a few for each element."""
        count = 4 * len(self.mesh) + 32
        x = np.random.default_rng(0).uniform(*self.bounds, count)
        return self.values(x).T / np.sqrt(count)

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
        image, sign = self.mirror
        identity = np.eye(self.order)
        lower = image >= np.arange(self.order)
        halves = [(identity + p * identity[:, image] * sign)[:, lower] for p in (1, -1)]
        return [half[:, half.any(axis=0)] + 0j for half in halves]

    @cached_property
    def mirror(self) -> tuple[Array, Array]:
        """In a symmetric space: each function's mirror image, as its number and a sign."""
        image, sign = np.arange(self.order)[::-1].copy(), np.ones(self.order)
        for degree, start in zip((element.degree for element in self.mesh), self.starts):
            bubbles = slice(start + 1, start + degree)
            image[bubbles] = image[bubbles][::-1].copy()
            sign[bubbles] = (-1.0) ** np.arange(degree - 1)
        return image, sign
