"""Makes the cases of a layout's chains, and of its guides on their own."""

import cmath
import math
from functools import cache
from typing import Any

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.part import Part
from wgrse_hpc.case.pinned_layout import PinGuide
from wgrse_hpc.device.frames import Frame
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.device.polygons import Interval
from wgrse_hpc.network.charts import DECIMALS, Chart
from wgrse_hpc.network.sketches import ENDLESS

Spans = tuple[tuple[Interval, ...], ...]  # of each layer


class PartMaker:
    """Its parts lack the claddings' faces beyond `depth_nm`; the first is at `wafer_nm`."""

    def __init__(self, case: Case, depth_nm: float = math.inf) -> None:
        assert case.pinned
        self._case = case
        self._stack, self.wafer_nm = case.pinned.stack.without_faces_beyond(depth_nm)
        self.has_a_heading = any(crystal.has_a_heading for crystal in case.crystals)
        self._guide = cache(self._guide_of)

    def of_chart(self, chart: Chart, modes: int | None, tolerance: float) -> Part:
        sections = {side: chart.spans(end) for end, side in enumerate(SIDES)}
        tables = self._stack.tables(sections, chart.layers, chart.length, chart.boxes)
        leads = [end.lead for end in chart.ends]
        device = {side: side for side in SIDES} | {"layers": [tables.pop("layer")]}
        device["ports"] = "arms" if len(set(leads)) < len(leads) else "modes"
        return self._part(tables, device, modes, tolerance, chart.frame)

    def of_guide(
        self, guide: PinGuide, slabs: frozenset[int], modes: int | None, tolerance: float
    ) -> Part:
        """Its left lead is that guide, as the light that comes in sees it."""
        middle = sum(guide.core) / 2
        spans = tuple(
            (ENDLESS,)
            if number in slabs
            else tuple((round(a - middle, DECIMALS), round(b - middle, DECIMALS)) for a, b in layer)
            for number, layer in enumerate(guide.spans)
        )
        heading = cmath.phase(-guide.pin.facing) % math.pi if self.has_a_heading else 0.0
        return self._guide(spans, round(heading, 12), modes, tolerance)

    def _guide_of(self, spans: Spans, heading: float, modes: int | None, tolerance: float) -> Part:
        tables = self._stack.tables({"left": spans}, [], 0.0)
        del tables["layer"]
        return self._part(tables, dict.fromkeys(SIDES, "left"), modes, tolerance, Frame(heading))

    def _part(
        self,
        tables: dict[str, Any],
        device: dict[str, Any],
        modes: int | None,
        tolerance: float,
        frame: Frame,
    ) -> Part:
        case, kept = self._case, ("polarization", "materials")
        data = {key: case.plain[key] for key in kept if key in case.plain} | tables
        sweep = {case.quantity: case.sweep_as_written}
        solver = case.solver.model_dump(exclude_none=True) | {"tolerance": tolerance}
        if not self.has_a_heading:
            frame = frame._replace(heading=0.0)
        device = device | {"modes": modes}
        return Part(data | {"device": device, "sweep": sweep, "solver": solver}, frame)
