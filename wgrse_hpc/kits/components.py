"""A gdsfactory component on its layer stack, as a case."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.pins import direction
from wgrse_hpc.device.areas import Area, as_rows, polygons_in
from wgrse_hpc.errors import WgrseError, first_few
from wgrse_hpc.kits.levels import Drawing, Level, drawing_of
from wgrse_hpc.kits.stack import Materials, layout_of
from wgrse_hpc.network.planning import Planner

_FAR = 6.0  # decay lengths of the guided light, whose intensity there is 6e-6 of that at the wall
_MOST_LISTED = 8


def from_gdsfactory(
    component: Any,
    layer_stack: Any = None,
    wavelength_nm: Any = 1550,
    materials: Mapping[str, Any] | None = None,
    cladding: Any = None,
    *,
    modes: int | None = 1,
    polarization: str = "TE",
    tolerance: float = 1e-3,
) -> Case:
    """The case of a component in three dimensions, whose pins are its optical ports.

    A warning says what was left out, such as a metal that the light does not reach.

    Args:
        component: a gdsfactory component, or its function or its name in the active kit.
        layer_stack: a LayerStack; by default that of the active kit.
        wavelength_nm: one, a list, or a table of start, stop and points.
        materials: ours, by the stack's name for a material or for a level, where that is none of
            our short names or is to be replaced.
        cladding: one material for all around, in place of the stack's wafer and claddings.
        modes: how many each port has; None for all that are guided.
        polarization: of those: "TE", "TM" or "both".
        tolerance: of S.
    """
    drawing, known = drawing_of(component, layer_stack), Materials(materials)
    notes = [*_notes(drawing)]
    if cladding is None and all(level.polygons for level in drawing.levels):
        cladding = "SiO2"
        notes.append('the stack has no wafer or cladding, so cladding="SiO2" is taken')

    def case_with(levels: Sequence[Level]) -> Case:
        return Case(
            {
                "polarization": polarization,
                "layout": layout_of(drawing, levels, known, cladding),
                "device": {"ports": "pins", "modes": modes},
                "sweep": {"wavelength_nm": wavelength_nm},
                "solver": {"tolerance": tolerance},
            }
        )

    try:
        drawn = {level.name: _area(level) for level in drawing.levels if level.polygons}
        guides = _guiding_levels(drawing, drawn)
        case = case_with(guides)
        if len(guides) < len(drawn):
            reach = _FAR / Planner(case).tails.decay
            gaps = _distances(drawing, drawn, guides, reach)
            near = [own for own in drawing.levels if gaps.get(own.name, math.inf) <= reach]
            case = case_with(near) if len(near) > len(guides) else case
            far = [f"{name} ({gap / 1000:.3g} µm)" for name, gap in gaps.items() if gap > reach]
            notes += [f"left out, as too far from the light: {', '.join(far)}"] * bool(far)
    except WgrseError as error:
        raise WgrseError(f"{drawing.name}: {error}") from None
    for note in notes:
        warnings.warn(f"{drawing.name}: {note}", stacklevel=2)
    return case


def _notes(drawing: Drawing) -> Iterator[str]:
    if layers := [f"{layer}/{datatype}" for layer, datatype in drawing.unlisted]:
        yield f"left out, as the stack has no level for them: {first_few(layers, _MOST_LISTED)}"
    if ports := [f"{name} ({kind})" for name, kind in drawing.other_ports if kind != "electrical"]:
        yield f"no pins, as they are not of the type optical: {first_few(ports, _MOST_LISTED)}"


def _area(level: Level) -> Area:
    outlines = [shapely.Polygon(as_rows(points)) for points in level.polygons or ()]
    return shapely.union_all(shapely.make_valid(outlines, method="structure"))


def _within_ports(drawing: Drawing) -> list[Area]:
    """For each, a short line across it, just within the cell."""
    found = []
    for port in drawing.ports:
        offsets = -3 * drawing.grid_nm + 0.49j * port["width_nm"] * np.array([-1, 1])
        ends = complex(*port["at_nm"]) + direction(port["facing_deg"]) * offsets
        found.append(shapely.LineString(as_rows(ends)))
    return found


def _guiding_levels(drawing: Drawing, drawn: Mapping[str, Area]) -> list[Level]:
    """Those that the ports are on. Of several above each other, such as a guide and its heater,
    they are that of the port's own layer and all that touch it."""
    if not drawing.ports:
        raise WgrseError("it has no optical port")
    found, patterned = set[str](), [level for level in drawing.levels if level.polygons]
    for port, line in zip(drawing.ports, _within_ports(drawing)):
        under = [level for level in patterned if drawn[level.name].intersects(line)]
        own = [level for level in under if drawing.port_layers[port["name"]] in level.layers]
        if not under:
            raise WgrseError(f"its port {port['name']!r} lies on no level of the stack")
        first = (own or under)[0]
        found |= {level.name for level in under if not _height_between(level, first)}
    return [level for level in patterned if level.name in found]


def _height_between(first: Level, second: Level) -> float:
    return max(first.heights[0] - second.heights[1], second.heights[0] - first.heights[1], 0)


def _distances(
    drawing: Drawing, drawn: Mapping[str, Area], guides: Sequence[Level], reach: float
) -> dict[str, float]:
    """From each level to the cores that light can reach, from the ports on. A slab is no core."""
    cores, lines = dict[str, Level](), _within_ports(drawing)
    for line in lines:
        wider = shapely.affinity.scale(line, 100, 100)
        under = (level for level in guides if drawn[level.name].intersects(line))
        narrowest = min(under, key=lambda level: (drawn[level.name] & wider).length)
        cores[narrowest.name] = narrowest
    islands = np.array([own for name in cores for own in polygons_in(drawn[name])])
    tree, newly_lit, lit = shapely.STRtree(islands), np.array(lines), set[int]()
    while new := {*tree.query(newly_lit, "dwithin", reach)[1].tolist()} - lit:
        newly_lit, lit = islands[[*new]], lit | new
    light = shapely.union_all(islands[[*lit]])
    return {
        level.name: min(
            math.hypot(drawn[level.name].distance(light), _height_between(level, core))
            for core in cores.values()
        )
        * (level.name not in {own.name for own in guides})
        for level in drawing.levels
        if level.polygons
    }
