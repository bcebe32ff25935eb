"""The chart of a lone guide between two pins, whose frame follows its own axis."""

import cmath
import math

import numpy as np
import shapely

from wgrse_hpc.device.areas import Area, as_rows, polygons_in
from wgrse_hpc.device.frames import Frame
from wgrse_hpc.device.turns import NEAREST_EDGE
from wgrse_hpc.network.charts import DECIMALS, Chart, End, Unroller, slab_boxes
from wgrse_hpc.network.courses import Course, Stretch, fitted_bends, straight
from wgrse_hpc.network.neglect import Neglect
from wgrse_hpc.network.sketches import Sketch, Unsolvable
from wgrse_hpc.network.tails import Tails
from wgrse_hpc.network.wires import Wire

_MARGIN = 0.05  # wavelengths of lead at each end
_LONG_STRAIGHT = 2.0  # wavelengths; a shorter one may be a chord of a curve
_STRAY = 0.015  # of its width, by which its middle may stray from the frame's
_WIDEST_BAND = 20.0  # wavelengths to either side, within which other layers are kept as drawn
_WOBBLE = 0.1  # radians
_STATIONS_PER_RADIAN = 20


def wire_between_pins(sketch: Sketch, wires: list[Wire]) -> Wire | None:
    """From the first pin to the second, if there are just two."""
    places = [guide.pin.at for guide in sketch.guides]
    for wire in wires if len(places) == 2 else ():
        if max(map(wire.distance_from, places)) < sketch.widths[1] / 2:
            return (
                wire
                if wire.position_of(places[0]) < wire.position_of(places[1])
                else wire.reversed()
            )
    return None


def is_a_plain_turn(wire: Wire) -> bool:
    """Otherwise the radiation of one bend may cross another, which its frame does not show."""
    along = np.arange(0, wire.length, 2 * wire.widths.max())
    headings = np.unwrap(np.angle(np.diff(wire.at(along))))
    net = abs(headings[-1] - headings[0])
    rising = (headings - headings[0]) * (1 if headings[-1] > headings[0] else -1)
    turning = net + 2 * (np.maximum.accumulate(rising) - rising).max()
    return bool(turning < net + _WOBBLE and net < math.pi + _WOBBLE)


def lone_chart(sketch: Sketch, wire: Wire, tails: Tails, tolerance: float) -> Chart:
    course, clearance = _course_of(sketch, wire, tails), tails.clearance(tolerance)
    beyond, half_core = _MARGIN * tails.wavelength, float(wire.widths.max()) / 2
    radius = 1 / (course.sharpest or 1e-300)
    if half_core > (1 - NEAREST_EDGE) * radius:
        z = np.linspace(0, course.length, 2000)
        place = course.place(0, z[np.abs(course.curvature(z)).argmax()])
        raise Unsolvable(f"a radius of {radius:.4g} nm is too small for its guide", complex(place))
    z = course.stations(min(radius / _STATIONS_PER_RADIAN, tails.wavelength), beyond)
    most = min((1 - NEAREST_EDGE) * radius, _WIDEST_BAND * tails.wavelength)
    z = np.union1d(
        z, np.arange(0, course.length, 4 * most)
    )  # a straight's end may be nearer another
    wide = _Band(course, z, most, half_core)
    near = _Band(course, z, min(half_core + clearance, wide.half_width), half_core)
    lead_nm = 2 * (beyond + wide.half_width)
    kept = [
        near.holding(layer) or wide.holding(layer, near) for layer in sketch.with_leads(lead_nm)
    ]
    if not all(kept):
        sketch = sketch.with_endless_slabs(near.half_width - half_core)
    for number, (layer, own) in enumerate(zip(sketch.with_leads(lead_nm), kept)):
        if not own and number not in sketch.slabs:
            place = shapely.get_coordinates(layer & near.flanks)[0] @ [1, 1j]
            raise Unsolvable("a layer reaches to a bent guide, but does not follow it", place)
    areas = [own[0] if own else shapely.Polygon() for own in kept]
    joints = sorted({0.0, *np.cumsum([sum(s[0] for s in bend) for bend in course.bends]).tolist()})
    grid = z + 1j * wide.half_width * np.linspace(-1, 1, 5)[:, None]
    unroller = Unroller(course, grid, joints, tails, tolerance, sketch.slack_nm)
    length = round(course.length, DECIMALS)
    first, last = unroller.located(np.array([guide.pin.at for guide in sketch.guides])).tolist()
    outer = course.place(np.array([first.imag, last.imag]), np.array([0, length]))
    ends = [
        End(lead, place.imag, float(((at - guide.pin.at) / guide.pin.facing).real))
        for lead, (place, at, guide) in enumerate(zip((first, last), outer, sketch.guides))
    ]
    left_out = shapely.union_all([a - b.buffer(1) for a, b in zip(sketch.layers, areas)])
    stray = math.inf if left_out.is_empty or sketch.slabs else float(left_out.distance(wire.line))
    unseen = np.isfinite(wire.gaps) & (wire.gaps > near.half_width - half_core)
    neighbours = wire.gaps[unseen], np.gradient(wire.along)[unseen]
    layers = [unroller.polygons(area, length, sketch.cores(lead_nm)) for area in areas]
    if not is_a_plain_turn(wire):
        stray = min(stray, length / 4)
    neglect = Neglect(neighbours, min(stray, sketch.slab_room), bool(sketch.slabs))
    return Chart(
        course,
        length,
        Frame(float(course.heading(0)), (*course.turns,)),
        layers,
        slab_boxes(sketch, length),
        ends,
        neglect._replace(misplaced_nm2=unroller.misplaced_nm2),
    )


class _Band:
    """The plane to either side of a course: so far, or less if it would overlap itself."""

    def __init__(self, course: Course, z: np.ndarray, half_width: float, half_core: float) -> None:
        while True:
            sides = [as_rows(course.place(way * half_width, z)) for way in (-1, 1)]
            self.area = shapely.Polygon(np.vstack([sides[0], sides[1][::-1]]))
            if self.area.is_valid or half_width < 1.1 * half_core:
                break
            half_width = half_core + 0.7 * (half_width - half_core)
        if not self.area.is_valid:
            raise Unsolvable("the guide comes back too near to itself", course.start)
        self.half_width, self.flanks = half_width, shapely.multilinestrings(sides)

    def holding(self, layer: Area, reaching: "_Band | None" = None) -> list[Area]:
        """What it holds of the layer, as one entry; none if that runs across its flanks."""
        parts = polygons_in(layer & self.area)
        inside = shapely.union_all(
            [p for p in parts if not reaching or p.intersects(reaching.area)]
        )
        return [] if shapely.dwithin(inside, self.flanks, 1e-3) else [inside]


def _course_of(sketch: Sketch, wire: Wire, tails: Tails) -> Course:
    """Straight wherever the guide long is, and with a margin beyond each pin."""
    (first, last), margin = sketch.guides, _MARGIN * tails.wavelength
    start, end = (g.pin.at - 1j * g.pin.facing * sum(g.core) / 2 for g in (first, last))
    span = wire.position_of(start), wire.position_of(end)
    straights = [(start + margin * first.pin.facing, start, -first.pin.facing)]
    for own in wire.straights:
        low, high = wire.position_of(own.start), wire.position_of(own.end)
        a, b = start if low < span[0] else own.start, end if high > span[1] else own.end
        is_lead = low < span[0] - margin or high > span[1] + margin
        inside = min(high, span[1]) - max(low, span[0])
        if inside > (sketch.slack_nm if is_lead else _LONG_STRAIGHT * tails.wavelength):
            straights.append((a, b, own.direction))
    straights.append((end, end + margin * last.pin.facing, last.pin.facing))
    bends, (origin, _, facing) = list[list[Stretch]](), straights[0]
    heading = start_heading = cmath.phase(facing)
    here = before = origin
    for number, (a, b, direction) in enumerate(straights):
        is_last, turn = number == len(straights) - 1, cmath.phase(direction) - heading
        turn = math.remainder(turn, 2 * math.pi)
        if abs(a - before) > sketch.slack_nm or (is_last and abs(turn) > 1e-12):
            if abs(a - before) <= sketch.slack_nm:  # a straight that the grid has turned a little
                a, b = a + direction * margin / 2, b
            between = wire.between(wire.position_of(before) + 1, wire.position_of(a) - 1)
            points = np.array([before, *wire.points[between], a])
            bend = fitted_bends(points, heading, heading + turn, _STRAY * sketch.widths[0])
            if not bend:
                raise Unsolvable("the guide winds too much to be followed", before)
            bends.append(bend)
            so_far = Course(here, heading, [bend])
            here, heading = complex(so_far.place(0, so_far.length)), heading + turn
        length = ((b - here) / cmath.rect(1, heading)).real
        bends.append(straight(length))
        here, before = here + cmath.rect(length, heading), b
    return Course(origin, start_heading, bends)
