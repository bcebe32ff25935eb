"""A layout's pins: those that the case lists, or those that the file marks.

Places are the layout's own x + iy, in nm.
"""

import cmath
import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.arm_ends import arm_ends, is_interrupted
from wgrse_hpc.case.layout_ports import Ends, Mark, marked_pins
from wgrse_hpc.device import polygons
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

_HIGHER_MODE = re.compile(r"(.*)_mode\d+")


class Pin(NamedTuple):
    name: str
    at: complex
    facing: complex  # out of the cell, of length 1
    width: float = 0.0  # if the file gives one

    def __str__(self) -> str:
        return f"the pin {self.name!r} at {spoken_place(self.at)}"

    @property
    def facing_deg(self) -> float:
        return round(math.degrees(cmath.phase(self.facing)), 9) % 360


def spoken_place(at: complex) -> str:
    return "({:g}, {:g}) µm".format(*(round(nm) / 1000 + 0 for nm in (at.real, at.imag)))


def direction(degrees: float) -> complex:
    """Exact along the axes, so that a quarter turn moves no vertex off its grid."""
    quarters, rest = divmod(degrees, 90)
    return 1j ** int(quarters % 4) * cmath.rect(1, math.radians(rest))


def port_name(label: str) -> str:
    """Of letters, digits and _, so that no program takes it for a formula or a separator."""
    name = re.sub(r"\W", "_", label[:64], flags=re.ASCII)
    return name if name[:1].isalpha() else f"port_{name.lstrip('_')}"


def pins_of(table: dict[str, Any], drawn: Sequence[Sequence[Array]]) -> list[Pin]:
    """`table` is a checked [layout] with its contents."""
    contents, listed = table["contents"], table.get("pins")
    entries = listed if isinstance(listed, list) else contents.get("ports", [])
    found = [
        Pin(
            port_name(entry["name"].strip()),
            complex(*entry["at_nm"]),
            direction(entry["facing_deg"]),
            entry.get("width_nm", 0.0),
        )
        for entry in entries
    ] or pins_on_the_pin_layer(contents, drawn)
    if not found:
        raise WgrseError(
            f'device.ports = "pins": cell {contents["cell"]!r} has no pins on the listed layers; '
            "give them as layout.pins, which `wgrse layout` proposes"
        )
    if len(found) > limits.PINS:
        raise WgrseError(f"layout.pins: {len(found)} are more than the limit of {limits.PINS}")
    _check_names(found, "rename one" if isinstance(listed, list) else "list them as layout.pins")
    return found


def pins_on_the_pin_layer(contents: dict[str, Any], drawn: Sequence[Sequence[Array]]) -> list[Pin]:
    """Those that mark the end of a guide, and not a joint between two sub-cells."""
    found = list[Pin]()
    for mark in marked_pins(contents):
        faces = (face_at(layer, mark, contents["grid_nm"]) for layer in drawn)
        if face := next(filter(None, faces), None):
            found.append(face._replace(name=port_name(mark.name or f"pin{len(found) + 1}")))
    return list({pin.at: pin for pin in found}.values())


def proposed_pins(
    contents: dict[str, Any], drawn: Sequence[Sequence[Array]], ends: Ends
) -> list[Pin]:
    """If the two ends of one axis would miss a port: the file's own pins, or else the square ends
    of its guides."""
    turns_back = sorted(len(ends.arms(side)) for side in SIDES) == [0, 2]
    grid, layer = contents["grid_nm"], drawn[0]
    is_askew = any(
        port["facing_deg"] % 180 and face_at(layer, Mark("", complex(*port["at_nm"]), 0j), grid)
        for port in contents.get("ports", [])[: limits.PINS]
    )
    if not (turns_back or is_askew or {"sideways", "short"} & set(ends.stray_pins().values())):
        return []
    with suppress(WgrseError):  # there are none, or their names are alike
        own = pins_of({"contents": contents}, drawn)
        if all(face_at(layer, Mark("", pin.at, 0j), grid) for pin in own):
            return own
    found = pins_on_the_pin_layer(contents, drawn)
    tips = (end for end in arm_ends(layer, 10 * grid) if not is_interrupted(layer, end))
    faces = (face_at(layer, Mark("", end.at, 0j), grid) for end in islice(tips, limits.PINS))
    found = found or [*filter(None, faces)]
    # Clockwise from the lower left, as gdsfactory numbers its ports.
    found.sort(key=lambda p: (round(225 - p.facing_deg) % 360, -(p.at / p.facing).imag))
    return [pin._replace(name=f"o{number}") for number, pin in enumerate(found, 1)]


def face_at(layer: Sequence[Array], mark: Mark, grid_nm: float) -> Pin | None:
    """The side of the layer whose middle the mark lies on."""
    starts, ends = polygons.sides_of(layer)
    offsets = np.abs((starts + ends) / 2 - mark.at)
    if offsets.min(initial=math.inf) > mark.reach:
        return None
    start, end = (complex(points[offsets.argmin()]) for points in (starts, ends))
    middle, width = (start + end) / 2, abs(end - start)
    normal = 1j * (end - start) / width
    normal *= -1 if polygons.covers(layer, middle + grid_nm * normal) else 1
    return Pin(mark.name, middle, _likeliest_direction(normal, 1.5 * grid_nm / width))


def _likeliest_direction(measured: complex, uncertainty: float) -> complex:
    """A face's two ends are rounded to the grid, which turns it a little from its round angle."""
    degrees = math.degrees(cmath.phase(measured))
    rounded = (round(degrees / step) * step for step in (90, 15, 5, 1, 0.5))
    near = (own for own in rounded if abs(own - degrees) <= math.degrees(uncertainty))
    return direction(next(near, round(degrees, 2)))


def _check_names(pins: list[Pin], advice: str) -> None:
    counts = Counter(pin.name for pin in pins)
    for pin in pins:
        if counts[pin.name] > 1:
            places = [spoken_place(other.at) for other in pins if other.name == pin.name]
            raise WgrseError(
                f"layout.pins: those at {places[0]} and {places[1]} are both named {pin.name!r}; "
                + advice
            )
        if (match := _HIGHER_MODE.fullmatch(pin.name)) and match[1] in counts:
            raise WgrseError(
                f"layout.pins: {pin} has the name of a higher mode of {match[1]!r}; {advice}"
            )
