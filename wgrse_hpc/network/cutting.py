"""Cuts a layout where a guide is alone.

A cut in a straight guide costs nothing. Within a curve, a straight lead would add a false jump of
curvature. So each side gets a tail along which that falls to zero, and the network takes away a
guide that is made of the two tails alone.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components

from wgrse_hpc.case.pinned_layout import PinGuide, section_of
from wgrse_hpc.case.pins import Pin
from wgrse_hpc.device import polygons
from wgrse_hpc.device.areas import Area, as_rows, box_at, in_frame_of, outlines_of, polygons_in
from wgrse_hpc.network.arms import is_mirrored
from wgrse_hpc.network.courses import Course
from wgrse_hpc.network.sketches import Sketch, Unsolvable
from wgrse_hpc.network.tails import Tails
from wgrse_hpc.network.wires import Straight, Wire

_SLIT_NM = 1e-5
_SAME_WIDTH_NM = 1e-3
_WIDTHS = 0.6, 1.6  # times the pins'; a guide that is far from those carries other modes
_WORTH_A_PART = 4.0  # clearances of a curve, that are cheaper cut off than left on a junction
_LONG_STRAIGHT, _FAR = 2.0, 60.0  # wavelengths; one of the second length is always cut out
# A guide with more wavelengths or more straights has those cut out. Otherwise it stays one chain,
# in which each bend sees the radiation of the last.
_LONG_GUIDE, _MANY_STRAIGHTS = 300.0, 10
_TAIL_BEATS = 2.0  # between the guided light and the radiation, along a tail
_TAIL_SAG_NM = 0.1  # of its chords, which are the same wherever it is drawn
_FIT_WIDTHS = 2.5  # to either side of a cut, over which the curve there is measured


class Cut(NamedTuple):
    """Its pin faces along its wire. A straight that is cut out has a second one."""

    pin: Pin
    curvature: float = 0.0
    length: float = 0.0

    def face(self, side: int) -> Pin:
        """Of what lies before it (0), or after it (1)."""
        at = self.pin.at + side * self.length * self.pin.facing
        return self.pin._replace(at=at, facing=(1 - 2 * side) * self.pin.facing)


Key = int | tuple[int, int]  # the number of one of the layout's pins; or of a cut, and its side


class Piece(NamedTuple):
    """A sketch, and what each of its pins is."""

    sketch: Sketch
    terminals: list[Key]
    area: Area  # of its cores, without their tails


def cuts_of(
    sketch: Sketch, wires: list[Wire], tails: Tails, clearance: float, eagerly: bool
) -> list[Cut]:
    """Unless `eagerly`, junctions on one straight line stay together, as they see each other's
    radiation."""
    walls = shapely.get_coordinates(sketch.cores(0.0)) @ [1, 1j]
    found = list[Cut]()
    pins = [guide.pin for guide in sketch.guides]
    for wire in wires:
        on_it = [
            wire.position_of(p.at) for p in pins if wire.distance_from(p.at) < sketch.widths[1]
        ]
        leads = [_is_lead(tip, pins, sketch.widths[1]) for tip in wire.points[[0, -1]].tolist()]
        first, last = (
            (min(on_it) if leads[0] else clearance),
            (max(on_it) if leads[1] else wire.length - clearance),
        )
        is_alone = (wire.gaps >= clearance) & wire.between(first, last)
        for alone, group in groupby(range(len(is_alone)), key=is_alone.__getitem__):
            if alone and len(run := [*group]) > 2:
                at_pin = (
                    leads[0] and wire.along[run[0] - 1] <= first,
                    leads[1] and wire.along[run[-1] + 1] >= last,
                )
                start = first if at_pin[0] else _onset(wire, run[0], -1, clearance)
                end = last if at_pin[1] else _onset(wire, run[-1], 1, clearance)
                found += _Run(sketch, wire, (start, end), at_pin, walls).cuts(
                    tails, clearance, eagerly
                )
    return _symmetric(found, sketch)


def _symmetric(cuts: list[Cut], sketch: Sketch) -> list[Cut]:
    """Cuts that nearly mirror each other are made to, so that the parts between them are equal."""
    centre, facing = (
        complex(np.mean([g.pin.at for g in sketch.guides])),
        sketch.guides[0].pin.facing,
    )
    for line in (facing, 1j * facing):
        if not (any(cut.curvature for cut in cuts) and is_mirrored(sketch, centre, line)):
            continue
        for number, cut in enumerate(cuts):
            at = centre + line * ((cut.pin.at - centre) / line).conjugate()
            image = Cut(Pin("", at, line**2 * cut.pin.facing.conjugate()), -cut.curvature)
            for later, other in enumerate(cuts[number + 1 :], number + 1):
                if cut.curvature and abs(other.pin.at - at) < sketch.widths[0]:
                    cuts[later] = image
    return cuts


def _onset(wire: Wire, sample: int, way: int, clearance: float) -> float:
    """Between a run's last sample and the next, where the gap is just the clearance."""
    pair = [sample + way, sample]
    if wire.gaps[pair[0]] >= clearance or np.isinf(wire.gaps[sample]):
        return float(wire.along[sample])
    return float(np.interp(clearance, wire.gaps[pair], wire.along[pair]))


def _is_lead(tip: complex, pins: list[Pin], width: float) -> bool:
    offsets = ((tip - pin.at) / pin.facing for pin in pins)
    return any(offset.real > 0 and abs(offset.imag) < width for offset in offsets)


class _Run:
    """A stretch of a wire in which it is alone. Each end is at a pin, or near a junction."""

    def __init__(
        self,
        sketch: Sketch,
        wire: Wire,
        span: tuple[float, float],
        at_pin: tuple[bool, bool],
        walls: np.ndarray,
    ) -> None:
        self._sketch, self._wire, self._span, self._at_pin = sketch, wire, span, at_pin
        self._walls, self._straights = walls, list[tuple[float, float, Straight]]()
        for own in wire.straights:
            low, high = wire.position_of(own.start), wire.position_of(own.end)
            is_even = abs(own.widths[0] - own.widths[1]) < _SAME_WIDTH_NM
            if is_even and self._is_usual(own.widths[0]) and low < span[1] and span[0] < high:
                self._straights.append((low, high, own))

    def cuts(self, tails: Tails, clearance: float, eagerly: bool) -> Iterator[Cut]:
        (start, end), worth = self._span, _WORTH_A_PART * clearance
        straights = [s for s in self._straights if s[2].length > _LONG_STRAIGHT * tails.wavelength]
        if any(low <= start + 1 and end - 1 <= high for low, high, _ in self._straights):
            if eagerly and not any(self._at_pin):
                yield self._in_straight(self._straights[0], (start + end) / 2, (start + end) / 2)
            return
        if end - start < worth and not all(self._at_pin):
            yield from [] if any(self._at_pin) else filter(None, [self._near((start + end) / 2, 0)])
            return
        opening = [s for s in straights if s[0] < start + worth and not self._at_pin[0]][:1]
        closing = [s for s in straights if s[1] > end - worth and not self._at_pin[1]][-1:]
        is_long = end - start > _LONG_GUIDE * tails.wavelength or len(straights) > _MANY_STRAIGHTS
        far = [own for own in straights if is_long or own[2].length > _FAR * tails.wavelength]
        inner = opening + far + closing
        if not (opening or self._at_pin[0]):
            yield from filter(None, [self._near(start, 1)])
        for own in dict.fromkeys(inner):
            # One that leads to a pin stays on its part, whose lead it is.
            if not (self._at_pin[0] and own[0] <= start or self._at_pin[1] and own[1] >= end):
                yield self._in_straight(own, max(own[0], start), min(own[1], end))
        if not (closing or self._at_pin[1]):
            yield from filter(None, [self._near(end, -1)])

    def _is_usual(self, width: float) -> bool:
        narrowest, widest = self._sketch.widths
        return _WIDTHS[0] * narrowest < width < _WIDTHS[1] * widest

    def _in_straight(self, own: tuple[float, float, Straight], start: float, end: float) -> Cut:
        low, high, straight = own
        # In round steps from its ends, so that equal parts get equal cuts.
        step = 2 * straight.widths[0]
        first, rest = (step * math.ceil(own / step) for own in (start - low, high - end))
        last = straight.length - rest
        if last < first:
            first = last = float(np.clip((start + end) / 2 - low, 0, straight.length))
        pin = Pin("", straight.start + first * straight.direction, straight.direction)
        return Cut(pin, 0.0, last - first)

    def _near(self, along: float, way: int) -> Cut | None:
        """At the first place, going that way, where the guide is an even curve."""
        wire = self._wire
        for _ in range(1 + bool(way) * 40):
            width = float(np.interp(along, wire.along, wire.widths))
            around = wire.between(along - _FIT_WIDTHS * width, along + _FIT_WIDTHS * width)
            if self._is_usual(width) and np.ptp(wire.widths[around]) < 0.03 * width:
                return self._in_curve(along, width)
            along += way * width
            if not self._span[0] <= along <= self._span[1]:
                break
        return None

    def _in_curve(self, along: float, width: float) -> Cut:
        """It is placed and measured by the walls' vertices alone, so that equal parts get equal
        cuts."""
        wire = self._wire
        for low, high, straight in self._straights:
            if low + width < along < high - width:
                return self._in_straight((low, high, straight), along, along)
        at, curvature = complex(wire.at(along)), 0.0
        facing = complex(np.diff(wire.at(along + width * np.array([-1, 1])))[0])
        for _ in range(3):
            facing /= abs(facing)
            seen = (self._walls - at) / facing
            beside = seen.imag - curvature * seen.real**2 / 2
            near = (np.abs(seen.real) < _FIT_WIDTHS * width) & (np.abs(beside) < width)
            seen, sides = seen[near], np.sign(beside[near])
            if min(np.count_nonzero(sides > 0), np.count_nonzero(sides < 0)) < 3:
                break
            # Two concentric circles, with weights that fade towards the window's ends.
            table = np.transpose([1 + 0 * sides, seen.real, np.abs(seen) ** 2 / 2, sides])
            weights = np.cos(np.pi / 2 * seen.real / (_FIT_WIDTHS * width))[:, None]
            fit = np.linalg.lstsq(weights * table, weights[:, 0] * seen.imag, None)[0]
            outer = seen[sides == (-1 if fit[2] > 0 else 1)]
            shift, curvature = outer.real[np.abs(outer.real).argmin()], float(fit[2])
            middle = fit[0] + curvature * width**2 / 8 + fit[1] * shift + curvature * shift**2 / 2
            at += facing * complex(shift, middle)
            facing *= cmath.rect(1, math.atan(fit[1] + curvature * shift))
        return Cut(Pin("", at, facing / abs(facing)), curvature)


def guide_at(sketch: Sketch, pin: Pin, outlines: list[list[np.ndarray]]) -> PinGuide:
    seen = [[in_frame_of(own, pin.at, -pin.facing) for own in layer] for layer in outlines]
    found = section_of(pin, [polygons.intervals_at(layer, 0.0, 1) for layer in seen])
    assert found
    return PinGuide(pin, *found, 2 * _SLIT_NM)


def with_tail(guide: PinGuide, curvature: float, tails: Tails) -> tuple[list[Area], PinGuide]:
    """Each layer of the tail, and the guide at its end. The curvature is seen going outwards."""
    length = _TAIL_BEATS * 2 * math.pi / (tails.beta - tails.light)
    length = min(length, 0.8 / abs(curvature))  # so that it turns by no more than 23°
    course = Course(guide.pin.at, cmath.phase(guide.pin.facing), [[(length, curvature, 0.0)]])
    count = math.ceil(length * math.sqrt(abs(curvature) / (8 * _TAIL_SAG_NM)))
    z = np.append(-guide.depth, np.linspace(0, length, count + 1)[1:])
    layers = [
        shapely.union_all(
            [
                shapely.Polygon(as_rows([*course.place(-low, z), *course.place(-high, z)[::-1]]))
                for low, high in spans
            ]
            or [shapely.Polygon()]
        )
        for spans in guide.spans
    ]
    facing = cmath.rect(1, float(course.heading(length)))
    return layers, guide._replace(pin=Pin("", complex(course.place(0, length)), facing))


def pieces_of(
    sketch: Sketch, cuts: list[Cut], tails: Tails, clearance: float
) -> tuple[list[Piece], list[Area]]:
    """Those that light can reach, and then one of two tails for each cut in a curve. Also what is
    left out."""
    whole = sketch.with_leads(0.0)
    outlines = [outlines_of(layer) for layer in whole]
    faces, pairs = dict[tuple[int, int], PinGuide](), list[Piece]()
    extras = dict[Key, tuple[list[Area], PinGuide]]()
    for number, cut in enumerate(cuts):
        before = guide_at(sketch, cut.face(0), outlines)
        mirrored = [[(-high, -low) for low, high in layer[::-1]] for layer in before.spans]
        after = before._replace(pin=cut.face(1), spans=mirrored)
        faces |= {(number, 0): before, (number, 1): after}
        if cut.curvature:
            both = [
                with_tail(g, way * cut.curvature, tails) for g, way in ((before, 1), (after, -1))
            ]
            extras |= {(number, side): own for side, own in enumerate(both)}
            layers = [a | b for a, b in zip(both[0][0], both[1][0])]
            alone = replace(sketch, layers=layers, guides=[guide for _, guide in both])
            pairs.append(Piece(alone, [(number, 0), (number, 1)], alone.cores(0.0)))
    parted = [_parted(layer, number, cuts, faces) for number, layer in enumerate(whole)]
    cores = polygons_in(shapely.union_all([parted[number] for number in sketch.core_layers]))
    groups, found, left_out = _groups(cores, cuts, clearance), [], []
    terminals = dict[Key, PinGuide]([*enumerate(sketch.guides), *faces.items()])
    inside = [
        g.pin.at - g.pin.facing * (sketch.slack_nm + 1j * sum(g.core) / 2)
        for g in terminals.values()
    ]
    owners = shapely.STRtree(groups).nearest(shapely.points(as_rows(inside))).tolist()
    others = [polygons_in(layer) for layer in parted]
    for number, group in enumerate(groups):
        own = [key for key, owner in zip(terminals, owners) if owner == number]
        if not own:
            left_out.append(group)
            continue
        layers = [_within_reach(each, group, groups, clearance) for each in others]
        layers = [
            layer & group if n in sketch.core_layers else layer for n, layer in enumerate(layers)
        ]
        for added, _ in (extras[key] for key in own if key in extras):
            layers = [a | b for a, b in zip(layers, added)]
        guides = [extras[key][1] if key in extras else terminals[key] for key in own]
        found.append(Piece(replace(sketch, layers=layers, guides=guides), own, group))
    return found + pairs, left_out


def _parted(
    layer: Area, number: int, cuts: list[Cut], faces: dict[tuple[int, int], PinGuide]
) -> Area:
    slits = [
        box_at(cut.pin.at, cut.pin.facing, (-_SLIT_NM, cut.length + _SLIT_NM), (-b - 1, -a + 1))
        for index, cut in enumerate(cuts)
        for a, b in faces[index, 0].spans[number]
    ]
    return layer - shapely.union_all(slits) if slits else layer


def _groups(cores: list[Area], cuts: list[Cut], clearance: float) -> list[Area]:
    """Islands that are not alone belong together."""
    places = as_rows([cut.face(side).at for cut in cuts for side in (0, 1)])
    around = shapely.union_all(shapely.buffer(shapely.points(places), 0.6 * clearance))
    bodies = [core - around for core in cores]
    pairs = shapely.STRtree(bodies).query(bodies, "dwithin", 0.8 * clearance)
    near = np.zeros((len(cores), len(cores)), bool)
    near[*pairs] = True
    count, labels = connected_components(near)
    return [
        shapely.union_all([c for c, n in zip(cores, labels) if n == own]) for own in range(count)
    ]


def _within_reach(islands: list[Area], group: Area, groups: list[Area], clearance: float) -> Area:
    """The islands of a layer that lie on a group of cores, or beside it alone."""
    found = []
    for island in (islands[n] for n in np.flatnonzero(shapely.dwithin(islands, group, clearance))):
        on = [other for other in groups if island.intersects(other)]
        if len(on) > 1:
            link = shapely.get_coordinates(shapely.shortest_line(*on[:2])).mean(axis=0)
            raise Unsolvable(
                "a layer joins two guides, but is no slab under them all", link @ [1, 1j]
            )
        found += [island] if not on or on[0] is group else []
    return shapely.union_all(found or [shapely.Polygon()])
