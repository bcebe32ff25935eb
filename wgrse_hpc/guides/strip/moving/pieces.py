"""Cuts a strip device's cells into pieces: the leaves that ranks and interpolation see."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.device.cells import Cell, Slice
from wgrse_hpc.device.geometry import Chain, Device, Node, Repeat, Uniform, chain, neighbours
from wgrse_hpc.device.sections import Section
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.strip.line import Axis
from wgrse_hpc.guides.strip.mesh import Mesher, edges_of
from wgrse_hpc.guides.strip.moving.blunting import blunted
from wgrse_hpc.guides.strip.moving.courses import Course, courses_of, sharpness
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh
from wgrse_hpc.guides.strip.moving.panels import Panel
from wgrse_hpc.guides.strip.moving.smoothing import smoothed
from wgrse_hpc.guides.strip.moving.stretch import Beside, stretches_of

_MOST_PANELS = 32  # in one piece, whose own S-matrix costs about as much as two of them
_MOST_IF_SWEPT = 12  # a shorter piece is smoother in energy
_TOO_LONG = (
    f"device.layers: its graded layers and shapes need over the limit of {limits.STRIP_PANELS} "
    "panels along z, each of up to half a wavelength in the core; check their lengths' units"
)


class Joint(NamedTuple):
    """Between two pieces of a cell. Its field is in the space of the first."""

    mesh: MovingMesh
    panel: int  # that ends there


class Span(NamedTuple):
    """Some panels in a row. An end without a joint is the cell's own."""

    mesh: MovingMesh
    numbers: range
    joints: tuple[Joint | None, Joint | None]

    @property
    def panels(self) -> Sequence[Panel]:
        return self.mesh.panels[self.numbers.start : self.numbers.stop]

    def place(self, end: int) -> tuple[int, float]:
        """The course and the z of its start (0), or of its end (1)."""
        panel = self.panels[-end]
        return panel.course, (panel.start, panel.end)[end]


@dataclass(frozen=True, eq=False)
class Piece(Cell):
    """A span of panels, or its mirror image. It has no slices of its own."""

    span: Span
    way: int  # 1, or -1 for the mirror image; 0 if it is its own
    can_be_redrawn: ClassVar[bool] = False

    @property
    def length(self) -> float:
        return self.span.place(1)[1] - self.span.place(0)[1]

    @property
    def _key(self) -> tuple[int, tuple[Any, ...]]:  # type: ignore[override]
        return hash((self.span, self.way)), (self.span, self.way)

    @property
    def keys(self) -> tuple[Hashable, Hashable]:  # type: ignore[override]
        return (self.span, self.way), (self.span, -self.way)


class Pieces:
    """Of all cells of a device, for an error of about 10^-digits.

    Args:
        frame: axes whose absorbers lie beyond all of it.
    """

    def __init__(
        self, device: Device, mesher: Mesher, frame: tuple[Axis, Axis], digits: float, swept: bool
    ) -> None:
        self._mesher, self._frame, self._digits = mesher, frame, digits
        self._most_panels = _MOST_IF_SWEPT if swept else _MOST_PANELS
        self.meshes, self.spans = list[MovingMesh](), list[Span]()
        self._of_cell: dict[Hashable, Node] = {}
        self._meshes_of: dict[Hashable, list[MovingMesh]] = {}
        beside = _beside(device)
        for cell in device.cells:
            if cell.keys[0] in self._of_cell:
                continue
            own, image = cell.keys
            ends = [beside[own, end] | beside[image, 1 - end] for end in (0, 1)]
            spans = self._spans(cell, ends[0], ends[1])
            way = int(not (cell.is_symmetric and len(spans) == 1))
            self._of_cell[image] = chain(Piece((), span, -way) for span in spans[::-1])
            self._of_cell[own] = chain(Piece((), span, way) for span in spans)
            self._meshes_of[own] = list(dict.fromkeys(span.mesh for span in spans))
            self.spans += spans

    def forerunners(self, coarser: "Pieces") -> dict[MovingMesh, MovingMesh]:
        """For each mesh, the one of another level that shares the most of its z, if any has as many
        lines."""
        found = {}
        for key, meshes in self._meshes_of.items():
            for mesh in meshes:
                counts = list(map(len, mesh.lines))
                alike = [m for m in coarser._meshes_of[key] if list(map(len, m.lines)) == counts]
                if alike:
                    found[mesh] = max(alike, key=partial(_shared_length, mesh))
        return found

    def in_place_of_cells(self, body: Node) -> Node:
        @cache
        def changed(node: Node) -> Node:
            if isinstance(node, Chain):
                return chain(map(changed, node.items))
            if isinstance(node, Repeat):
                return Repeat(changed(node.body), node.times)
            return self._of_cell[node.keys[0]] if isinstance(node, Cell) else node

        return changed(body)

    def _spans(self, cell: Cell, before: set[Section], after: set[Section]) -> list[Span]:
        if self._mesher.steepest * cell.length > 5 * limits.STRIP_PANELS:
            raise WgrseError(_TOO_LONG)
        slices = smoothed(blunted(cell, self._digits), self._mesher.steepest, self._digits).slices
        courses = [course for piece in slices for course in courses_of(piece, self._frame)]
        stretches = list(stretches_of(courses, _edges(before), _edges(after)))
        if len(self.meshes) + len(stretches) > limits.STRIP_STRETCHES:
            raise WgrseError(
                f"device.layers: its shapes need more than the limit of {limits.STRIP_STRETCHES} "
                "distinct meshes; one is needed for about each hole, tip or three steps of a wall"
            )
        joints = [
            max(sharpness(self._as_course(own, 0.0), courses[0]) for own in before),
            *(sharpness(a.courses[-1], b.courses[0]) for a, b in pairwise(stretches)),
            max(sharpness(courses[-1], self._as_course(own, cell.length)) for own in after),
        ]
        rows = []
        for stretch, ends in zip(stretches, pairwise(joints)):
            self.meshes.append(
                mesh := MovingMesh(
                    stretch.fenced(self._frame[1].plane is not None),
                    self._mesher,
                    self._frame,
                    ends,
                )
            )
            if sum(len(own.panels) for own in self.meshes) > limits.STRIP_PANELS:
                raise WgrseError(_TOO_LONG)
            count = math.ceil(len(mesh.panels) / self._most_panels)
            cuts = np.linspace(0, len(mesh.panels), count + 1).round().astype(int).tolist()
            for index in range(1, count):  # a step's residual needs both its sides in one span
                smooth = (
                    n
                    for n in range(cuts[index], cuts[index + 1])
                    if not mesh.panels[n].sharpness[0]
                )
                cuts[index] = next(smooth, cuts[index])
            rows += [(mesh, range(*own)) for own in pairwise(cuts)]
        inner = [None, *(Joint(mesh, numbers[-1]) for mesh, numbers in rows[:-1]), None]
        return [Span(*row, ends) for row, ends in zip(rows, pairwise(inner))]

    def _as_course(self, section: Section, z: float) -> Course:
        return next(courses_of(Slice.of(section, z - 1, z + 1), self._frame))


def _shared_length(first: MovingMesh, second: MovingMesh) -> float:
    """Negative if they lie apart."""
    stretches = first.stretch, second.stretch
    return min(own.end for own in stretches) - max(own.start for own in stretches)


def _edges(sections: set[Section]) -> Beside:
    x, y = edges_of(sections)
    return x.places * any(own.edges for own in sections), y.places * any(
        own.edges for own in sections
    )


def _beside(device: Device) -> dict[tuple[Hashable, int], set[Section]]:
    """The sections that touch the start (0) and the end (1) of each cell, by its key."""

    def section(leaf: Node, end: int) -> Section:
        own = leaf.ends[end] if isinstance(leaf, Cell) else leaf.section  # type: ignore[union-attr]
        assert isinstance(own, Section)
        return own

    row = Chain((Uniform(device.left, 0.0), device.body, Uniform(device.right, 0.0)))
    found: dict[tuple[Hashable, int], set[Section]] = defaultdict(set)
    for first, second in neighbours(row)[2]:
        if isinstance(first, Cell):
            found[first.keys[0], 1].add(section(second, 0))
        if isinstance(second, Cell):
            found[second.keys[0], 0].add(section(first, 1))
    return found
