"""Follows a layout's references and arrays, from its top cell to the polygons of one layer."""

import cmath
from collections import Counter
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.gds.library import Absolute, Library
from wgrse_hpc.case.gds.outlines import path_outlines, polygon_outlines
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.units import Array

_MOST_LISTED = 40  # names, in one message
_NOTES = "$$$"  # begins the name of KLayout's $$$CONTEXT_INFO$$$, which refers to other cells


class Orientation(NamedTuple):
    """How a cell is drawn in the top cell: mirrored in its x axis, then magnified and turned."""

    mirrored: bool = False
    magnification: float = 1.0
    angle: float = 0.0  # in radians

    def applied(self, points: Any) -> Any:
        return cmath.rect(self.magnification, self.angle) * (
            np.conj(points) if self.mirrored else points
        )

    def within(self, reference: Any, absolute: Absolute) -> "Orientation":
        """That of the cell which a reference in this one places."""
        inherited = self.angle + (-1 if self.mirrored else 1) * reference.rotation
        return Orientation(
            self.mirrored != reference.x_reflection,
            reference.magnification * (1 if absolute.magnification else self.magnification),
            reference.rotation if absolute.angle else inherited,
        )


class Hierarchy:
    """The cells of a library, as far as they draw on one `layer`, given with its datatype."""

    def __init__(self, library: Library, layer: tuple[int, ...]) -> None:
        self._library, self._layer = library, layer
        self._cells = {cell.name: cell for cell in library.cells}
        self._definitions = Counter(cell.name for cell in library.cells)
        self._vertices: dict[str, int] = {}  # of each cell that has been counted
        self.present: set[tuple[int, int]] = set()  # the layers in those cells
        self._drawn: dict[tuple[str, Orientation], list[Array]] = {}

    def checked(self, name: str | None) -> str:
        """That name, or else the top cell's, once all that the cell refers to is found sound."""
        if name is None:
            name = self._top_cell()
        elif name not in self._cells:
            raise WgrseError(
                f"there is no cell {name!r}; {suggestion(name, self._cells)} "
                f"(of {_listed(self._cells)})"
            )
        self._check_size(self._count(name, ()))
        return name

    def polygons(self, name: str | None, needed: bool = True) -> list[Array]:
        """Of the cell of that name, or else of the top cell: each [vertex], as x + iy in nm."""
        name = self.checked(name)
        if needed and self._layer not in self.present:
            layers = ", ".join(str(list(pair)) for pair in sorted(self.present)[:_MOST_LISTED])
            raise WgrseError(
                f"cell {name!r} has no layer {list(self._layer)}; it has {layers or 'none'}"
            )
        polygons = self._flattened(name, Orientation())
        if not all(np.abs(points).max() <= limits.LENGTH_NM for points in polygons):
            raise WgrseError(f"cell {name!r} reaches beyond the limit of {limits.LENGTH_NM:g} nm")
        return polygons

    def labels(self, name: str) -> list[tuple[str, tuple[int, int], complex, int]]:
        """Of a `checked` cell, through all its references: each text, its layer, its place,
        and how many references deep it lies."""

        @cache
        def within(name: str, orientation: Orientation) -> list[tuple[Any, complex, int]]:
            cell, found = self._cells[name], []
            parts = [(label, [(label, 0j, -1)]) for label in cell.labels]
            for index, ref in enumerate(cell.references):
                absolute = self._library.absolute.get((name, index), Absolute())
                parts.append((ref, within(ref.cell_name, orientation.within(ref, absolute))))
            if sum(_copies(element) * len(some) for element, some in parts) > limits.LAYOUT_LABELS:
                raise WgrseError(f"it has more than the limit of {limits.LAYOUT_LABELS} labels")
            for element, some in (part for part in parts if part[1]):
                shifts = orientation.applied(complex(*element.origin) + _offsets(element))
                found += [
                    (own, at + shift, depth + 1)
                    for own, at, depth in some
                    for shift in shifts.tolist()
                ]
            return found

        placed = within(name, Orientation())
        return [
            (label.text, (label.layer, label.texttype), at, depth) for label, at, depth in placed
        ]

    def top_cells(self) -> set[str]:
        own = {name: cell for name, cell in self._cells.items() if not name.startswith(_NOTES)}
        return own.keys() - {ref.cell_name for cell in own.values() for ref in cell.references}

    def _top_cell(self) -> str:
        tops = self.top_cells()
        if len(tops) > 1:
            raise WgrseError(
                f"it has {len(tops)} top cells, {_listed(tops)}; name one with cell = ..."
            )
        for name in () if tops else self._cells:
            self._count(name, ())  # names the circle that leaves no cell on top
        if not tops:
            raise WgrseError("it has no cells")
        return tops.pop()

    def _count(self, name: str, above: tuple[str, ...]) -> int:
        """The vertices on the layer, found before any array is written out."""
        if name in above:
            circle = " -> ".join([*above[above.index(name) :], name])
            raise WgrseError(f"its cells refer to each other in a circle: {circle}")
        if name not in self._cells:
            raise WgrseError(f"it refers to a cell {name!r} that it does not hold")
        if len(above) > limits.LAYOUT_NESTING:
            raise WgrseError(f"its cells nest deeper than the limit of {limits.LAYOUT_NESTING}")
        if name not in self._vertices:
            cell = self._cells[name]
            self.present |= {_layer_of(element) for element in (*cell.polygons, *cell.paths)}
            polygons, paths = self._elements(cell)
            self._vertices[name] = (
                sum(polygon.size * _copies(polygon) for polygon in polygons)
                + sum(2 * path.size * _copies(path) for path in paths)
                + sum(
                    self._count(ref.cell_name, (*above, name)) * _copies(ref)
                    for ref in cell.references
                )
            )
            if self._definitions[name] > 1:
                self._check_twins(name)
        return self._vertices[name]

    def _check_twins(self, name: str) -> None:
        """Merged libraries often hold a cell twice, which matters only if the two differ."""
        twins = [cell for cell in self._library.cells if cell.name == name]
        if len(set(map(self._fingerprint, twins))) > 1:
            raise WgrseError(f"it has {len(twins)} different cells named {name!r}")

    def _fingerprint(self, cell: Any) -> tuple[object, ...]:
        polygons, paths = self._elements(cell)
        return (
            *(polygon.points.tobytes() for polygon in polygons),
            *(path.spine().tobytes() + path.widths().tobytes() for path in paths),
            *(
                (ref.cell_name, ref.origin, Orientation().within(ref, Absolute()), _copies(ref))
                for ref in cell.references
            ),
        )

    def _check_size(self, vertices: int) -> None:
        if vertices > limits.VERTICES:
            raise WgrseError(
                f"layer {list(self._layer)} has {vertices} vertices, more than the limit of "
                f"{limits.VERTICES}"
            )

    def _elements(self, cell: Any) -> tuple[list[Any], list[Any]]:
        return (
            [polygon for polygon in cell.polygons if _layer_of(polygon) == self._layer],
            [path for path in cell.paths if _layer_of(path) == self._layer],
        )

    def _flattened(self, name: str, orientation: Orientation) -> list[Array]:
        """A cell's polygons about its own origin, oriented as in the top cell."""
        if (name, orientation) in self._drawn:
            return self._drawn[name, orientation]
        cell = self._cells[name]
        polygons, paths = self._elements(cell)
        own = [(polygon, polygon_outlines(polygon)) for polygon in polygons]
        own += [(path, path_outlines(path, orientation.magnification)) for path in paths]
        # Each element, with its outlines and its place in this cell.
        parts = [(element, list(map(orientation.applied, some)), 0j) for element, some in own]
        for index, ref in enumerate(cell.references):
            if not self._vertices[ref.cell_name]:
                continue
            if not ref.magnification > 0:
                raise WgrseError(
                    f"cell {name!r} places {ref.cell_name!r} with a magnification of "
                    f"{ref.magnification:g}"
                )
            inner = orientation.within(ref, self._library.absolute.get((name, index), Absolute()))
            parts.append((ref, self._flattened(ref.cell_name, inner), complex(*ref.origin)))
        # Round ends and crossings add vertices to those that were counted.
        self._check_size(sum(_copies(element) * sum(map(len, some)) for element, some, _ in parts))
        found = []
        for element, outlines, origin in parts:
            shifts = orientation.applied(origin + _offsets(element))
            found += [points + shift for points in outlines for shift in shifts]
        self._drawn[name, orientation] = found
        return found


def _layer_of(element: Any) -> tuple[int, int]:
    if hasattr(element, "layers"):  # a path
        return element.layers[0], element.datatypes[0]
    return element.layer, element.datatype


def _copies(element: Any) -> int:
    return max(element.repetition.size, 1)


def _offsets(element: Any) -> Array:
    """Of each copy in an array, [copy]."""
    return element.repetition.get_offsets() @ [1, 1j] if element.repetition.size else np.zeros(1)


def _listed(names: Any) -> str:
    return ", ".join(sorted(names)[:_MOST_LISTED])
