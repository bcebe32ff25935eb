"""Bends in the tree of layers: how they are made, where they lead, and what they do to crystals."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache, partial
from itertools import groupby, pairwise

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.device.assembly import layers_of, with_repeats
from wgrse_hpc.device.cells import Cell, Slice, is_curved, turned
from wgrse_hpc.device.frames import Frame
from wgrse_hpc.device.geometry import Chain, Device, Node, Repeat, Uniform, chain, repeat
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.slants import reach_of
from wgrse_hpc.device.turns import LEAST_STRETCH, NEAREST_EDGE, Turn
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

_FAR_FROM_THE_CENTRE = 0.4  # radii; a layout's thousands of slices need not each be checked
_THINNEST_NM = 1e-6  # of a slice; well above the rounding of its ends
_ARC_CELL, _VARYING_CELL = 0.5, 6.0  # wavelengths; the first is one element long in silicon


def check_radius(section: Section, curvature: float, place: str) -> None:
    way = math.copysign(1, curvature)
    inner = max((way * edge for edge in section.edges), default=0.0) + reach_of(section)
    if abs(curvature) * inner > 1 - NEAREST_EDGE:
        raise WgrseError(
            f"{place} = {1 / abs(curvature):.6g} nm: the radius is too small for its section, "
            f"which reaches {inner:.6g} nm towards the centre; it must be at least "
            f"{inner / (1 - NEAREST_EDGE):.6g} nm"
        )


def bent(
    straight: Node, turns: Sequence[tuple[Turn, float]], wavelength_nm: float | None, place: str
) -> Node:
    """As one cell; or given a wavelength, as short ones, so that an arc is a repeat."""
    whole = Cell.of([*_slices(straight)]).slices
    parts, start = list[list[Slice]](), 0.0
    for turn, end in turns:
        if part := [piece._replace(turn=turn) for piece in _between(whole, start, end)]:
            parts.append(part)
        for piece in part:
            sharpest = abs(turn.sharpest(piece.start, piece.end))
            ends = [abs(c.at(z)) for c in piece.curves for z in (piece.start, piece.end)]
            is_plain = piece is not part[0] and not any(map(is_curved, piece.curves))
            if is_plain and sharpest * max(ends, default=0) < _FAR_FROM_THE_CENTRE:
                continue
            for z in np.linspace(piece.start, piece.end, 9).tolist():
                check_radius(piece.section_at(z), turn.at(z), place)
        start = end
    if not wavelength_nm:
        return Cell.of([piece for part in parts for piece in part])
    return chain(_in_short_cells(part, wavelength_nm, place) for part in parts)


def in_frame(straight: Node, frame: Frame, wavelength_nm: float | None, margin_nm: float) -> Node:
    """A layout's one layer, bent as its frame is. Side arms need one cell along all their faces."""
    if frame.side_faces:
        return Cell.of([*_slices(straight)])
    if not (frame.turns or frame.forks):
        return straight
    slices, start, row = Cell.of([*_slices(straight)]).slices, 0.0, list[Node]()
    if frame.forks:
        spans = zip(frame.forks, pairwise([0.0, *(end for _, end in frame.forks)]))
        parts = ((fork, _between(slices, *span)) for (fork, _), span in spans)
        return Cell.of([piece._replace(turn=fork) for fork, part in parts for piece in part])
    for is_bent, group in groupby(frame.turns, key=lambda pair: bool(pair[0].sharpest(0, 1))):
        turns = [(turn.moved(-start), end - start) for turn, end in group]
        part = Cell.of(_between(slices, start, start := start + turns[-1][1]))
        if is_bent:
            row.append(bent(part, turns, wavelength_nm, "layout: a bend of radius"))
        else:
            row.append(layers_of(part.slices, margin_nm, {}))
    return chain(row)


def _slices(node: Node) -> Iterator[Slice]:
    if isinstance(node, Chain | Repeat):
        for item in node.items if isinstance(node, Chain) else [node.body] * node.times:
            yield from _slices(item)
    elif isinstance(node, Cell):
        yield from node.slices
    else:
        assert isinstance(node, Uniform) and isinstance(node.section, Section)
        yield Slice.of(node.section, 0.0, node.length)


def _between(slices: Sequence[Slice], start: float, end: float) -> list[Slice]:
    cut = (p._replace(start=max(p.start, start), end=min(p.end, end)) for p in slices)
    return [piece for piece in cut if piece.end - piece.start > _THINNEST_NM]


def _in_short_cells(part: list[Slice], wavelength_nm: float, place: str) -> Node:
    first, length = part[0], part[-1].end - part[0].start
    assert isinstance(first.turn, Turn)
    if len(part) == 1 and not first.turn.rate and first._replace(turn=None).is_uniform:
        count = math.ceil(length / (_ARC_CELL * wavelength_nm))
        short = Slice(0.0, length / count, first.curves, first.media, first.turn._replace(z=0.0))
        return repeat(Cell((short,)), count)
    count = math.ceil(length / (_VARYING_CELL * wavelength_nm))
    if count > limits.BEND_CELLS:
        raise WgrseError(
            f"{place}: a bend that varies along its length is above the limit of "
            f"{limits.BEND_CELLS * _VARYING_CELL:.0f} wavelengths; check its units"
        )
    cuts = np.linspace(first.start, part[-1].end, count + 1).tolist()
    return with_repeats([Cell.of(_between(part, *span)) for span in pairwise(cuts)])


@lru_cache(maxsize=4096)
def angle_of(node: Node, both_ways: bool = False) -> float:
    """That it turns by, in radians; or the sum of all its turns, whichever way they go."""
    if isinstance(node, Chain):
        return math.fsum(angle_of(item, both_ways) for item in node.items)
    if isinstance(node, Repeat):
        return node.times * angle_of(node.body, both_ways)
    angles = [piece.angle for piece in node.slices] if isinstance(node, Cell) else []
    return math.fsum(map(abs, angles) if both_ways else angles)


def in_turning_frame(node: Node, heading: float = 0.0) -> Node:
    """With its crystals as each layer sees them, if the first has this heading."""
    if isinstance(node, Repeat) and abs(angle_of(node.body)) < 1e-12:
        return Repeat(in_turning_frame(node.body, heading), node.times)
    if isinstance(node, Repeat):
        if node.times > limits.BEND_CELLS:
            raise WgrseError(
                f"device.layers: a repeat that turns in a crystal is above the limit of "
                f"{limits.BEND_CELLS} periods, since each meets the crystal anew"
            )
        node = Chain((node.body,) * node.times)
    if isinstance(node, Chain):
        headings = heading + np.cumsum([0, *map(angle_of, node.items)])
        return chain(map(in_turning_frame, node.items, headings.tolist()))
    slices = list[Slice]()
    for turn, group in groupby(_slices(node), key=lambda piece: piece.turn):
        pieces = [*group]
        own = turn.since(pieces[0].start) if isinstance(turn, Turn) else turn
        # Slices of one turn must stay alike, so that their walls can be joined.
        seen = cache(partial(turned, angle=heading))
        slices += [piece._replace(media=(*map(seen, piece.media),), turn=own) for piece in pieces]
        heading += math.fsum(piece.angle for piece in pieces)
    if len(slices) > 1 or not slices[0].is_uniform:
        return Cell.of(slices)
    if isinstance(node, Uniform) and isinstance(node.section, Section):
        return node._replace(section=node.section.turned(heading))
    return Uniform(slices[0].section_at(slices[0].start), node.length)


def is_before_centres(device: Device, across: Array) -> Array:
    """Which of these places lie on the guide's side of every centre of curvature."""
    curvatures = [curvature for curvature, _ in device.bends]
    return np.all(np.outer(curvatures, across) < 1 - 2 * LEAST_STRETCH, axis=0)


def heading_at(node: Node, z: float) -> float:
    """In radians, at a distance z from its left face. The leads go straight on."""
    if z <= 0 or z >= node.length:
        return angle_of(node) * (z > 0)
    if isinstance(node, Repeat):
        whole, rest = divmod(z, node.body.length)
        return whole * angle_of(node.body) + heading_at(node.body, rest)
    if isinstance(node, Cell):
        return math.fsum(piece.angle for piece in _between(node.slices, 0.0, z))
    heading = 0.0
    for item in node.items if isinstance(node, Chain) else ():
        heading += heading_at(item, z)
        if (z := z - item.length) <= 0:
            break
    return heading


def in_true_plane(body: Node, across: Array, z: Array) -> Array:
    """The places of a grid [across, z], as Z + iY in the frame of the left lead. The z must rise,
    in steps that turn little."""
    nodes, weights = np.polynomial.legendre.leggauss(2)
    stops = np.append(0, z)
    halves = np.diff(stops)[:, None] / 2
    inner = stops[:-1, None] + halves * (nodes + 1)

    def directions(places: Array) -> Array:
        headings = [heading_at(body, place) for place in places.ravel().tolist()]
        return np.exp(1j * np.reshape(headings, places.shape))

    steps = (halves * directions(inner)) @ weights
    if z[0] > 0:  # the way there may turn much
        steps[0] = in_true_plane(body, np.zeros(1), np.linspace(0, z[0], 400))[0, -1]
    return np.cumsum(steps) + 1j * np.outer(across, directions(z))
