"""Makes shapes from their entries in a case. What a file holds is written into its entry."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.drawings import Slanter
from wgrse_hpc.case.layouts import read_layer
from wgrse_hpc.case.origins import follow_origin, placed
from wgrse_hpc.case.pixels import read_pixels
from wgrse_hpc.device import shapes
from wgrse_hpc.device.cells import Raster
from wgrse_hpc.device.sections import Section, mix
from wgrse_hpc.device.shapes import Shape
from wgrse_hpc.device.splines import outline_polygon
from wgrse_hpc.device.strips import ENDLESS, Column, Patch, Span
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.models import Material

Entry = dict[str, Any]
_LARGEST_RADIUS = 100  # in lengths of its layer; a larger one is probably in the wrong unit


class Painter:
    """In a round guide each shape shows on both sides of the axis. In a strip it is a patch."""

    def __init__(
        self,
        material: Callable[[Entry, str], Material],
        folder: Path,
        tm: bool,
        guide_kind: str,
        slants: bool,
    ) -> None:
        self._material, self._folder, self._tm, self._kind = material, folder, tm, guide_kind
        self._sides, self._slants = 0, slants
        self._read_layer = cache(read_layer)  # many shapes may place one cell

    def shapes(
        self, entries: list[Entry], place: str, beneath: Section, height: Span, length: float
    ) -> list[list[Shape]]:
        """Those of each entry. In a strip they have the core's `height`, unless they have their
        own."""
        columns = (column for column in beneath.materials if isinstance(column, Column))
        slanter = Slanter(patch for column in columns for patch in column.patches)
        paints = [
            self._paints(entry, f"{place}[{index}]", slanter, height)
            for index, entry in enumerate(entries)
        ]
        found: list[list[Shape]] = []
        for index, entry in reversed(list(enumerate(entries))):
            here = f"{place}[{index}]"
            try:
                own = list(self._shapes(entry, paints[index], found, length))
            except WgrseError as error:
                raise WgrseError(f"{here}: {error}") from None
            own = list(map(shapes.slanting_normally, own)) if self._slants else own
            own += list(map(shapes.mirror_image, own)) if self._kind == "round" else []
            self._sides += sum(len(shape.sides) for shape in own)
            if self._sides > limits.VERTICES:
                raise WgrseError(
                    f"{here}: the shapes have more than the limit of {limits.VERTICES} vertices"
                )
            found.append(own[::-1])
        return found[::-1]

    def _paints(self, entry: Entry, place: str, slanter: Slanter, height: Span) -> list[Material]:
        named = {f"materials[{i}]": own for i, own in enumerate(entry.get("materials", ()))}
        named = named or {"material": entry["material"]}
        materials = [self._material(own, f"{place}.{key}") for key, own in named.items()]
        if self._kind != "strip":
            return materials
        low, high = entry.get("x_nm", height)
        is_endless = "z_nm" in entry and tuple(entry.get("y_nm", ENDLESS)) == ENDLESS
        is_endless = is_endless and "widths_nm" not in entry
        has_walls = self._slants and not is_endless
        slant = slanter.next(entry, (low, high), materials[0], place) if has_walls else None
        return [Patch((low, high), material, slant) for material in materials]

    def _shapes(
        self, entry: Entry, materials: list[Material], later: list[list[Shape]], length: float
    ) -> Iterator[Shape]:
        if "widths_nm" in entry:
            control = entry["widths_nm"], entry.get("centers_nm", [0.0])
            points = outline_polygon(*control, entry.get("z_nm", (0, length)))
            yield shapes.polygon(points.tolist(), *materials)
        elif "center_nm" in entry:
            yield shapes.ellipse(
                entry["center_nm"], np.resize(entry["radius_nm"], 2).tolist(), *materials
            )
        elif "z_nm" in entry:
            across = entry.get("y_nm", ENDLESS) if self._kind == "strip" else entry["x_nm"]
            yield shapes.rectangle(across, entry["z_nm"], *materials)
        elif "polygon_nm" in entry:
            if edges := shapes.self_crossing(np.array(entry["polygon_nm"])):
                first, second = (entry["polygon_nm"][index] for index in edges)
                raise WgrseError(
                    f"polygon_nm crosses itself: the edges that start at {first} and at {second}"
                )
            yield shapes.polygon(entry["polygon_nm"], *materials)
        elif "gds" in entry:
            yield from (shapes.polygon(points, *materials) for points in self._layout(entry))
        elif self._kind != "planar":
            raise WgrseError(f"pixels are for planar guides, not {self._kind} ones; use rectangles")
        else:
            if "values" not in entry:
                entry["values"] = read_pixels(self._folder / entry["pixels"])
            yield from self._pixels(
                np.array(entry["values"], float), entry["pixel_nm"], materials, later
            )

    def _layout(self, entry: Entry) -> list[Any]:
        if "polygons_nm" in entry:
            follow_origin(entry)
        else:
            entry.pop("placed_at_nm", None)
            source = self._folder / entry["gds"], entry.get("cell"), tuple(entry["layer"])
            entry["polygons_nm"] = placed(self._read_layer(*source), entry.get("origin_nm", [0, 0]))
        return entry["polygons_nm"]

    def _pixels(
        self, values: np.ndarray, size: float, pair: list[Material], later: list[list[Shape]]
    ) -> Iterator[Shape]:
        """In TE, one raster. TM needs every edge, and so do shapes that are painted over it."""
        low, length = -values.shape[1] * size / 2, len(values) * size
        covered = any(side.start < length for own in later for shape in own for side in shape.sides)
        if not (self._tm or covered) and len(np.unique(values, axis=0)) > 4:
            raster = Raster(pair[0], pair[1], values.tobytes(), values.shape[1], size, low, 0.0)
            yield shapes.rectangle((low, -low), (0, length), raster)
            return
        if np.count_nonzero(np.diff(values)) > limits.VERTICES // 2:
            raise WgrseError(
                f"in TM or under other shapes, the limit is {limits.VERTICES // 2} changes "
                "between pixels"
            )
        for index, row in enumerate(values.tolist()):
            start = 0
            for value, run in groupby(row):
                end = start + len(list(run))
                x, z = (low + start * size, low + end * size), (index * size, (index + 1) * size)
                yield shapes.rectangle(x, z, mix(pair[0], pair[1], value))
                start = end


def odd_shapes(entries: list[Entry], length: float, place: str) -> Iterator[str]:
    """Complaints about those that were painted, but hardly as meant."""
    for index, entry in enumerate(entries if length else []):
        here = f"{place}.shapes[{index}]"
        if entry.get("polygons_nm") == []:
            yield f"{here} paints nothing: layer {entry['layer']} of {entry['gds']} has no area"
        if "center_nm" in entry:
            radius = float(np.resize(entry["radius_nm"], 2)[1])
            z = [entry["center_nm"][1] - radius, entry["center_nm"][1] + radius]
            if radius > _LARGEST_RADIUS * length:
                yield f"{here} has a radius of {radius:g} nm in a layer of {length:g}; check units"
        else:
            polygons = entry.get("polygons_nm") or [entry.get("polygon_nm", [])]
            z = entry.get("z_nm") or [point[1] for points in polygons for point in points]
        if z and min(z) < max(z) and (max(z) <= 0 or min(z) >= length):
            yield (
                f"{here} lies at z = {min(z):g} to {max(z):g} nm, outside its layer of {length:g} "
                "nm, and paints nothing; z counts from the start of that layer"
            )


def across_the_axis(entries: list[Entry], place: str) -> Iterator[str]:
    """Complaints about turned shapes of which the part at x < 0 sweeps out more than the rest."""
    for index, entry in enumerate(entries):
        polygons = entry.get("polygons_nm") or [entry.get("polygon_nm", [])]
        x = entry.get("x_nm") or entry.get("center_nm", [])[:1]
        x = x or [point[0] for points in polygons for point in points]
        if x and -min(x) > max(x):
            yield (
                f"{place}.shapes[{index}] lies mostly at x < 0; it is turned about the axis "
                "x = 0, so that part is painted too"
            )
