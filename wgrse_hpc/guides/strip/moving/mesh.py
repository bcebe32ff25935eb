"""The mesh of a stretch, and Maxwell's equations on it as it moves.

The unknowns are those of one fixed grid, whose zones are stretched by J and carried along with the
slope v. With ė the derivative along its lines, and E_ζ = E_z + v · e, the weak form per length is

    (curl e)² + T² - k0² ε (e² + E_z²),        T = ė - ∇E_ζ + (v_y, -v_x) curl e.

Each term is a product of two of e_x, e_y, curl e and E_ζ on the fixed grid, with a weight.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Fade
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.fem1d.elements import Element, gauss
from wgrse_hpc.guides.strip.grid import Fields, Grid, LineMaps, Parity, grid_of
from wgrse_hpc.guides.strip.line import Axis, Line, transfer
from wgrse_hpc.guides.strip.mesh import Edges, Mesher, edges_of
from wgrse_hpc.guides.strip.moving.courses import SAME_NM
from wgrse_hpc.guides.strip.moving.panels import panels_of
from wgrse_hpc.guides.strip.moving.stretch import Stretch
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array

_NARROWEST = 0.1  # of a zone's greatest width; what the fixed grid takes for its least
_KNOTS = np.array([0, 0.5, 1])  # across a zone, where every weight is a quadratic


class Term(NamedTuple):
    integral: str
    first: str  # "x", "y", "curl" or "w"
    second: str


class Motion(NamedTuple):
    """At some z, on the knots of all zones and both absorbers, to broadcast as [z, x, y]."""

    j_x: Array
    j_y: Array
    v_x: Array
    v_y: Array
    eps: Array

    def weights(self) -> dict[Term, Array]:
        j_x, j_y, v_x, v_y, eps = self
        found = {
            Term("plain", "x", "x"): j_y / j_x,
            Term("plain", "y", "y"): j_x / j_y,
            Term("with_eps", "x", "x"): eps * (1 + v_x**2) * j_y / j_x,
            Term("with_eps", "y", "y"): eps * (1 + v_y**2) * j_x / j_y,
            Term("with_eps", "x", "y"): 2 * eps * v_x * v_y,
            Term("curls", "curl", "curl"): (1 + v_x**2 + v_y**2) / (j_x * j_y),
            Term("shear", "x", "curl"): v_y / j_x,
            Term("shear", "y", "curl"): -v_x / j_y,
            Term("axial", "w", "w"): eps * j_x * j_y,
            Term("leaning", "w", "x"): eps * v_x * j_y,
            Term("leaning", "w", "y"): eps * v_y * j_x,
        }
        return {term: np.broadcast_to(weight, eps.shape) for term, weight in found.items()}


class MovingMesh:
    """Attributes:
    axes: of the fixed grid, whose `lines` are where the stretch's are on average.
    """

    def __init__(
        self, stretch: Stretch, mesher: Mesher, frame: tuple[Axis, Axis], ends: tuple[float, float]
    ) -> None:
        self.stretch, self.panels = stretch, panels_of(stretch, mesher, ends)
        self.lines, axes = list[Array](), list[Axis]()
        for along, (least, most) in enumerate(stretch.widths):
            low = frame[along].mesh[0].low
            widest, mean = (
                low + np.append(0, np.cumsum(own))
                for own in (most, np.sqrt(most * np.maximum(least, _NARROWEST * most)))
            )
            if np.abs(most - least).max() < 1e-9:
                widest = mean = stretch.lines(along, 0, np.full(1, stretch.start))[0][0]
            axes.append(_moved(self._axis(along, widest, mesher, frame[along]), widest, mean))
            self.lines.append(mean)
        self.axes = axes[0], axes[1]
        self.unknowns = 3 * axes[0].size * axes[1].size
        self._materials = lru_cache(maxsize=1024)(self._materials_at)

    def section_at(self, course: int, z: float) -> Section:
        return self.stretch.courses[course].piece.section_at(z)

    def lines_at(self, course: int, z: float) -> list[Array]:
        """Along x and along y. Those that have met are kept just apart."""
        found = []
        for along in (0, 1):
            places = self.stretch.lines(along, course, np.full(1, z))[0][0]
            least = 0.1 * SAME_NM * np.arange(len(places))
            found.append(
                np.maximum.accumulate(places - least) + least
                if np.diff(places).min() < least[1]
                else places
            )
        return found

    def slopes_at(self, along: int, course: int, z: float, places: Array) -> Array:
        """Of the mesh, at these places across it."""
        (lines,), (slopes,) = self.stretch.lines(along, course, np.full(1, z))
        plane = self.axes[along].plane
        if plane is None:
            return np.interp(places, lines, slopes)
        return np.sign(places - plane) * np.interp(plane + np.abs(places - plane), lines, slopes)

    def grid_at(self, course: int, z: float, parity: Parity) -> "PlacedGrid":
        return self.grid_on(self.lines_at(course, z), parity)

    def grid_on(self, lines: list[Array], parity: Parity) -> "PlacedGrid":
        """With its lines in these places, along x and along y."""
        x, y = map(_moved, self.axes, self.lines, lines)
        return PlacedGrid(grid_of(*self.axes, parity), grid_of(x, y, parity))

    def motion(self, course: int, z: Array, energy_ev: float) -> Motion:
        stretches, slopes = [], []
        for along, fixed in enumerate(self.lines):
            places, own = self.stretch.lines(along, course, z)
            widths = np.maximum(np.diff(places), 1e-3 * SAME_NM)
            stretch = np.pad(widths / np.diff(fixed), ((0, 0), (1, 1)), constant_values=1)
            stretches.append(np.repeat(stretch, len(_KNOTS), axis=1))
            own = np.pad(own, ((0, 0), (1, 1)))
            slopes.append(
                (own[:, :-1, None] + np.diff(own)[..., None] * _KNOTS).reshape(len(z), -1)
            )
        eps = self.eps_at(course, z, energy_ev)
        eps = np.repeat(np.repeat(eps, len(_KNOTS), axis=1), len(_KNOTS), axis=2)
        (j_x, j_y), (v_x, v_y) = stretches, slopes
        eps = np.broadcast_to(eps if eps.imag.any() else eps.real, (len(z), *eps.shape[1:]))
        return Motion(j_x[..., None], j_y[:, None], v_x[..., None], v_y[:, None], eps)

    @cached_property
    def lifts(self) -> list[Array]:
        """From the knots to the quadrature's points, [point, knot], along each direction."""
        found = []
        for axis, lines in zip(self.axes, self.lines):
            points = [
                e.low + (e.high - e.low) * (gauss(e.degree + 1)[0] + 1) / 2 for e in axis.mesh
            ]
            real = np.concatenate(points)
            zones = np.searchsorted(lines, real)
            t = (real - lines[zones - 1]) / np.diff(lines)[zones - 1]
            outer = len(axis.below), len(axis.above)
            zones, t = np.pad(zones, outer, constant_values=(0, len(lines))), np.pad(t, outer)
            lift = np.zeros((len(t), len(lines) + 1, len(_KNOTS)))
            lift[np.arange(len(t)), zones] = np.transpose(
                [(2 * t - 1) * (t - 1), 4 * t * (1 - t), t * (2 * t - 1)]
            )
            found.append(lift.reshape(len(t), -1))
        return found

    def eps_at(self, course: int, z: Array, energy_ev: float) -> Array:
        """In each zone, as [z, x, y]; with one z for all, unless materials or heights vary."""
        part, found = self.stretch.courses[course], []
        at = [part.start + 0.47 * (part.end - part.start)]  # off the crest of a bump
        if any(isinstance(medium, Fade) for medium in part.piece.media):
            at = np.clip(z, part.piece.start + 1e-6, part.piece.end - 1e-6).tolist()
        for materials, places in (self._materials(course, own) for own in at):
            found.append(np.array([own.eps(energy_ev) for own in materials], complex)[places])
        return np.array(found)

    def _materials_at(self, course: int, z: float) -> tuple[list[Material], Array]:
        """Those that occur, and which of them fills each zone, [x, y]."""
        section, materials, places = self.section_at(course, z), list[Material](), []
        x, y = (
            [own[0] + 1e-6, *(own[1:] + own[:-1]) / 2, math.inf] for own in self.lines_at(course, z)
        )
        profiles = columns_of(section)
        for column in np.searchsorted(section.edges, y).tolist():
            places.append(len(materials) + np.searchsorted(profiles[column].edges, x))
            materials += profiles[column].materials
        return materials, np.transpose(places)

    def _axis(self, along: int, lines: Array, mesher: Mesher, frame: Axis) -> Axis:
        """For lines in these places. Fences, and faces of flat layers, have no corner."""
        inner, flat = lines[1:-1].tolist(), set[float]()
        if not along:
            courses = self.stretch.courses
            sections = {c.piece.section_at((c.start + c.end) / 2) for c in courses}
            edges = edges_of(sections)[0]
            still = np.abs(np.subtract(*self.stretch.widths[0])).max() < 1e-9
            flat = {round(x, 6) for x in edges.places if x not in edges.corners and still}
        else:
            first = self.lines_at(0, self.stretch.start)[1]
            flat = {round(lines[np.abs(first - y).argmin()], 6) for y in self.stretch.fences}
        places = (
            tuple(inner)
            if inner
            else (float(lines[0] if frame.plane is not None else lines.mean()),)
        )
        corners = frozenset(x for x in inner if round(x, 6) not in flat)
        margins = places[0] - lines[0], lines[-1] - places[-1]

        def light(low: float, high: float) -> float:
            zone, columns = np.searchsorted(lines, (low + high) / 2), set[Material]()
            for number, course in enumerate(self.stretch.courses):
                z = (course.start + course.end) / 2
                section, own = course.piece.section_at(z), self.lines_at(number, z)[1]
                columns.add(
                    section.materials[
                        np.searchsorted(section.edges, own[zone - 1 : zone + 1].mean())
                    ]
                )
            return mesher.wavenumber_of(columns)

        edges = Edges(places, corners, frame.plane)
        return mesher.axis(edges, margins, frame[1:3], True, light if along and inner else None)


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
        return Fields(fields.x * x[:, None], fields.y * y, fields.w)

    def maps_from(self, other: "PlacedGrid") -> LineMaps:
        """From the other's fixed fields to these, by `Grid.fields_from` where both are placed."""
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


def _lengths(line: Line) -> Array:
    """Of the element of each function of D; 1 in the absorbers."""
    axis = line.axis
    real = np.repeat([e.high - e.low for e in axis.mesh], [e.degree for e in axis.mesh])
    return np.pad(real, (len(axis.below), len(axis.above)), constant_values=1)


def _moved(axis: Axis, old: Array, new: Array) -> Axis:
    if np.abs(old - new).max() < 1e-9:
        return axis
    ends = np.interp([element[:2] for element in axis.mesh], old, new).tolist()
    return axis._replace(
        mesh=tuple(Element(low, high, e.degree) for (low, high), e in zip(ends, axis.mesh))
    )
