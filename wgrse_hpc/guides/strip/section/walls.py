"""Which slanted wall each line of a mesh follows.

Walls whose heights overlap make a storey, and each is continued through all of it. At any height
the first line follows the first wall, the second the second, and so on. So where two walls cross,
as in a narrow gap or a tip, their lines touch and part again. The elements between them are then
triangles with one side shrunk to a point (Duffy, SIAM J. Numer. Anal. 19, 1260).

That is exact. But along a taper the crossing may pass a flat face, and no small space can be fitted
to a triangle that vanishes. So in a thin band beside each face the lines stay apart, and walls that
cross within it make a laminate there.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import EDGE_DECIMALS, Section
from wgrse_hpc.device.slants import Row, middles, reach_of, walls_of
from wgrse_hpc.device.strips import Column, Span
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.strip.section.shear import Shear
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array

SAME_NM = 1e-4  # edges that are closer differ only by rounding, and are one
_TIE_NM = 1e-7
_PINCHED = 0.02  # of the mean width between two lines

Bounds = tuple[tuple[float, ...], tuple[float, ...]]


class Walls(NamedTuple):
    """In some cross-sections that have the same ones, each at y + lean x."""

    heights: list[Span]
    y: Array  # [cross-section, wall]
    lean: Array

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Walls":
        """Those of all these rows, as of one cross-section."""
        heights, lines = [], []
        for columns, edges, obliquities in rows:
            for edge, patch, outwards in walls_of((*columns,)):
                foot, head = outwards * obliquities[edge] * patch.growth(np.arange(2.0))
                heights.append(patch.x)
                lines.append((edges[edge] + foot, head - foot))
        return cls(heights, *np.reshape(lines, (1, -1, 2)).transpose(2, 0, 1))


class Lines(NamedTuple):
    """Those of one storey."""

    x: Array  # its bottom, the heights at which walls cross, and its top; [cross-section, height]
    y: Array  # true, [cross-section, height, line]

    @property
    def upright(self) -> Array:
        """Where they stand without the shear: at their mean y, [cross-section, line]."""
        shares = np.diff(self.x) / (self.x[:, -1:] - self.x[:, :1])
        return np.einsum("sh,shl->sl", shares, self.y[:, 1:] + self.y[:, :-1]) / 2


class Storey(NamedTuple):
    bottom: float
    top: float
    faces: tuple[float, ...]  # the heights of all that lie in it, those two included
    band: float  # the thickness of the bands on either side of each


class Arrangement:
    """The distinct walls of a storey, and those that cross, as the first cross-section has them."""

    def __init__(self, storey: Storey, walls: Walls) -> None:
        (bottom, top, faces, band), (heights, (y, *_), (lean, *_)) = storey, walls
        within = [
            number
            for number, (low, high) in enumerate(heights)
            if low <= top + SAME_NM and high >= bottom - SAME_NM
        ]
        ends = y[within] + np.outer([bottom, top], lean[within])
        same = np.abs(ends[:, :, None] - ends[:, None]).max(axis=0, initial=0) < SAME_NM
        self.walls = [wall for wall, row in zip(within, np.tril(same, -1)) if not row.any()]
        crossings, fixed = dict[float, tuple[int, int]](), {bottom, top}
        for a, b in combinations(self.walls, 2):
            below, above = y[a] - y[b] + (lean[a] - lean[b]) * np.array([bottom, top])
            if below * above >= 0 or min(abs(below), abs(above)) < _TIE_NM:
                continue
            x = bottom + (top - bottom) * below / (below - above)
            if not np.isfinite([heights[a], heights[b]]).all():
                raise WgrseError(
                    f"sidewall_deg: near x = {x:.4g} nm, y = {y[a] + x * lean[a]:.4g} nm a slanted "
                    "wall meets one of endless height; give that one a finite x_nm"
                )
            if abs(x - (face := min(faces, key=lambda face: abs(face - x)))) < band:
                fixed |= {max(face - band, bottom), min(face + band, top)}
            elif all(abs(x - known) > SAME_NM for known in crossings):
                crossings[x] = a, b
        self._pairs = np.array([crossings[x] for x in sorted(crossings)], int).reshape(-1, 2).T
        self._fixed = np.array(sorted(fixed))
        # The lines bend wherever this changes along z.
        order = ends[0][:, None] > ends[0] + _TIE_NM
        parts = self._pairs, np.searchsorted(faces, sorted(crossings)), self._fixed, order
        self.state = tuple(part.tobytes() for part in parts)

    def lines(self, walls: Walls) -> Lines:
        (_, y, lean), (a, b) = walls, self._pairs
        crossed = (y[:, b] - y[:, a]) / (lean[:, a] - lean[:, b])
        x = np.sort(np.hstack([crossed, np.tile(self._fixed, (len(y), 1))]))
        return Lines(x, np.sort(y[:, None, self.walls] + x[..., None] * lean[:, None, self.walls]))


def arrangements_of(walls: Walls, storeys: Sequence[Storey]) -> list[Arrangement]:
    return [own for own in (Arrangement(storey, walls) for storey in storeys) if own.walls]


def storeys_of(sections: Sequence[Section], band: float = 0.0) -> list[Storey]:
    """Beyond them all, only upright walls go on."""
    spans = np.round(
        [wall.patch.x for own in sections for wall in walls_of(own.materials)], EDGE_DECIMALS
    )
    finite, found = spans[np.isfinite(spans)], list[Span]()
    for low, high in np.unique(np.clip(spans, finite.min(), finite.max()), axis=0).tolist():
        if found and low < found[-1][1] + SAME_NM:
            found[-1] = found[-1][0], max(found[-1][1], high)
        elif high > low:
            found.append((low, high))
    columns = {column for section in sections for column in section.materials}
    heights, storeys = _distinct(np.array([x for own in columns for x in heights_in(own)])), []
    for low, high in found:
        faces = low, *heights[(low + SAME_NM < heights) & (heights < high - SAME_NM)].tolist(), high
        storeys.append(Storey(low, high, faces, min(band, np.diff(faces).min() / 3)))
    return storeys


def farthest_reach(sections: Sequence[Section]) -> float:
    """The most by which a wall is off where it was drawn, anywhere in its storey."""
    patches = {wall.patch for section in sections for wall in walls_of(section.materials)}
    return max(
        abs(patch.growth(x))
        for low, high, *_ in storeys_of(sections)
        for patch in patches
        for x in (low, high)
        if patch.x[0] < high and low < patch.x[1]
    )


def lines_of(rows: Sequence[Row], storeys: Sequence[Storey]) -> list[Lines]:
    """That suit all these rows."""
    walls = Walls.of(rows)
    return [arrangement.lines(walls) for arrangement in arrangements_of(walls, storeys)]


def shear_of(several: Iterable[Lines], bounds: Bounds = ((), ())) -> Shear | None:
    """That takes all these lines to their walls; None if there are none.

    Args:
        bounds: along x and along y, at which it has died away.
    """
    if not (several := list(several)):
        return None
    heights = _distinct(np.concatenate([bounds[0], *(lines.x[0] for lines in several)]))
    places = _distinct(np.concatenate([bounds[1], *(lines.upright[0] for lines in several)]))
    known = defaultdict[int, list[Array]](list)
    for lines in several:
        (x,), (y,), (upright,) = lines.x, lines.y, lines.upright
        numbers = np.abs(places[:, None] - upright).argmin(axis=0)
        for row in np.flatnonzero((x[0] - SAME_NM < heights) & (heights < x[-1] + SAME_NM)):
            true = [np.interp(heights[row], x, line) for line in y.T]
            known[row].append(np.array([numbers, true - upright]))
    shifts, ends = np.zeros((len(heights), len(places))), [[0, len(places) - 1], [0, 0]]
    for row, parts in known.items():
        numbers, wanted = np.hstack([*parts, *[ends] * bool(bounds[1])])
        rank = np.argsort(numbers := numbers.astype(int))
        shifts[row] = np.interp(places, places[numbers[rank]], wanted[rank])
        for line in numbers[np.abs(shifts[row, numbers] - wanted) > 10 * SAME_NM]:
            raise walls_cross(heights[row], places[line])
    check_unfolded(shear := Shear.of(heights, places, shifts))
    return shear


def _distinct(values: Array) -> Array:
    values = np.sort(values)
    return values[np.diff(values, prepend=-math.inf) > SAME_NM]


def check_unfolded(shear: Shear) -> None:
    widths = np.diff(shear.y) + np.diff(shear.shifts)
    for row, zone in np.argwhere(widths < -10 * SAME_NM).tolist():
        raise walls_cross(shear.x[row], shear.y[zone])


def check_followed(own: Sequence[Lines], shared: Sequence[Lines]) -> None:
    """That the first are among the second."""
    shear_of([*own, *shared])
    places = np.concatenate([[np.inf], *(lines.upright[0] for lines in shared)])
    for lines in own:
        for y in lines.upright[0]:
            if np.abs(places - y).min() > SAME_NM:
                raise walls_cross(lines.x.mean(), y)


def walls_cross(x: float, y: float) -> WgrseError:
    return WgrseError(
        f"sidewall_deg: near x = {x:.4g} nm, y = {y:.4g} nm, the walls before and after a step "
        "cross each other beside a shape or a graded layer, and no mesh can follow both; move one "
        "of them, or make it upright"
    )


def without_shear(row: Row, shear: Shear | None) -> Section:
    """The rectangles that the shear takes to that row's true shapes."""
    if not shear:
        return Section((), (row.columns[0],))
    edges = {edge for column in row.columns for edge in heights_in(column)}
    edges = {x for x in edges if np.abs(np.subtract(shear.x, x)).min() > SAME_NM}
    x, y = np.array(sorted([*edges, *shear.x])), np.array(shear.y)
    return row.on_zones(x, y, middles(y) + shear.at(middles(x), middles(y)))


def heights_in(column: Material) -> list[float]:
    """Of all its faces, also those that only a slanted wall brings to light."""
    assert isinstance(column, Column)
    profiles = (column.profile, column.backdrop or column.profile)
    ends = (x for patch in column.patches for x in patch.x if math.isfinite(x))
    return [round(x, EDGE_DECIMALS) for x in (*profiles[0].edges, *profiles[1].edges, *ends)]


@lru_cache(maxsize=256)
def shear_of_section(section: Section) -> Shear | None:
    """None if its walls are upright."""
    if not reach_of(section):
        return None
    every = lines_of([Row.of(section)], storeys_of([section]))
    # Two lines that meet at the very bottom or top must part again beyond it.
    beyond = tuple(
        lines.x[0, end] + way * np.ptp(lines.x)
        for lines, end, way in ((every[0], 0, -1), (every[-1], -1, 1))
        if np.any(np.diff(lines.y[0, end]) < _PINCHED * np.diff(lines.upright[0]))
    )
    return shear_of(every, (beyond, ()))


@lru_cache(maxsize=256)
def upright(section: Section, shear: Shear | None) -> Section:
    """As a grid with that shear sees it."""
    return without_shear(Row.of(section), shear) if reach_of(section) else section
