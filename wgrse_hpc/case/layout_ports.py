"""The arms at a layout's two ends, with the pins and labels that belong to them.

Places are the layout's own x + iy, in nm.
"""

import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device import polygons
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.device.polygons import Interval
from wgrse_hpc.errors import first_few
from wgrse_hpc.units import Array

_NEAR_NM = 12.0  # of a label to its arm's end; kits put it on the end, or a few nm off
_STRAIGHT_NM, _STRAIGHT_DEG = 300.0, 1.0  # over a shorter stretch, the grid alone tilts a wall
_MOST_LISTED = 6  # pins, in one note
_MOST_PINS = 1000  # that are looked at; each is compared with every side
_MOST_SIDE_ARMS = 8  # without pins; more are the teeth of a grating
_NAME = re.compile(r"[^\s=]{1,64}")  # kits write settings and remarks as labels too


class Pin(NamedTuple):
    name: str
    at: complex
    size: complex  # of the box around it; 0 for a label alone

    @property
    def reach(self) -> float:
        """How far from the end of an arm it may lie, and still mark that."""
        return min(self.size.real, self.size.imag) / 2 + _NEAR_NM

    def __str__(self) -> str:
        place = f"({self.at.real / 1000:g}, {self.at.imag / 1000:g}) µm"
        return f"{self.name!r} at {place}" if self.name else place


class Ends:
    """Args:
    layers: each one's polygons, cut off at the two `bounds` of x.
    drawn: the same before the cut.
    """

    def __init__(
        self,
        layers: list[list[Array]],
        drawn: list[list[Array]],
        bounds: tuple[float, float],
        contents: dict[str, Any],
    ) -> None:
        self._layers, self._drawn, self._contents = layers, drawn, contents
        self.bounds = dict(zip(SIDES, bounds))
        self._slack = 2 * polygons.sliver_width(contents["grid_nm"])
        self.spans = {side: self._spans(side, 0.0) for side in SIDES}  # of each layer

    def arms(self, side: str) -> list[Interval]:
        return polygons.joined([span for layer in self.spans[side] for span in layer])

    def names(self, side: str, arms: Sequence[Interval]) -> list[str | None]:
        """The label at the end of each of these spans of y; first, one on a pin's layer."""
        ranked = [(0, pin) for pin in self.pins] + [(1, label) for label in self._other_labels]
        found: list[str | None] = []
        for arm in arms:
            own = [
                (rank, abs(pin.at.imag - sum(arm) / 2), pin.name)
                for rank, pin in ranked
                if pin.name and self._is_on(pin, side, arm)
            ]
            found.append(min(own)[2] if own else None)
        return found

    def notes(self) -> Iterator[str]:
        has_pins = bool(self._contents["pins"])
        for side in SIDES:
            arms = self.arms(side)
            if not arms:
                yield f"nothing reaches the {side} end, so that lead is bare cladding"
            for arm in arms if has_pins else ():
                yield from self._against_pins(side, arm)
            if (shift := self._wall_shift(side)) > _STRAIGHT_NM * math.radians(_STRAIGHT_DEG):
                yield (
                    f"the {side} lead is not straight: a wall moves by {shift:.0f} nm within "
                    f"{_STRAIGHT_NM:g} nm of the end. It goes on straight, as it is at the very end"
                )
        stray = self.stray_pins()
        for fate in dict.fromkeys(stray.values()):
            pins = [str(pin) for pin in stray if stray[pin] == fate]
            yield f"{first_few(pins, _MOST_LISTED)}: {_FATES[fate]}"
        if len(self._contents["pins"]) > _MOST_PINS:
            yield f"only the first {_MOST_PINS} pins were looked at"

    def stray_pins(self) -> dict[Pin, str]:
        """The ends of arms that are no ports, each with its key in `_FATES`."""
        marked = self.pins or self._other_labels[:_MOST_PINS]
        leads = [(side, arm) for side in SIDES for arm in self.arms(side)]
        found = {}
        for pin in marked:
            if not any(self._is_on(pin, *lead) for lead in leads) and (fate := self._fate(pin)):
                found[pin] = fate
        if not self.pins:  # other labels lie anywhere, and count only on the end of an arm
            found = {pin: fate for pin, fate in found.items() if fate in ("sideways", "short")}
        for arm in self._side_arms():
            if not any(abs(pin.at - arm.at) < arm.size.real for pin in found):
                found[arm] = "sideways"
        return found

    @cached_property
    def pins(self) -> list[Pin]:
        """Each shape on a pin's layer, with the label within it; and such labels with no shape."""
        labels = self._labels(on_pin_layer=True)[:_MOST_PINS]
        places, unused, found = np.array([label.at for label in labels]), set(labels), []
        for points in map(np.array, self._contents["pins"][:_MOST_PINS]):
            low, high = (complex(*corner) for corner in (points.min(axis=0), points.max(axis=0)))
            pin, offsets = Pin("", (low + high) / 2, high - low), places - (low + high) / 2
            beyond = np.maximum(
                abs(offsets.real) - pin.size.real / 2, abs(offsets.imag) - pin.size.imag / 2
            )
            if len(within := np.flatnonzero(beyond <= _NEAR_NM)):
                label = labels[within[np.argmin(abs(offsets[within]))]]
                pin = pin._replace(name=label.name, at=label.at)
                unused.discard(label)
            found.append(pin)
        return list(dict.fromkeys([*found, *(label for label in labels if label in unused)]))

    @cached_property
    def _other_labels(self) -> list[Pin]:
        return [label for label in self._labels(on_pin_layer=False) if _NAME.fullmatch(label.name)]

    def _labels(self, on_pin_layer: bool) -> list[Pin]:
        return [
            Pin(label["text"].strip(), complex(*label["at_nm"]), 0j)
            for label in self._contents["labels"]
            if label["on_pin_layer"] == on_pin_layer
        ]

    def _spans(self, side: str, depth: float) -> list[list[Interval]]:
        way = 1 if side == "left" else -1
        x = self.bounds[side] + way * depth
        return [polygons.intervals_at(layer, x, way) for layer in self._layers]

    def _is_on(self, pin: Pin, side: str, arm: Interval) -> bool:
        return abs(pin.at.real - self.bounds[side]) <= pin.reach and arm[0] <= pin.at.imag <= arm[1]

    def _against_pins(self, side: str, arm: Interval) -> Iterator[str]:
        pins = [pin for pin in self.pins if self._is_on(pin, side, arm)]
        where = f"the {side} arm at y = {sum(arm) / 2000:g} µm"
        if not pins:
            yield f"{where} has no pin. It reaches the end, so it goes on as a lead"
        spans = [span for layer in self.spans[side] for span in layer]
        for pin in (pin for pin in pins if pin.size):
            widths = [high - low for low, high in spans if low <= pin.at.imag <= high]
            if min(abs(width - pin.size.imag) for width in widths) > self._slack:
                yield (
                    f"{where} is {min(widths):g} nm wide, but its pin {pin.name!r} is "
                    f"{pin.size.imag:g} nm. It goes on as drawn; range_um can end it elsewhere"
                )

    def _wall_shift(self, side: str) -> float:
        depth = min(_STRAIGHT_NM, (self.bounds["right"] - self.bounds["left"]) / 2)
        shifts = [0.0]
        for outer, inner in zip(self.spans[side], self._spans(side, depth)):
            walls = np.ravel(inner)
            shifts += [np.abs(walls - y).min() for y in np.ravel(outer)] if len(walls) else []
        return max(shifts)

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        return polygons.sides_of([points for layer in self._drawn for points in layer])

    def _fate(self, pin: Pin) -> str | None:
        """None for a pin within the drawing, where two parts of it are joined."""
        if not self.bounds["left"] - _NEAR_NM <= pin.at.real <= self.bounds["right"] + _NEAR_NM:
            return "outside"
        starts, ends = self._sides
        offsets = np.abs((starts + ends) / 2 - pin.at)
        if offsets.min() > pin.reach:
            inside = any(polygons.covers(layer, pin.at) for layer in self._drawn)
            return None if inside else "loose"
        face = (ends - starts)[np.argmin(offsets)]
        return "short" if abs(face.real) <= self._slack else "sideways"

    def _side_arms(self) -> list[Pin]:
        """Square ends at the top or bottom of the drawing, of arms longer than they are wide."""
        starts, ends = self._sides
        middles, widths, found = (starts + ends) / 2, np.abs(ends - starts), []
        within = (self.bounds["left"] < middles.real) & (middles.real < self.bounds["right"])
        for way, extreme in ((-1j, starts.imag.max()), (1j, starts.imag.min())):
            level = within & (starts.imag == extreme) & (ends.imag == extreme)
            for index in np.flatnonzero(level)[: _MOST_SIDE_ARMS + 1]:
                probes = middles[index] + widths[index] * (1.5 * way + np.array([-1, 0, 1]))
                solid = [any(polygons.covers(own, at) for own in self._drawn) for at in probes]
                if solid == [False, True, False] and widths[index] > 10 * self._slack:
                    found.append(Pin("", middles[index], widths[index] + 0j))
        return found if len(found) <= _MOST_SIDE_ARMS else []


_FATES = {
    "sideways": "an arm that faces sideways is no port. It ends as drawn, and its light is loss",
    "short": "an arm that stops short of the end is no port. It ends as drawn, and its light is "
    "loss; range_um can end the device there",
    "outside": "a pin outside range_um is left out",
    "loose": "a pin that touches none of the listed layers is left out",
}
