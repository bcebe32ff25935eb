"""What a layout's file holds, and a case to start from."""

import cmath
import math
from dataclasses import dataclass, field
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc.case.layout_device import LayoutDevice
from wgrse_hpc.case.layout_stack import LayoutStack
from wgrse_hpc.case.layouts import ask, layout_path
from wgrse_hpc.case.pins import proposed_pins
from wgrse_hpc.device import polygons
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.units import Array

# Pins, floor plans, texts and the boxes around devices, as SiEPIC and gdsfactory number them.
_NO_GUIDES = {10, 63, 64, 66, 68, 81, 99, 733}
_PIN_DATATYPE = 10
_MOST_PINS = 12  # that are tried on each layer
_MISFIT = 0.02  # of a pin's width; a taper changes by less within a pin
_STARTING_CASE = """\
# Seen from above, the TE mode of a thin guide is this planar problem's TM.
polarization = "TM"

[layout]
{source}
cladding = {{ n = 1.444 }}
# 2.848 is the effective index of 220 nm of silicon in oxide.
layers = [{{ layer = {layer}, material = {{ n = 2.848 }} }}]

[device]
{ports}modes = 1

[sweep]
wavelength_nm = [1550]
"""


@dataclass(frozen=True, eq=False)
class LayoutSurvey:
    """What a layout holds. Lengths are in nm, and points are the layout's [x, y]."""

    file: str
    grid_nm: float
    cells: list[str]
    top_cells: list[str]
    cell: str | None = None  # that the rest describes; None if there are several to choose from
    layers: list[dict[str, Any]] = field(default_factory=list)  # each: layer, polygons_nm
    labels: list[dict[str, Any]] = field(default_factory=list)  # each: text, layer, at_nm
    guide_layer: list[int] | None = None  # that the ports are on
    ports: list[dict[str, Any]] = field(default_factory=list)  # each: name, side, at_nm, width_nm
    notes: list[str] = field(default_factory=list)
    # By gdsfactory or kfactory; each: name, at_nm, facing_deg, width_nm
    stored_ports: list[dict[str, Any]] = field(default_factory=list)
    # If `ports`, along one axis, would miss some end, all the ends; each: name, at_nm, facing_deg
    pins: list[dict[str, Any]] = field(default_factory=list)

    def case_text(self) -> str | None:
        """A case file that solves the cell as silicon in oxide."""
        import tomlkit

        if self.guide_layer is None:
            return None
        places = [[own["at_nm"] for own in each] for each in (self.stored_ports, self.pins)]
        is_stored = bool(self.stored_ports) and places[1] in ([], places[0])
        pins = {"pins": "stored"} if is_stored else {}
        source = tomlkit.dumps({"file": self.file, "cell": self.cell} | pins).strip()
        if self.pins and not is_stored:
            source += "\npins = [\n" + "".join(map(_pin_line, self.pins)) + "]"
        ports = 'ports = "pins"\n' * bool(self.pins)
        return _STARTING_CASE.format(source=source, layer=self.guide_layer, ports=ports)


def _pin_line(pin: dict[str, Any]) -> str:
    x, y = (round(nm, 4) / 1000 + 0 for nm in pin["at_nm"])
    place = f"at_um = [{x:.12g}, {y:.12g}], facing_deg = {pin['facing_deg']:.12g}"
    return f'  {{ name = "{pin["name"]}", {place} }},\n'


def extent_of(layer: dict[str, Any]) -> list[list[float]] | None:
    """The least and the greatest [x, y] of one of a survey's layers."""
    if not layer["polygons_nm"]:
        return None
    points = np.vstack(layer["polygons_nm"])
    return [points.min(axis=0).tolist(), points.max(axis=0).tolist()]


def survey_layout(
    file: str | PathLike[str], cell: str | None = None, layer: list[int] | None = None
) -> LayoutSurvey:
    """The cells, layers, labels and ports of a GDSII or OASIS file.

    Args:
        cell: by default the only top cell.
        layer: the guides' number and datatype; by default the one that most pins fit, and of
            equals [1, 0].
    """
    found = ask(layout_path(str(file), Path()), "survey", cell)
    layer = (
        list(layer) if layer else _likeliest(found.get("layers", []), found.get("stored_ports", []))
    )
    if layer and "cell" in found:
        table = {
            "file": str(file),
            "cell": found["cell"],
            "layers": [{"layer": layer, "material": {}}],
        }
        table |= {"pins": "stored"} if found["stored_ports"] else {}
        device = LayoutDevice(LayoutStack(table, Path(), lambda *_: None))
        ends = device.ends
        ports = [
            {"name": name, "side": side, "at_nm": [ends.bounds[side], (low + high) / 2]}
            | {"width_nm": high - low}
            for side in SIDES
            for (low, high), name in zip(ends.arms(side), ends.names(side, ends.arms(side)))
        ]
        found |= {"guide_layer": layer, "ports": ports, "notes": device.notes()}
        if pins := proposed_pins(device.contents, device.drawn, device.ends):
            found["pins"] = [
                {"name": name, "at_nm": [at.real, at.imag], "facing_deg": pin.facing_deg}
                for pin in pins
                for name, at in [pin[:2]]
            ]
    return LayoutSurvey(str(file), **found)


def _likeliest(layers: list[dict[str, Any]], ports: list[dict[str, Any]]) -> list[int] | None:
    drawn = {tuple(own["layer"]): [*map(np.array, own["polygons_nm"])] for own in layers}
    pins = [points for layer, own in drawn.items() if layer[1] == _PIN_DATATYPE for points in own]
    for port in ports:
        half = 0.5j * cmath.rect(port["width_nm"], math.radians(port["facing_deg"]))
        pins.append(port["at_nm"] + np.outer([-1, 1], [half.real, half.imag]).round(4))

    def rank(layer: tuple[int, ...]) -> tuple[int, bool, bool, int]:
        may_guide = layer[0] not in _NO_GUIDES and layer[1] != _PIN_DATATYPE
        fitting = sum(_fits(pin, drawn[layer]) for pin in pins[:_MOST_PINS] if may_guide)
        return fitting, layer == (1, 0), may_guide and not layer[1], sum(map(len, drawn[layer]))

    used = [layer for layer, own in drawn.items() if own]
    return list(max(used, key=rank)) if used else None


def _fits(pin: Array, layer: list[Array]) -> bool:
    """Whether a guide is just as wide as the pin, which may face along x or along y."""
    low, high = pin.min(axis=0), pin.max(axis=0)
    near = [own for own in layer if all(own.min(axis=0) <= high) and all(own.max(axis=0) >= low)]
    for along, across in ((0, 1), (1, 0)):
        for place, way in product((low[along], high[along]), (1, -1)):
            cuts = (polygons.intervals_at([own[:, [along, across]]], place, way) for own in near)
            spans = np.reshape(polygons.joined([span for own in cuts for span in own]), (-1, 2))
            misfits = np.abs(spans - [low[across], high[across]]).max(axis=1)
            if np.any(misfits < _MISFIT * (high[across] - low[across])):
                return True
    return False
