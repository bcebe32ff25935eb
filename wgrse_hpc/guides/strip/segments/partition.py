"""A device as segments and spans: once for the fit, and once as the cascade's pieces."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.device.cells import Cell, Slice
from wgrse_hpc.device.geometry import Chain, Device, Node, Repeat, Uniform, chain, repeat
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.slants import Row, reach_of
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.bends.margins import bend_margins, lightest_k
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.guides.strip.section.mesher import Mesher, WaveDigits, edges_of
from wgrse_hpc.guides.strip.section.walls import (
    Lines,
    check_followed,
    farthest_reach,
    lines_of,
    storeys_of,
)
from wgrse_hpc.guides.strip.segments.blunting import blunted, without_tiny_steps
from wgrse_hpc.guides.strip.segments.extent import all_sections, room_to_move
from wgrse_hpc.guides.strip.segments.families import contacts, end_of, families_of, regrouped
from wgrse_hpc.guides.strip.segments.grouping import evenly, of_like_widths
from wgrse_hpc.guides.strip.segments.intervals import (
    Frame,
    Interval,
    intervals_of,
    sharpness,
)
from wgrse_hpc.guides.strip.segments.panels import IN_A_SPAN, PHASE, SLIVER, Panel, panels_of
from wgrse_hpc.guides.strip.segments.parts import Joint, Link, Piece, Span, mirror_image
from wgrse_hpc.guides.strip.segments.segment import Plane, Segment
from wgrse_hpc.guides.strip.segments.slanted import (
    STEEPEST,
    Leaning,
    SlantedSlice,
    end_row,
    slanted_slices,
)
from wgrse_hpc.guides.strip.segments.slants import Slants
from wgrse_hpc.guides.strip.segments.smoothing import smoothed
from wgrse_hpc.guides.strip.segments.tracks import NOTHING, Beside, Lengths, Tracks, tracks_of

_SPAN = IN_A_SPAN * PHASE  # radians in the densest medium
_LEAD = 2 * PHASE  # that the fit sees; what has got so far does not come back
# A short segment needs few functions, but radiation takes a round of the fit to cross each.
_SEGMENT, _SEGMENTS_IN_A_CELL = 24 * PHASE, 6
# A piece's own S-matrix costs about as much as a span. A shorter one is smoother in energy.
_PIECE, _PIECE_IF_SWEPT = 48 * PHASE, 12 * PHASE
_ROOM_FOR_A_SLANT = 2.0  # radians beyond the foot of a wall, in which the shear dies away
_NEGLIGIBLE_AREA = 10.0  # times the accuracy over k²; S feels about a hundredth of k² × an area
# Radians of a storey's bands, for so many digits of n_eff. A laminate misjudges a part of
# the light in the wedge that it fills, whose area goes as the square.
_BAND, _BAND_DIGITS = 0.1, 5.0
_MANY_STEPS = 8
_TOO_LONG = (
    f"device.layers: its graded layers and shapes need over the limit of {limits.STRIP_PANELS} "
    "panels along z, each of up to half a wavelength in the core; check their lengths' units"
)

Links = Link | Chain[Any] | Repeat[Any]  # a tree of links


class Meshing(NamedTuple):
    """What the meshes must serve."""

    energy_ev: float  # the highest
    digits: float  # of S
    mesh_digits: float  # of n_eff
    reach_nm: float  # how far light travels along the device
    slowest: float  # the least rate at which a port's mode decays sideways
    resolution: Resolution
    waves: WaveDigits
    slowest_port: float  # the same without leaky ones, as the first level had it


@lru_cache(maxsize=16)  # checks, prices and the solve all ask for the same
def partition_of(
    device: Device, aims: Meshing, window: Beside, coarser: Frame | None, is_swept: bool
) -> "Partition":
    """Args:
    window: places along x and along y at which the field is wanted.
    coarser: another level's frame, whose absorbers this one's go on from.
    """
    mesher = Mesher(all_sections(device), aims.energy_ev, aims.mesh_digits, aims.waves)
    mesher.edges = mesher.edges[0].outermost(), mesher.edges[1].outermost()  # all a frame needs
    wanted = tuple((*a, *b) for a, b in zip(window, room_to_move(device)))
    if any(map(reach_of, mesher.sections)):
        reach = farthest_reach(mesher.sections) * math.hypot(1, STEEPEST * bool(device.cells))
        places, room = mesher.edges[1].places, reach + _ROOM_FOR_A_SLANT / mesher.steepest
        wanted = wanted[0], (*wanted[1], places[0] - room, places[-1] + room)
    first_digits, level = aims.resolution  # the margins must be the same on all levels
    k, digits = lightest_k(device, aims.energy_ev), first_digits + 1
    inside, scaled_nm, clear_nm = bend_margins(device, k, digits, 3, level, aims.slowest_port)
    if device.turns_aside:
        mesher.edges = mesher.edges[0], mesher.edges[1]._replace(plane=None)
    wanted, slowest = (wanted[0], wanted[1] + inside), 0.7 * aims.slowest
    frame = mesher.open_axes(aims.reach_nm, wanted, aims.digits + 0.5, slowest, coarser, scaled_nm)
    return Partition(device, mesher, frame, aims.digits, is_swept, clear_nm)


class Partition:
    """Of one device, and of any others with the same sections and cells.

    Args:
        digits: of S, to which walls are smoothed and blunted.
        clear_nm: as for `stretch`.

    Attributes:
        layers: where each section of a uniform layer, or of a cell's end, stands in its segment.
    """

    def __init__(
        self,
        device: Device,
        mesher: Mesher,
        frame: Frame,
        digits: float,
        is_swept: bool,
        clear_nm: float,
    ) -> None:
        self._clear_nm = clear_nm
        self._mesher, self.frame, self._digits, self.k = mesher, frame, digits, mesher.steepest
        self.lightest_k = mesher.lightest
        self._piece_length = (_PIECE_IF_SWEPT if is_swept else _PIECE) / self.k
        self.segments, self.layers = list[Segment](), dict[Section, Plane]()
        self._cells, self._panel_count = dict[Hashable, list[Piece]](), 0
        self._beside = defaultdict[Hashable, dict[Section, None]](dict)
        self._body = cache(lambda variant: regrouped(variant, self.k))
        self._layer, self._span_of = cache(self._layer_links), cache(self._uniform_span)
        self._sliver = cache(
            lambda section: replace(self._span_of(section, SLIVER / self.k, 0), is_sliver=True)
        )
        self.cell_segments: dict[Hashable, list[Segment]] = {}
        touching = contacts(device, self._body(device))
        is_slanted = any(map(reach_of, mesher.sections))
        band = _BAND / self.k * 10 ** ((_BAND_DIGITS - mesher.digits) / 2)
        self._storeys = storeys_of(mesher.sections, band * bool(device.cells)) if is_slanted else []
        x, y = (axis.unfolded().mesh for axis in frame)
        self._bounds = (x[0].low, x[-1].high), (y[0].low, y[-1].high)
        self._negligible_nm2 = _NEGLIGIBLE_AREA * 10**-digits / self.k**2
        self._still = dict[Section, list[Lines]]()
        for family in families_of(touching):
            lines = self._lines_of(family, touching)
            self._still |= dict.fromkeys(family, lines)
            intervals = [self._straight(section, lines) for section in family]
            still = self._added(Tracks(intervals, NOTHING, NOTHING), [lines])
            self.layers |= {
                section: Plane(still, number, 0.0) for number, section in enumerate(family)
            }
        for pair in touching:
            for end, (leaf, other) in zip((1, 0), (pair, pair[::-1])):
                key = leaf.keys[1 - end] if isinstance(leaf, Cell) else end_of(leaf, 0)
                self._beside[key][end_of(other, 1 - end)] = None
        self._before_a_cell = {
            a.keys[0] for a, b in touching if isinstance(a, Cell) and isinstance(b, Cell)
        }
        self.pieces(device)

    def pieces(self, device: Device) -> Node:
        """Its layers, with pieces in place of its cells."""
        return _with_leaves(
            self._body(device), lambda o: chain(self._of_cell(o)) if isinstance(o, Cell) else o
        )

    def links(
        self, device: Device, is_for_a_fit: bool, leads_nm: tuple[float, float] = (0, 0)
    ) -> tuple[Chain[Any], float]:
        """All of it, with panels in its uniform layers too, and in a stub of each lead that is at
        least so long; and the z at which the left one starts."""

        def of_leaf(leaf: Node) -> Any:
            if isinstance(leaf, Uniform):
                return self._layer(*leaf)
            assert isinstance(leaf, Cell)
            links = [link for piece in self._of_cell(leaf) for link in piece.links]
            # Two cells meet by way of the layers' space, which must then be tested.
            if is_for_a_fit and leaf.keys[0] in self._before_a_cell:
                links.append(Link(self._sliver(leaf.ends[1])))
            return Chain((*links,))

        def stub(lead: Section, length: float) -> list[Link]:
            more = math.ceil((self.k * length - _LEAD) / _SPAN)
            plain = [self._span_of(lead, _SPAN / self.k, 0)] * more if more > 0 else []
            return [*map(Link, [self._span_of(lead, _LEAD / self.k, 1), *plain])]

        left, right = map(stub, (device.left, device.right), leads_nm)
        body = [_with_leaves(self._body(device), of_leaf)] * bool(device.body.length)
        return Chain((*mirror_image(left), *body, *right)), -sum(link.length for link in left)

    def forerunners(self, segment: Segment, coarser: "Partition") -> list[tuple[Plane, Plane]]:
        """Planes of another level's segments that are much the same as this one, each with the same
        plane of this."""
        if (coarser.layers.keys(), coarser.cell_segments.keys()) != (
            self.layers.keys(),
            self.cell_segments.keys(),
        ):
            return self._counterparts(segment, coarser)
        for section, plane in self.layers.items():
            if plane.segment is segment:
                return [(coarser.layers[section], plane)]
        key = next(key for key, segments in self.cell_segments.items() if segment in segments)
        found, (start, end) = [], (segment.tracks.start, segment.tracks.end)
        for old in coarser.cell_segments[key]:
            low, high = max(start, old.tracks.start), min(end, old.tracks.end)
            if high - low > 0.2 * (end - start):
                found.append((old.plane_at(z := low + 0.47 * (high - low)), segment.plane_at(z)))
        return found

    def _counterparts(self, segment: Segment, other: "Partition") -> list[tuple[Plane, Plane]]:
        """The same for a device that is a little different, such as a search's last one."""
        if len(other.segments) != len(self.segments):
            return []
        both = other.segments[self.segments.index(segment)], segment
        old, new = (own.plane_at(0.53 * own.tracks.start + 0.47 * own.tracks.end) for own in both)
        is_alike = [*map(len, both[0].lines)] == [*map(len, segment.lines)]
        return [(old, new)] * is_alike

    def _lines_of(self, family: list[Section], touching: list[tuple[Node, Node]]) -> list[Lines]:
        """That follow the walls of all its sections, and of the cells that end in them."""
        if not self._storeys:
            return []
        cells = dict.fromkeys(leaf for pair in touching for leaf in pair if isinstance(leaf, Cell))
        ends = (
            end_row(cell, end, self._negligible_nm2)
            for cell in cells
            for end in (0, 1)
            if cell.ends[end] in family
        )
        return lines_of([*map(Row.of, family), *ends], self._storeys)

    def _straight(self, section: Section, lines: Sequence[Lines] = ()) -> Interval:
        piece = Slice.of(section, 0.0, 0.0)
        whole = (
            SlantedSlice(Leaning.of(piece), (0.0, 0.0), self._storeys, lines)
            if self._storeys
            else piece
        )
        return next(intervals_of(whole, self.frame))

    def _added(self, tracks: Tracks, planes: Sequence[Sequence[Lines]]) -> Segment:
        if len(self.segments) == limits.STRIP_SEGMENTS:
            raise WgrseError(
                f"device.layers: its shapes need more than the limit of {limits.STRIP_SEGMENTS} "
                "distinct meshes; one is needed for about each distinct hole or tip"
            )
        shears = Slants(tracks, planes, self._bounds) if self._storeys else None
        self.segments.append(Segment(tracks, self._mesher, self.frame, shears, self._clear_nm))
        return self.segments[-1]

    def _layer_links(self, section: Section, length: float) -> Links:
        count = math.ceil(self.k * length / _SPAN - 1e-9)
        if count == 1:
            return Link(self._span_of(section, length, 2))
        end, inner = (self._span_of(section, length / count, steps) for steps in (1, 0))
        return Chain((Link(end), *[Repeat(Link(inner), count - 2)][: count - 2], Link(end, True)))

    def _uniform_span(self, section: Section, length: float, steps: int) -> Span:
        """Of a uniform layer. So many of its ends may be steps, and its start first."""
        segment, number, _ = self.layers[section]
        step = float(any(other != section for other in self._beside[section]))
        interval = segment.tracks.intervals[number].part(0.0, length)
        sharp = step * (steps > 0), step * (steps > 1)
        return Span(segment, (*panels_of(interval, number, sharp, self._mesher),))

    def _of_cell(self, cell: Cell) -> list[Piece]:
        key, image = cell.keys
        if key not in self._cells:
            pieces = list(self._in_pieces(self._links_of(cell)))
            if cell.is_symmetric:
                *outer, middle = pieces
                whole = Piece((), middle.links + mirror_image(middle.links), 2 * middle.planes[:1])
                fits = whole.length < 1.01 * self._piece_length
                pieces = [*outer, *([whole] if fits else [middle, middle.mirrored])]
                pieces += [piece.mirrored for piece in reversed(outer)]
            self._cells[image] = [piece.mirrored for piece in reversed(pieces)]
            self._cells[key] = pieces
        return self._cells[key]

    def _links_of(self, cell: Cell) -> list[Link]:
        """Of all of it; or of its first half, if the second is its mirror image."""
        k, frame, length = self.k, self.frame, cell.length
        if k * length > PHASE * limits.STRIP_PANELS:
            raise WgrseError(_TOO_LONG)
        slices = smoothed(blunted(cell, k, self._digits), k, self._digits).slices
        after, before = ([*self._beside[key], end] for key, end in zip(cell.keys, cell.ends[::-1]))
        least = 10**-self._digits / k  # a step so low reflects far less than that
        row: Iterable[Any] = without_tiny_steps(slices, before, after, least)
        if self._storeys:
            ends = [end_row(cell, end, self._negligible_nm2) for end in (0, 1)]
            row = slanted_slices([*row], ends, self._storeys, self._negligible_nm2)
        intervals = [interval for piece in row for interval in intervals_of(piece, frame)]
        first = max(sharpness(self._straight(section), intervals[0]) for section in before)
        last = max(sharpness(intervals[-1], self._straight(section)) for section in after)
        if cell.is_symmetric:
            length /= 2
            intervals = [interval for interval in intervals if interval.start < length * (1 - 1e-9)]
            intervals[-1] = intervals[-1].part(intervals[-1].start, length)
            last = min(2 * float(np.arctan(np.abs(intervals[-1].sampled_slopes[-1]).max())), 1)
        lengths = Lengths(_SPAN / k, max(_SEGMENT / k, length / _SEGMENTS_IN_A_CELL))
        if (
            sum(interval.piece.is_uniform for interval in intervals)
            > length * k / _SPAN + _MANY_STEPS
        ):
            lengths = lengths._replace(longest=length)  # a grating's light is alike all along
        if all(interval.is_straight for interval in intervals) and not cell.can_be_redrawn:
            lengths = lengths._replace(longest=length)  # and so is that of a plain bend
        beside = [_edges(before), _edges(after)]
        if self._storeys:  # a joint's two sides must be sheared alike, and so need the same lines
            beside = [_lines_in(self.layers[end].segment) for end in cell.ends]
        beyond = NOTHING if cell.is_symmetric else beside[1]
        tracked = list(tracks_of(intervals, beside[0], beyond, k, lengths))
        inner = (sharpness(a.intervals[-1], b.intervals[0]) for a, b in pairwise(tracked))
        links, plane = list[Link](), self.layers[cell.ends[0]]
        shears = self._shears(cell, [interval for each in tracked for interval in each.intervals])
        for tracks, sharp in zip(tracked, pairwise([first, *inner, last])):
            segment = self._added(tracks.fenced(k, frame[1].plane is not None), shears)
            spans, shears = list(self._spans(segment, sharp)), shears[len(tracks.intervals) :]
            links += [Link(Joint(plane, spans[0].plane(0))), *map(Link, spans)]
            plane = spans[-1].plane(1)
        self.cell_segments[cell.keys[0]] = self.segments[-len(tracked) :]
        return (
            links if cell.is_symmetric else [*links, Link(Joint(plane, self.layers[cell.ends[1]]))]
        )

    def _shears(self, cell: Cell, intervals: list[Interval]) -> list[Sequence[Lines]]:
        """The lines on the ends of all its intervals."""
        own = [[i.slanted.lines(z) for z in (i.start, i.end)] for i in intervals if i.slanted]
        if not own:
            return []
        first, last = (self._still[end] for end in cell.ends)
        last = [*own[-1][1]] if cell.is_symmetric else last
        check_followed(own[0][0], first)
        check_followed(own[-1][1], last)
        return [first, *([*a[1], *b[0]] for a, b in pairwise(own)), last]

    def _spans(self, segment: Segment, ends: tuple[float, float]) -> Iterator[Span]:
        intervals: Sequence[Interval] = segment.tracks.intervals
        joints = [ends[0], *(sharpness(*two) for two in pairwise(intervals)), ends[1]]
        runs = list[list[Panel]]()
        for number, (interval, sharp) in enumerate(zip(intervals, pairwise(joints))):
            runs += [[]] * (not number or sharp[0] == 1)
            runs[-1] += (panels := panels_of(interval, number, sharp, self._mesher))
            self._panel_count += len(panels)
            if self._panel_count > limits.STRIP_PANELS:
                raise WgrseError(_TOO_LONG)
        for run in (part for whole in runs for part in of_like_widths(whole, segment.tracks)):
            for group in evenly(run, [panel.end - panel.start for panel in run], _SPAN / self.k):
                yield Span(segment, group)

    def _in_pieces(self, links: list[Link]) -> Iterator[Piece]:
        for group in evenly(links, [link.length for link in links], self._piece_length):
            start = links[max(links.index(group[0]) - 1, 0)].plane(group[0] is not links[0])
            yield Piece((), group, (start, group[-1].plane(1)))


def _with_leaves(node: Node, change: Callable[[Node], Any]) -> Any:
    @cache
    def changed(node: Node) -> Any:
        if isinstance(node, Chain):
            items = (
                item.items if isinstance(item, Chain) else [item]
                for item in map(changed, node.items)
            )
            return Chain(tuple(item for row in items for item in row))
        return repeat(changed(node.body), node.times) if isinstance(node, Repeat) else change(node)

    return changed(node)


def _lines_in(still: Segment) -> Beside:
    x, y = (lines.tolist() for lines in still.lines)
    return x, y


def _edges(sections: list[Section]) -> Beside:
    if not any(section.edges for section in sections):
        return NOTHING
    x, y = edges_of(sections)
    return x.places, y.places
