"""Turns the levels of a layer stack into the layers and claddings of a [layout]."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

from wgrse_hpc import limits
from wgrse_hpc.case.gds.contents import merged
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.kits.levels import Drawing, Level, Wall
from wgrse_hpc.materials.short_names import pages_of

_OTHER_NAMES = {"oxide": "SiO2", "nitride": "Si3N4", "alumina": "Al2O3"}
_NIOBATE = '{"ordinary": "LiNbO3-o", "extraordinary": "LiNbO3-e", "axis": [0, 1, 0]}'
_SHARES = {"middle": 0.5, "top": 1.0, "bottom": 0.0}
_DECIMALS = 6


class Materials:
    """`given` maps the names of a stack's materials, or of its levels, to ours."""

    def __init__(self, given: Mapping[str, Any] | None) -> None:
        if not isinstance(given, Mapping | None):
            raise WgrseError('materials should map names to materials, as in {"si": {"n": 3.48}}')
        self._given = {str(name).lower(): own for name, own in (given or {}).items()}

    def of(self, level: Level) -> Any:
        name = level.material.lower()
        for key in (level.name.lower(), name):
            if key in self._given:
                return self._given[key]
        if pages_of(known := _OTHER_NAMES.get(name, name)) is not None:
            return known
        is_niobate = name in ("ln", "linbo3") or "niobate" in name
        example = _NIOBATE if is_niobate else '{"n": 2.0}'
        near = f"; {suggestion(name, self._given)}" if self._given else ""
        raise WgrseError(
            f"the level {level.name!r} is of the unknown material {level.material!r}; map it, as "
            f'in materials={{"{level.material or level.name}": {example}}}, or to a name that '
            f"`wgrse material` finds{near}"
        )


def layout_of(
    drawing: Drawing, levels: Sequence[Level], materials: Materials, cladding: Any
) -> dict[str, Any]:
    """The table [layout], with these of its patterned levels. A `cladding` takes the place of all
    that cover the wafer."""
    blankets = [own for own in drawing.levels if own.polygons is None and cladding is None]
    layers, outlines, numbers = [], [], set[tuple[int, int]]()
    for level in sorted(levels, key=lambda level: level.order)[::-1]:
        if level.obstacle:
            raise WgrseError(f"the level {level.name!r} cannot be solved: {level.obstacle}")
        layer, datatype = min(level.layers)
        while (layer, datatype) in numbers:
            datatype += 1
        numbers.add((layer, datatype))
        paint = {"layer": [layer, datatype], "material": materials.of(level)}
        others = [own for own in levels if own is not level]
        walls = _visible(level, blankets, others, materials)
        layers += [paint | _keys_of(wall, level.name) for wall in walls]
        outlines.append({"layer": paint["layer"]} | merged(level.polygons or [], drawing.grid_nm))
    if not layers:
        raise WgrseError("the stack's claddings hide all that is drawn; see their mesh_order")
    contents = {"cell": drawing.name, "grid_nm": drawing.grid_nm, "layers": outlines}
    contents |= {"labels": [], "pins": [], "ports": drawing.ports}
    table = {"file": f"gdsfactory:{drawing.name}", "layers": layers, "pins": "stored"}
    heights = [height for own in layers for height in own["x_nm"]]
    around = _claddings(blankets, min(heights), max(heights), materials) if blankets else None
    return table | (around or {"cladding": cladding}) | {"contents": contents}


def _keys_of(wall: Wall, name: str) -> dict[str, Any]:
    (bottom, top, (low, high)), keys = wall, dict[str, Any]()
    biases = {at: round(low + share * (high - low), _DECIMALS) for at, share in _SHARES.items()}
    width_at = min(biases, key=lambda at: abs(biases[at]))
    if angle := round(math.degrees(math.atan2(low - high, top - bottom)), _DECIMALS):
        keys = {"sidewall_deg": angle, "width_at": width_at}
    if abs(angle) > limits.SIDEWALL_DEG:
        raise WgrseError(
            f"the level {name!r} has walls at {abs(angle):.3g} degrees from the vertical, over the "
            f"limit of {limits.SIDEWALL_DEG}"
        )
    return {"x_nm": [bottom, top]} | keys | ({"bias_nm": b} if (b := biases[width_at]) else {})


def _visible(
    level: Level, blankets: Sequence[Level], others: Sequence[Level], materials: Materials
) -> Iterator[Wall]:
    """Its walls, but for the heights at which a blanket wins, or at which it changes nothing, as a
    ridge does within its slab."""

    def shows(bottom: float, top: float) -> bool:
        blanket = _winner(blankets, bottom, top)
        is_alike = blanket and materials.of(blanket) == materials.of(level)
        is_idle = is_alike and not _winner(others, bottom, top)
        return not (blanket and blanket.order < level.order or is_idle)

    faces = {height for own in blankets for height in own.heights}
    for wall in level.walls:
        cuts = sorted({*wall[:2], *(z for z in faces if wall.bottom < z < wall.top)})
        for is_shown, run in groupby(pairwise(cuts), lambda span: shows(*span)):
            if is_shown:
                spans = [*run]
                yield wall.between(spans[0][0], spans[-1][1])


def _winner(levels: Sequence[Level], bottom: float, top: float) -> Level | None:
    there = (own for own in levels if own.heights[0] < top and bottom < own.heights[1])
    return min(there, key=lambda level: level.order, default=None)


def _claddings(
    blankets: Sequence[Level], bottom: float, top: float, materials: Materials
) -> dict[str, Any]:
    """Around layers between those two heights. The lowest blanket is endless, and all that none
    fills is air."""
    faces = sorted({bottom, top, *(height for own in blankets for height in own.heights)})

    def films(heights: Sequence[float]) -> list[dict[str, Any]]:
        each = (
            (_winner(blankets, *sorted(two)), abs(two[1] - two[0])) for two in pairwise(heights)
        )
        runs = groupby(each, lambda film: materials.of(film[0]) if film[0] else "air")
        return [
            {"material": material, "thickness_nm": round(sum(own[1] for own in run), _DECIMALS)}
            for material, run in runs
        ]

    below = films([z for z in faces[::-1] if z <= bottom] + [-math.inf] * (faces[0] == bottom))
    above = films([z for z in faces if z >= top] + [math.inf])
    beside, *others = films([z for z in faces if bottom <= z <= top])
    if others:
        raise WgrseError(
            f"the stack's cladding changes at z = {(bottom + beside['thickness_nm']) / 1000:g} µm, "
            "within the heights of what is drawn; that cannot be solved yet, but `cladding` can "
            "give one for all"
        )
    if beside["material"] != above[0]["material"]:  # the first film above also lies beside
        above.insert(0, beside | {"thickness_nm": 0.0})
    for stack in (below, above):
        del stack[-1]["thickness_nm"]
    sides = {"below": below, "above": above}
    return {side: own if own[1:] else own[0]["material"] for side, own in sides.items()}
