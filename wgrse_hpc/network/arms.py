"""The arms of a junction, and the axis along which it is best solved."""

import cmath
import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import shapely

from wgrse_hpc.device.areas import Area, as_rows, box_at, polygons_in, rings_of
from wgrse_hpc.network.sketches import Sketch, Unsolvable
from wgrse_hpc.network.tails import Tails
from wgrse_hpc.network.wires import Wire
from wgrse_hpc.units import Array

STEEPEST = math.radians(58)  # of an arm against its frame; a mesh can still move with it
_WIDEST_TAPER = 2.0  # widths of its pin, to either side of an arm
_ROUND_ANGLE = math.radians(3)  # by which an axis of symmetry may be worse than the best


class Arm(NamedTuple):
    """From the junction outwards, and on along its pin's guide."""

    points: Array
    width: float  # the greatest
    pin: complex
    facing: complex

    @property
    def along(self) -> Array:
        return np.append(0, np.cumsum(np.abs(np.diff(self.points))))

    def at(self, along: Any) -> Any:
        return np.interp(along, self.along, self.points)

    def heading(self, along: Any) -> Any:
        """Over a width, which smooths the grid away."""
        return np.angle(self.at(along + self.width / 2) - self.at(along - self.width / 2))

    def crossing(self, z: float) -> float:
        """How far along it that plane lies."""
        return float(np.interp(z, np.maximum.accumulate(self.points.real), self.along))

    def seen(self, origin: complex, axis: complex, way: int) -> "Arm":
        """As z + iy, with z running outwards from that origin: along the axis, or against it."""

        def outwards(offsets: Any) -> Any:
            return offsets / axis if way > 0 else -np.conj(offsets / axis)

        points, pin = outwards(self.points - origin), outwards(self.pin - origin)
        return Arm(points, self.width, complex(pin), complex(outwards(self.facing)))


def arms_of(sketch: Sketch, tails: Tails, clearance: float) -> tuple[list[Arm], Array]:
    """One for each pin, and the vertices of all else. A wire from pin to pin makes two, which meet
    where it is the nearest to its neighbours."""
    lead_nm = sketch.size + 10 * clearance
    wires, arms, ribbons = sketch.wires(lead_nm, clearance), [], []
    cores = sketch.cores(lead_nm)
    tips = np.array([guide.pin.at + lead_nm * guide.pin.facing for guide in sketch.guides])
    for guide, tip in zip(sketch.guides, tips.tolist()):
        pin, width = guide.pin, guide.core[1] - guide.core[0]
        wire = min(wires, key=lambda own: own.distance_from(tip))
        if abs(wire.points[0] - tip) < abs(wire.points[-1] - tip):
            wire = wire.reversed()
        runs_through = np.abs(tips - wire.points[0]).min() < 3 * sketch.widths[1]
        start = _middle_of(wire, tails) if runs_through else 0.0
        points = np.append(wire.at(start), wire.points[wire.along > start + 1])
        if not runs_through:
            inner, flare = _through_tapers(cores, points, width)
            points = np.append(inner, points)
            ribbons += flare
            width = max([width, *(box.area / (width / 2) - width for box in flare)])
        width = max(width, float(wire.widths[wire.along >= start].max()))
        arms.append(Arm(points, width, pin.at, pin.facing))
        ribbons.append(wire.line.buffer(wire.widths.max() / 2 + 0.1 * width, cap_style="flat"))
    rest = shapely.union_all(sketch.with_leads(0.0)) - shapely.union_all(ribbons)
    body = [own for own in polygons_in(rest) if own.area > (0.1 * sketch.widths[0]) ** 2]
    return arms, np.concatenate([np.empty(0), *(ring for own in body for ring in rings_of(own))])


def _through_tapers(cores: Area, points: Array, width: float) -> tuple[Array, list[Area]]:
    """Further points before these, straight on for as long as the guide lies evenly about them; and
    what it covers there."""
    way = complex(points[1] - points[5]) / abs(points[1] - points[5])
    found, covered, reach = list[complex](), list[Area](), _WIDEST_TAPER * width
    while True:
        at = points[0] + way * (len(found) + 1) * width / 4
        cut = shapely.get_parts(
            cores & shapely.LineString(as_rows(at + way * reach * np.array([-1j, 1j])))
        )
        spans = (((shapely.get_coordinates(own) @ [1, 1j] - at) / way).imag for own in cut)
        span = next((own for own in spans if own.min(initial=0) < 0 < own.max(initial=0)), None)
        if span is None or abs(span.min() + span.max()) > 0.1 * width or span.max() > 0.99 * reach:
            return np.array(found[::-1]), covered
        found.append(at)
        covered.append(
            box_at(at, way, (-width / 2, 0), (span.min() - width / 2, span.max() + width / 2))
        )


def _middle_of(wire: Wire, tails: Tails) -> float:
    weights = tails.coupling(wire.gaps) + 1e-300
    return float(weights @ wire.along / weights.sum())


def axis_of(arms: list[Arm], centre: complex) -> complex:
    """Against which the steepest arm is the least steep, where it leaves."""
    headings = np.array([arm.heading(0.0) for arm in arms])
    facings = [arm.facing for arm in arms]
    exact = [-own for own in facings] + [cmath.sqrt(a * b) for a, b in combinations(facings, 2)]
    exact += [1j * own for own in exact]

    def steepest(axis: complex) -> float:
        return float(np.arcsin(np.abs(np.sin(headings - cmath.phase(axis)))).max())

    best = min(exact + np.exp(1j * np.radians(np.arange(180))).tolist(), key=steepest)
    axis = next((own for own in exact if steepest(own) < steepest(best) + _ROUND_ANGLE), best)
    if steepest(axis) > STEEPEST:
        raise Unsolvable("the arms of a junction leave it in too many directions", centre)
    return axis


def is_mirrored(sketch: Sketch, centre: complex, line: complex) -> bool:
    """Whether the line through the centre, in that direction, is a mirror plane."""

    def image(places: Any) -> Any:
        return centre + line * np.conj((places - centre) / line)

    pins = np.array([guide.pin.at for guide in sketch.guides])
    if np.abs(image(pins)[:, None] - pins).min(axis=1).max() > 1e-3:
        return False
    layers = sketch.with_leads(sketch.widths[1])
    images = shapely.transform(layers, lambda rows: as_rows(image(rows @ [1, 1j])))
    return all((a ^ b).area <= 1e-4 * a.length for a, b in zip(layers, images))
