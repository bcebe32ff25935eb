"""Where the elements of a cell meet each other, its two ends, and the endless media."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Curve, is_curved
from wgrse_hpc.fem1d.elements import gauss, polynomials
from wgrse_hpc.guides.meshing.element import nodes_along
from wgrse_hpc.guides.meshing.trapezoids import AXIS, Trapezoid
from wgrse_hpc.units import Array

_SHORTEST_NM = 1e-8  # two sides that share less only touch

Edge = tuple[float, float, int]  # a span along one line, and the element that it bounds


class Joint(NamedTuple):
    """The side that two elements share, at its quadrature points."""

    pair: tuple[int, int]  # the lower or the earlier first
    x: Array  # [point]
    z: Array
    normal: Array  # [2, point]: out of the first, times the points' weights
    values: Array  # [point, polynomial] of its trace


def joints(shapes: Sequence[Trapezoid], mirrored: bool) -> Iterator[Joint]:
    """If the cell is `mirrored` at x = 0, an element there meets its own image."""
    yield from _along(shapes, mirrored)
    for z, edges in _planes(shapes).items():
        heights = {index: high - low for side in edges for low, high, index in side}
        for low, high, pair in overlaps(*edges):
            degrees = [shapes[index].degrees[0] for index in pair]
            degree = max(_part(p, (high - low) / heights[i]) for p, i in zip(degrees, pair))
            x, weights = nodes_along(low, high, (), max(degrees) + 1)
            values = _legendre_at_nodes(len(x), degree)
            yield Joint(pair, x, 0 * x + z, np.array([0 * x, weights]), values)


def on_ends(shapes: Sequence[Trapezoid], length: float) -> tuple[list[Edge], list[Edge]]:
    """The elements' edges on the left end, and on the right."""
    planes = _planes(shapes)
    return planes[0.0][1], planes[length][0]


def on_face(shapes: Sequence[Trapezoid], face: int) -> list[int]:
    """The elements beside the lower (0) or the upper (-1) endless medium, from left to right."""
    beside = (index for index, shape in enumerate(shapes) if shape.outside[face] is not None)
    return sorted(beside, key=lambda index: shapes[index].start)


def centres(shapes: Sequence[Trapezoid]) -> list[tuple[float, float]]:
    return [(_middle(shape), (shape.start + shape.end) / 2) for shape in shapes]


def _along(shapes: Sequence[Trapezoid], mirrored: bool) -> Iterator[Joint]:
    lines: dict[Curve, tuple[list[Edge], list[Edge]]] = defaultdict(lambda: ([], []))
    for index, shape in enumerate(shapes):
        for above, curve in enumerate((shape.upper, shape.lower)):
            if shape.outside[1 - above] is None:
                lines[curve][above].append((shape.start, shape.end, index))
    if mirrored:
        lines[AXIS] = lines[AXIS][1], lines[AXIS][1]
    for curve, edges in lines.items():
        for start, end, pair in overlaps(*edges):
            both = [shapes[index] for index in pair]
            degree = max(
                _part(side_degree(s, curve), (end - start) / (s.end - s.start)) for s in both
            )
            degree += 2 * is_curved(curve) + (curve.kind == "wall")
            count = max(degree, *(max(s.degrees) for s in both)) + 2 + 3 * is_curved(curve)
            z, weights = nodes_along(start, end, (curve,), count)
            values = _legendre_at_nodes(count, degree)
            if curve.kind == "wall":
                values = polynomials(2 * (z - start) / (end - start) - 1, degree)
            normal = np.array([weights, -curve.slope(z) * weights])
            yield Joint(pair, curve.at(z), z, normal, values)


def _planes(shapes: Sequence[Trapezoid]) -> dict[float, tuple[list[Edge], list[Edge]]]:
    """By z: the edges of the elements that end there, and of those that start."""
    planes: dict[float, tuple[list[Edge], list[Edge]]] = defaultdict(lambda: ([], []))
    for index, shape in enumerate(shapes):
        for side, z in enumerate((shape.end, shape.start)):
            planes[z][side].append((float(shape.lower.at(z)), float(shape.upper.at(z)), index))
    return planes


@lru_cache(maxsize=1024)
def _legendre_at_nodes(count: int, degree: int) -> np.ndarray:
    return polynomials(gauss(count)[0], degree)


def _middle(shape: Trapezoid) -> float:
    z = (shape.start + shape.end) / 2
    return float(shape.lower.at(z) + shape.upper.at(z)) / 2


def side_degree(shape: Trapezoid, curve: Curve) -> int:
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


def overlaps(
    first: list[Edge], second: list[Edge]
) -> Iterator[tuple[float, float, tuple[int, int]]]:
    first, second, i, j = sorted(first), sorted(second), 0, 0
    while i < len(first) and j < len(second):
        low, high = max(first[i][0], second[j][0]), min(first[i][1], second[j][1])
        if high - low > _SHORTEST_NM:
            yield low, high, (first[i][2], second[j][2])
        i, j = (i + 1, j) if first[i][1] < second[j][1] else (i, j + 1)
