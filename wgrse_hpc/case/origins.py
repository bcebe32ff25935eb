"""Lets a layout's origin change after its polygons have been read into the case.

A shape's `polygons_nm` have an origin taken off already. That is its `placed_at_nm`, which is
written down whenever `origin_nm` may come to differ from it; without one, it is `origin_nm`.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from wgrse_hpc.case.expressions import Scope, mentions
from wgrse_hpc.case.tables.twins import converted
from wgrse_hpc.case.tables.validation import validate_parameters
from wgrse_hpc.errors import WgrseError

Entry = dict[str, Any]


def placed(polygons: list[Any], origin_nm: Any) -> list[list[list[float]]]:
    """Polygons of [x, z], seen from an origin that is given as the layout's [x, y]."""
    return [(np.array(points) - origin_nm[::-1]).round(6).tolist() for points in polygons]


def follow_origin(shape: Entry) -> None:
    """Moves the polygons of a checked shape to its present origin."""
    origin = shape.get("origin_nm", [0, 0])
    if (before := shape.pop("placed_at_nm", origin)) != origin:
        shape["polygons_nm"] = placed(shape["polygons_nm"], np.subtract(origin, before))


def pin_origins(data: Any, numbers_too: bool = False) -> None:
    """Writes `placed_at_nm` into the shapes of unchecked data whose origin is an expression.

    `numbers_too` prepares for a change to any origin.
    """
    device = data.get("device") if isinstance(data, dict) else None
    for shape in _layouts_read(device):
        origin = shape.get("origin_nm", converted(shape.get("origin_um", [0, 0]), "_nm"))
        if "placed_at_nm" in shape or not isinstance(origin, list):
            continue
        texts = [value for value in origin if isinstance(value, str)]
        if not (texts or numbers_too):
            continue
        scope = Scope(validate_parameters(data) | {"i": 0})
        try:
            numbers = [scope.number(x) if isinstance(x, str) else x for x in origin]
        except WgrseError:
            continue  # the check of the whole case names the place
        shape["placed_at_nm"] = numbers
        # Such a result was solved with its layout at one place, and must stay that device.
        varied = ["i", *_scanned(data)]
        if any(mentions(text, name) for text in texts for name in varied):
            warnings.warn(
                f"the layout {shape.get('gds')} was stored at origin_nm = {numbers} for all "
                f"periods and combinations, and stays there; to have it follow {origin}, run the "
                "case file again",
                stacklevel=2,
            )
            shape.pop("origin_um", None)
            shape["origin_nm"] = shape.pop("placed_at_nm")


def _scanned(data: Entry) -> list[str]:
    sweep = data.get("sweep")
    scan = sweep.get("parameters") if isinstance(sweep, dict) else None
    return list(scan) if isinstance(scan, dict) else []


def _layouts_read(node: Any) -> Iterator[Entry]:
    """The shapes that hold their polygons, within a device or a layer."""
    if not isinstance(node, dict):
        return
    if "polygons_nm" in node:
        yield node
    for key in ("layers", "shapes"):
        for item in node[key] if isinstance(node.get(key), list) else ():
            yield from _layouts_read(item)
