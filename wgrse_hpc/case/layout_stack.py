"""What a [layout] says of its layers and claddings, and the tables that paint with them."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc.case.layouts import ask, layout_path
from wgrse_hpc.case.tables.types import Walls
from wgrse_hpc.device.polygons import Interval
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

_VACUUM = {"eps": [1.0, 0.0]}
_CORE_NM = 500.0  # of the plain guide, which is only cladding; it sets the cells' margins

Box = tuple[Interval, Interval]  # along z, and across the guide, where it may be endless


class LayoutStack:
    """Args:
        table: the checked [layout]. What its file holds is written into it.
        check_material: called with each material's entry and its place.

    Attributes:
        drawn: each layer's polygons, as rows of the layout's [x, y].
        is_layered: whether a planar layout's claddings differ towards -y and +y.
    """

    def __init__(
        self, table: dict[str, Any], folder: Path, check_material: Callable[[Any, str], object]
    ) -> None:
        self.table, self.entries = table, table["layers"]
        self.heights = _heights(self.entries)
        for place, entry in _materials(table):
            check_material(entry, f"layout.{place}")
        self.contents = _contents(table, folder)
        read = {tuple(own["layer"]): own["polygons_nm"] for own in self.contents["layers"]}
        self.drawn = [list(map(np.array, read[tuple(own["layer"])])) for own in self.entries]
        if not any(self.drawn):
            raise WgrseError(f"layout.layers: they cover no area in cell {self.contents['cell']!r}")
        self._claddings = {
            side: table.get("cladding", table.get(side, _VACUUM)) for side in ("below", "above")
        }
        below, above = self._claddings.values()
        self.is_layered = not self.heights and (below != above or isinstance(below, list))

    @property
    def mid_height(self) -> float:
        """The layout's height at which our x is 0."""
        return sum(self.heights) / 2 if self.heights else 0.0

    def without_faces_beyond(self, depth_nm: float) -> tuple["LayoutStack", float]:
        """With each cladding endless from that depth on; and the depth of the first face that so
        goes, if any."""
        stack, nearest = copy(self), math.inf
        stack._claddings = dict(self._claddings)
        for side, films in self._claddings.items():
            depths = np.cumsum(
                [own["thickness_nm"] for own in films[:-1]] if isinstance(films, list) else []
            )
            if (count := int(np.searchsorted(depths, depth_nm))) < len(depths):
                endless = {"material": films[count]["material"]}
                stack._claddings[side] = [*films[:count], endless] if count else endless["material"]
                nearest = min(nearest, float(depths[count]))
        return stack, nearest

    def tables(
        self,
        sections: Mapping[str, Sequence[Sequence[Interval]]],
        layers: Sequence[Sequence[Array]],
        length_nm: float,
        boxes: Sequence[Sequence[Box]] = (),
        half_width_nm: float = 0.0,
    ) -> dict[str, Any]:
        """The tables [waveguide] and [sections], and the one entry of `device.layers`.

        Args:
            sections: by name, the spans that each layer covers.
            layers: each one's polygons, as rows of [z, across].
            boxes: each one's rectangles, besides those.
            half_width_nm: of the space between the claddings, if it `is_layered`.
        """
        above = self._claddings["above"]
        beside = above[0]["material"] if isinstance(above, list) else above
        guide = {"thickness_nm": 2 * half_width_nm if self.is_layered else _CORE_NM}
        across, paints = "x_nm", [{"material": entry["material"]} for entry in self.entries]
        if self.heights:
            guide = {"thickness_nm": self.heights[1] - self.heights[0], "width_nm": _CORE_NM}
            across = "y_nm"
            for paint, entry in zip(paints, self.entries):
                paint["x_nm"] = [x - self.mid_height for x in entry["x_nm"]]
                paint |= {key: entry[key] for key in Walls.model_fields if key in entry}
        # A layer that a lead lacks keeps its place in the order of painting.
        unseen = [(0.0, 0.0)] * any(entry.get("sidewall_deg") for entry in self.entries)
        regions = {
            name: [
                {across: [*span]} | paint
                for paint, spans in zip(paints, section)
                for span in spans or unseen
            ]
            for name, section in sections.items()
        }
        shapes = []
        for number, (entry, paint, layer) in enumerate(zip(self.entries, paints, layers)):
            outlines = {"polygons_nm": [points[:, ::-1].tolist() for points in layer]}
            source = {"gds": self.table["file"], "layer": entry["layer"]}
            shapes += [source | paint | outlines] * bool(layer)
            for z, span in boxes[number] if boxes else ():
                shapes.append({"z_nm": [*z], across: [*span]} | paint)
        return {
            "waveguide": {**guide, "core": beside, **self._claddings},
            "sections": regions,
            "layer": {"section": "plain", "length_nm": length_nm, "shapes": shapes},
        }


def _heights(layers: list[dict[str, Any]]) -> tuple[float, float] | None:
    """The bottom of the lowest and the top of the highest, in three dimensions."""
    spans = [layer["x_nm"] for layer in layers if "x_nm" in layer]
    for index, (low, high) in enumerate(spans):
        if not 0 < high - low < math.inf:
            raise WgrseError(
                f"layout.layers[{index}].x_nm = [{low:g}, {high:g}]: it needs a finite thickness"
            )
    return (min(own[0] for own in spans), max(own[1] for own in spans)) if spans else None


def _materials(table: dict[str, Any]) -> list[tuple[str, Any]]:
    found = [(f"layers[{i}].material", own["material"]) for i, own in enumerate(table["layers"])]
    for key in filter(table.get, ("cladding", "below", "above")):
        stack = table[key] if isinstance(table[key], list) else []
        found += [(f"{key}[{i}].material", own["material"]) for i, own in enumerate(stack)]
        found += [] if stack else [(key, table[key])]
    return found


def _contents(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    wanted = [entry["layer"] for entry in table["layers"]]
    held = [own["layer"] for own in table.get("contents", {"layers": []})["layers"]]
    # Contents that were read before ports were may lack them.
    is_stored = table.get("pins") == "stored"
    lacks_ports = is_stored and "ports" not in table.get("contents", {})
    if lacks_ports or any(layer not in held for layer in wanted):
        arguments = table.get("cell"), wanted, table.get("pin_layer")
        try:
            table["contents"] = ask(layout_path(table["file"], folder), "contents", *arguments)
        except WgrseError as error:
            raise WgrseError(f"layout: {error}") from None
    if is_stored and "ports" not in table["contents"]:
        raise WgrseError(
            f'layout.pins = "stored": cell {table["contents"]["cell"]!r} stores no optical port, '
            "as one from gdsfactory or kfactory would; leave the key out to use its labels"
        )
    return table["contents"]
