"""How the lines of a span's mesh move with each variable: with the walls and the faces that they
follow, and between those evenly."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.slants import middles
from wgrse_hpc.fem1d.elements import gauss, polynomials
from wgrse_hpc.guides.strip.adjoint.deformation import Deformation, Stretch
from wgrse_hpc.guides.strip.adjoint.drawing import Shape, Unfollowed
from wgrse_hpc.guides.strip.adjoint.forces import Forces
from wgrse_hpc.guides.strip.light.points import Mesh
from wgrse_hpc.guides.strip.light.sources import Placed
from wgrse_hpc.guides.strip.section.shear import hats
from wgrse_hpc.guides.strip.segments.panels import Panel
from wgrse_hpc.guides.strip.segments.parts import Span
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.units import Array

_BESIDE_NM = 1e-5  # from a plane, to the stretch on one side of it


class Rates(NamedTuple):
    """Each begins with [z], and ends with [variable]."""

    heights: Array  # [line along x]
    nodes: Array  # along y, [line along x, line along y]
    advance: Array
    curvature: Array


class _Held(NamedTuple):
    """What one stretch prescribes in one plane."""

    lines: Array  # along x, by their numbers
    rates: Array  # [line, variable]
    walls: list[tuple[Array, Array]]  # the same along y, for each line along x


def _held(x: Array, y: Array, shape: Shape, rates: Shape, is_wall: Array, reach: float) -> _Held:
    """For a mesh with these lines, and for the shape at one z."""
    lines = np.abs(x[:, None] - shape.heights).argmin(axis=0)
    rising, bounds = _spread(x, lines, rates.heights), np.array([0, *lines, len(x) - 1])
    walls, (bands, edges) = [], np.nonzero(is_wall)
    for line, (height, row) in enumerate(zip(x, y)):
        here = (bounds[bands] <= line) & (line <= bounds[bands + 1])
        own = bands[here], edges[here]
        distances = np.abs(row[:, None] - shape.feet[own] - shape.leans[own] * height)
        if distances.min(axis=0).max(initial=0) > reach:
            raise Unfollowed
        moving = rates.feet[own] + rates.leans[own] * height
        walls.append((distances.argmin(axis=0), moving + np.outer(shape.leans[own], rising[line])))
    return _Held(lines, rates.heights, walls)


def _spread(places: Array, held: Array, rates: Array, ends_rest: bool = True) -> Array:
    """The rates of all these places, from those of some. One that is held twice has the mean."""
    count, ends = len(places), [0, len(places) - 1] * ends_rest
    shares = np.arange(count)[:, None] == held
    known = np.flatnonzero(np.bincount(np.append(held, ends).astype(int), minlength=count))
    shares = shares[known] / np.maximum(shares[known].sum(axis=1, keepdims=True), 1)
    return np.tensordot(hats(places[known], places)[0] @ shares, rates, 1)


def _moved(x: Array, y: Array, own: _Held, other: _Held | None = None) -> tuple[Array, Array]:
    """The rates of all lines. Those that `own` leaves free may be held by an `other` stretch."""

    def both(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
        is_free = ~np.isin(second[0], first[0])
        return [np.concatenate([a, b[is_free]]) for a, b in zip(first, second)]

    if other:
        own = _Held(*both(own[:2], other[:2]), [*map(both, own.walls, other.walls)])  # type: ignore[arg-type, call-arg]
    rows = np.array([line for line, (held, _) in enumerate(own.walls) if len(held)] or [0])
    nodes = np.array([_spread(y[line], *own.walls[line]) for line in rows])
    return _spread(x, own.lines, own.rates), _spread(x, rows, nodes, ends_rest=False)


class SpanMotion:
    """Of one copy. At a step, a line that is idle here goes with the wall beyond, or the motion
    would jump just where the field is singular. That dies away along the span.

    Args:
        reach_nm: how far the mesh may have a wall from where it is drawn.
    """

    def __init__(
        self, deformation: Deformation, span: Span, placed: Placed, reach_nm: float
    ) -> None:
        self._deformation, self.span, self.placed = deformation, span, placed
        self._reach, self._way = reach_nm, -1 if placed.flipped else 1
        self.variables = len(deformation.is_followed)
        self._extra: list[list[Array]] = []
        for end, way in enumerate((-1, 1)):
            plane = span.plane(end)
            mesh, inner, outer = Mesh(plane), *self._on_both_sides(plane, way)
            pairs = zip(_moved(mesh.x, mesh.y, inner, outer), _moved(mesh.x, mesh.y, inner))
            self._extra.append([shared - own for shared, own in pairs])

    def fine_enough(self, panel: Panel) -> Panel:
        """If a rate jumps within it, the forces are needed there, and so at twice the points."""
        low, high = sorted(self.placed.in_device(self.span, np.array([panel.start, panel.end])))
        inside = np.searchsorted(self._deformation.jumps, [low + _BESIDE_NM, high - _BESIDE_NM])
        return panel._replace(degree=panel.degree * (1 + (inside[1] > inside[0])))

    def stretch_at(self, z: float, panel: Panel) -> Stretch:
        inside = np.clip(np.full(1, z), panel.start + _BESIDE_NM, panel.end - _BESIDE_NM)
        return self._deformation.at(self.placed.in_device(self.span, inside)[0])

    def with_slopes(self, panel: Panel, z: float) -> tuple[Rates, Rates]:
        """The rates at that z, and their slopes along it."""
        step = _BESIDE_NM * np.sign(panel.start + panel.end - 2 * z + _BESIDE_NM)
        both = self.rates(panel.interval, np.array([z, z + step]), self.stretch_at(z, panel))
        return Rates(*(own[:1] for own in both)), Rates(
            *(np.diff(own, axis=0) / step for own in both)
        )

    def work(self, panel: Panel, forces: Forces, energy_ev: float) -> Array:
        """The change of the weak form in that panel, [pair, variable], for the forces at its Gauss
        points. It is integrated by parts, since a wall's rate may jump anywhere."""
        half, total = (panel.end - panel.start) / 2, np.zeros((1, 1))
        legendre = np.linalg.inv(polynomials(gauss(panel.degree + 1)[0], panel.degree))
        derivative = np.polynomial.legendre.legder(legendre) / half
        for stretch, z, lengths in self._in_stretches(panel):
            table = polynomials((z - panel.start) / half - 1, panel.degree)
            values, slopes = (
                lengths[:, None] * own for own in (table @ legendre, table[:, :-1] @ derivative)
            )
            rates = self.rates(panel.interval, z, stretch)
            total = total + _on(forces, values, rates) - _along(forces, slopes, rates)
            total += self.of_materials(panel.interval, z, stretch, forces, values, energy_ev)
        for way, end in ((-1, panel.start), (1, panel.end)):
            values = way * polynomials(np.full(1, way), panel.degree) @ legendre
            total += _along(
                forces, values, self._between(Plane(self.span.segment, panel.interval, end))
            )
        return total

    def in_lead(self, plane: Plane, stretch: Stretch, forces: Forces, energy_ev: float) -> Array:
        """The same for forces that have been summed over the lead beyond that plane."""
        z, whole = np.full(1, plane.z), np.ones((1, len(forces.along_z)))
        materials = self.of_materials(plane.interval, z, stretch, forces, whole, energy_ev)
        return _on(forces, whole, self.rates(plane.interval, z, stretch)) + materials

    def rates(self, interval: int, z: Array, stretch: Stretch) -> Rates:
        """At these z of the span, which lie in that stretch."""
        span, found = self.span, []
        shape, rates, advance = stretch.at(self.placed.in_device(span, z))
        if not (
            any(map(np.any, rates[:3])) or any(own.any() for end in self._extra for own in end)
        ):
            return Rates(
                *(own[None][[0] * len(z)] for own in self._extra[0]),
                self._way * advance,
                rates.curvature,
            )  # type: ignore[call-arg]
        for number, at in enumerate(z.tolist()):
            mesh = Mesh(Plane(span.segment, interval, at))
            here = (Shape(*(part[number] for part in own)) for own in (shape, rates))
            held = _held(mesh.x, mesh.y, *here, _walls_of(stretch), self._reach)  # type: ignore[call-arg, arg-type]
            found.append(self._with_extra(at, _moved(mesh.x, mesh.y, held)))
        heights, nodes = map(np.array, zip(*found))
        return Rates(heights, nodes, self._way * advance, rates.curvature)

    def of_materials(
        self,
        interval: int,
        z: Array,
        stretch: Stretch,
        forces: Forces,
        weights: Array,
        energy_ev: float,
    ) -> Array:
        """Their part of the work, with the `weights` [z, z of the forces]."""
        found = np.zeros((forces.along_z.shape[1], stretch.advance.shape[1]), complex)
        if stretch.refilled:
            on_eps = np.tensordot(weights, forces.on_eps, 1)
            for variable, rates in self.eps_rates(interval, z, stretch, energy_ev):
                found[:, variable] = rates.ravel() @ on_eps.reshape(rates.size, -1)
        return found

    def eps_rates(
        self, interval: int, z: Array, stretch: Stretch, energy_ev: float
    ) -> Iterator[tuple[int, Array]]:
        """For each variable that has any, as [z, zone in x, zone in y, 3, 3]."""
        places, found = self.placed.in_device(self.span, z), []
        for at, heights, feet, leans, _ in zip(z.tolist(), *stretch.at(places)[0]):
            mesh = Mesh(Plane(self.span.segment, interval, at))
            x = middles(mesh.x)
            y = np.array([*map(middles, hats(mesh.x, x)[0] @ mesh.y)])
            bands = np.searchsorted(heights, x)
            is_beyond = y[..., None] > (feet[bands] + leans[bands] * x[:, None])[:, None]
            numbers = _walls_of(stretch)[bands, None] * np.arange(1, 1 + feet.shape[1])
            found.append(
                np.broadcast_arrays(bands[:, None], (is_beyond * numbers).max(2, initial=0))
            )
        zones = np.arange(len(z))[:, None, None], *np.swapaxes(found, 0, 1)
        signs = np.outer(self.placed.signs, self.placed.signs)
        for variable, rates in stretch.eps_rates(places, energy_ev):
            yield variable, signs * rates[zones]

    def _in_stretches(self, panel: Panel) -> Iterator[tuple[Stretch, Array, Array]]:
        """Gauss points and weights of the part of the panel in each."""
        span, breaks = self.span, self._deformation.breaks
        low, high = sorted(self.placed.in_device(span, np.array([panel.start, panel.end])))
        inner = breaks[slice(*np.searchsorted(breaks, [low + _BESIDE_NM, high - _BESIDE_NM]))]
        for start, end in pairwise([low, *inner, high]):
            nodes, weights = gauss(2 + int(panel.degree * (end - start) / (high - low) - 0.01))
            places = (start + end + (end - start) * nodes) / 2
            z = np.array([self.placed.in_span(span, own) for own in places.tolist()])
            yield self._deformation.at((start + end) / 2), z, weights * (end - start) / 2

    def _on_both_sides(self, plane: Plane, way: int) -> Iterator[_Held]:
        """Before it and then after it, in that direction along the span."""
        mesh, z = Mesh(plane), self.placed.in_device(self.span, np.full(1, plane.z))
        for side in (-way, way):
            stretch = self._deformation.at(z[0] + side * self._way * _BESIDE_NM)
            here = (Shape(*(part[0] for part in own)) for own in stretch.at(z)[:2])
            reach = self._reach if side != way else np.inf
            yield _held(mesh.x, mesh.y, *here, _walls_of(stretch), reach)  # type: ignore[call-arg, arg-type]

    def _between(self, plane: Plane) -> Rates:
        """On the end of a panel: the mean of both sides."""
        ends = [self.span.plane(end).z for end in (0, 1)]
        way = -1 if abs(plane.z - ends[0]) < abs(plane.z - ends[1]) else 1
        mesh, sides = Mesh(plane), [*self._on_both_sides(plane, way)]
        if plane.z in ends:
            each = [_moved(mesh.x, mesh.y, *own) for own in (sides, sides[::-1])]
        else:
            each = [self._with_extra(plane.z, _moved(mesh.x, mesh.y, own)) for own in sides]
        z = self.placed.in_device(self.span, np.full(1, plane.z))
        _, rates, advance = self._deformation.at(z[0]).at(z)
        heights, nodes = ((one + other)[None] / 2 for one, other in zip(*each))
        return Rates(heights, nodes, self._way * advance, rates.curvature)

    def _with_extra(self, z: float, rates: tuple[Array, Array]) -> tuple[Array, Array]:
        way = (z - self.span.panels[0].start) / self.span.length
        x, y = (own + (1 - way) * a + way * b for own, a, b in zip(rates, *self._extra))
        return x, y


def _walls_of(stretch: Stretch) -> Array:
    return stretch.layerings[len(stretch.layerings) // 2].is_wall


def _work(forces: Sequence[Array], weights: Array, rates: Sequence[Array]) -> Array:
    """The `weights` are [z of the rates, z of the forces]."""
    each = (
        force.reshape(-1, force.shape[-1]).T
        @ np.tensordot(weights.T, own, 1).reshape(-1, own.shape[-1])
        for force, own in zip(forces, rates)
    )
    return np.sum([*each], axis=0)


def _on(forces: Forces, weights: Array, rates: Rates) -> Array:
    own = forces.on_heights, forces.on_nodes, forces.on_curvature
    return _work(own, weights, (rates.heights, rates.nodes, rates.curvature))


def _along(forces: Forces, weights: Array, rates: Rates) -> Array:
    return _work((forces.along_heights, forces.along_nodes, forces.along_z), weights, rates[:3])
