"""The functions of a round cell. On its two ends they are the basis's own."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.fem1d.elements import polynomials
from wgrse_hpc.guides.meshing.element import Side, nodes_along
from wgrse_hpc.guides.meshing.joints import Joint, centres, joints, on_ends, on_face, side_degree
from wgrse_hpc.guides.meshing.line import Mesher
from wgrse_hpc.guides.meshing.trapezoids import cell_elements
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.guides.round.cells.absorbers import AbsorberPanel, OuterFunctions
from wgrse_hpc.guides.round.cells.elements import BoundaryTerm, RoundElement, components_of
from wgrse_hpc.guides.round.space import RoundSpace
from wgrse_hpc.scattering.frontal import Elimination
from wgrse_hpc.units import Array

Trace = tuple[Array, Array]  # values [point, unknown], and those unknowns
_NONE = np.zeros(0, int)
_SHORTEST_NM = 1e-8  # an element that has less of an end only touches it


class RoundCellSpace:
    """Unknowns are numbered: the basis on the left end, on the right end, then the inner traces.

    On the ends ψ and the transverse A are those of the layers, and A_z is free, which makes
    div A = 0. The absorber keeps the layers' gauge, so on the face the two differ by the gradient
    of one more trace, χ, which vanishes at the ends.
    """

    def __init__(
        self, cell: Cell, space: RoundSpace, mesher: Mesher, resolution: Resolution
    ) -> None:
        self._space, self._length, self.count = space, cell.length, 2 * space.order
        self._names = [component.name for component in components_of(space.light)]
        self._unit = 1 / mesher.steepest
        self._shapes = shapes = cell_elements(cell, (None, space.radius), mesher, resolution)
        self._sides: list[dict[str, list[Side]]] = [defaultdict(list) for _ in shapes]
        self._terms: list[list[BoundaryTerm]] = [[] for _ in shapes]
        self.beside_face = on_face(shapes, -1)
        self._absorbers = self._join_face()
        for joint in joints(shapes, mirrored=False):
            self._join(joint)
        for end, edges in enumerate(on_ends(shapes, cell.length)):
            for low, high, index in edges:
                if high - low > _SHORTEST_NM:
                    self._join_end(end, low, high, index)
        self.elements = [
            RoundElement(shape, space.light, sides, terms, self._unit)
            for shape, sides, terms in zip(shapes, self._sides, self._terms)
        ]
        del self._sides, self._terms
        places = centres(shapes) + [(space.radius, (p.start + p.end) / 2) for p in self._absorbers]
        unknowns = [e.unknowns for e in self.elements] + [p.unknowns for p in self._absorbers]
        self.elimination = Elimination(unknowns, np.array(places), 2 * space.order)

    def weak_form(self, index: int, energy_ev: float) -> tuple[Array, int]:
        if index >= len(self.elements):
            return self._absorbers[index - len(self.elements)].matrix(energy_ev), 0
        return self.elements[index].matrix(energy_ev), self.elements[index].inner

    def by_parity(self, index: int, complement: Array) -> Array:
        return complement

    def on_ends(self, complement: Array) -> Array:
        return complement

    def _new(self, count: int) -> Array:
        self.count += count
        return np.arange(self.count - count, self.count)

    def _join(self, joint: Joint) -> None:
        for name in self._names:
            side = Side(*joint[1:], self._new(joint.values.shape[1]))
            self._sides[joint.pair[0]][name].append(side)
            self._sides[joint.pair[1]][name].append(side._replace(normal=-side.normal))

    def _add(self, index: int, x: Array, z: Array, normal: Array, traces: dict[str, Trace]) -> None:
        """A side on the cell's boundary. A component that has no trace vanishes there."""
        for name in self._names:
            trace = traces.get(name, (np.zeros((len(x), 0)), _NONE))
            self._sides[index][name].append(Side(x, z, normal, *trace))

    def _join_end(self, end: int, low: float, high: float, index: int) -> None:
        space, degree, way = self._space, self._shapes[index].degrees[0], 2 * end - 1
        r, weights = space.quadrature(within=(low, high), least_degree=degree)
        first = end * space.order - space.kept.start
        (psi, _), (q, q_slope) = space.potential.within(r), space.swirl.within(r)
        traces = {}
        if "swirl" in self._names:
            traces["swirl"] = _without_zeros(q, first + space.split)
        if "potential" in self._names:
            traces["potential"] = _without_zeros(psi / self._unit, first)
            legendre = polynomials(2 * (r - low) / (high - low) - 1, degree)
            traces["axial"] = legendre, self._new(degree + 1)
        if space.light.m:
            # |curl A|² + |div A|² exceeds |∇A|² by 2 A_z times the transverse divergence here.
            (radial, azimuthal), (_, unknowns) = space.light.swirl_direction, traces["swirl"]
            divergence = radial * q_slope + (radial + space.light.m * azimuthal) * q / r[:, None]
            own = divergence[:, unknowns - first - space.split]
            term = BoundaryTerm(traces["axial"][1], unknowns, way * (legendre.T * weights) @ own)
            self._terms[index].append(term)
        self._add(
            index, r, 0 * r + end * self._length, np.array([0 * r, way * weights / r]), traces
        )

    def _join_face(self) -> list[AbsorberPanel]:
        outer, row = OuterFunctions(self._space), self.beside_face
        has_gauge = "potential" in self._names
        nodes = [self._new(outer.size) for _ in row[1:]]
        nodes = [outer.in_basis, *nodes, outer.in_basis + self._space.order]
        gauges = (
            [-1, *self._new((len(row) - 1) * has_gauge), -1] if has_gauge else [-1] * len(nodes)
        )
        panels = []
        for index, ends, gauge in zip(row, pairwise(nodes), pairwise(gauges)):
            shape = self._shapes[index]
            degree = side_degree(shape, shape.upper) + 1
            own = self._new(len(outer.faces) * (degree - 1) + has_gauge)
            panels.append(AbsorberPanel(shape, degree, outer, np.concatenate([*ends, own])))
            bubbles = self._new(degree - 1) if has_gauge else np.full(degree - 1, -1)
            self._join_panel(index, panels[-1], degree, np.append(gauge, bubbles))
        return panels

    def _join_panel(self, index: int, panel: AbsorberPanel, degree: int, gauge: Array) -> None:
        """`gauge` holds the unknowns of χ, and -1 where it has none."""
        shape, radius, light = self._shapes[index], self._space.radius, self._space.light
        z, weights = nodes_along(shape.start, shape.end, (), max(degree, *shape.degrees) + 1)
        values, slopes = panel.along(z)
        radial, azimuthal = light.swirl_direction

        def gauged(name: str, own: Array, factor: float, of_gauge: Array) -> Trace:
            """The absorber's own trace, and a multiple of χ or of its slope."""
            table = np.hstack([own, factor * self._unit * of_gauge[:, gauge >= 0]])
            return table, np.append(panel.on_face(name), gauge[gauge >= 0])

        traces = {}
        if "potential" in self._names:
            traces["potential"] = gauged("potential", values / self._unit, 1 / self._unit, values)
            traces["axial"] = gauged("axial", slopes[:, 1:], -1, slopes)
        if "swirl" in self._names:
            share = light.m / (radius * azimuthal)
            q, unknowns = traces["swirl"] = gauged("swirl", values, share, values)
            # |curl A|² + |div A|² exceeds |∇A|² by -(m - 1) q² - 2 R A_z ∂A_r/∂z here.
            term = -(light.m - 1) / 2 * (q.T * weights) @ q
            self._terms[index].append(BoundaryTerm(unknowns, unknowns, term))
            if light.m:
                axial, rows = traces["axial"]
                rising = radial * gauged("swirl", slopes, share, slopes)[0]
                term = -radius * (axial.T * weights) @ rising
                self._terms[index].append(BoundaryTerm(rows, unknowns, term))
        self._add(index, 0 * z + radius, z, np.array([weights, 0 * z]), traces)


def _without_zeros(table: Array, first: int) -> Trace:
    """Of the functions [point, function], numbered from `first`, those that reach the points."""
    present = np.flatnonzero(table.any(axis=0))
    return table[:, present], first + present
