"""Chooses how a layout with pins is solved: as one chain if that can be, or else as a network."""

import cmath
import math
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.case.part import Part
from wgrse_hpc.case.pinned_layout import PinGuide
from wgrse_hpc.device.areas import as_rows, polygons_in, rings_of
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.model import leads
from wgrse_hpc.network.charts import Chart
from wgrse_hpc.network.cutting import Cut, Key, Piece, cuts_of, guide_at, pieces_of
from wgrse_hpc.network.junctions import junction_chart
from wgrse_hpc.network.lone import is_a_plain_turn, lone_chart, wire_between_pins
from wgrse_hpc.network.network import Chain, Link, Member, Network, Terminal
from wgrse_hpc.network.parts import PartMaker
from wgrse_hpc.network.sketches import Sketch, Unsolvable
from wgrse_hpc.network.tails import Tails
from wgrse_hpc.network.upright import quarters_from, upright_chart
from wgrse_hpc.network.wires import Wire
from wgrse_hpc.units import HC_EV_NM

_GENTLE = math.radians(50)  # of a wire against the axis; a mesh can still move with it
_TURNED = 3.0  # widths that a wire must run more steeply than that, to count as turning
_WELL_GUIDED = 0.3  # of the first mode's decay rate; such modes are carried from part to part
_TRUE_PLANE_WAVES = (
    500.0  # square wavelengths in the cladding, of a planar cell that is solved whole
)
_BENT_FRAME_FLOOR = 3e-5  # below this tolerance a tight bend's centre of curvature may show
_USUAL_LOSS = 0.02  # for which room is left in the tolerance, since a chart may neglect radiation
# Into which a strip's tolerance is divided, since each tenfold costs tenfold: for a lone guide, and
# for a junction, which is much the dearer.
_MOST_SHARES = 3.0, 1.5
_FAR_FACES = 1.0  # wavelengths from a core to a wafer, and twice that to a slab's edge
_FAR_TOLERANCE = 3e-4  # below this, even the radiation of a good cell matters
_APART = 20.0  # wavelengths between two devices in one cell
_N_EFF_SHARE = 0.05  # of the tolerance, for the phase along all straight guides


@lru_cache(maxsize=4)
def planned(case: Case, with_far_faces: bool = False) -> Network:
    planner = Planner(case, with_far_faces)
    network = replace(planner.network(), is_simplified=planner.is_simplified)
    returned = (
        chain.chart.neglect.returned_by_faces(planner.tails) * chain.chart.least_radiated
        for chain in network.chains
    )
    if network.is_simplified and max(returned) > case.solver.tolerance:
        return planned(case, True)  # a try without them would be in vain
    return network


class Planner:
    """A strip is first tried without its far faces, which only its radiation meets: those of a
    wafer, and the edges of a wide slab. They would cost several times the rest."""

    def __init__(self, case: Case, with_far_faces: bool = False) -> None:
        assert case.pinned
        layout, self._case = case.pinned, case
        self._tolerance, self._modes = case.solver.tolerance, case.plain["device"].get("modes")
        drawn = Sketch(layout.layers(), layout.guides, layout.core_layers, layout.slack_nm)
        self._energies = sorted({float(case.energy_ev.min()), float(case.energy_ev.max())})
        self._has_side_ports = kind_of(case).has_side_ports
        is_tried = (
            not (with_far_faces or self._has_side_ports) and self._tolerance >= _FAR_TOLERANCE
        )
        far = _FAR_FACES * HC_EV_NM / self._energies[0] if is_tried else math.inf
        self._maker = PartMaker(case, far if is_tried and not drawn.has_thin_cores else math.inf)
        # Further modes may be a slab's own.
        self._sketch = drawn.with_endless_slabs(2 * far) if self._modes == 1 else drawn
        self._take_modes(self._modes)
        tail = math.exp(-self.tails.decay * self._maker.wafer_nm)  # of power, in a narrower core
        if self.tails.k0 * layout.guide_length * tail > _N_EFF_SHARE * self._tolerance:
            self._maker = PartMaker(case)
        if self._clearance > self._sketch.slab_room:
            self._sketch = drawn
        self._take_modes(self._modes)
        self.is_simplified = bool(self._sketch.slabs) or math.isfinite(self._maker.wafer_nm)

    def _take_modes(self, modes: int | None) -> None:
        guides = [self._guide(guide, modes) for guide in self._sketch.guides]
        for guide, own in zip(self._sketch.guides, guides):
            if not any(leads.leads(own, energy)[0].count for energy in self._energies):
                raise WgrseError(
                    f"layout.pins: the guide of {guide.pin} has no guided mode in the sweep; it "
                    "must be denser than the cladding, and large enough"
                )
        each = (Tails.of(guides, energy, self._sketch.widths[0]) for energy in self._energies)
        self._modes, self.tails = modes, min(each, key=lambda tails: tails.decay)
        self._clearance = self.tails.clearance(self._tolerance)

    def _guide(self, guide: PinGuide, modes: int | None, tolerance: float = 0.0) -> Part:
        return self._maker.of_guide(guide, self._sketch.slabs, modes, tolerance or self._tolerance)

    def network(self) -> Network:
        sketch, wires = self._sketch, self._wires(self._sketch)
        is_one = self._is_one_group
        if is_one and (
            self._gentle_axis(sketch, wires) or self._is_for_the_true_plane(sketch, wires)
        ):
            return self._whole()
        refusal = None
        for eagerly in (False, True):
            try:
                if is_one and not cuts_of(sketch, wires, self.tails, self._clearance, eagerly):
                    return self._whole()
                return self._cut_up(eagerly)
            except Unsolvable as error:
                refusal = refusal or error
        if self._has_side_ports and self._upright_axis(sketch):
            return self._whole()
        assert refusal
        raise refusal

    @property
    def _is_one_group(self) -> bool:
        """Unlike an array of devices, between which a mesh would be wasted."""
        reach = max(_APART * self.tails.wavelength, 2 * self._clearance) / 2
        cores = self._sketch.cores(0.0).simplify(self._sketch.widths[0] / 4)
        return len(polygons_in(cores.buffer(reach, quad_segs=2))) == 1

    def chain_from_pin(self, number: int) -> Chain:
        axis = -self._sketch.guides[number].pin.facing
        chart = upright_chart(self._sketch, axis, self.tails, self._tolerance)
        return self._chain(self._sketch, self._tolerance, chart)

    def _wires(self, sketch: Sketch) -> list[Wire]:
        return sketch.wires(2 * self._clearance + 4 * sketch.widths[1], 3 * self._clearance)

    def _gentle_axis(self, sketch: Sketch, wires: list[Wire]) -> complex | None:
        """Along which all its pins face, and from which no guide between them turns far."""
        axis = _preferred(-sketch.guides[0].pin.facing)
        quarters = quarters_from(axis, sketch)
        if quarters is None or any(quarter % 2 for quarter in quarters):
            return None
        for wire in wires:
            steps = np.diff(wire.points) / axis
            is_steep = np.abs(steps.imag) > math.sin(_GENTLE) * np.abs(steps)
            is_curved = np.abs(steps[~is_steep]).sum() > sketch.widths[0]  # and so no tooth or bar
            if is_curved and np.abs(steps[is_steep]).sum() > _TURNED * sketch.widths[0]:
                return None
        return axis

    def _upright_axis(self, sketch: Sketch) -> complex | None:
        """Of the two that the pins allow, that along which it is the longer."""
        first = _preferred(-sketch.guides[0].pin.facing)
        if (quarters := quarters_from(first, sketch)) is None:
            return None
        places = np.concatenate([*rings_of(sketch.cores(0.0))]) / first
        is_tall = np.ptp(places.imag) > 1.2 * np.ptp(places.real)
        is_tall &= any(quarter % 2 for quarter in quarters) and not self._maker.has_a_heading
        return _preferred(1j * first) if is_tall else first

    def _is_for_the_true_plane(self, sketch: Sketch, wires: list[Wire]) -> bool:
        """There a planar cell keeps all its radiation, and so meets any tolerance."""
        if not (self._has_side_ports and (axis := self._upright_axis(sketch))):
            return False
        places = np.concatenate([*rings_of(sketch.cores(0.0))]) / axis * self.tails.light
        is_small = np.ptp(places.real) * np.ptp(places.imag) < 4 * np.pi**2 * _TRUE_PLANE_WAVES
        wire = wire_between_pins(sketch, wires)
        is_plain = wire and is_a_plain_turn(wire) and self._tolerance >= _BENT_FRAME_FLOOR
        return is_small and not is_plain

    def _chart(self, sketch: Sketch) -> Chart:
        wires, aims = self._wires(sketch), (self.tails, self._tolerance)
        if axis := self._gentle_axis(sketch, wires):
            return upright_chart(sketch, axis, *aims)
        upright = self._upright_axis(sketch) if self._has_side_ports else None
        if upright and self._is_for_the_true_plane(sketch, wires):
            return upright_chart(sketch, upright, *aims)
        try:
            if wire := wire_between_pins(sketch, wires):
                return lone_chart(sketch, wire, *aims)
            if upright:
                return upright_chart(sketch, upright, *aims)
            if self._maker.has_a_heading:
                place = complex(np.mean([guide.pin.at for guide in sketch.guides]))
                raise Unsolvable(
                    "arms leave a junction at an angle, in a crystal whose axis is in the plane",
                    place,
                )
            return junction_chart(sketch, *aims)
        except Unsolvable:
            if not upright:
                raise
            return upright_chart(sketch, upright, *aims)

    def _chain(self, sketch: Sketch, tolerance: float, chart: Chart | None = None) -> Chain:
        chart = chart or self._chart(sketch)
        if chart.frame.side_faces and self._maker.has_a_heading:
            raise Unsolvable(
                "an arm cannot leave sideways in a planar crystal", sketch.guides[0].pin.at
            )
        guides = [
            self._maker.of_guide(guide, sketch.slabs, self._modes, self._tolerance)
            for guide in sketch.guides
        ]
        near = chart.neglect._replace(stray=math.inf) if self.is_simplified else chart.neglect
        neglected = float(near.error(self.tails, np.array(_USUAL_LOSS)))
        tolerance *= max(math.floor(50 * (0.99 - neglected / self._tolerance)) / 50, 0.5)
        chart = chart._replace(neglect=chart.neglect._replace(wafer_nm=self._maker.wafer_nm))
        return Chain(self._maker.of_chart(chart, self._modes, tolerance), chart, guides)

    def _whole(self) -> Network:
        sketch = self._sketch
        chain = self._chain(sketch, self._tolerance)
        outlets = [Link(((0, n), (0, n)), guide) for n, guide in enumerate(chain.guides)]
        pins = [guide.pin for guide in sketch.guides]
        return Network(pins, [Member(chain, sketch.cores(0.0))], outlets)

    def _cut_up(self, eagerly: bool) -> Network:
        return copy(self)._with_carried_modes(eagerly) or self._whole()

    def _with_carried_modes(self, eagerly: bool) -> Network | None:
        """None if those reach too far for any cut."""
        self._sketch = sketch = self._sketch.with_endless_slabs(self._clearance)
        self._take_modes(self._carried_modes())
        wires = self._wires(sketch)
        cuts = cuts_of(sketch, wires, self.tails, self._clearance, eagerly)
        if not cuts and self._is_one_group:
            return None
        if len(cuts) > limits.CUTS:
            raise WgrseError(f"layout: it needs more than the limit of {limits.CUTS} cuts")
        pieces, left_out = pieces_of(sketch, cuts, self.tails, self._clearance)
        members, terminals = self._members(pieces, cuts)
        links = self._links(cuts, terminals)
        outlets = [
            Link((own, own), members[own[0]].chain.guides[own[1]])
            for own in (terminals[number, False] for number in range(len(sketch.guides)))
        ]
        gaps = np.concatenate([wire.gaps for wire in wires])
        lengths = np.concatenate([np.gradient(wire.along) for wire in wires])
        unseen = np.isfinite(gaps) & (gaps > self._clearance) & self._are_apart(wires, members)
        stray = shapely.distance(left_out, shapely.union_all([m.area for m in members]))
        pins, faces = [g.pin for g in sketch.guides], [c.face(s) for c in cuts for s in (0, 1)]
        neighbours = gaps[unseen], lengths[unseen] / 2  # each gap is seen from both its sides
        return Network(pins, members, outlets, links, faces, neighbours, stray.min(initial=np.inf))

    def _are_apart(self, wires: list[Wire], members: list[Member]) -> Any:
        """Which samples of the wires lie on no junction, whose own chain has their coupling."""
        junctions = [member.area for member in members if len(member.chain.guides) != 2]
        places = np.concatenate([wire.points for wire in wires])
        return ~shapely.contains_xy(shapely.union_all(junctions), places.real, places.imag)

    def _carried_modes(self) -> int | None:
        if self._modes is None:
            return None
        counts = [self._modes]
        for guide in self._sketch.guides:
            ports = leads.leads(self._guide(guide, None), self._energies[0])[0]
            rates = np.sqrt(np.maximum(ports.n_eff.real**2 - ports.cutoff_index**2, 0))
            counts.append(int(np.count_nonzero(rates > _WELL_GUIDED * rates.max(initial=0))))
        return max(counts)

    def _members(
        self, pieces: list[Piece], cuts: list[Cut]
    ) -> tuple[list[Member], dict[tuple[Key, bool], Terminal]]:
        """And the terminal of each pin or side of a cut, on the member that is undone or not."""
        known, members = list[tuple[Sketch, Chain]](), list[Member]()
        terminals = dict[tuple[Key, bool], Terminal]()
        undone_from = len(pieces) - sum(bool(cut.curvature) for cut in cuts)
        for number, (sketch, keys, area) in enumerate(pieces):
            matches = ((c, congruence(sketch, s, self._maker.has_a_heading)) for s, c in known)
            chain, match = next(((c, match) for c, match in matches if match), (None, None))
            if not (chain and match):
                most = math.inf if self._has_side_ports else _MOST_SHARES[len(keys) > 2]
                tolerance = self._tolerance / min(len(pieces), most)
                chain, match = self._chain(sketch, tolerance), ([*range(len(keys))], False)
                known.append((sketch, chain))
            is_undone = number >= undone_from
            members.append(Member(chain, area, match[1], is_undone))
            terminals |= {(key, is_undone): (number, end) for key, end in zip(keys, match[0])}
        return members, terminals

    def _links(self, cuts: list[Cut], terminals: dict[tuple[Key, bool], Terminal]) -> list[Link]:
        sketch, found = self._sketch, []
        outlines = [[*map(as_rows, rings_of(layer))] for layer in sketch.with_leads(0.0)]
        phase = self.tails.k0 * sum(cut.length for cut in cuts) + 1
        tolerance = 10 ** math.floor(math.log10(10 * _N_EFF_SHARE * self._tolerance / phase))
        for number, cut in enumerate(cuts):
            own = guide_at(sketch, cut.face(0), outlines)
            guide = self._guide(own, self._modes, min(tolerance, self._tolerance))
            before, after = (terminals[(number, side), False] for side in (0, 1))
            if not cut.curvature:
                found.append(Link((before, after), guide, cut.length))
                continue
            for side, end in enumerate((before, after)):
                found.append(Link((end, terminals[(number, side), True]), guide))
        return found


def _preferred(axis: complex) -> complex:
    """Of it and its opposite, the one that is nearer to the layout's +x, or else to +y."""
    return axis if -math.pi / 2 + 1e-9 < cmath.phase(axis) <= math.pi / 2 + 1e-9 else -axis


def congruence(sketch: Sketch, model: Sketch, has_a_heading: bool) -> tuple[list[int], bool] | None:
    """If the sketch is the model, moved and turned: the model's number for each of its pins, and
    whether it is mirrored too."""
    areas, known = ([layer.area for layer in own.layers] for own in (sketch, model))
    if len(sketch.guides) != len(model.guides) or not np.allclose(areas, known, rtol=1e-6):
        return None
    first, ours = sketch.guides[0].pin, np.array([guide.pin.at for guide in sketch.guides])
    theirs = np.array([guide.pin.at for guide in model.guides])
    for pin, is_mirrored in ((g.pin, own) for own in (False, True) for g in model.guides):
        if has_a_heading and (is_mirrored or abs((pin.facing / first.facing).imag) > 1e-9):
            continue

        def moved(places: Any, pin: Any = pin, is_mirrored: bool = is_mirrored) -> Any:
            seen = (places - first.at) / first.facing
            return pin.at + pin.facing * (np.conj(seen) if is_mirrored else seen)

        distances = np.abs(moved(ours)[:, None] - theirs)
        if distances.min(axis=1).max() > 1e-2:
            continue
        images = shapely.transform(sketch.layers, lambda rows: as_rows(moved(rows @ [1, 1j])))  # noqa: B023
        if all((a ^ b).area <= 1e-3 * b.length for a, b in zip(images, model.layers)):
            return distances.argmin(axis=1).tolist(), is_mirrored
    return None
