"""A segment: one fixed grid, and the map that stretches it and carries it along the walls."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Fade
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.fem1d.elements import Element
from wgrse_hpc.guides.strip.section import form
from wgrse_hpc.guides.strip.section.grid import Fields, Grid, LineMaps, Parity, grid_of
from wgrse_hpc.guides.strip.section.line import Axis, Line, transfer
from wgrse_hpc.guides.strip.section.mesher import Edges, Mesher, edges_of
from wgrse_hpc.guides.strip.section.products import like
from wgrse_hpc.guides.strip.section.shear import Shear, hats, tidy
from wgrse_hpc.guides.strip.section.walls import SAME_NM
from wgrse_hpc.guides.strip.segments.intervals import Frame
from wgrse_hpc.guides.strip.segments.knots import (
    EVERY_POINT,
    QUADRATIC,
    Knots,
    counts_for,
    knots_of,
)
from wgrse_hpc.guides.strip.segments.laminates import with_laminates
from wgrse_hpc.guides.strip.segments.slants import Slants
from wgrse_hpc.guides.strip.segments.tracks import Tracks
from wgrse_hpc.materials.crystals import turned_tensors
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array, wavenumber

_SAMPLED_INTERVALS = 40  # that show how many knots its weights need
_NARROWEST = 0.1  # of a zone's greatest width; what the fixed grid takes for its least


class Segment:
    """Uniform layers that touch each other make a segment too, whose mesh stands still.

    Attributes:
        axes: of the fixed grid, whose `lines` are where the tracks are on average.
        is_pinched: whether two of its slanted walls meet, or nearly.
    """

    def __init__(
        self, tracks: Tracks, mesher: Mesher, frame: Frame, slants: Slants | None, clear_nm: float
    ) -> None:
        self.slants, self.clear_nm = slants, clear_nm
        self.tracks, self.lines, axes = tracks, list[Array](), list[Axis]()
        self._moves = [np.abs(most - least).max() > 1e-9 for least, most in tracks.widths]
        for along, (least, most) in enumerate(tracks.widths):
            widest, mean = (
                frame[along].mesh[0].low + np.append(0, np.cumsum(widths))
                for widths in (most, np.sqrt(most * np.maximum(least, _NARROWEST * most)))
            )
            if not self._moves[along]:
                widest = mean = tracks.places(along, 0, np.full(1, tracks.start))[0]
            axes.append(_moved(self._axis(along, widest, mesher, frame[along]), widest, mean))
            self.lines.append(mean)
        self.axes = axes[0], axes[1]
        self.is_pinched = any(interval.is_pinched for interval in tracks.intervals)
        self.has_a_closing_zone = self.is_pinched or any(
            (low < _NARROWEST * high).any() for low, high in tracks.widths
        )
        self.width = float(np.ptp(self.lines[1]))
        self.unknowns = 3 * axes[0].size * axes[1].size
        self._materials = lru_cache(maxsize=1024)(self._materials_at)

    def plane_at(self, z: float) -> "Plane":
        ends = [interval.end for interval in self.tracks.intervals[:-1]]
        return Plane(self, int(np.searchsorted(ends, z)), z)

    def lines_at(self, interval: int, z: float) -> list[Array]:
        """Along x and along y. Those that have met are kept just apart."""
        found = []
        for along, fixed in enumerate(self.lines):
            places = self.tracks.places(along, interval, np.full(1, z))[0]
            least = 0.1 * SAME_NM * np.arange(len(places))
            if np.diff(places).min() < least[1]:
                places = np.maximum.accumulate(places - least) + least
            found.append(places if self._moves[along] else fixed)
        return found

    def grids_on(
        self, lines: list[Array], parity: Parity, shear: Shear | None = None
    ) -> "PlacedGrid":
        """With its lines in these places, along x and along y."""
        x, y = map(_moved, self.axes, self.lines, lines)
        return PlacedGrid(grid_of(*self.axes, parity), grid_of(x, y, parity, shear))

    def weights(
        self, interval: int, z: Array, energy_ev: float, frozen: bool = False
    ) -> form.Weights:
        """Of the weak form, on the knots of all zones and absorbers, [z, knot in x, knot in y].

        Args:
            frozen: whether the walls are taken to run straight on from each z.
        """
        jacobian, (x, y) = self.jacobian(interval, z, frozen, self.knots), self.knots
        tensors = self.eps_at(interval, z, energy_ev)[:, x.zones]
        shape = len(z), len(x.zones), len(y.zones)
        if (
            self.slants
            and (slanted := self.tracks.intervals[interval].slanted)
            and slanted.has_crossings
        ):
            lines = [self.tracks.places(along, interval, z) for along in (0, 1)]
            bounds = lines[1][:, None] + x.hats @ self.slants.shifts(interval, z)[0]
            knots = lines[0] @ x.hats.T, bounds
            middles = [min((own.start + own.stop) // 2, len(y.zones) - 1) for own in y.knots]
            inside = {
                at: np.broadcast_to(entry, shape)[..., middles] for at, entry in jacobian.items()
            }
            tensors = with_laminates(tensors, slanted.leaning, z, *knots, inside, energy_ev)
        eps = {place: entry[..., y.zones] for place, entry in form.entries_of(tensors).items()}
        found = form.weights(jacobian, eps, form.isotropic(1.0), wavenumber(energy_ev))
        return {term: np.broadcast_to(weight, shape) for term, weight in found.items()}

    def jacobian(self, interval: int, z: Array, frozen: bool, both: Sequence[Knots]) -> form.Tensor:
        """Of its map, on those knots."""
        jacobian, (x, y) = form.isotropic(1.0), both
        for along in np.flatnonzero(self._moves).tolist():
            (places, slopes), knots = self.tracks.lines(along, interval, z), both[along]
            widths = np.maximum(np.diff(places), 1e-3 * SAME_NM) / np.diff(self.lines[along])
            widths = np.pad(widths, ((0, 0), (1, 1)), constant_values=1)[:, knots.zones]
            jacobian[along, along] = np.expand_dims(widths, 2 - along)
            if slopes.any() and not frozen:
                jacobian[along, 2] = np.expand_dims(slopes @ knots.hats.T, 2 - along)
        if self.slants:
            shifts, tilts = self.slants.shifts(interval, z)
            jacobian[1, 0] = tidy(x.slopes @ shifts @ y.hats.T)
            jacobian[1, 1] = jacobian[1, 1] + tidy(x.hats @ shifts @ y.slopes.T)
            if tilts.any() and not frozen:
                jacobian[1, 2] = jacobian.get((1, 2), 0) + x.hats @ tilts @ y.hats.T
        if turn := self.tracks.intervals[interval].piece.turn:
            across = self.across(interval, z, both)
            jacobian[2, 2] = turn.stretch(across, z[:, None, None], y.depths, self.clear_nm)
        return jacobian

    def across(self, interval: int, z: Array, both: Sequence[Knots]) -> Array:
        """The true y of those knots, [z, knot in x, knot in y]."""
        lines = self.tracks.places(1, interval, z)[:, None]
        shifts = both[0].hats @ self.slants.shifts(interval, z)[0] if self.slants else 0
        return (lines + shifts) @ both[1].hats.T

    @property
    def lifts(self) -> list[Array]:
        """From the knots to the quadrature's points, [point, knot], along each direction."""
        return [knots.lift for knots in self.knots]

    @cached_property
    def knots(self) -> tuple[Knots, Knots]:
        intervals, counts = self.tracks.intervals, list[Any]([QUADRATIC, QUADRATIC])
        is_bent = any(interval.piece.turn for interval in intervals)
        if self.has_a_closing_zone:  # whose large weights nearly cancel
            counts = [EVERY_POINT if own else QUADRATIC for own in (self.slants, is_bent)]
        elif self.slants or is_bent:
            # Between slanted walls the weights go as the inverse of a width that changes with x,
            # and in a bend as that of h.
            every = [*map(knots_of, self.axes, self.lines, 2 * [EVERY_POINT])]
            some = np.unique(np.linspace(0, len(intervals) - 1, _SAMPLED_INTERVALS).round())
            each = (
                self.jacobian(n, intervals[n].samples[::4], True, every) for n in some.astype(int)
            )
            shape = 3, len(every[0].zones), len(every[1].zones)
            factors = np.concatenate(
                [np.broadcast_to(1 / (j[1, 1] * j[2, 2]), shape) for j in each]
            )
            edges = [
                [k for own in knots.knots for k in (own.start, own.stop - 1)] for knots in every
            ]
            rows = factors[..., edges[1]].swapaxes(1, 2), factors[:, edges[0]]
            flat = (own.reshape(-1, own.shape[2]) for own in rows)
            counts = [*map(counts_for, self.axes, self.lines, every, flat)]
        x, y = map(knots_of, self.axes, self.lines, counts)
        return x, y

    def eps_at(self, interval: int, z: Array, energy_ev: float) -> Array:
        """In each zone, as [z, x, y, 3, 3]; with one z for all, unless materials or heights
        vary."""
        current, found = self.tracks.intervals[interval], []
        at = [current.middle]
        if any(isinstance(medium, Fade) for medium in current.piece.media):
            at = np.clip(z, current.piece.start + 1e-6, current.piece.end - 1e-6).tolist()
        for materials, places in (self._materials(interval, place) for place in at):
            found.append(np.array([material.tensor(energy_ev) for material in materials])[places])
        if current.turns_against_a_crystal and (turn := current.piece.turn):
            return turned_tensors(np.array(found), turn.angle(z)[:, None, None]).round(13)
        return np.array(found)

    def filling(self, interval: int) -> Hashable:
        """Equal for intervals whose zones hold the same materials."""
        materials, places = self._materials(interval, self.tracks.intervals[interval].middle)
        return *materials, places.tobytes()

    def _materials_at(self, interval: int, z: float) -> tuple[list[Material], Array]:
        """Those that occur, and which of them fills each zone, [x, y]."""
        section, materials, places = Plane(self, interval, z).section, list[Material](), []
        x, y = (
            [lines[0] + 1e-6, *(lines[1:] + lines[:-1]) / 2, math.inf]
            for lines in self.lines_at(interval, z)
        )
        profiles = columns_of(section)
        for column in np.searchsorted(section.edges, y).tolist():
            places.append(len(materials) + np.searchsorted(profiles[column].edges, x))
            materials += profiles[column].materials
        distinct = {material: number for number, material in enumerate(dict.fromkeys(materials))}
        return list(distinct), np.array([distinct[material] for material in materials])[
            np.transpose(places)
        ]

    def _axis(self, along: int, lines: Array, mesher: Mesher, frame: Axis) -> Axis:
        """For lines in these places. Fences, and faces of flat layers, have no corner."""
        tracks, inner = self.tracks, lines[1:-1].tolist()
        sections = [interval.section_at(interval.middle) for interval in tracks.intervals]
        if along:
            flat = {round(y, 6) for y in lines[tracks.fences]}
        else:
            places, corners, _ = edges_of(dict.fromkeys(sections))[0]
            flat = {round(x, 6) for x in places if x not in corners and not self._moves[0]}
        places = tuple(inner) or (float(lines[0] if frame.plane is not None else lines.mean()),)
        columns = [set[Material]() for _ in lines]  # in the zone below each line
        for number, section in enumerate(sections if along else ()):
            middle = tracks.places(1, number, np.full(1, tracks.intervals[number].middle))[0]
            for zone, index in enumerate(
                np.searchsorted(section.edges, (middle[1:] + middle[:-1]) / 2)
            ):
                columns[zone + 1].add(section.materials[index])

        wavenumbers = [own and mesher.wavenumber_of(own) for own in columns]

        def light(low: float, high: float) -> Any:
            return wavenumbers[np.searchsorted(lines, (low + high) / 2)]

        edges = Edges(places, frozenset(x for x in inner if round(x, 6) not in flat), frame.plane)
        margins = places[0] - lines[0], lines[-1] - places[-1]
        by_zone: Any = light if along and inner else None
        if not (along or self._moves[0]):
            by_zone = mesher.light_in_films(edges)
        axis = mesher.axis(edges, margins, frame[1:3], True, by_zone)
        return axis._replace(scaled=frame.scaled)


class Plane(NamedTuple):
    """A cross-section of a segment."""

    segment: Segment
    interval: int
    z: float

    @property
    def section(self) -> Section:
        return self.segment.tracks.intervals[self.interval].section_at(self.z)

    @lru_cache(maxsize=512)  # noqa: B019
    def grids(self, parity: Parity) -> "PlacedGrid":
        return self.segment.grids_on(self._lines, parity, self._shear)

    def slopes(self, x: Array, y: Array) -> tuple[Array, Array]:
        """∂x/∂z and ∂y/∂z of the mesh, at these true places, each [x, y]."""
        segment, z = self.segment, np.full(1, self.z)
        rising, moving = (segment.tracks.lines(along, self.interval, z)[1][0] for along in (0, 1))
        tilts = segment.slants.shifts(self.interval, z)[1][0] if segment.slants else 0
        lines_x, rising = self._unfolded(0, rising)
        lines_y, moving = self._unfolded(1, moving + tilts)
        on_x = hats(lines_x, x)[0]
        rows = on_x @ np.broadcast_to(moving, (len(lines_x), len(lines_y)))
        drawn = self._shear.drawn(x, y) if self._shear else [y] * len(x)
        along_y = [np.interp(places, lines_y, row) for places, row in zip(drawn, rows)]
        return (on_x @ rising)[:, None], np.array(along_y)

    @property
    def _lines(self) -> list[Array]:
        return self.segment.lines_at(self.interval, self.z)

    @property
    def _shear(self) -> Shear | None:
        if not self.segment.slants:
            return None
        shifts = self.segment.slants.shifts(self.interval, np.full(1, self.z))[0][0]
        return Shear.of(self._lines[0], *self._unfolded(1, shifts))

    def _unfolded(self, along: int, odd: Array) -> tuple[Array, Array]:
        """Its lines on both sides of any mirror plane; and likewise something that is odd about
        that, [..., line]."""
        lines, mirror = self._lines[along], self.segment.axes[along].plane
        if mirror is None:
            return lines, odd
        return np.append(2 * mirror - lines[:0:-1], lines), np.append(-odd[..., :0:-1], odd, -1)


class PlacedGrid(NamedTuple):
    """The fixed grid, and the same one as it stands at some z."""

    fixed: Grid
    placed: Grid

    def scaled(self, fields: Fields, power: int) -> Fields:
        """With 1, from fixed fields to placed, or from placed loads to fixed; with -1, back."""
        x, y = (
            (_lengths(a) / _lengths(b)) ** (power / 2)
            for a, b in ((self.fixed.x, self.placed.x), (self.fixed.y, self.placed.y))
        )
        return Fields(fields.x * like(x, fields.x)[:, None], fields.y * like(y, fields.y), fields.w)

    @lru_cache(maxsize=256)  # noqa: B019
    def maps_from(self, other: "PlacedGrid") -> LineMaps:
        """From the other's fixed fields to these, by a projection where both are placed."""
        found = []
        for along in "xy":
            fixed, placed, other_fixed, other_placed = (getattr(g, along) for g in (*self, *other))
            on_c, on_d = transfer(placed, other_placed)
            new, old = (
                _lengths(placed) / _lengths(fixed),
                _lengths(other_fixed) / _lengths(other_placed),
            )
            found.append((on_c, np.sqrt(np.outer(new, old)) * on_d))
        return found[0], found[1]


@lru_cache(maxsize=512)
def _lengths(line: Line) -> Array:
    """Of the element of each function of D; 1 in the absorbers."""
    axis = line.axis
    real = np.repeat([e.high - e.low for e in axis.mesh], [e.degree for e in axis.mesh])
    outer = [sum(degree for _, degree, _ in axis.outer(side)) for side in (0, 1)]
    return np.pad(real, outer, constant_values=1)


def _moved(axis: Axis, old: Array, new: Array) -> Axis:
    if np.abs(old - new).max() < 1e-9:
        return axis
    ends = np.interp([element[:2] for element in axis.mesh], old, new).tolist()
    return axis._replace(
        mesh=tuple(Element(low, high, e.degree) for (low, high), e in zip(ends, axis.mesh))
    )
