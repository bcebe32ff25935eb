"""Beams and dipoles as currents, and their loads on a span."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.fem1d.elements import gauss
from wgrse_hpc.guides.dipoles import wavenumber_at
from wgrse_hpc.guides.strip.light.background import Nodes
from wgrse_hpc.guides.strip.light.beams import GaussianBeam
from wgrse_hpc.guides.strip.light.points import (
    Contrast,
    Points,
    contrast_at,
    is_still,
    quadrature_of,
)
from wgrse_hpc.guides.strip.reduced.space import Space
from wgrse_hpc.guides.strip.reduced.spans import lagrange
from wgrse_hpc.guides.strip.section.grid import Fields, Grid, Parity, dots, joined
from wgrse_hpc.guides.strip.section.line import EVEN, ODD, WHOLE
from wgrse_hpc.guides.strip.section.products import mixed
from wgrse_hpc.guides.strip.segments.panels import Panel
from wgrse_hpc.guides.strip.segments.parts import Span
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.units import Array

_NEGLIGIBLE = 1e-6  # of a beam's strongest pattern in a span
_BALL_POINTS = 14  # each way
_FACET_FADING = 0.15  # of a beam's radius there, in which it is brought smoothly to nothing
_TOUCHING_NM = 1e-4
_RAYLEIGH_RANGES = 3.0  # by which a beam has lost nine tenths of its intensity


class Placed(NamedTuple):
    """Where a copy of a span stands in the device."""

    start: float
    flipped: bool

    def in_device(self, span: Span, z: Array) -> Array:
        return self.start + (span.panels[-1].end - z if self.flipped else z - span.panels[0].start)

    def in_span(self, span: Span, z: float) -> float:
        depth = z - self.start
        return span.panels[-1].end - depth if self.flipped else span.panels[0].start + depth

    @property
    def signs(self) -> Array:
        """Of a vector's parts, from the device's frame to the span's."""
        return np.array([1, 1, -1 if self.flipped else 1])


class Load(NamedTuple):
    """Of some patterns on one panel. It holds the weights of the Gauss points along z."""

    panel: int
    shapes: Fields  # on the full space, with the loads on E_ζ as their w
    amounts: Array  # [Gauss point, shape, pattern]


Patterns = tuple[list[Load], Array]  # with the amounts of each in the copies, [pattern, copy]


Sample = tuple[float, Points, Array]  # a span's z, points there, and their weights [x, y]


class Source(ABC):
    """Attributes:
    reach: the z between which it has currents.
    place: its x and y; None where it has no symmetry.
    felt: the axes along which it points.
    """

    reach: tuple[float, float]
    place: tuple[float | None, float]
    felt: list[int]
    is_in_a_volume = True  # and not on a sheet

    def touches(self, start: float, length: float) -> bool:
        return (
            self.reach[0] + _TOUCHING_NM < start + length and start + _TOUCHING_NM < self.reach[1]
        )

    def is_near(self, start: float, end: float, times: float) -> bool:
        """Whether what it radiates is still close to the guide there, or so many times less."""
        return True

    def parities(self, mirrors: Sequence[float | None]) -> set[Parity]:
        """The classes that it drives."""

        def about(along: int, axis: int) -> tuple[int, ...]:
            place, mirror = self.place[along], mirrors[along]
            if mirror is None:
                return (WHOLE,)
            is_on_it = place is not None and abs(place - mirror) < _TOUCHING_NM
            return (ODD if axis == along else EVEN,) if is_on_it else (EVEN, ODD)

        return {own for axis in self.felt for own in product(about(0, axis), about(1, axis))}

    @abstractmethod
    def patterns(
        self, span: Span, panels: Sequence[Panel], copies: Sequence[Placed], grid: Grid
    ) -> Patterns:
        """In copies that it `touches`."""

    @abstractmethod
    def samples(self, span: Span, panel: Panel, placed: Placed, grid: Grid) -> Iterator[Sample]:
        """A quadrature over its currents in that panel."""

    @abstractmethod
    def density(
        self, plane: Plane, points: Points, z: float, placed: Placed, more: Array | float = 0.0
    ) -> Array:
        """Its currents along the span's axes, [axis, x, y].

        Args:
            z: in the device.
            more: added to the ε of each of the plane's zones, on both sides of any mirror.
        """


def _at_gauss_points(panel: Panel, z: Array) -> Array:
    """The shares of a load at each z, [z, Gauss point]."""
    return lagrange(
        gauss(panel.degree + 1)[0], 2 * (z - panel.start) / (panel.end - panel.start) - 1
    )


class Ball(Source):
    """A smooth ball of current in a dipole's own medium. Divided by its mean of j₀(kr), it has just
    the dipole's field outside it, and its power. A point's near field would swamp that power."""

    def __init__(self, dipole: Dipole, radius: float, energy_ev: float) -> None:
        self.dipole, self.radius, k = dipole, radius, wavenumber_at(dipole, energy_ev)
        self.reach = dipole.z_nm - radius, dipole.z_nm + radius
        self.place, self.felt = (dipole.x_nm, dipole.y_nm), np.flatnonzero(dipole.along).tolist()
        self.moment = math.sqrt(6 * math.pi / k) * np.array(dipole.along)  # of unit power
        nodes, weights = gauss(_BALL_POINTS)
        r = radius * (nodes + 1) / 2
        self._total = (
            2 * np.pi * radius * weights @ (r**2 * self._density(r**2) * np.sinc(k * r / np.pi))
        )

    def patterns(
        self, span: Span, panels: Sequence[Panel], copies: Sequence[Placed], grid: Grid
    ) -> Patterns:
        loads = []
        for (copy, placed), (number, panel) in product(enumerate(copies), enumerate(panels)):
            if not (samples := [*self.samples(span, panel, placed, grid)]):
                continue
            z, shapes = np.array([own[0] for own in samples]), []
            for (_, points, weights), place in zip(samples, placed.in_device(span, z)):
                shapes.append(
                    points.loads((weights * self._currents(points, place, placed))[:, None])
                )
            amounts = np.multiply.outer(np.eye(panel.degree + 1), np.eye(len(copies))[copy])
            loads.append(Load(number, joined(shapes).mixed(_at_gauss_points(panel, z)), amounts))
        return loads, np.eye(len(copies))

    def samples(self, span: Span, panel: Panel, placed: Placed, grid: Grid) -> Iterator[Sample]:
        radius, (nodes, weights) = self.radius, gauss(_BALL_POINTS)
        x, y = (place + radius * nodes for place in (self.dipole.x_nm, self.dipole.y_nm))
        centre, areas = (
            placed.in_span(span, self.dipole.z_nm),
            radius**2 * np.outer(weights, weights),
        )
        low, high = max(panel.start, centre - radius), min(panel.end, centre + radius)
        z = (high + low + (high - low) * nodes) / 2
        for own, weight in zip(z.tolist(), (high - low) / 2 * weights) if high > low else ():
            yield (
                own,
                Points.at(Plane(span.segment, panel.interval, own), grid, x, y),
                weight * areas,
            )

    def density(
        self, plane: Plane, points: Points, z: float, placed: Placed, more: Array | float = 0.0
    ) -> Array:
        return self._currents(points, z, placed)

    def _currents(self, points: Points, z: float, placed: Placed) -> Array:
        x, y = points.x[:, None] - self.dipole.x_nm, points.y - self.dipole.y_nm
        density = self._density(x**2 + y**2 + (z - self.dipole.z_nm) ** 2) / self._total
        return np.multiply.outer(placed.signs * self.moment, density)

    def currents(self) -> tuple[Array, Array, Array, Array]:
        """Places along x, y and z, and the currents on that grid, [z, axis, x, y]."""
        (nodes, weights), dipole = np.multiply(self.radius, gauss(2 * _BALL_POINTS)), self.dipole
        squares = np.add.outer(nodes**2, np.add.outer(nodes**2, nodes**2))
        sizes = np.einsum("z,x,y,zxy->zxy", weights, weights, weights, self._density(squares))
        currents = sizes[:, None] * self.moment[:, None, None] / self._total
        return dipole.x_nm + nodes, dipole.y_nm + nodes, dipole.z_nm + nodes, currents

    def _density(self, squares: Array) -> Array:
        return np.maximum(1 - squares / self.radius**2, 0) ** 4


def _fading(shares: Array, order: int) -> Array:
    """From 0 to 1 as they go so, with all slopes below that order 0 at both ends."""
    return betainc(order, order, np.clip(shares, 0, 1))  # type: ignore[no-any-return]


class _OfBeam(Source):
    def __init__(self, beam: GaussianBeam) -> None:
        self.beam, own = beam, beam.beam
        self.place = own.x_nm if own.is_axial and not own.angle_deg else None, own.y_nm
        self.felt = [1] if own.polarization == "TE" else [0]


class FacetSheet(_OfBeam):
    """On the facet. It sends the beam in, and its mirror image out."""

    is_in_a_volume = False

    def __init__(self, beam: GaussianBeam, share: float) -> None:
        """Only that `share` of its radius is used."""
        super().__init__(beam)
        low, high = sorted(beam.facet_nm + np.array([0, 3 * beam.way * _TOUCHING_NM]))
        self.reach, self._radii = (low, high), (share * beam.radius, share * beam.y_radius)
        self._middles = beam.middle, beam.beam.y_nm

    def is_near(self, start: float, end: float, times: float) -> bool:
        distance = max(start - self.beam.facet_nm, self.beam.facet_nm - end)
        return distance < times * _RAYLEIGH_RANGES * self.beam.k * self.beam.beam.waist_nm**2 / 2

    @cached_property
    def _on_nodes(self) -> tuple[tuple[Nodes, Nodes], Array]:
        x, y = (Nodes([at - r, at + r], self.beam.k) for at, r in zip(self._middles, self._radii))
        return (x, y), -2j * self.beam.flux(x.places, y.places)

    def patterns(
        self, span: Span, panels: Sequence[Panel], copies: Sequence[Placed], grid: Grid
    ) -> Patterns:
        points, weights = quadrature_of(span.plane(0), grid)
        shapes = points.loads(weights * self._currents(points))
        amounts = _at_gauss_points(panels[0], np.full(1, panels[0].start)).T[..., None]
        return [Load(0, shapes, amounts)], np.ones((1, 1))

    def samples(self, span: Span, panel: Panel, placed: Placed, grid: Grid) -> Iterator[Sample]:
        if panel.start == span.panels[0].start:
            yield panel.start, *quadrature_of(span.plane(0), grid)

    def density(
        self, plane: Plane, points: Points, z: float, placed: Placed, more: Array | float = 0.0
    ) -> Array:
        return self._currents(points)[:, 0]

    def _currents(self, points: Points) -> Array:
        (nodes, flux), shares = self._on_nodes, np.ones(1)
        each = zip((points.x[:, None], points.y), self._middles, self._radii)
        for places, middle, radius in each:
            shares = shares * _fading((radius - abs(places - middle)) / (_FACET_FADING * radius), 2)
        return shares * points.from_nodes(flux[:, None], nodes)


class BeamCurrents(_OfBeam):
    """k0² Δε E, for the field E that a beam from above or below has in the background. They drive
    the rest of its field."""

    def __init__(
        self,
        beam: GaussianBeam,
        nodes: tuple[Nodes, Nodes],
        energy_ev: float,
        whole: tuple[float, float],
        fading_nm: float,
    ) -> None:
        """They are `whole` between two z, and fade out over that length beyond. A sudden end would
        launch guided light."""
        super().__init__(beam)
        self.nodes, self._energy, self._fading_nm = nodes, energy_ev, fading_nm
        self.reach = whole[0] - fading_nm, whole[1] + fading_nm

    @cached_property
    def _rings(self) -> tuple[Array, Array]:
        farthest = max(abs(z - self.beam.middle) for z in self.reach)
        return self.beam.in_rings(self.nodes[0].places, self.nodes[1].places, farthest)

    def field(self, z: Array) -> Array:
        """As [z, axis, node in x, node in y]."""
        (along, fields), inside = self._rings, np.minimum(z - self.reach[0], self.reach[1] - z)
        fading = _fading(inside / self._fading_nm, 4)[:, None]
        return np.tensordot(fading * np.exp(-1j * np.outer(z, along)), fields, 1)

    def patterns(
        self, span: Span, panels: Sequence[Panel], copies: Sequence[Placed], grid: Grid
    ) -> Patterns:
        z, lengths = map(np.concatenate, zip(*(panel.nodes for panel in panels)))
        fields = np.array(
            [self.field(own.in_device(span, z)) * own.signs[:, None, None] for own in copies]
        )
        fields, amounts = _fewest(fields * lengths[:, None, None, None])
        each, loads = np.split(fields.swapaxes(0, 1), np.cumsum([p.degree + 1 for p in panels])), []
        for interval, run in groupby(range(len(panels)), lambda number: panels[number].interval):
            numbers = [*run]
            if is_still(span.segment, interval):
                values = np.concatenate([each[number] for number in numbers])
                shapes, mixing = _fewest(values.reshape(-1, *values.shape[2:]))
                plane = Plane(span.segment, interval, panels[numbers[0]].start)
                stops = np.cumsum([len(each[number]) for number in numbers])
                parts = np.split(mixing.reshape(len(mixing), -1, len(fields)).swapaxes(0, 1), stops)
                common = self._loads(plane, grid, shapes)
                loads += [Load(number, common, part) for number, part in zip(numbers, parts)]
                continue
            for number in numbers:
                planes = (Plane(span.segment, interval, own) for own in panels[number].nodes[0])
                own = joined([self._loads(p, grid, v) for p, v in zip(planes, each[number])])
                units = np.eye(len(own.x)).reshape(len(each[number]), len(fields), -1)
                loads.append(Load(number, own, units.swapaxes(1, 2)))
        return loads, amounts

    def samples(self, span: Span, panel: Panel, placed: Placed, grid: Grid) -> Iterator[Sample]:
        for z, length in zip(*panel.nodes):
            contrast = Contrast(Plane(span.segment, panel.interval, z), grid, self._energy)
            yield z, contrast.points, length * contrast.weights

    def density(
        self, plane: Plane, points: Points, z: float, placed: Placed, more: Array | float = 0.0
    ) -> Array:
        values = self.field(np.full(1, z)).swapaxes(0, 1) * placed.signs[:, None, None, None]
        contrast = contrast_at(plane, points, self._energy, more)
        return np.einsum("xyab,bxy->axy", contrast, points.from_nodes(values, self.nodes)[:, 0])

    def _loads(self, plane: Plane, grid: Grid, fields: Array) -> Fields:
        contrast = Contrast(plane, grid, self._energy)
        field = contrast.points.from_nodes(fields.swapaxes(0, 1), self.nodes)
        return contrast.points.loads(contrast.currents(field)).single


def _fewest(arrays: Array) -> tuple[Array, Array]:
    """A few of which all these are mixtures, and the amounts [few, array], which are at most 1."""
    left, sizes, right = np.linalg.svd(arrays.reshape(len(arrays), -1), full_matrices=False)
    count, greatest = max(np.count_nonzero(sizes > _NEGLIGIBLE * sizes[0]), 1), sizes[0] + 1e-300
    return greatest * right[:count].reshape(-1, *arrays.shape[1:]), (left * sizes / greatest).T[
        :count
    ]


class SpanLoads:
    """Of several sources on all copies of one span.

    Attributes:
        amounts: of its patterns, [pattern, copy, source].
    """

    def __init__(
        self,
        sources: Sequence[Source],
        span: Span,
        panels: Sequence[Panel],
        copies: Sequence[Placed],
        grid: Grid,
    ) -> None:
        self._panels, self._loads, rows = panels, list[tuple[slice, Load]](), list[Array]()
        for number, source in enumerate(sources):
            if own := [
                n for n, copy in enumerate(copies) if source.touches(copy.start, span.length)
            ]:
                loads, amounts = source.patterns(span, panels, [copies[n] for n in own], grid)
                self._loads += [
                    (slice(len(rows), len(rows) + len(amounts)), load) for load in loads
                ]
                padded = np.zeros((len(amounts), len(copies), len(sources)), complex)
                padded[:, own, number] = amounts
                rows += [*padded]
        self.amounts = np.array(rows)

    def reduced(self, space: Space) -> list[Array | None]:
        """On each panel, [Gauss point, function and then gradient, pattern]."""
        found: list[Array | None] = [None] * len(self._panels)
        (e_x, e_y, w), size = (
            space.rough_functions if space.is_single else space.functions,
            space.order + space.gradients,
        )
        for _, group in groupby(self._loads, lambda entry: id(entry[1].shapes)):
            entries = [*group]
            shapes = entries[0][1].shapes
            on = np.vstack(
                [dots((e_x, e_y), shapes[:2]), dots((w[: space.gradients],), shapes[2:])]
            )
            for patterns, (number, _, amounts) in entries:
                if (own := found[number]) is None:
                    own = found[number] = np.zeros((len(amounts), size, len(self.amounts)), complex)
                own[..., patterns] += on @ amounts
        return found

    def on_full_space(self, number: int, mixing: Array) -> Iterator[Array]:
        """Terms for that panel as `panel_loads` has them, for mixtures [pattern, column]."""
        panel = self._panels[number]
        values, slopes = panel.functions(panel.nodes[0])
        for patterns, (_, shapes, amounts) in (e for e in self._loads if e[1].panel == number):
            own, parts = amounts @ mixing[patterns], []
            for part, table in zip(shapes, (values, values, slopes)):
                factors = np.einsum("zf,zsc->sfc", table, own)
                parts.append(
                    mixed(part, factors.reshape(len(part), -1)).reshape(*factors.shape[1:], -1)
                )
            yield np.concatenate(parts, axis=2)
