"""Turns walls that run almost straight across the guide into steps, which a mesh cannot follow.

Such are the tips of round holes. Each step keeps the area, and is at most `cap_nm` long, so its
error goes as the square of that. Every level of the refinement has a shorter one.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wgrse_hpc.device.cells import Cell, Curve, Slice, level
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.shapes import Shape, Side, rectangle
from wgrse_hpc.device.slicing import slices_of
from wgrse_hpc.device.strips import ENDLESS
from wgrse_hpc.fem1d.elements import gauss

_STEEP = 2.5  # slope; a wall that is steeper, and shorter than a cap, becomes a step
_SHEER = 8.0  # and one that is steeper than this becomes steps however long it is
_CAP, _CAP_DIGITS = 0.042, 3.5  # radians in the densest medium, whose square is about 10^-digits
_TIP_SLOPE = 4.0  # at which an arc's cap begins, for so many digits


def blunted(cell: Cell, steepest: float, digits: float) -> Cell:
    """`steepest` is the wavenumber in the densest medium."""
    cap_nm = _CAP / steepest * 10 ** ((_CAP_DIGITS - digits) / 2)
    row = [part for piece in cell.slices for part in _parted(piece, cap_nm, steepest)]
    slopes = [_mean_slope(piece) for piece in row]
    groups: dict[int, int] = {}  # the last slice of each, by its first
    free = [slope > _STEEP and p.end - p.start < 1.001 * cap_nm for slope, p in zip(slopes, row)]
    for index in np.argsort(-np.round(slopes, 6), kind="stable").tolist():
        if not free[index]:
            continue
        first = last = index
        free[index] = False
        while near := [
            other
            for other in (first - 1, last + 1)
            if 0 <= other < len(row)
            and free[other]
            and _goes_on(*(row[other : other + 2] if other < first else row[last : last + 2]))
            and row[max(last, other)].end - row[min(first, other)].start < 1.001 * cap_nm
        ]:
            other = max(near, key=slopes.__getitem__)
            first, last, free[other] = min(first, other), max(last, other), False
        groups[first] = last
    for first, last in sorted(groups.items(), reverse=True):
        row[first : last + 1] = _as_step(row[first : last + 1])
    return Cell.of(row) if groups else cell


def sheer_length(cell: Cell) -> float:
    """Along z, over which it has walls that become flights of steps."""
    return sum(piece.end - piece.start for piece in cell.slices if _mean_slope(piece) > _SHEER)


def without_tiny_steps(
    slices: Sequence[Slice], before: Sequence[Section], after: Sequence[Section], least_nm: float
) -> list[Slice]:
    """A uniform slice takes the section before it, or one of those on either side of the cell, if
    no edge is that far from it. The zone between two such edges would be too stiff to fit."""
    found = list[Slice]()
    for number, piece in enumerate(slices):
        pairs = pairwise(slices[max(number - 1, 0) : number + 2])
        # That must make no step where a wall went on, nor one that the next mesh does not have.
        is_held = any(not (a.is_uniform and b.is_uniform) and _goes_on(a, b) for a, b in pairs)
        if piece.is_uniform and not is_held:
            section = piece.section_at(piece.start)
            if number == 0:
                others = before
            elif piece is slices[-1]:
                others = after
            else:
                last = [own.section_at(own.end) for own in found[-1:] if own.is_uniform]
                others = [*before, *after, *last]
            for other in others:
                if other.materials == section.materials and np.allclose(
                    other.edges, section.edges, 0, least_nm
                ):
                    piece = piece if other == section else Slice.of(other, piece.start, piece.end)
                    break
        found.append(piece)
    return found


def _goes_on(before: Slice, after: Slice) -> bool:
    if before.media != after.media or before.turn != after.turn:
        return False
    gaps = (a.at(before.end) - b.at(after.start) for a, b in zip(before.curves, after.curves))
    return all(abs(gap) < 1e-6 for gap in gaps)


def _mean_slope(piece: Slice) -> float:
    rises = (abs(curve.at(piece.end) - curve.at(piece.start)) for curve in piece.curves)
    return float(max(rises, default=0)) / (piece.end - piece.start)


def _parted(piece: Slice, cap_nm: float, steepest: float) -> Iterator[Slice]:
    """With the caps of its arcs cut off; or if it is sheer, in parts no longer than a cap."""
    cuts = {piece.start, piece.end}
    for curve in piece.curves:
        if curve.kind == "arc":
            steep = curve.size**2 / (2 * curve.scale * _TIP_SLOPE**2)
            # A small or a flat arc gets a shorter one.
            cap = max(cap_nm * min(steep * steepest / _CAP, 0.7 * steepest * curve.scale, 1), 1e-4)
            cuts |= {curve.z - curve.scale + cap, curve.z + curve.scale - cap}
    inside = sorted(z for z in cuts if piece.start + 1e-5 < z < piece.end - 1e-5)
    inside = [z for before, z in pairwise([-math.inf, *inside]) if z - before > 1e-5]
    for start, end in pairwise([piece.start, *inside, piece.end]):
        part = piece._replace(start=start, end=end)
        count = math.ceil((end - start) / cap_nm - 1e-4) if _mean_slope(part) > _SHEER else 1
        for low, high in pairwise(np.linspace(start, end, max(count, 1) + 1).tolist()):
            yield piece._replace(start=low, end=high)


def _as_step(group: Sequence[Slice]) -> list[Slice]:
    """Each steep wall jumps once from where it starts to where it ends. The others go straight."""
    group = [piece.moved(-group[0].start) for piece in group]
    length, media = group[-1].end, group[0].media
    shapes = [rectangle(ENDLESS, (0, length), media[0])]
    for rank, medium in enumerate(media[1:]):
        start, end = float(group[0].curves[rank].at(0.0)), float(group[-1].curves[rank].at(length))
        slope = (end - start) / length
        sides = [Side(0, length, Curve("line", start, 0.0, slope) if slope else level(start))]
        if abs(slope) > _STEEP:
            mean = sum(_area(piece, rank) for piece in group) / length
            jump = round(min(max((end - mean) / slope, 0), length), 5)
            sides = [Side(0, jump, level(start)), Side(jump, length, level(end))]
        shapes.append(Shape([*sides, Side(0, length, level(math.inf))], medium))
    steps, turn = Cell.of(slices_of(shapes, length)).slices, group[0].turn
    return [piece._replace(turn=turn) for piece in steps]


def _area(piece: Slice, rank: int) -> float:
    """Under one of its curves. The points crowd at the ends, where an arc goes as a root."""
    nodes, weights = gauss(12)
    half, angles = (piece.end - piece.start) / 2, np.pi / 2 * nodes
    heights = piece.curves[rank].at(piece.start + half * (1 + np.sin(angles)))
    return float(np.sum(heights * weights * np.cos(angles)) * half * np.pi / 2)
