"""Shapes as the curves that bound them. A point is inside where an odd number lie below it."""

import math
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Curve, Fade, Medium, level
from wgrse_hpc.device.geometry import Graded
from wgrse_hpc.device.sections import EDGE_DECIMALS, Section
from wgrse_hpc.device.strips import ENDLESS, BoxDrawing
from wgrse_hpc.units import Array

# Of a nanometre, to which shapes are placed along z. Across it, they are placed as edges are.
DECIMALS = 8


class Side(NamedTuple):
    start: float
    end: float
    curve: Curve


class Shape(NamedTuple):
    sides: list[Side]
    medium: Medium

    def contains(self, x: Array, z: Array) -> Array:
        """Whether each point lies inside, [point]."""
        odd = np.zeros(len(x), bool)
        for start, end, curve in self.sides:
            odd ^= (start <= z) & (z < end) & (curve.at(z) < x)
        return odd


def rectangle(x: Sequence[float], z: Sequence[float], medium: Medium) -> Shape:
    """`x` and `z` are each (low, high) in nm. Either x may be infinite."""
    return Shape([Side(z[0], z[1], level(round(edge, EDGE_DECIMALS))) for edge in x], medium)


def ellipse(centre: Sequence[float], radii: Sequence[float], medium: Medium) -> Shape:
    """`centre` and `radii` are each (x, z) in nm."""
    (x, z), (across, along) = centre, radii
    arcs = [Curve("arc", x, z, sign * across, along) for sign in (-1, 1) if across and along]
    return Shape([Side(z - along, z + along, arc) for arc in arcs], medium)


def polygon(points: Sequence[Sequence[float]], medium: Medium) -> Shape:
    """`points` are its vertices (x, z) in nm, in order. Sides along x need no curve."""
    corners = [(round(z, DECIMALS), round(x, EDGE_DECIMALS)) for x, z in points]
    sides = []
    for pair in zip(corners, corners[1:] + corners[:1]):
        (start, low), (end, high) = sorted(pair)
        if end - start > 1e-6:
            slope = (high - low) / (end - start)
            curve = Curve("line", low, start, slope) if slope else level(low)
            sides.append(Side(start, end, curve))
    return Shape(sides, medium)


def slanting_normally(shape: Shape) -> Shape:
    curves = (side.curve._replace(is_normal=bool(side.curve.size)) for side in shape.sides)
    return Shape([Side(*side[:2], curve) for side, curve in zip(shape.sides, curves)], shape.medium)


def mirror_image(shape: Shape) -> Shape:
    """In x = 0. Its medium must not vary across the guide."""
    curves = (c._replace(x=0.0 - c.x, size=0.0 - c.size) for _, _, c in shape.sides)
    return Shape([Side(*side[:2], curve) for side, curve in zip(shape.sides, curves)], shape.medium)


def background(section: Section, length: float) -> list[Shape]:
    edges = [-math.inf, *section.edges, math.inf]
    return [rectangle(edges[i : i + 2], (0, length), m) for i, m in enumerate(section.materials)]


def graded(layer: Graded) -> list[Shape]:
    """The claddings and then each region, whose edges and ε follow the layer's profile."""

    def curve(start: float, end: float) -> Curve:
        if start == end or abs(start - end) < 1e-9:
            return level(round(start, EDGE_DECIMALS))
        if layer.profile == "linear":
            return Curve("line", start, 0.0, (end - start) / layer.length)
        quarters = 1 if layer.profile == "smooth" else 2
        return Curve("wave", start, 0.0, end - start, 2 * layer.length / (quarters * math.pi))

    start, end = layer.start, layer.end
    backdrop, pairs = (
        Section((0.0,), (start.below, start.above)),
        [*zip(start.regions, end.regions)],
    )
    if isinstance(start, BoxDrawing) and isinstance(end, BoxDrawing):
        boxes = [*zip(start.boxes, end.boxes)]
        fixed = len([*takewhile(lambda pair: pair[0] == pair[1] and pair[0].y == ENDLESS, boxes)])
        backdrop = start._replace(boxes=start.boxes[:fixed]).section()
        pairs = [(a.from_above, b.from_above) for a, b in boxes[fixed:]]
    shapes = background(backdrop, layer.length)
    for a, b in pairs:
        fades = a.material != b.material
        medium = Fade(a.material, b.material, curve(0, 1)) if fades else a.material
        shapes.append(Shape([Side(0, layer.length, curve(*x)) for x in zip(a[:2], b[:2])], medium))
    return shapes


def self_crossing(points: Array) -> tuple[int, int] | None:
    """Two edges of the polygon [vertex, 2] that cross, each by the index of its first vertex."""
    a = points @ [1, 1j]
    step = np.roll(a, -1) - a
    slack = 1e-12 * np.abs(a - a[0]).max() ** 2

    def separates(start: Array, along: Array, other: Array, onward: Array) -> Array:
        """Whether each edge's line has the other edge's ends on opposite sides."""
        first, second = ((along.conj() * (end - start)).imag for end in (other, other + onward))
        return (first * second < 0) & (np.minimum(abs(first), abs(second)) > slack)

    for rows in np.array_split(np.arange(len(a)), 1 + len(a) ** 2 // 2**20):
        some = a[rows, None], step[rows, None]
        crossing = separates(*some, a, step) & separates(a, step, *some)
        if crossing.any():
            row, column = np.argwhere(crossing)[0]
            return int(rows[row]), int(column)
    return None
