"""The functions of a cell. On its two ends they are the basis's own, so it joins like any layer."""

from collections.abc import Iterator

import numpy as np

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.fem1d.space import Space
from wgrse_hpc.guides.meshing.element import Side, nodes_along
from wgrse_hpc.guides.meshing.joints import (
    Joint,
    centres,
    joints,
    on_ends,
    on_face,
    overlaps,
    side_degree,
)
from wgrse_hpc.guides.meshing.kept import KeptSpaces
from wgrse_hpc.guides.meshing.line import Mesher
from wgrse_hpc.guides.meshing.trapezoids import cell_elements
from wgrse_hpc.guides.planar.cells.absorbers import AbsorberPanel, BentAbsorberPanel
from wgrse_hpc.guides.planar.cells.elements import Element
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.scattering.frontal import Elimination
from wgrse_hpc.units import Array

# The walls' surface term is itself uncertain by about half. Every other level leaves that much
# out, so that the difference of two levels shows what it means for this device.
_RIPPLING = (0.4, 1.0)


class CellSpaces:
    """Those of a device's cells, at one resolution. `clear_nm` is that of `stretch`."""

    def __init__(
        self, space: Space, mesher: Mesher, resolution: Resolution, clear_nm: float
    ) -> None:
        self._symmetric = space.parities is not None
        self._kept = KeptSpaces(
            lambda cell, halved: CellSpace(cell, halved, space, mesher, resolution, clear_nm)
        )

    def of(self, cell: Cell, whole: bool) -> "CellSpace":
        """Unless the `whole` is needed, a mirror image in x spares its lower half."""
        return self._kept.of(cell, not whole and self._symmetric and cell.is_even)


class CellSpace:
    """Unknowns are numbered: the basis on the left end, on the right end, then the inner traces.

    If it is `halved`, it ends at x = 0, and its matrices there have a first axis: for even fields,
    whose traces on that plane are free, and for odd ones, where they vanish.
    """

    def __init__(
        self,
        cell: Cell,
        halved: bool,
        space: Space,
        mesher: Mesher,
        resolution: Resolution,
        clear_nm: float,
    ) -> None:
        self._clear_nm = clear_nm
        self._space, self._length, self.count = space, cell.length, 2 * space.order
        self._tm, self._halved, self._on_axis = mesher.tm, halved, dict[int, Array]()
        self._shapes = cell_elements(
            cell, (None if halved else space.bounds[0], space.bounds[1]), mesher, resolution
        )
        self._sides: list[list[Side]] = [[] for _ in self._shapes]
        self.absorbers = [panel for face in (0, -1) for panel in self._absorbers(face)]
        for joint in joints(self._shapes, halved):
            self._join(joint)
        self._join_ends()
        rippling = _RIPPLING[resolution.level % 2]
        self.elements = [
            Element(*each, rippling, clear_nm) for each in zip(self._shapes, self._sides)
        ]
        del self._sides
        places = centres(self._shapes)
        places += [(space.bounds[s.face], (s.start + s.end) / 2) for s in self.absorbers]
        unknowns = [element.unknowns for element in self.elements] + [
            s.unknowns for s in self.absorbers
        ]
        self.elimination = Elimination(unknowns, np.array(places), 2 * space.order)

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
        row = on_face(self._shapes, face)
        absorber = space.absorber_matrices(face)
        start = first = space.faces[face] + way * np.arange(len(absorber[0]))
        for number, index in enumerate(row, 1):
            shape = self._shapes[index]
            end = first + space.order if number == len(row) else self._new(len(first))
            degree = side_degree(shape, shape.upper if face else shape.lower) + 1
            unknowns = np.concatenate([start, end, self._new(degree - 1)])
            panel = (
                BentAbsorberPanel(
                    shape, face, degree, space.absorber_tables[face], unknowns, self._clear_nm
                )
                if shape.turn
                else AbsorberPanel(shape, face, degree, absorber, unknowns)
            )
            z, weights = nodes_along(shape.start, shape.end, (), max(degree, *shape.degrees) + 1)
            normal = np.array([way * weights, 0 * z])
            self._sides[index].append(
                Side(0 * z + space.bounds[face], z, normal, panel.values(z), panel.on_face)
            )
            start = end
            yield panel

    def _join(self, joint: Joint) -> None:
        (below, above), unknowns = joint.pair, self._new(joint.values.shape[1])
        side = Side(joint.x, joint.z, joint.normal, joint.values, unknowns)
        self._sides[above].append(side._replace(normal=-side.normal))
        if below == above:
            self._on_axis[above] = unknowns
        else:
            self._sides[below].append(side)

    def _join_ends(self) -> None:
        mesh = [
            (element.low, element.high, index) for index, element in enumerate(self._space.mesh)
        ]
        for end, edges in enumerate(on_ends(self._shapes, self._length)):
            for low, high, (index, own) in overlaps(edges, mesh):
                count = max(self._space.mesh[own].degree, self._shapes[index].degrees[0]) + 1
                x, weights = nodes_along(low, high, (), count)
                values, unknowns = self._space.element_values(own, x)
                z, normal = 0 * x + end * self._length, np.array([0 * x, (2 * end - 1) * weights])
                self._sides[index].append(
                    Side(x, z, normal, values, unknowns + end * self._space.order)
                )
