"""What a case or a listing needs of a layout, as plain data. Points are its [x, y] in nm."""

from collections.abc import Sequence
from typing import Any

import gdstk
import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.gds.hierarchy import Hierarchy
from wgrse_hpc.case.gds.library import Library
from wgrse_hpc.case.gds.stored_ports import stored_ports
from wgrse_hpc.device.polygons import sliver_width
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

_NO_LAYER = (-1, -1)
_PIN_LAYER, _PIN_DATATYPE = (1, 10), 10  # as in SiEPIC's kits and in gdsfactory
_DECIMALS = 4  # of a nanometre, to which the crossings of outlines are rounded
_MOST_AT_ONCE, _FEW = 1500, 100  # polygons; the first take at most about half a second
_SMALLEST_SLIVER = 5  # squares of the grid; less is only the tip of a sharp notch


def polygons(library: Library, cell: str | None, layer: Sequence[int]) -> list[Any]:
    """Of one layer, as they are drawn."""
    return _rows(Hierarchy(library, tuple(layer)).polygons(cell))


def contents(
    library: Library, cell: str | None, layers: list[list[int]], pin_layer: list[int] | None
) -> dict[str, Any]:
    """As the table `layout.contents` of a case: merged outlines, labels and pins."""
    whole = Hierarchy(library, _NO_LAYER)
    cell, numbers = whole.checked(cell), list(dict.fromkeys(map(tuple, layers)))
    usual = {_PIN_LAYER, *((layer, _PIN_DATATYPE) for layer, _ in numbers)} - set(numbers)
    pin_layers = {tuple(pin_layer)} if pin_layer else usual
    pins = [
        points
        for layer in sorted(pin_layers)
        for points in Hierarchy(library, layer).polygons(cell, needed=False)
    ]
    labels = [
        {"text": text, "at_nm": [at.real, at.imag], "on_pin_layer": layer in pin_layers}
        | ({"depth": depth} if depth else {})
        for text, layer, at, depth in whole.labels(cell)
        if abs(at) <= limits.LENGTH_NM
    ]
    outlines = [
        {"layer": layer, **merged(Hierarchy(library, layer).polygons(cell), library.grid_nm)}
        for layer in numbers
    ]
    found = {"cell": cell, "grid_nm": library.grid_nm, "layers": outlines}
    found |= {"labels": labels, "pins": _rows(pins)}
    return found | ({"ports": ports} if (ports := stored_ports(library, cell)) else {})


def survey(library: Library, cell: str | None) -> dict[str, Any]:
    """The file's cells; and the layers and labels of one, if it is named or alone on top."""
    whole = Hierarchy(library, _NO_LAYER)
    tops = sorted(whole.top_cells())
    found = {"grid_nm": library.grid_nm, "top_cells": tops}
    found["cells"] = sorted({each.name for each in library.cells})
    if cell is None and len(tops) > 1:
        return found
    cell = whole.checked(cell)
    labels = [
        {"text": text, "layer": layer, "at_nm": [at.real, at.imag]}
        for text, layer, at, _ in whole.labels(cell)
    ]
    layers = [_described(library, cell, layer) for layer in sorted(whole.present)]
    return (
        found
        | {"cell": cell, "layers": layers, "labels": labels}
        | {"stored_ports": stored_ports(library, cell)}
    )


def _described(library: Library, cell: str, layer: tuple[int, int]) -> dict[str, Any]:
    try:
        return {"layer": layer, "polygons_nm": polygons(library, cell, layer)}
    except WgrseError as error:  # a layer of fill may be huge, and is seldom the one to solve
        return {"layer": layer, "polygons_nm": [], "fault": str(error)}


def merged(drawn: list[Array], grid_nm: float) -> dict[str, Any]:
    """Their union, with each gap of one step of the grid closed. A mask would not hold it."""
    precision, step = 10.0**-_DECIMALS, sliver_width(grid_nm)
    union = _union(drawn, precision)
    closed = union
    # A little over half a step from each side; √2 more would also take a step along the diagonal.
    for distance in (0.55 * step, -0.55 * step):
        closed = gdstk.offset(closed, distance, "miter", 4, precision, use_union=True)
    slivers = [
        gap
        for gap in gdstk.boolean(closed, union, "not", precision)
        if gap.area() > _SMALLEST_SLIVER * step**2 + 10 * precision * gap.perimeter()
    ]
    if slivers:
        # They are widened by far less than the grid, or rounding would leave slits beside them.
        patches = gdstk.offset(slivers, 10 * precision, "miter", 4, precision)
        union = gdstk.boolean(union, patches, "or", precision)
    rows = [_without_specks(each.points, 30 * precision * bool(slivers)) for each in union]
    return {"polygons_nm": [own for own in rows if len(own) > 2], "slivers": len(slivers)}


def _union(drawn: list[Array], precision: float, most: int = _MOST_AT_ONCE) -> list[Any]:
    """Half by half, since gdstk's time grows as the fourth power of a row of polygons that abut."""
    if len(drawn) <= most:
        return list(gdstk.boolean(_rows(drawn), [], "or", precision))
    places = np.array([points[0] for points in drawn])
    order = np.argsort(max(places.real, places.imag, key=np.ptp), kind="stable")
    halves = ([drawn[index] for index in own] for own in np.array_split(order, 2))
    return list(gdstk.boolean(*(_union(own, precision, _FEW) for own in halves), "or", precision))


def _without_specks(points: Array, size: float) -> list[list[float]]:
    """Coordinates that differ by no more than `size` become one: the roundest of them."""
    points = points.round(_DECIMALS)
    for axis in points.T if size else ():
        values, places = np.unique(axis, return_inverse=True)
        groups = np.split(values, np.flatnonzero(np.diff(values) > size) + 1)
        roundest = [own[np.argmin(np.abs(own - own.round(1)))] + 0 * own for own in groups]
        axis[:] = np.concatenate(roundest)[places]
    return points[np.any(points != np.roll(points, 1, axis=0), axis=1)].tolist()


def _rows(outlines: list[Array]) -> list[Any]:
    return [np.column_stack([points.real, points.imag]).tolist() for points in outlines]
