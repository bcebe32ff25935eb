"""The chart of a junction whose arms leave at an angle.

From its middle, each half has a trunk: the true plane, straight and then curving the way that its
arms do on average. Once two arms have parted, a fork gives each a branch of its own, an arc that
turns until it runs the way of its pin.
"""

import cmath
import math
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely

from wgrse_hpc.device.forks import Fork
from wgrse_hpc.device.frames import Frame
from wgrse_hpc.network.arms import STEEPEST, Arm, arms_of, axis_of, is_mirrored
from wgrse_hpc.network.charts import DECIMALS, Chart, End, Unroller, slab_boxes
from wgrse_hpc.network.neglect import Neglect, Seam
from wgrse_hpc.network.sketches import Sketch, Unsolvable
from wgrse_hpc.network.tails import Tails
from wgrse_hpc.units import Array

_BLEND = 0.3  # of the gap where the arms have parted, the half-width of the seam
_ROOM = 1.0  # clearances from an arm to the centre of its branch
_MARGIN = 0.1  # wavelengths of lead
_SLIGHT = math.radians(1)  # a trunk that would turn by less stays straight
_CURVED = math.radians(30)  # by which an arm turns, if it may radiate across the inside of its bend
_STEEPNESS = 4.0  # the cost of a wall of slope 1, in lengths of a level one


class Arc(NamedTuple):
    """From a place z + iy and a heading, and then straight on. Its spine is at y = `offset`."""

    start: complex
    heading: float
    length: float = 0.0
    curvature: float = 0.0
    offset: float = 0.0

    @property
    def angle(self) -> float:
        return self.length * self.curvature

    def place(self, y: Any, z: Any) -> Any:
        """At a distance z from its start; before that it is straight too."""
        bent = np.clip(z, 0, self.length)
        half = bent * self.curvature / 2
        chord = bent * np.sinc(half / np.pi) * np.exp(1j * half)
        beyond = (z - bent + 1j * (y - self.offset)) * np.exp(2j * half)
        return self.start + (chord + beyond) * cmath.rect(1, self.heading)

    def located(self, places: Array) -> Array:
        """As z + iy, for places in a row that goes along it."""
        seen = (places - self.start) / cmath.rect(1, self.heading)
        if not self.angle:
            return seen + 1j * self.offset
        spokes = 1 + 1j * self.curvature * seen
        z = np.unwrap(np.angle(spokes)) / self.curvature
        on_arc = z + 1j * (self.offset + (1 - np.abs(spokes)) / self.curvature)
        past = (places - self.place(0, self.length)) / cmath.rect(1, self.heading + self.angle)
        return np.where(np.maximum.accumulate(z) < self.length, on_arc, past + self.length)


class Half(NamedTuple):
    """Its z runs outwards from the junction's middle."""

    trunk: Arc
    branches: tuple[Arc, Arc]  # the lower and the upper
    seam_width: float  # half of it
    length: float

    @property
    def split(self) -> float:
        return self.trunk.start.real + self.trunk.length

    def place(self, y: Any, z: Any) -> Any:
        lower, upper = (branch.place(y, z - self.split) for branch in self.branches)
        outer = np.where(y < self.branches[0].offset, lower, upper)
        return np.where(z <= self.split, self.trunk.place(y, z - self.trunk.start.real), outer)

    def pieces(self) -> list[tuple[Fork | None, float]]:
        """Each with its length."""
        (lower, upper), trunk = self.branches, self.trunk
        whole = Fork(trunk.curvature, trunk.curvature, 0.0, 1.0)
        found = [(None, trunk.start.real), (whole, trunk.length)]
        for start, end in pairwise(
            sorted({0, lower.length, upper.length, self.length - self.split})
        ):
            below, above = (branch.curvature * (start < branch.length) for branch in self.branches)
            found.append(
                (Fork(float(below), float(above), lower.offset, self.seam_width), end - start)
            )
        return [(fork if fork and any(fork[:2]) else None, length) for fork, length in found]


class ForkedPlane(NamedTuple):
    centre: complex
    axis: complex
    left: Half
    right: Half

    def place(self, y: Any, z: Any) -> Any:
        z = z - self.left.length
        seen = np.where(z < 0, -np.conj(self.left.place(y, -z)), self.right.place(y, z))
        return self.centre + self.axis * seen


def junction_chart(sketch: Sketch, tails: Tails, tolerance: float) -> Chart:
    clearance = tails.clearance(tolerance)
    sketch = sketch.with_endless_slabs(clearance)
    arms, body = arms_of(sketch, tails, clearance)
    centre = complex(np.mean([guide.pin.at for guide in sketch.guides]))
    axis = axis_of(arms, centre)
    is_even, is_two_ended = (is_mirrored(sketch, centre, line) for line in (axis, 1j * axis))
    inner = (np.array([arm.points[0] for arm in arms]) - centre) / axis
    middle = np.append((body - centre) / axis, inner).real
    shift = complex((middle.min() + middle.max()) / 2 * (not is_two_ended), inner.imag.mean())
    centre += axis * (shift.real if is_even else shift)
    # Corners of the body stay on the straight part of the trunk.
    start = (np.ptp(middle) / 2 + sketch.widths[0] / 4) * bool(
        len(body) or np.ptp(middle) > clearance
    )
    ways = [1 if math.cos(arm.heading(0.0) - cmath.phase(axis)) > 0 else -1 for arm in arms]
    halves = dict[int, Half]()
    for way in (-1, 1):
        own = [arm.seen(centre, axis, way) for arm, its in zip(arms, ways) if its == way]
        try:
            is_copy = is_two_ended and way > 0
            halves[way] = halves[-1] if is_copy else _half(own, start, tails, clearance, is_even)
        except _Tangled as error:
            place = error.at if way > 0 else -error.at.conjugate()
            raise Unsolvable(str(error), centre + axis * place) from None
    return _charted(
        sketch, ForkedPlane(centre, axis, *halves.values()), arms, ways, tails, tolerance
    )


class _Tangled(Exception):
    def __init__(self, cause: str, at: complex) -> None:
        super().__init__(cause)
        self.at = at


def _half(arms: list[Arm], start: float, tails: Tails, clearance: float, is_even: bool) -> Half:
    margin = _MARGIN * tails.wavelength
    start = round(_last_parallel_plane(arms, start, margin))
    arms = sorted(arms, key=lambda arm: arm.at(arm.crossing(start)).imag)
    groups = [[*own] for _, own in groupby(arms, key=lambda arm: np.round(arm.facing, 9))]
    if len(groups) > 2:
        raise _Tangled("more than two arms on one side of a junction face different ways", start)
    trunk, seam, gap = Arc(complex(start), 0.0), 0.0, 1.0
    if len(groups) == 2:
        trunk, seam, gap = _trunk(groups, start, clearance, is_even)
    origin = Arc(complex(trunk.place(seam, trunk.length)), trunk.angle, offset=seam)
    sides = (-1, 1) if len(groups) == 2 else (0,)
    branches = [_branch(origin, own, side, clearance, gap) for own, side in zip(groups, sides)]
    branches = branches or [origin]
    if is_even and len(groups) == 2:
        branches[0] = branches[1]._replace(curvature=-branches[1].curvature)
    ends = [margin, *(branch.length for branch in branches)]
    for branch, group in zip(branches, groups):
        beyond = cmath.rect(1, branch.heading + branch.angle)
        last = branch.place(0, branch.length)
        ends += [branch.length + ((arm.pin - last) / beyond).real + margin for arm in group]
    length = start + trunk.length + math.ceil(max(ends))
    return Half(trunk, (branches[0], branches[-1]), math.ceil(_BLEND * gap), length)


def _last_parallel_plane(arms: list[Arm], start: float, margin: float) -> float:
    """The trunk stays straight for as long as all arms run along it."""
    ends = []
    for arm in arms:
        ahead = arm.points[arm.along >= arm.crossing(start)]
        is_off = np.abs(ahead.imag - ahead[0].imag) > 1e-3
        ends.append(ahead[is_off.argmax() - 1].real if is_off.any() else math.inf)
    last = min(ends, default=math.inf)
    return last - margin if start + 4 * margin < last < math.inf else start


def _trunk(
    groups: list[list[Arm]], start: float, clearance: float, is_even: bool
) -> tuple[Arc, float, float]:
    """As far as where the two groups have parted; and the y and the width of their gap there."""
    pair, parted = (groups[0][-1], groups[1][0]), []
    for arm, other in (pair, pair[::-1]):
        line = shapely.LineString(np.column_stack([other.points.real, other.points.imag]))
        gaps = shapely.distance(shapely.points(arm.points.real, arm.points.imag), line)
        short = clearance - (gaps - (arm.width + other.width) / 2)
        if short[-1] > 0:
            raise _Tangled("two arms of a junction part too slowly", arm.pin)
        rising = -np.maximum.accumulate(short[::-1])[::-1]
        parted.append(max(float(np.interp(0, rising, arm.along)), arm.crossing(start)))
    middle = complex(np.mean([arm.at(along) for arm, along in zip(pair, parted)]))
    angle = float(np.mean([arm.heading(along) for arm, along in zip(pair, parted)]))
    angle *= abs(angle) > _SLIGHT and not is_even and middle.real - start > pair[0].width
    along = (middle.real - start) * (angle / math.tan(angle) if angle else 1)
    length = max(round(along + angle * middle.imag), 0)
    trunk = Arc(complex(start), 0.0, length, angle / length if length else 0.0)
    each = (trunk.located(arm.points) for arm in pair)
    low, high = (float(np.interp(length, np.maximum.accumulate(o.real), o.imag)) for o in each)
    gap = high - low - (pair[0].width + pair[1].width) / 2
    return trunk, 0.0 if is_even else round((low + high) / 2), min(gap, clearance)


def _branch(origin: Arc, arms: list[Arm], side: int, clearance: float, gap: float) -> Arc:
    """The cheapest arc that turns to the arms' facing. They must keep away from its centre, and on
    their `side` of the seam."""
    ahead = [arm.points[origin.located(arm.points).real > 0] for arm in arms]
    turned = np.unwrap(np.angle(np.diff(ahead[0]) / cmath.rect(1, origin.heading)))[-1]
    angle = cmath.phase(arms[0].facing) - origin.heading
    angle = turned + math.remainder(angle - turned, 2 * math.pi)
    is_straight, best = abs(angle) < 1e-9, (math.inf, origin)
    for radius in [0.0] if is_straight else np.geomspace(clearance, 400 * clearance, 150).tolist():
        length = math.ceil(radius * abs(angle))
        branch, cost = (
            origin._replace(length=length, curvature=angle / length if length else 0),
            0.0,
        )
        for arm, points in zip(arms, ahead):
            seen = branch.located(points)
            steps, offsets = np.diff(seen), seen.imag[1:] - origin.offset
            h = 1 - branch.curvature * offsets * (seen.real[1:] < length)
            lags = np.abs(np.angle(h * steps.real + 1j * steps.imag))
            first = 1 - branch.curvature * (origin.located(points[:1]).imag - origin.offset)
            room = np.append(first, h).min() * radius - arm.width / 2 if length else math.inf
            is_aside = not side or (side * offsets).min() > 0.45 * (gap + arm.width)
            is_fit = room > _ROOM * clearance and lags.max() < STEEPEST and is_aside
            slopes = steps.imag / np.maximum(steps.real, 1e-9)
            cost += _STEEPNESS * slopes @ steps.imag if is_fit else math.inf
            past_pin = np.abs(points - arm.pin).argmin()
            cost += max(seen.real[past_pin], length)
        best = min(best, (cost, branch), key=lambda pair: pair[0])
    if math.isinf(best[0]):
        raise _Tangled("an arm of a junction turns too sharply to be followed", arms[0].pin)
    return best[1]


def _charted(
    sketch: Sketch,
    plane: ForkedPlane,
    arms: list[Arm],
    ways: list[int],
    tails: Tails,
    tolerance: float,
) -> Chart:
    pieces = [own for own in (*plane.left.pieces()[::-1], *plane.right.pieces()) if own[1]]
    runs = [(fork, sum(own[1] for own in run)) for fork, run in groupby(pieces, lambda p: p[0])]
    joints = np.cumsum([0.0, *(length for _, length in runs)]).tolist()
    ends, grid, widest = [], [], sketch.widths[1]
    for arm, way in zip(arms, ways):
        half, seen = (plane.left, plane.right)[way > 0], arm.seen(plane.centre, plane.axis, way)
        inner = half.trunk.located(seen.points) + half.trunk.start.real
        is_outer = np.maximum.accumulate(inner.real) > half.split
        branch = half.branches[bool(inner.imag[is_outer.argmax()] > half.branches[0].offset)]
        places = np.append(inner[~is_outer], branch.located(seen.points[is_outer]) + half.split)
        grid.append(plane.left.length + way * places.real + 1j * places.imag)
        pin = (seen.pin - branch.place(0, half.length - half.split)) / seen.facing
        ends.append(End(int(way > 0), float(pin.imag), -float(pin.real)))
    unroller = Unroller(plane, np.concatenate(grid), joints, tails, tolerance, sketch.slack_nm)
    layers, cores = [], sketch.cores(max(end.beyond_nm for end in ends) + widest)
    for number, layer in enumerate(sketch.layers):
        each = zip(sketch.guides, ends)
        leads = (guide.area(guide.spans[number], end.beyond_nm + widest / 4) for guide, end in each)
        whole = shapely.Polygon() if number in sketch.slabs else shapely.union_all([layer, *leads])
        layers.append(unroller.polygons(shapely.simplify(whole, 2e-4), joints[-1], cores))
    walls = np.concatenate([points for layer in layers for points in layer]) @ [1, 1j]
    seams = (_seam(plane, way, walls) for way in (-1, 1))
    neglect = Neglect(
        stray=sketch.slab_room,
        has_slab=bool(sketch.slabs),
        misplaced_nm2=unroller.misplaced_nm2,
        seams=(*filter(None, seams),),
    )
    if any(np.ptp(np.angle(np.diff(arm.points) / arm.facing)) > _CURVED for arm in arms):
        neglect = neglect._replace(chord=joints[-1] / 2)
    frame = Frame(cmath.phase(plane.axis), forks=(*zip((fork for fork, _ in runs), joints[1:]),))
    length = round(joints[-1], DECIMALS)
    return Chart(plane, length, frame, layers, slab_boxes(sketch, length), ends, neglect)


def _seam(plane: ForkedPlane, way: int, walls: Array) -> Seam | None:
    """`walls` are places z + iy of the chain."""
    half = (plane.left, plane.right)[way > 0]
    lower, upper = half.branches
    if lower == upper:
        return None
    beyond = walls[way * (walls.real - plane.left.length) >= half.split]
    nearest = beyond[np.abs(beyond.imag - lower.offset).argmin()]
    if (room := abs(nearest.imag - lower.offset) - half.seam_width) < 0:
        place = complex(plane.place(nearest.imag, nearest.real))
        raise Unsolvable("something lies between two arms that part, and is no slab", place)
    distance = half.split + max(lower.length, upper.length) / 2
    return Seam(abs(upper.angle - lower.angle), half.seam_width, float(room), distance)
