"""Turns a cell's slices into ones whose curves are the lines that follow its slanted walls."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Cell, Curve, Fade, Slice, level
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.slants import Row, walls_of
from wgrse_hpc.device.strips import Patch, Span
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.strip.section.walls import (
    SAME_NM,
    Lines,
    Storey,
    Walls,
    arrangements_of,
    shear_of,
    without_shear,
)
from wgrse_hpc.units import Array

_STEP = 1e-4  # of a slice, for a difference quotient
STEEPEST = 2.5  # slope against z; beyond it a wall's ends and its curvature matter too much
_PROBES, _HALVINGS = 24, 32  # that find where the lines change their order
_OFF_CENTRE = 0.47  # and so off the crest of a bump


class Leaning(NamedTuple):
    """A slice with its walls. One that slants normal to its outline leans more in a cross-section,
    by its obliquity, and so jumps where the outline bends. That jump is spread along z instead:
    towards each end the obliquity changes by the `drifts`."""

    piece: Slice
    drifts: Array  # [end, curve]

    @classmethod
    def of(cls, piece: Slice) -> "Leaning":
        return cls(piece, np.zeros((2, len(piece.curves))))

    def obliquities(self, z: Array) -> Array:
        """As [z, curve]."""
        start, end, curves, _, turn = self.piece
        each = (
            c.is_normal * c.slope(z) / (turn.stretch(c.at(z), z) if turn else 1) for c in curves
        )
        slopes = np.reshape([*each], (-1, len(z))).T
        way = (z[:, None] - start) / (end - start or 1)
        return np.hypot(1, slopes) + (1 - way) * self.drifts[0] + way * self.drifts[1]

    def row(self, z: float) -> Row:
        start, end, curves, media, _ = self.piece
        inside = min(max(z, start + 1e-6), end - 1e-6)  # where no height is quite zero
        columns: Any = [m.at(inside) if isinstance(m, Fade) else m for m in media]
        return Row(columns, [float(c.at(z)) for c in curves], self.obliquities(np.full(1, z))[0])

    def walls(self, z: Array) -> Walls:
        if any(isinstance(medium, Fade) for medium in self.piece.media):
            each = [Walls.of([self.row(at)]) for at in z.tolist()]
            if len({len(walls.heights) for walls in each}) > 1:
                raise WgrseError(
                    "sidewall_deg: within a graded layer, a slanted wall's height passes that of a "
                    "slab or of an endless region; end the layer there"
                )
            return Walls(each[0].heights, *(np.vstack([own[i] for own in each]) for i in (1, 2)))
        columns, count = self.piece.media, len(self.piece.curves)
        heights, foot, lean = Walls.of([Row(columns, [0] * count, [1] * count)])  # type: ignore[arg-type]
        edges = [wall.edge for wall in walls_of(columns)]  # type: ignore[arg-type]
        drawn = np.reshape([curve.at(z) for curve in self.piece.curves], (-1, len(z))).T
        obliquities = self.obliquities(z)[:, edges]
        return Walls(heights, drawn[:, edges] + foot * obliquities, lean * obliquities)

    def reaches(self, z: float) -> Array:
        """How far the walls of each curve lean out, normal to it."""
        return self._greatest(z, lambda patch: patch.reach)

    def pivots(self, z: float) -> Array:
        """Whether a wall of each curve leans out at some heights, and in at others."""
        return self._greatest(z, lambda patch: patch.pivots) > 0

    def _greatest(self, z: float, of_patch: Callable[[Patch], float]) -> Array:
        found = np.zeros(len(self.piece.curves))
        for edge, patch, _ in walls_of((*self.row(z).columns,)):
            found[edge] = max(found[edge], of_patch(patch))
        return found


class Traced:
    """One of several functions of z. It stands for a `Curve`."""

    size = 1.0

    def __init__(self, every: Callable[[Array], Array], number: int, span: Span, kind: str) -> None:
        self._every, self._number, self._span, self.kind = every, number, span, kind

    def at(self, z: Any) -> Any:
        return self._every(np.atleast_1d(z) + 0.0)[:, self._number].reshape(np.shape(z))

    def slope(self, z: Any) -> Any:
        before, after = neighbours_of(z, self._span)
        slopes = (self.at(after) - self.at(before)) / (after - before)
        return np.where(np.abs(slopes) < 1e-9, 0, slopes)  # or round-off would pass for motion


def neighbours_of(z: Any, span: Span) -> tuple[Any, Any]:
    """Within that span, for a difference quotient."""
    step = _STEP * (span[1] - span[0])
    return np.clip(z - step, span[0], span[1] - step), np.clip(z + step, span[0] + step, span[1])


class SlantedSlice:
    """Along it no two lines change their order, and no crossing of walls begins or ends.

    Args:
        still: lines that suit it, if it has no length.

    Attributes:
        curves, heights: its lines along y, without the shear; and those that it needs along x.
        has_crossings: whether two walls cross.
    """

    def __init__(
        self, leaning: Leaning, span: Span, storeys: Sequence[Storey], still: Sequence[Lines] = ()
    ) -> None:
        self.leaning, self.piece = leaning, leaning.piece._replace(start=span[0], end=span[1])
        middle = np.full(1, span[0] + _OFF_CENTRE * (span[1] - span[0]))
        self._arrangements = arrangements_of(leaning.walls(middle), storeys)
        is_still = self.piece.is_uniform and not leaning.drifts.any()
        self._fixed = still or (self._at(middle) if is_still else [])
        self._table = lru_cache(maxsize=8)(self._table_at)
        self.section_at = lru_cache(maxsize=8)(self._section)
        first = self._fixed or self._at(middle)
        self.has_crossings = any(lines.x.shape[1] > 2 for lines in first)
        split, places = sum(lines.x.shape[1] for lines in first), _flat(first)[0]
        moves = np.zeros(len(places), bool)
        if not self._fixed:
            moves = np.ptp(self._every(np.linspace(*span, 7)), axis=0) > 1e-9
        kind = "spline" if any(curve.kind == "spline" for curve in self.piece.curves) else "line"
        curves: list[Any] = [
            Traced(self._every, number, span, kind) if moving else level(round(place, 9))
            for number, (place, moving) in enumerate(zip(places.tolist(), moves))
        ]
        self.heights: list[Curve] = curves[:split]
        rank = split + np.argsort(places[split:])
        distinct = rank[np.diff(places[rank], prepend=-np.inf) > SAME_NM]
        self.curves: list[Curve] = [curves[number] for number in distinct]

    def true_widths(self, z: Array) -> Array:
        """Between its lines, [the least or the greatest of any height, z, zone]."""
        each = [np.diff(lines.y) for lines in self.lines(z)]
        none = np.zeros((len(z), 0))
        return np.array(
            [np.hstack([none, *(f(w, axis=1) for w in each)]) for f in (np.min, np.max)]
        )

    def lines(self, z: Array | float) -> list[Lines]:
        z = np.atleast_1d(z)
        fixed = [Lines(*(part.repeat(len(z), 0) for part in lines)) for lines in self._fixed]
        return fixed or self._at(z)

    def _section(self, z: float) -> Section:
        """Without the shear."""
        return without_shear(self.leaning.row(z), shear_of(self.lines(z)))

    def _at(self, z: Array) -> list[Lines]:
        walls = self.leaning.walls(z)
        return [arrangement.lines(walls) for arrangement in self._arrangements]

    def _every(self, z: Array) -> Array:
        return self._table(z.tobytes())

    def _table_at(self, z: bytes) -> Array:
        places = np.frombuffer(z)
        return _flat(self._at(places), len(places))


def _flat(several: Sequence[Lines], count: int = 1) -> Array:
    """Their heights and then their upright places, [cross-section, either]."""
    parts = *(lines.x for lines in several), *(lines.upright for lines in several)
    return np.hstack([np.zeros((count, 0)), *parts])


def end_row(cell: Cell, end: int, negligible_nm2: float) -> Row:
    """Of its start (0) or its end (1). It may have walls that the section there lacks, as where a
    shape has no width as drawn, but has at some height."""
    leaning, z = Leaning.of(cell.slices[-end]), end * cell.length
    row = leaning.row(z)
    jumps = 1 - np.array(row.obliquities)
    is_small = (jumps * leaning.reaches(z)) ** 2 < negligible_nm2
    # Other jumps stay steps. But a wall that pivots would cross the one that it continues; and if
    # its jump is spread, what it gains below it loses above.
    return row._replace(obliquities=row.obliquities + jumps * (is_small | leaning.pivots(z)))


def slanted_slices(
    row: Sequence[Slice], ends: Sequence[Row], storeys: Sequence[Storey], negligible_nm2: float
) -> Iterator[SlantedSlice]:
    """Args:
    ends: that its first and its last must meet.
    negligible_nm2: an area, seen from above, by which a wall may be off.
    """
    for leaning in _with_drifts([*map(Leaning.of, row)], ends, negligible_nm2):
        start, end = leaning.piece[:2]
        for span in pairwise([start, *_reorderings(leaning, storeys), end]):
            yield SlantedSlice(leaning, span, storeys)


def _with_drifts(
    row: list[Leaning], ends: Sequence[Row], negligible_nm2: float
) -> Iterator[Leaning]:
    """Of two slices that meet, the one that is not straight or is longer takes the drift:
    only as far as the area stays negligible, or the wall at 45°. A true corner is spread so far."""

    def fitness(number: int) -> tuple[bool, float, int]:
        piece = row[number].piece
        return not piece.is_uniform, round(piece.end - piece.start, 6), number

    for number, leaning in enumerate(row):
        _check_not_steep(leaning)
        piece, cuts, drifts = leaning.piece, [], []
        for end, (z, other) in enumerate(zip(piece[:2], (number - 1, number + 1))):
            reaches, is_inner = leaning.reaches(z), 0 <= other < len(row)
            jumps = _jumps(leaning.row(z), row[other].row(z) if is_inner else ends[end])
            if is_inner:
                jumps = jumps * (fitness(number) > fitness(other))
            height = np.abs(jumps * reaches).max(initial=1e-30)
            length = max(negligible_nm2 / height, height)
            cuts += [z + (1 - 2 * end) * length] * bool(3 * length < piece.end - piece.start)
            drifts.append(jumps)
        drifts[1:1] = np.zeros((len(cuts), len(piece.curves)))
        for index, (start, stop) in enumerate(pairwise([piece.start, *cuts, piece.end])):
            yield Leaning(
                piece._replace(start=start, end=stop), np.array(drifts[index : index + 2])
            )


def _jumps(ours: Row, theirs: Row) -> Array:
    """From the obliquities of our edges to those that continue them."""
    found = np.zeros(len(ours.edges))
    for edge, patch, outwards in walls_of((*ours.columns,)):
        for other in walls_of((*theirs.columns,)):
            is_there = abs(theirs.edges[other.edge] - ours.edges[edge]) < SAME_NM
            if is_there and other.outwards == outwards and patch.reach and other.patch.reach:
                found[edge] = theirs.obliquities[other.edge] - ours.obliquities[edge]
    return np.where(np.abs(found) < 1e-12, 0, found)


def _check_not_steep(leaning: Leaning) -> None:
    for z in leaning.piece[:2]:
        row = leaning.row(z)
        is_steep = (leaning.reaches(z) > 0) & (np.array(row.obliquities) > np.hypot(1, STEEPEST))
        for edge in np.flatnonzero(is_steep):
            raise WgrseError(
                f"sidewall_deg: near y = {row.edges[edge]:.4g} nm a shape's outline runs at over "
                f"{np.degrees(np.arctan(STEEPEST)):.0f} degrees to the guide, as a circle's does. "
                "Such a wall cannot be slanted yet, though a face straight across can stay upright"
            )


def _reorderings(leaning: Leaning, storeys: Sequence[Storey]) -> list[float]:
    """The z at which a slice must be cut."""
    start, end = leaning.piece[:2]
    if leaning.piece.is_uniform and not leaning.drifts.any():
        return []

    def state(z: float) -> Hashable:
        walls = leaning.walls(np.full(1, z))
        each = arrangements_of(walls, storeys)
        upright = np.concatenate([[], *(own.lines(walls).upright[0] for own in each)])
        return *(own.state for own in each), np.argsort(upright.round(7), kind="stable").tobytes()

    least, found = max(1e-6 * (end - start), 10 * SAME_NM), list[float]()  # closer events are one
    probes = np.linspace(start + least, end - least, _PROBES if end - start > 4 * least else 0)
    for (low, known), (last, wanted) in pairwise((z, state(z)) for z in probes.tolist()):
        while low < last and known != wanted:
            high = last
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                low, high = (middle, high) if state(middle) == known else (low, middle)
            found += [high] * (not found or high - found[-1] > least)
            known = state(low := high + least)
    return found
