"""The arms at a layout's two ends, with the pins and labels that belong to them.

Places are the layout's own x + iy, in nm.
"""

import cmath
import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.case.arm_ends import ArmEnd, arm_ends, is_grazed, is_interrupted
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
_TOOTH = 0.25  # of an arm's width; what sticks out of its wall by less is part of that wall
_NAME = re.compile(r"[^\s=]{1,64}")  # kits write settings and remarks as labels too


class Mark(NamedTuple):
    """A pin's shape, a label or a stored port, which may mark the end of an arm."""

    name: str
    at: complex
    size: complex  # of the box around it; 0 for a label alone
    depth: int = 0  # of the sub-cell that its label belongs to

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
    stored: whether the pins are the ports that the file stores, and not its shapes and labels.
    """

    def __init__(
        self,
        layers: list[list[Array]],
        drawn: list[list[Array]],
        bounds: tuple[float, float],
        contents: dict[str, Any],
        stored: bool = False,
    ) -> None:
        self._layers, self._drawn, self._contents = layers, drawn, contents
        self.bounds = dict(zip(SIDES, bounds))
        self._slack = 2 * polygons.sliver_width(contents["grid_nm"])
        self._stored = stored
        # Of each layer: those that reach an end, less the side walls among them.
        self.spans = {side: self._spans(side, 0.0) for side in SIDES}
        self._side_walls = {side: self._walls_at(side) for side in SIDES}
        for side, walls in self._side_walls.items():
            self.spans[side] = [[s for s in layer if s not in walls] for layer in self.spans[side]]

    def arms(self, side: str) -> list[Interval]:
        return polygons.joined([span for layer in self.spans[side] for span in layer])

    def names(self, side: str, arms: Sequence[Interval]) -> list[str | None]:
        """The label at the end of each of these spans of y; first one on a pin's layer, and of
        those an outer cell's."""
        ranked = [(0, pin) for pin in self.pins] + [(1, label) for label in self._other_labels]
        found: list[str | None] = []
        for arm in arms:
            own = [
                (rank, pin.depth, abs(pin.at.imag - sum(arm) / 2), pin.name)
                for rank, pin in ranked
                if pin.name and self._is_on(pin, side, arm)
            ]
            found.append(min(own)[-1] if own else None)
        return found

    def notes(self) -> Iterator[str]:
        has_pins = bool(self._contents["pins"]) or self._stored
        if not self._stored and (ports := self._contents.get("ports")):
            names = first_few([repr(port["name"]) for port in ports], _MOST_LISTED)
            yield f'the file stores the ports {names}; layout.pins = "stored" takes their names'
        for side in SIDES:
            if walls := polygons.joined(self._side_walls[side]):
                places = first_few([f"{sum(wall) / 2000:g}" for wall in walls], _MOST_LISTED)
                yield (
                    f"what reaches the {side} end at y = {places} µm is the side wall of an arm, "
                    "and no port. It ends as drawn"
                )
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

    def stray_pins(self) -> dict[Mark, str]:
        """The ends of arms that are no ports, each with its key in `_FATES`."""
        marked = self.pins or self._other_labels[:_MOST_PINS]
        leads = [(side, arm) for side in SIDES for arm in self.arms(side)]
        found = {}
        for pin in marked:
            if not any(self._is_on(pin, *lead) for lead in leads) and (fate := self._fate(pin)):
                found[pin] = fate
        if not self.pins:  # other labels lie anywhere, and count only on the end of an arm
            found = {pin: fate for pin, fate in found.items() if fate in ("sideways", "short")}
        ends = [end for end in self._arm_ends if not self._is_lead(end)]
        if sum(end.is_sideways for end in ends) > _MOST_SIDE_ARMS:
            ends = [end for end in ends if not end.is_sideways]
        for end in ends[:_MOST_PINS]:
            is_marked = any(abs(pin.at - end.at) < end.width for pin in found)
            if not is_marked and not any(is_interrupted(layer, end) for layer in self._drawn):
                found[Mark("", end.at, 0j)] = "sideways" if end.is_sideways else "short"
        return found

    @cached_property
    def pins(self) -> list[Mark]:
        if self._stored:
            return [_stored_pin(port) for port in self._contents["ports"][:_MOST_PINS]]
        return marked_pins(self._contents)

    @cached_property
    def _other_labels(self) -> list[Mark]:
        labels = [] if self._stored else _labels(self._contents, on_pin_layer=False)
        return [label for label in labels if _NAME.fullmatch(label.name)]

    def _spans(self, side: str, depth: float) -> list[list[Interval]]:
        way = 1 if side == "left" else -1
        x = self.bounds[side] + way * depth
        return [polygons.intervals_at(layer, x, way) for layer in self._layers]

    def _is_on(self, pin: Mark, side: str, arm: Interval) -> bool:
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

    def _fate(self, pin: Mark) -> str | None:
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

    @cached_property
    def _arm_ends(self) -> list[ArmEnd]:
        """Within the range, on the first layer and any that makes a lead. Others may be holes."""
        left, right = (self._spans(side, 0.0) for side in SIDES)
        layers = [own for i, own in enumerate(self._drawn) if not i or left[i] or right[i]]
        ends = (end for layer in layers for end in arm_ends(layer, 10 * self._slack))
        low, high = self.bounds["left"] - self._slack, self.bounds["right"] + self._slack
        # What stands upright from one end to the other is a wide guide, or a slab.
        return [
            e
            for e in ends
            if low < e.at.real < high
            and not (e.is_sideways and e.width >= high - low - 3 * self._slack)
        ]

    def _is_lead(self, end: ArmEnd) -> bool:
        """Or if it faces sideways, whether it is only the flank of one."""
        for side in SIDES:
            if self._reaches(end, side):
                low, high = end.at.imag - self._slack, end.at.imag + self._slack
                return any(arm[0] < high and low < arm[1] for arm in self.arms(side))
        return False

    def _reaches(self, end: ArmEnd, side: str, within: float = 0.0) -> bool:
        half = abs(end.facing.imag) * end.width / 2 + within
        return abs(end.at.real - self.bounds[side]) <= half + self._slack

    def _walls_at(self, side: str) -> list[Interval]:
        """The spans at that end which are the sides of arms that run up or down. A pin on one, or
        another layer's guide within it, shows that it is none."""
        upright = [
            span
            for end in self._arm_ends
            if end.is_sideways and self._reaches(end, side, _TOOTH * end.width)
            for layer in self._drawn
            for span in polygons.intervals_at(layer, end.at.real, 1)
            if min(abs(end.at.imag - y) for y in span) <= self._slack
        ]
        marks = self.pins or self._other_labels[:_MOST_PINS]
        walls, guides = list[Interval](), list[Interval]()
        for layer, spans in zip(self._layers, self.spans[side]):
            for span in spans:
                is_wall = any(low < span[1] and span[0] < high for low, high in upright)
                is_wall = is_wall or is_grazed(layer, self.bounds[side], span)
                is_marked = is_wall and any(self._is_on(pin, side, span) for pin in marks)
                (walls if is_wall and not is_marked else guides).append(span)
        return [own for own in walls if not any(own[0] <= a and b <= own[1] for a, b in guides)]


def marked_pins(contents: dict[str, Any]) -> list[Mark]:
    """Each shape on a pin's layer, with the label within it; and such labels with no shape."""
    labels = _labels(contents, on_pin_layer=True)[:_MOST_PINS]
    places, unused, found = np.array([label.at for label in labels]), set(labels), []
    for points in map(np.array, contents["pins"][:_MOST_PINS]):
        low, high = (complex(*corner) for corner in (points.min(axis=0), points.max(axis=0)))
        pin, offsets = Mark("", (low + high) / 2, high - low), places - (low + high) / 2
        beyond = np.maximum(
            abs(offsets.real) - pin.size.real / 2, abs(offsets.imag) - pin.size.imag / 2
        )
        if len(within := np.flatnonzero(beyond <= _NEAR_NM)):
            label = labels[min(within, key=lambda i: (labels[i].depth, abs(offsets[i])))]
            pin = label._replace(size=pin.size)
            unused -= {labels[i] for i in within if labels[i].depth > label.depth} | {label}
        found.append(pin)
    return list(dict.fromkeys([*found, *(label for label in labels if label in unused)]))


def _labels(contents: dict[str, Any], on_pin_layer: bool) -> list[Mark]:
    return [
        Mark(label["text"].strip(), complex(*label["at_nm"]), 0j, label.get("depth", 0))
        for label in contents["labels"]
        if label["on_pin_layer"] == on_pin_layer
    ]


def _stored_pin(port: dict[str, Any]) -> Mark:
    across = cmath.rect(port["width_nm"], math.radians(port["facing_deg"] + 90))
    size = complex(round(abs(across.real), 4), round(abs(across.imag), 4))
    return Mark(port["name"].strip(), complex(*port["at_nm"]), size)


_FATES = {
    "sideways": "an arm that faces sideways is no port. It ends as drawn, and its light is loss; "
    'device.ports = "pins" gives it one',
    "short": "an arm that stops short of the end is no port. It ends as drawn, and its light is "
    "loss; range_um can end the device there",
    "outside": "a pin outside range_um is left out",
    "loose": "a pin that touches none of the listed layers is left out",
}
