"""The functions of a cell. On its two ends they are the basis's own, so it joins like any layer."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from wgrse_hpc import memory
from wgrse_hpc.device.cells import Cell, Curve, is_curved
from wgrse_hpc.fem1d.elements import gauss, polynomials
from wgrse_hpc.fem1d.space import Space
from wgrse_hpc.guides.meshing.line import Mesher
from wgrse_hpc.guides.meshing.trapezoids import AXIS, Trapezoid, cell_elements
from wgrse_hpc.guides.planar.cells.absorbers import AbsorberPanel
from wgrse_hpc.guides.planar.cells.elements import Element, Side, nodes_along
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.scattering.frontal import Elimination
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array

_SHORTEST_NM = 1e-8  # two sides that share less only touch

# The walls' surface term is itself uncertain by about half. Every other level leaves that much
# out, so that the difference of two levels shows what it means for this device.
_RIPPLING = (0.4, 1.0)

Edge = tuple[float, float, int]  # a span along one line, and the element that it bounds


class CellSpaces:
    """Those of a device's cells, at one resolution."""

    def __init__(self, space: Space, mesher: Mesher, resolution: Resolution) -> None:
        self._design = space, mesher, resolution
        self._kept: dict[tuple[Cell, bool], CellSpace] = {}
        self._bytes = 0

    def of(self, cell: Cell, whole: bool) -> "CellSpace":
        """Unless the `whole` is needed, a mirror image in x spares its lower half."""
        halved = not whole and self._design[0].parities is not None and cell.is_even
        found = self._kept.get((cell, halved))
        if found is None:
            with phase("basis"):
                found = CellSpace(cell, halved, *self._design)
            self._bytes += sum(element.bytes for element in found.elements)
            if self._bytes <= memory.CELL_ELEMENTS or not self._kept:
                self._kept[cell, halved] = found
        return found


class CellSpace:
    """Unknowns are numbered: the basis on the left end, on the right end, then the inner traces.

    If it is `halved`, it ends at x = 0, and its matrices there have a first axis: for even fields,
    whose traces on that plane are free, and for odd ones, where they vanish.
    """

    def __init__(
        self, cell: Cell, halved: bool, space: Space, mesher: Mesher, resolution: Resolution
    ) -> None:
        self._space, self._length, self.count = space, cell.length, 2 * space.order
        self._tm, self._halved, self._on_axis = mesher.tm, halved, dict[int, Array]()
        self._shapes = cell_elements(
            cell, (None if halved else space.bounds[0], space.bounds[1]), mesher, resolution
        )
        self._sides: list[list[Side]] = [[] for _ in self._shapes]
        self.absorbers = [panel for face in (0, -1) for panel in self._absorbers(face)]
        self._join_along()
        self._join_across()
        rippling = _RIPPLING[resolution.level % 2]
        self.elements = [Element(*each, rippling) for each in zip(self._shapes, self._sides)]
        del self._sides
        centres = [(_middle(shape), (shape.start + shape.end) / 2) for shape in self._shapes]
        centres += [(space.bounds[s.face], (s.start + s.end) / 2) for s in self.absorbers]
        unknowns = [element.unknowns for element in self.elements] + [
            s.unknowns for s in self.absorbers
        ]
        self.elimination = Elimination(unknowns, np.array(centres), 2 * space.order)

    def weak_form(self, index: int, energy_ev: float) -> tuple[Array, int]:
        if index >= len(self.elements):
            return self.absorbers[index - len(self.elements)].matrix(energy_ev, self._tm), 0
        element = self.elements[index]
        return element.matrix(energy_ev, self._tm), element.size

    def by_parity(self, index: int, complement: Array) -> Array:
        if index not in self._on_axis:
            return complement
        free = ~np.isin(self.elements[index].unknowns, self._on_axis[index])
        return np.array([complement, complement * np.outer(free, free) + np.diag(~free)])

    def on_ends(self, complement: Array) -> Array:
        if not self._halved:
            return complement
        # With the mirror R, the two halves give 2 P A P for each parity, where P = (1 ± R) / 2.
        image, sign = self._space.mirror
        image, sign = np.append(image, image + len(image)), np.tile(sign, 2)
        even, odd = complement
        upper = (even + odd) / 2 + sign[:, None] * (even - odd)[image] / 2
        return upper + np.outer(sign, sign) * upper[image][:, image]

    def on_faces(self) -> Iterator[tuple[AbsorberPanel, Array, Array]]:
        """Each panel of the absorbers, with Gauss points and weights that follow any plane wave."""
        for panel in self.absorbers:
            yield panel, *nodes_along(panel.start, panel.end, (), panel.degree + 3)

    def _new(self, count: int) -> np.ndarray:
        self.count += count
        return np.arange(self.count - count, self.count)

    def _absorbers(self, face: int) -> Iterator[AbsorberPanel]:
        space, way = self._space, 1 if face else -1
        row = sorted(
            (s.start, i) for i, s in enumerate(self._shapes) if s.outside[face] is not None
        )
        absorber = space.absorber_matrices(face)
        start = first = space.faces[face] + way * np.arange(len(absorber[0]))
        for number, (_, index) in enumerate(row, 1):
            shape = self._shapes[index]
            end = first + space.order if number == len(row) else self._new(len(first))
            degree = _side_degree(shape, shape.upper if face else shape.lower) + 1
            panel = AbsorberPanel(
                shape, face, degree, absorber, np.concatenate([start, end, self._new(degree - 1)])
            )
            z, weights = nodes_along(shape.start, shape.end, (), max(degree, *shape.degrees) + 1)
            normal = np.array([way * weights, 0 * z])
            self._sides[index].append(
                Side(0 * z + space.bounds[face], z, normal, panel.values(z), panel.on_face)
            )
            start = end
            yield panel

    def _join_along(self) -> None:
        lines: dict[Curve, tuple[list[Edge], list[Edge]]] = defaultdict(lambda: ([], []))
        for index, shape in enumerate(self._shapes):
            for above, curve in enumerate((shape.upper, shape.lower)):
                if shape.outside[1 - above] is None:
                    lines[curve][above].append((shape.start, shape.end, index))
        if self._halved:  # an element on the mirror plane meets its own image
            lines[AXIS] = lines[AXIS][1], lines[AXIS][1]
        for curve, edges in lines.items():
            for start, end, pair in _overlaps(*edges):
                shapes = [self._shapes[index] for index in pair]
                degree = max(
                    _part(_side_degree(s, curve), (end - start) / (s.end - s.start)) for s in shapes
                )
                degree += 2 * is_curved(curve) + (curve.kind == "wall")
                count = max(degree, *(max(s.degrees) for s in shapes)) + 2 + 3 * is_curved(curve)
                z, weights = nodes_along(start, end, (curve,), count)
                values, unknowns = self._trace(count, degree)
                if curve.kind == "wall":
                    values = polynomials(2 * (z - start) / (end - start) - 1, degree)
                normal = np.array([weights, -curve.slope(z) * weights])
                self._add(pair, Side(curve.at(z), z, normal, values, unknowns))

    def _join_across(self) -> None:
        planes: dict[float, tuple[list[Edge], list[Edge]]] = defaultdict(lambda: ([], []))
        for index, shape in enumerate(self._shapes):
            for side, z in enumerate((shape.end, shape.start)):
                planes[z][side].append((float(shape.lower.at(z)), float(shape.upper.at(z)), index))
        mesh = [
            (element.low, element.high, index) for index, element in enumerate(self._space.mesh)
        ]
        for end, z in enumerate((0.0, self._length)):
            for low, high, (index, own) in _overlaps(planes.pop(z)[1 - end], mesh):
                count = max(self._space.mesh[own].degree, self._shapes[index].degrees[0]) + 1
                x, weights = nodes_along(low, high, (), count)
                values, unknowns = self._space.element_values(own, x)
                normal = np.array([0 * x, (2 * end - 1) * weights])
                self._sides[index].append(
                    Side(x, 0 * x + z, normal, values, unknowns + end * self._space.order)
                )
        for z, edges in planes.items():
            heights = {index: high - low for side in edges for low, high, index in side}
            for low, high, pair in _overlaps(*edges):
                degrees = [self._shapes[index].degrees[0] for index in pair]
                degree = max(_part(p, (high - low) / heights[i]) for p, i in zip(degrees, pair))
                x, weights = nodes_along(low, high, (), max(degrees) + 1)
                self._add(
                    pair,
                    Side(x, 0 * x + z, np.array([0 * x, weights]), *self._trace(len(x), degree)),
                )

    def _trace(self, count: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
        return _legendre_at_nodes(count, degree), self._new(degree + 1)

    def _add(self, pair: Sequence[int], side: Side) -> None:
        below, above = pair
        self._sides[above].append(side._replace(normal=-side.normal))
        if below == above:
            self._on_axis[above] = side.unknowns
        else:
            self._sides[below].append(side)


@lru_cache(maxsize=1024)
def _legendre_at_nodes(count: int, degree: int) -> np.ndarray:
    return polynomials(gauss(count)[0], degree)


def _middle(shape: Trapezoid) -> float:
    z = (shape.start + shape.end) / 2
    return float(shape.lower.at(z) + shape.upper.at(z)) / 2


def _side_degree(shape: Trapezoid, curve: Curve) -> int:
    """A side that slopes sees the polynomials across the guide too."""
    rise = abs(curve.at(shape.end) - curve.at(shape.start))
    height = max(
        shape.upper.at(z) - shape.lower.at(z)
        for z in (shape.start, shape.end, (shape.start + shape.end) / 2)
    )
    return (
        max(shape.degrees[1], _part(shape.degrees[0], rise / height)) if rise else shape.degrees[1]
    )


def _part(degree: int, share: float) -> int:
    """The degree that does as well on this share of a side."""
    return min(math.ceil(degree * share**0.4), degree)


def _overlaps(
    first: list[Edge], second: list[Edge]
) -> Iterator[tuple[float, float, tuple[int, int]]]:
    first, second, i, j = sorted(first), sorted(second), 0, 0
    while i < len(first) and j < len(second):
        low, high = max(first[i][0], second[j][0]), min(first[i][1], second[j][1])
        if high - low > _SHORTEST_NM:
            yield low, high, (first[i][2], second[j][2])
        i, j = (i + 1, j) if first[i][1] < second[j][1] else (i, j + 1)
