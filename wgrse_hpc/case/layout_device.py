"""Turns a case's [layout] into the guide, sections and layer that a user would have written."""

from functools import cached_property
from typing import Any

import numpy as np

from wgrse_hpc.case.layout_ports import Ends
from wgrse_hpc.case.layout_stack import LayoutStack
from wgrse_hpc.device import polygons
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

_FARTHEST_NM = 1e5  # from y = 0; farther out, round-off would blur the edges


class LayoutDevice:
    """Along one axis. The layout's x is z, from 0 at the left end. Its y is x, or with heights y,
    less `centre`."""

    def __init__(self, stack: LayoutStack) -> None:
        self._stack, self.contents, self.drawn = stack, stack.contents, stack.drawn
        self.grid_nm: float = self.contents["grid_nm"]
        table, points = stack.table, np.vstack([p for layer in self.drawn for p in layer])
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
        self.centre = middle if stack.is_layered or abs(middle) > _FARTHEST_NM else 0.0

    @cached_property
    def ends(self) -> Ends:
        is_stored = "pins" in self._stack.table
        return Ends(self.layers, self.drawn, (self.start, self.end), self.contents, is_stored)

    def notes(self) -> list[str]:
        """All that was done to the drawing, or that it may not have meant."""
        step = f"one step of its grid, {self.grid_nm:g} nm"
        slivers = sum(own["slivers"] for own in self.contents["layers"])
        across = "y" if self._stack.heights else "x"
        found = {
            f"{slivers} gap(s) no wider than {step}, were closed": slivers,
            f"arms that stop short of an end by {step}, were taken to reach it": self._lengthened,
            f"{across} = 0 is the layout's y = {self.centre / 1000:g} µm": self.centre,
        }
        return [f"layout: {note}" for note in (*filter(found.get, found), *self.ends.notes())]

    def tables(self, device: dict[str, Any]) -> dict[str, Any]:
        """Those that take the place of [layout], with the case's own [device]."""
        sections = {
            side: [[(a - self.centre, b - self.centre) for a, b in own] for own in spans]
            for side, spans in self.ends.spans.items()
        }
        layers = [[points - [self.start, self.centre] for points in own] for own in self.layers]
        tables = self._stack.tables(sections, layers, self.end - self.start, (), self._half_width)
        whole = {side: side for side in SIDES} | {"layers": [tables.pop("layer")]}
        return tables | {"device": device | whole}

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
