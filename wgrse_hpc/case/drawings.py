"""What a case paints, with the numbers that place each thing. Both the device and its gradients
are made from this."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from wgrse_hpc.case.template import Place, spelt
from wgrse_hpc.device.sections import EDGE_DECIMALS, Drawing, Region
from wgrse_hpc.device.shapes import Shape
from wgrse_hpc.device.strips import ENDLESS, Box, BoxDrawing, Patch, Slant, Span
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.models import Material
from wgrse_hpc.materials.short_names import entries_of

Terms = list[tuple[Place, float]]  # numbers of the case, each with its factor in a sum
_WIDTH_AT = {"bottom": 0.0, "middle": 0.5, "top": 1.0}


class Band(NamedTuple):
    """A region of a section."""

    edges: tuple[float, ...]  # the lower and the upper
    terms: tuple[Terms, ...]  # of each edge
    material: Place


class WrittenLayer(NamedTuple):
    """One entry of a case's layers, as it stands in one period."""

    place: Place
    entry: dict[str, Any]
    position: float  # from 0 to 1 through the nearest repeat
    length: float
    shapes: list[list[Shape]]  # for each entry of its shapes


def has_slants(data: dict[str, Any]) -> bool:
    tables = {key: data[key] for key in ("waveguide", "sections", "device")}
    return any(entry.get("sidewall_deg") for entry in entries_of(tables))


class Slanter:
    """Gives the slants of what is painted with walls, one after another, over these patches."""

    def __init__(self, beneath: Iterable[Patch] = ()) -> None:
        ranks = {patch.slant.rank: patch.material for patch in beneath if patch.slant}
        self._rank = max(ranks, default=0.0)
        self._material = ranks.get(self._rank)

    def next(self, entry: dict[str, Any], x: Span, material: Material, place: str) -> Slant:
        self._rank, self._material = self._rank + (material != self._material), material
        if not (angle := entry.get("sidewall_deg")):
            return Slant(self._rank, 0.0, 0.0)
        if math.isinf(x[1] - x[0]):
            raise WgrseError(
                f"{place}.sidewall_deg: a wall of endless height cannot slant; end its x_nm"
            )
        drawn_at = x[0] + _WIDTH_AT[entry.get("width_at", "top")] * (x[1] - x[0])
        return Slant(self._rank, math.tan(math.radians(angle)), round(drawn_at, EDGE_DECIMALS))


def guide_bands(guide: dict[str, Any]) -> list[Band]:
    """Of [waveguide]: the core, and then each cladding outwards, to its endless medium."""
    half = guide["thickness_nm"] / 2
    faces: list[Terms] = [[(("waveguide", "thickness_nm"), way / 2)] for way in (-1, 1)]
    found = [Band((-half, half), tuple(faces), ("waveguide", "core"))]
    for side, way, terms in zip(("below", "above"), (-1, 1), faces):
        x = way * half
        stack: list[dict[str, Any]] = guide[side] if isinstance(guide[side], list) else [{}]
        for index, layer in enumerate(stack):
            place: Place = ("waveguide", side, index)
            outer = x + way * layer.get("thickness_nm", math.inf)
            beyond = [*terms, ((*place, "thickness_nm"), way)]
            material = (*place, "material") if layer else place[:2]
            found.append(Band((x, outer)[::way], (terms, beyond)[::way], material))
            x, terms = outer, beyond
    return found


def section_bands(data: dict[str, Any], name: str) -> list[Band]:
    """The regions that a section paints over the plain guide, in order."""
    found = []
    for index, region in enumerate(data["sections"].get(name, [])):
        place: Place = ("sections", name, index)
        terms = tuple([((*place, "x_nm", end), 1.0)] for end in (0, 1))
        found.append(Band(tuple(region["x_nm"]), terms, (*place, "material")))
    return found


def ring_bands(data: dict[str, Any], name: str) -> list[Band]:
    """Of a round section, in the order of painting: the endless medium, the core, the shells that
    follow it, and the regions."""
    guide, section = data["waveguide"], data["sections"].get(name, [])
    table = section if isinstance(section, dict) else {"regions": section}
    owner: Place = ("sections", name) if "radius_nm" in table else ("waveguide",)
    radius, terms = (guide | table)["radius_nm"], [((*owner, "radius_nm"), 1.0)]
    found = [Band((-radius, radius), ([], terms), ("waveguide", "core"))]
    endless: Place = ("waveguide", "cladding")
    if isinstance(guide["cladding"], list):
        for index, shell in enumerate(guide["cladding"][:-1]):
            outer, place = radius + shell["thickness_nm"], (*endless, index)
            beyond = [*terms, ((*place, "thickness_nm"), 1.0)]
            found.append(Band((radius, outer), (terms, beyond), (*place, "material")))
            radius, terms = outer, beyond
        endless = (*endless, len(found) - 1, "material")
    regions: Place = ("sections", name, "regions") if table is section else ("sections", name)
    for index, region in enumerate(table.get("regions", [])):
        own = tuple([((*regions, index, "r_nm", end), 1.0)] for end in (0, 1))
        found.append(Band(tuple(region["r_nm"]), own, (*regions, index, "material")))
    return [Band(ENDLESS, ([], []), endless), *found]


def bands_of(data: dict[str, Any], name: str) -> list[Band]:
    """All that a planar or a round section paints."""
    if "radius_nm" in data["waveguide"]:
        return ring_bands(data, name)
    return guide_bands(data["waveguide"]) + section_bands(data, name)


def drawings_of(data: dict[str, Any], material_at: Callable[[Place], Material]) -> dict[str, Any]:
    """Of each section by its name, from "plain" on: a `Drawing`, or for a strip a `BoxDrawing`."""
    if "radius_nm" in data["waveguide"]:
        return {
            name: _round_drawing(data, name, material_at) for name in ("plain", *data["sections"])
        }

    def regions(bands: list[Band]) -> list[Region]:
        return [Region(band.edges[0], band.edges[1], material_at(band.material)) for band in bands]

    core, *claddings = regions(guide_bands(data["waveguide"]))
    below, above = (each.material for each in claddings if math.isinf(each.high - each.low))
    stacks = [layer for layer in claddings if math.isfinite(layer.high - layer.low)]
    faces = tuple(max(layer.low, layer.high, key=abs) for layer in stacks)
    if "width_nm" in data["waveguide"]:
        beside = next(each for each in claddings if each.low == core.high)
        layers = [
            Box(r[:2], ENDLESS, r.material)
            for r in (core._replace(material=beside.material), *stacks)
        ]
        backdrop = BoxDrawing(below, above, tuple(layers), faces, core[:2])
        slants = has_slants(data)
        return {
            name: _strip_drawing(data, name, backdrop, material_at, slants)
            for name in ("plain", *data["sections"])
        }
    return {
        name: Drawing(below, above, (core, *stacks, *regions(section_bands(data, name))), faces)
        for name in ("plain", *data["sections"])
    }


def _strip_drawing(
    data: dict[str, Any],
    name: str,
    backdrop: BoxDrawing,
    material_at: Callable[[Place], Material],
    slants: bool,
) -> BoxDrawing:
    """Over the claddings: any slab, the core, and the regions."""
    guide, section = data["waveguide"], data["sections"].get(name, [])
    own = guide | (section if isinstance(section, dict) else {"regions": section})
    core, bottom = material_at(("waveguide", "core")), backdrop.height[0]
    height, shift = (bottom, bottom + own["thickness_nm"]), own.get("shift_nm", 0)
    slab = bottom, bottom + guide.get("slab_nm", 0)
    wall = (min(slab[1], height[1]), height[1]) if slants else height
    # A core of the medium around it, as a layout has, is not there.
    has_walls = slants and any(box.material != core for box in backdrop.boxes[:1])
    slanter = Slanter()
    boxes = [
        Box(slab, ENDLESS, core),
        Box(
            wall,
            (shift - own["width_nm"] / 2, shift + own["width_nm"] / 2),
            core,
            slanter.next(guide, wall, core, "waveguide") if has_walls else None,
        ),
    ]
    regions: Place = (
        ("sections", name, "regions") if isinstance(section, dict) else ("sections", name)
    )
    for index, region in enumerate(own.get("regions", [])):
        (low, high), (left, right) = region.get("x_nm", height), region.get("y_nm", ENDLESS)
        place, has_walls = (*regions, index), slants and (left, right) != ENDLESS
        material = material_at((*place, "material"))
        slant = slanter.next(region, (low, high), material, spelt(place)) if has_walls else None
        boxes.append(Box((low, high), (left, right), material, slant))
    return backdrop._replace(boxes=(*backdrop.boxes, *boxes))


def _round_drawing(
    data: dict[str, Any], name: str, material_at: Callable[[Place], Material]
) -> Drawing:
    """A cut through the axis, in which each ring shows twice."""
    bands, cladding = ring_bands(data, name), data["waveguide"]["cladding"]
    (*_, endless), core, *rings = (Region(*b.edges, material_at(b.material)) for b in bands)  # type: ignore[call-arg, arg-type]
    shells = rings[: len(cladding) - 1] if isinstance(cladding, list) else []
    faces = tuple(way * ring.high for ring in shells for way in (-1, 1))
    both_sides = (each for r in rings for each in (r, Region(-r.high, -r.low, r.material)))
    return Drawing(endless, endless, (core, *both_sides), faces)


def region_count(section: Any) -> int:
    """Of a checked section: a list of regions, or a table that may hold one."""
    return len(section.get("regions", []) if isinstance(section, dict) else section)
