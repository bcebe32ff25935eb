"""Turns a case's [layout] into the guide, sections and layer that a user would have written."""

import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc.case.layout_ports import Ends
from wgrse_hpc.case.layouts import ask, layout_path
from wgrse_hpc.case.tables.types import Walls
from wgrse_hpc.device import polygons
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

_VACUUM = {"eps": [1.0, 0.0]}
_FARTHEST_NM = 1e5  # from y = 0; farther out, round-off would blur the edges
_CORE_NM = 500.0  # of the plain guide, which is only cladding; it sets the cells' margins


class LayoutDevice:
    """The layout's x is z, from 0 at the left end. Its y is x, or with heights y, less
    `centre`.

    Args:
        table: the checked [layout]. What its file holds is written into it.
        check_material: called with each material's entry and its place.
    """

    def __init__(
        self, table: dict[str, Any], folder: Path, check_material: Callable[[Any, str], object]
    ) -> None:
        self._table = table
        self._heights = _heights(table["layers"])
        for place, entry in _materials(table):
            check_material(entry, f"layout.{place}")
        self.contents = _contents(table, folder)
        self.grid_nm: float = self.contents["grid_nm"]
        read = {tuple(own["layer"]): own["polygons_nm"] for own in self.contents["layers"]}
        self.drawn = [list(map(np.array, read[tuple(own["layer"])])) for own in table["layers"]]
        points = np.vstack([np.empty((0, 2)), *(p for layer in self.drawn for p in layer)])
        if not len(points):
            raise WgrseError(f"layout.layers: they cover no area in cell {self.contents['cell']!r}")
        self._extent = points[:, 0].min(), points[:, 0].max()
        self.start, self.end = table.get("range_nm") or map(float, self._extent)
        self._lengthened = False
        self.layers = [self._within_range(layer) for layer in self.drawn]
        if not any(self.layers):
            raise WgrseError(
                f"layout.range_um = [{self.start / 1000:g}, {self.end / 1000:g}] is empty: "
                f"the layers span x = {self._extent[0] / 1000:g} to {self._extent[1] / 1000:g} µm"
            )
        for index, entry in enumerate(table["layers"]):
            if entry.get("bias_nm") and self.layers[index]:
                self.layers[index] = self._biased(index, entry["bias_nm"])
        y = np.concatenate([points[:, 1] for layer in self.layers for points in layer])
        self._half_width, middle = float(np.ptp(y)) / 2, float(y.min() + y.max()) / 2
        self._claddings = {
            s: table.get("cladding", table.get(s, _VACUUM)) for s in ("below", "above")
        }
        below, above = self._claddings.values()
        self._layered = not self._heights and (below != above or isinstance(below, list))
        self.centre = middle if self._layered or abs(middle) > _FARTHEST_NM else 0.0

    @cached_property
    def ends(self) -> Ends:
        return Ends(
            self.layers, self.drawn, (self.start, self.end), self.contents, "pins" in self._table
        )

    @property
    def _mid_height(self) -> float:
        return sum(self._heights) / 2 if self._heights else 0.0

    def notes(self) -> list[str]:
        """All that was done to the drawing, or that it may not have meant."""
        step = f"one step of its grid, {self.grid_nm:g} nm"
        slivers = sum(own["slivers"] for own in self.contents["layers"])
        across = "y" if self._heights else "x"
        found = {
            f"{slivers} gap(s) no wider than {step}, were closed": slivers,
            f"arms that stop short of an end by {step}, were taken to reach it": self._lengthened,
            f"{across} = 0 is the layout's y = {self.centre / 1000:g} µm": self.centre,
        }
        return [f"layout: {note}" for note in (*filter(found.get, found), *self.ends.notes())]

    def tables(self, device: dict[str, Any]) -> dict[str, Any]:
        """Those that take the place of [layout], with the case's own [device]."""
        entries, above = self._table["layers"], self._claddings["above"]
        beside = above[0]["material"] if isinstance(above, list) else above
        guide = {"thickness_nm": 2 * self._half_width if self._layered else _CORE_NM}
        across, paints = "x_nm", [{"material": entry["material"]} for entry in entries]
        if self._heights:
            guide = {"thickness_nm": self._heights[1] - self._heights[0], "width_nm": _CORE_NM}
            across = "y_nm"
            for paint, entry in zip(paints, entries):
                paint["x_nm"] = [x - self._mid_height for x in entry["x_nm"]]
                paint |= {key: entry[key] for key in Walls.model_fields if key in entry}
        # A layer that a lead lacks keeps its place in the order of painting.
        unseen = [(0.0, 0.0)] * any(entry.get("sidewall_deg") for entry in entries)
        sections = {
            side: [
                {across: [low - self.centre, high - self.centre]} | paint
                for paint, spans in zip(paints, self.ends.spans[side])
                for low, high in spans or unseen
            ]
            for side in SIDES
        }
        origin = np.array([self.start, self.centre])
        shapes = [
            {"gds": self._table["file"], "layer": entry["layer"], **paint}
            | {"polygons_nm": [(points - origin)[:, ::-1].tolist() for points in layer]}
            for entry, paint, layer in zip(entries, paints, self.layers)
            if layer
        ]
        whole = {"section": "plain", "length_nm": self.end - self.start, "shapes": shapes}
        return {
            "waveguide": {**guide, "core": beside, **self._claddings},
            "sections": sections,
            "device": device | {"left": "left", "right": "right", "layers": [whole]},
        }

    def _biased(self, index: int, bias_nm: float) -> list[Array]:
        from wgrse_hpc.case.gds.bias import biased  # gdstk is slow to load

        if not (found := biased(self.layers[index], bias_nm, self.start, self.end)):
            raise WgrseError(f"layout.layers[{index}].bias_nm = {bias_nm:g}: it leaves nothing")
        return found

    def _within_range(self, layer: list[Array]) -> list[Array]:
        found = []
        for points in map(np.copy, layer):
            for bound, extreme, way in zip((self.start, self.end), self._extent, (1, -1)):
                depth = way * (points[:, 0] - bound)
                near = (depth > 0) & (depth < 1.01 * polygons.sliver_width(self.grid_nm))
                # Only the two corners of an end face move, and not a wall that passes by.
                near &= np.roll(near, 1) | np.roll(near, -1)
                if near.any() and way * (bound - extreme) < self.grid_nm:
                    points[near, 0], self._lengthened = bound, True
            points = polygons.clipped(points, self.start, self.end)
            found += [points] if len(points) > 2 and np.ptp(points[:, 0]) else []
        return found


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
    lacks_ports = "pins" in table and "ports" not in table.get("contents", {})
    if lacks_ports or any(layer not in held for layer in wanted):
        arguments = table.get("cell"), wanted, table.get("pin_layer")
        try:
            table["contents"] = ask(layout_path(table["file"], folder), "contents", *arguments)
        except WgrseError as error:
            raise WgrseError(f"layout: {error}") from None
    if "pins" in table and "ports" not in table["contents"]:
        raise WgrseError(
            f'layout.pins = "stored": cell {table["contents"]["cell"]!r} stores no optical port, '
            "as one from gdsfactory or kfactory would; leave the key out to use its labels"
        )
    return table["contents"]
