"""What a strip's beams and dipoles give, at one energy and in all its symmetry classes."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.guides.dipoles import FAMILIES, Emitted
from wgrse_hpc.guides.strip.field import in_panel
from wgrse_hpc.guides.strip.light.beams import WITHIN_THE_TAIL
from wgrse_hpc.guides.strip.light.far_field import FarLight
from wgrse_hpc.guides.strip.light.lighting import Lighting, real_parts
from wgrse_hpc.guides.strip.light.lit_row import LitRow, RowLight, lit_rows
from wgrse_hpc.guides.strip.light.points import Contrast
from wgrse_hpc.guides.strip.light.sources import BeamCurrents, FacetSheet, Source
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import Array, wavenumber

_BEAMS_AT_ONCE = 64  # bounds the temporary arrays


class Responses:
    def __init__(self, solution: FieldSolution) -> None:
        basis = solution.basis
        self.lighting: Lighting = basis.lighting
        self.energy_ev, length = basis.energy_ev, self.lighting.device.body.length
        self.rows = lit_rows(solution, basis.row, length)
        self.ports = sum(end.ports.shape[1] for end in self.rows[0].ends)
        self._mirrors = self.rows[0].mirrors

    @cached_property
    def beams(self) -> dict[Beam, Array]:
        """The amplitudes [port] of all that its basis serves."""
        beams = self.lighting.needs.beams
        found = np.zeros((len(beams), self.ports), complex)
        for start in range(0, len(beams), _BEAMS_AT_ONCE):
            for row, numbers, sources in self._by_class(beams[start : start + _BEAMS_AT_ONCE]):
                found[start + numbers] += row.into_ports(row.driven(sources))
        return dict(zip(beams, found))

    @cached_property
    def beyond_the_mesh(self) -> float:
        """The most that any amplitude lacks of a beam's tail on a facet. That falls as the square
        of the radius, so it follows from what a smaller one lacks."""
        each = (self.lighting.beam(own, self.energy_ev) for own in self.beams)
        beams = [beam for beam in each if beam.has_a_tail]
        found = np.reshape([self.beams[beam.beam] for beam in beams], (len(beams), self.ports))
        for row, (number, beam) in product(self.rows, enumerate(beams)):
            if row.parity in (sheet := FacetSheet(beam, WITHIN_THE_TAIL)).parities(self._mirrors):
                found[number] -= row.into_ports(row.driven([sheet]))[0]
        return float(np.abs(found).max(initial=0)) / (WITHIN_THE_TAIL**-2 - 1)

    def emitted(self) -> Emitted:
        dipoles = self.lighting.needs.dipoles
        owners, parts, factors = zip(
            *((n, *own) for n, d in enumerate(dipoles) for own in real_parts(d))
        )
        powers, amplitudes = (
            np.zeros(len(dipoles)),
            np.zeros((len(dipoles), FAMILIES, self.ports), complex),
        )
        for row, numbers, sources in self._by_class(parts):
            driven, own = row.driven(sources), np.take(owners, numbers)
            np.add.at(powers, own, row.reactions(row.of_sources(driven)).diagonal().imag)
            np.add.at(
                amplitudes[:, 0], own, np.take(factors, numbers)[:, None] * row.into_ports(driven)
            )
        return Emitted(powers, amplitudes)

    def between_beams(self) -> Array:
        """As [beam out, beam in]."""
        beams = self.lighting.needs.beams
        found = np.zeros((len(beams), len(beams)), complex)
        for row, numbers, sources in self._by_class(beams):
            found[np.ix_(numbers, numbers)] += 0.5j * row.reactions(
                row.of_sources(row.driven(sources))
            )
        every: list[Any] = [self.lighting.source(beam, self.energy_ev) for beam in beams]
        if not beams[0].is_axial:
            found += 0.5j * self._first_scattering(every)
        for (out, other), (into, own) in product(enumerate(every), repeat=2):
            if not own.beam.beam.is_axial:
                found[out, into] += own.beam.passed_into(other.beam)
            elif own.beam.way == other.beam.way:
                found[out, into] -= own.beam.passed_into(other.beam)
        return found

    @cached_property
    def radiated(self) -> list[Array]:
        """The powers up and down, each [port]."""
        return [self._far.half(way).power() for way in (1, -1)]

    def imbalance(self, s_matrix: Array) -> float:
        """The most by which the powers from any port fail to add up."""
        if (elsewhere := self._far.elsewhere()) is None:
            return 0.0
        total = np.sum(np.abs(s_matrix) ** 2, axis=0) + sum(self.radiated) + elsewhere
        return float(np.abs(1 - total).max(initial=0))

    @cached_property
    def _far(self) -> FarLight:
        return self.far_from_ports(np.eye(self.ports))

    def far_from_ports(self, inputs: Array) -> FarLight:
        """For their amplitudes [port, column]."""
        lights = (
            (row, RowLight([a @ inputs for a in row.of_ports.entering], {}, inputs))
            for row in self.rows
        )
        return FarLight(self.lighting, self.energy_ev, lights)

    def far_from(self, dipole: Dipole) -> FarLight:
        return FarLight(self.lighting, self.energy_ev, self.lit_by(dipole), dipole)

    def lit_by(self, source: Beam | Dipole) -> Iterator[tuple[LitRow, RowLight]]:
        for row, _, sources in self._by_class([source]):
            yield row, row.of_sources(row.driven(sources))

    def field(self, source: Beam | Dipole, x: Array, y: Array, z: Array) -> Array:
        """As [component, x, y, z]."""
        found, is_done = np.zeros((len(z), 3, len(x), len(y)), complex), np.zeros(len(z), bool)
        for row, light in self.lit_by(source):
            is_done[:] = False
            for span, copies, lights in row.in_spans(light):
                space, ends = (
                    row.solver.spaces.spaces[span.segment],
                    [own.panel.end for own in lights],
                )
                for copy, placed in enumerate(copies):
                    is_in = np.abs(z - placed.start - span.length / 2) < span.length / 2 + 1e-6
                    for column in np.flatnonzero(is_in & ~is_done):
                        at = placed.in_span(span, z[column])
                        own = lights[np.searchsorted(ends[:-1], at)].some([copy])
                        found[column] += placed.signs[:, None, None] * in_panel(
                            space, own, x, y, at
                        )
                    is_done |= is_in
        if isinstance(source, Beam):
            beam = self.lighting.beam(source, self.energy_ev)
            outside = beam.way * (z - beam.facet_nm) > 0 if source.is_axial else is_done
            if outside.any():
                found[outside] += beam.field(x, y, z[outside])
            if outside.any() and source.is_axial:
                found[outside] -= (
                    beam.field(x, y, 2 * beam.facet_nm - z[outside])
                    * np.array([1, 1, -1])[:, None, None]
                )
        return math.sqrt(wavenumber(self.energy_ev)) * np.moveaxis(found, 0, -1)

    def _by_class(
        self, some: Sequence[Beam | Dipole]
    ) -> Iterator[tuple[LitRow, Array, list[Source]]]:
        """With the numbers of those that drive it, and their sources."""
        sources = [self.lighting.source(own, self.energy_ev) for own in some]
        for row in self.rows:
            numbers = [
                n for n, own in enumerate(sources) if row.parity in own.parities(self._mirrors)
            ]
            if numbers:
                yield row, np.array(numbers), [sources[number] for number in numbers]

    def _first_scattering(self, beams: Sequence[BeamCurrents]) -> Array:
        """∫ k0² Δε E·E′ of their fields in the background."""
        found, row = np.zeros((len(beams), len(beams)), complex), self.rows[0]
        for span, copies in row.copies.items():
            grid = row.solver.spaces.spaces[span.segment].full.grid
            for panel in span.panels:
                for z, length in zip(*panel.nodes):
                    contrast = Contrast(
                        Plane(span.segment, panel.interval, z), grid, self.energy_ev
                    )
                    places = np.array([own.in_device(span, z) for own in copies.values()])
                    signs = np.array([own.signs for own in copies.values()])[..., None, None]
                    values = np.array([signs * beam.field(places) for beam in beams])
                    values = np.moveaxis(values, 2, 0)
                    field = contrast.points.from_nodes(values, beams[0].nodes)
                    found += length * np.tensordot(
                        field, contrast.currents(field), ((0, 2, 3, 4), (0, 2, 3, 4))
                    )
        return found
