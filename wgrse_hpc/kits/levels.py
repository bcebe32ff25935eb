"""Reads a component's ports, and the levels of its layer stack. Only this imports gdsfactory.

Lengths are in nm from here on, and heights are the stack's own z.
"""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

_WAFER_LAYERS = {(999, 0), (99999, 0)}  # of the generic kit, now and formerly
_BLANKET_NAME = re.compile(r"wafer|substrate|handle|box|buried.*|.*clad.*", re.IGNORECASE)
_DECIMALS = 6


class Wall(NamedTuple):
    """A level between two heights, within which its walls are flat."""

    bottom: float
    top: float
    growth: tuple[float, float]  # outwards from the mask, at those two

    def between(self, bottom: float, top: float) -> "Wall":
        low, high = np.interp([bottom, top], self[:2], self.growth).tolist()
        return Wall(bottom, top, (low, high))


class Level(NamedTuple):
    name: str
    material: str
    order: float  # the lower wins where two overlap
    walls: list[Wall]  # from the bottom up
    polygons: list[Array] | None  # each as x + iy; None if it covers the whole wafer
    layers: frozenset[tuple[int, int]]  # of the mask, that it is made from
    obstacle: str = ""  # why it cannot be drawn, should it be needed

    @property
    def heights(self) -> tuple[float, float]:
        return self.walls[0].bottom, self.walls[-1].top


class Drawing(NamedTuple):
    name: str
    grid_nm: float
    ports: list[dict[str, Any]]  # as `layout.contents` has them
    port_layers: dict[str, tuple[int, int]]  # by their names
    other_ports: list[tuple[str, str]]  # each its name and its type
    levels: list[Level]  # that it draws, or that cover the wafer
    unlisted: list[tuple[int, int]]  # layers that it draws, and that make no level


def drawing_of(component: Any, layer_stack: Any) -> Drawing:
    try:
        import gdsfactory as gf
    except ImportError:
        raise WgrseError("from_gdsfactory needs gdsfactory, and Python 3.12 or newer") from None
    try:
        layer_stack = gf.get_active_pdk().get_layer_stack() if layer_stack is None else layer_stack
        if isinstance(component, str) or callable(component):
            component = gf.get_component(component)
    except (ValueError, TypeError, KeyError) as error:
        raise WgrseError(f"gdsfactory: {str(error)[:300]}") from None
    if not hasattr(component, "ports") or not hasattr(component, "kcl"):
        raise WgrseError(f"component: a {type(component).__name__} is no gdsfactory component")
    if not isinstance(getattr(layer_stack, "layers", None), dict):
        raise WgrseError(f"layer_stack: a {type(layer_stack).__name__} is no LayerStack")
    mask = _Mask(gf, component)
    levels = (mask.level(name, own) for name, own in layer_stack.layers.items() if own.thickness)
    used = [level for level in levels if level.polygons is None or level.polygons]
    listed = {layer for own in layer_stack.layers.values() for layer in mask.layers_of(own.layer)}
    optical = [port for port in component.ports if port.port_type == "optical"]
    return Drawing(
        str(component.name),
        mask.grid_nm,
        [*map(_port, optical)],
        {str(own.name): (own.layer_info.layer, own.layer_info.datatype) for own in optical},
        [(str(own.name), own.port_type) for own in component.ports if own.port_type != "optical"],
        used,
        sorted(mask.drawn - listed),
    )


def _port(port: Any) -> dict[str, Any]:
    at_nm = [round(1000 * float(own), 4) for own in port.dcenter]
    place = {"name": str(port.name), "at_nm": at_nm, "facing_deg": float(port.orientation)}
    return place | {"width_nm": round(1000 * float(port.dwidth), 4)}


class _Mask:
    def __init__(self, gf: Any, component: Any) -> None:
        self._gf, self._layout, self.grid_nm = gf, component.kcl, 1000 * component.kcl.dbu
        if isinstance(component, gf.ComponentAllAngle):  # which is on no grid until it is placed
            placed = gf.Component()
            placed.add_ref_off_grid(component).insert_into_flat(placed)
            placed.vinsts.clear()
            component = placed
        elif len(component.vinsts):
            component = component.dup()
            component.flatten()
        self._polygons = {key: own for key, own in component.get_polygons().items() if own}
        self._wafer = [gf.kdb.Polygon(component.kdb_cell.bbox())]
        self.drawn = {self._number(index) for index in self._polygons}

    def layers_of(self, layer: Any) -> set[tuple[int, int]]:
        return {self._number(self._gf.get_layer(own.layer)) for own in _operands(layer)}

    def level(self, name: str, level: Any) -> Level:
        indices = [self._gf.get_layer(own.layer) for own in _operands(level.layer)]
        wafers = [index for index in indices if self._is_wafer(index)]
        is_undrawn = self._polygons.keys().isdisjoint(indices)
        etches = [*map(self._gf.get_layer, getattr(level, "background_exclude_layers", ()))]
        is_blanket = getattr(level, "background", False) or (
            len(indices) == 1 and (wafers or is_undrawn and _BLANKET_NAME.fullmatch(name))
        )
        shapes = self._polygons | dict.fromkeys(wafers, self._wafer)
        region = level.layer.get_shapes(SimpleNamespace(get_polygons=lambda **_: shapes))
        whole = self._gf.kdb.Region(self._wafer)
        if is_blanket:
            region = whole - self._gf.kdb.Region([p for i in etches for p in shapes.get(i, [])])
        is_whole = (is_blanket or wafers) and (whole - region).is_empty()
        order = level.mesh_order
        if "mesh_order" not in level.model_fields_set:  # where older kits have it
            order = level.info.get("mesh_order", order)
        biases = np.ravel(level.bias or 0)
        return Level(
            name,
            str(level.material or ""),
            order,
            _walls(level, float(biases[0])),
            None if is_whole else self._outlines(name, region),
            frozenset(map(self._number, [*indices, *etches])),
            "its bias differs along x and along y" * bool(np.ptp(biases)),
        )

    def _is_wafer(self, index: int) -> bool:
        name = getattr(index, "name", "") or self._layout.get_info(index).name
        return name.upper() == "WAFER" or self._number(index) in _WAFER_LAYERS

    def _number(self, index: int) -> tuple[int, int]:
        info = self._layout.get_info(index)
        return info.layer, info.datatype

    def _outlines(self, name: str, region: Any) -> list[Array]:
        found, count = [], 0
        for polygon in region.each():
            if (count := count + polygon.num_points()) > limits.VERTICES:
                raise WgrseError(
                    f"the level {name!r} has more than the limit of {limits.VERTICES} vertices"
                )
            points = polygon.to_simple_polygon().each_point()
            found.append(self.grid_nm * np.array([complex(own.x, own.y) for own in points]))
        return found


def _operands(layer: Any) -> Iterator[Any]:
    """The layers of the mask in a Boolean of them."""
    if hasattr(layer, "operation"):
        yield from (*_operands(layer.layer1), *_operands(layer.layer2))
    else:
        yield layer


def _walls(level: Any, bias: float) -> list[Wall]:
    """A thickness may be negative, and its shares still count from zmin."""
    shares, growth = map(np.array, level.z_to_bias or ([0.0, 1.0], [0.0, 0.0]))
    if level.sidewall_angle:
        lean = math.tan(math.radians(level.sidewall_angle))
        growth = growth + lean * level.thickness * (level.width_to_z - shares)
    heights = (1000 * (level.zmin + level.thickness * shares)).round(_DECIMALS).tolist()
    rows = sorted(zip(heights, (1000 * (growth + bias)).tolist()))
    return [Wall(a[0], b[0], (a[1], b[1])) for a, b in pairwise(rows) if b[0] > a[0]]
