"""How each number of a case changes the weak form between two fields."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np

from wgrse_hpc.case.template import Place
from wgrse_hpc.device.cells import Fade, Medium, Raster
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.adjoint import fields
from wgrse_hpc.guides.adjoint.fields import STEP
from wgrse_hpc.guides.adjoint.lengths import Planes
from wgrse_hpc.guides.adjoint.numbers import VariedNumbers
from wgrse_hpc.guides.adjoint.placement import ON_NM, DrawnLayer
from wgrse_hpc.guides.adjoint.stresses import BeamOnFaces, Stresses
from wgrse_hpc.materials.models import Constant
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array, wavenumber

_COPIES_AT_ONCE = 2**21  # entries of the fields


class WeakForm:
    """Adds up δa for each number, as [field, field]."""

    def __init__(
        self,
        solution: FieldSolution,
        numbers: VariedNumbers,
        stresses: Stresses,
        source: BeamOnFaces | None,
    ) -> None:
        self._solution = solution
        self._numbers = numbers
        self._source = source
        self._layout = numbers.layout
        self._energy, self._stresses = solution.basis.energy_ev, stresses
        self._k0 = wavenumber(self._energy)
        self._total: dict[Place, Array] = {}
        self._boundaries: dict[DrawnLayer, list[tuple[Array, ...]]] = defaultdict(list)
        self._walls: set[int] = set()
        self._pencil_slope = cache(self._pencil_slope_of)

    def changes(self, stretches: list[LayerField | CellField]) -> dict[Place, Array]:
        self._lengths(stretches)
        if self._numbers.moves or self._numbers.fills or self._walls:
            for stretch in stretches:
                for own, index in self._alike(stretch):
                    (self._in_cell if isinstance(own, CellField) else self._in_layer)(own, index)  # type: ignore[arg-type]
        for layer, parts in self._boundaries.items():
            x, z, normal, stress = (np.concatenate(column) for column in zip(*parts))
            for place, chosen, velocity in layer.motions(x, z, normal):
                if place in self._numbers.places:
                    self._add(
                        place,
                        np.tensordot((np.conj(normal[chosen]) * velocity).real, stress[chosen], 1),
                    )
        return self._total

    def _add(self, place: Place, change: Array) -> None:
        if place in self._numbers.places:
            self._total[place] = self._total.get(place, 0) + change

    def _lengths(self, stretches: list[LayerField | CellField]) -> None:
        planes = None
        for index, (layer, end) in enumerate(zip(self._layout.layers, self._layout.bounds[1:])):
            if any(place in self._numbers.places for place, _ in layer.length_terms):
                planes = planes or Planes(self._solution, stretches, self._source)
                own = None if layer.length else lambda layer=layer: self._numbers.section_of(layer)  # type: ignore[misc]
                change, wall = planes.lengthened(end, own)
                self._walls |= {index} if wall else set()
                for place, factor in layer.length_terms:
                    self._add(place, factor * change)

    def _alike(
        self, stretch: LayerField | CellField
    ) -> Iterator[tuple[LayerField | CellField, int]]:
        """Its copies, in groups that lie alike in the case's layers; each with one's index
        there."""
        if getattr(stretch, "side", None):
            yield stretch, -1
            return
        layout, length, groups = self._layout, stretch.part.length, defaultdict(list)
        indices = layout.index_at(
            stretch.starts[:, None] + length * np.array([1e-6, 0.5, 1 - 1e-6])
        )
        for number, (start, own) in enumerate(zip(stretch.starts, indices)):
            groups[
                (*(id(layout.layers[i]) for i in own), round(start - layout.bounds[own[1]], 5))
            ].append(number)
        for group in groups.values():
            for some in np.array_split(
                group, 1 + len(group) * 500 * self._solution.basis.order // _COPIES_AT_ONCE
            ):
                yield stretch.copies(some), int(indices[some[0], 1])

    def _in_layer(self, stretch: LayerField, index: int) -> None:
        numbers, solution, section = self._numbers, self._solution, stretch.section
        layer = (
            self._layout.leads[stretch.side == "right"]
            if stretch.side
            else self._layout.layers[index]
        )
        if not numbers.concern(layer):
            return
        offset = 0.0 if stretch.side else stretch.starts[0] - self._layout.bounds[index]
        eps = section.eps(self._energy)
        shapes = solution.expansion.states.vectors @ stretch.modes.field
        if stretch.side:
            z, weights = np.zeros(1), np.ones(1)
        else:
            z, weights = fields.nodes_in_layer(
                stretch.part.length, self._k0 * np.sqrt(eps.real.max(initial=1))
            )
            u, slope = stretch.amplitudes(z, self._source)
        for number, x in enumerate(section.edges if numbers.moves else ()):
            if not (terms := self._stresses.on_edge(section, number, shapes)):
                continue
            if stretch.side:
                forms = [
                    sum(
                        (c * np.outer(row, row) for row, own, c in terms if own == kind), 0 * shapes
                    )
                    for kind in (0, 1)
                ]
                stress = fields.along_lead(stretch, self._source, *forms)[None]
            else:
                parts = (
                    c * fields.products(np.tensordot(row, (u, slope)[kind], 1))
                    for row, kind, c in terms
                )
                stress = np.asarray(sum(parts))
            self._boundaries[layer].append((0 * z + x, offset + z, weights + 0j, stress))
        if numbers.moves and layer.shapes:
            self._on_walls(stretch, layer, offset, shapes)
        middle = offset + stretch.part.length / 2
        for place, (edges, slopes) in numbers.section_slopes(
            layer, section, middle, self._energy
        ).items():
            of_field, of_slope = (
                shapes.T @ form @ shapes for form in self._pencil_slope(section, edges, slopes)
            )
            if stretch.side:
                self._add(place, fields.along_lead(stretch, self._source, of_field, of_slope))
                continue
            for form, own in ((of_field, u), (of_slope, slope))[: 1 + self._stresses.mass_varies]:
                weighted = np.tensordot(form, own, 1) * weights[:, None, None]
                self._add(place, np.tensordot(own, weighted, ((0, 1, 2), (0, 1, 2))))

    def _pencil_slope_of(
        self, section: Section, edges: tuple[float, ...], slopes: tuple[complex, ...]
    ) -> tuple[Array, Array]:
        """Of -stiffness and of mass, where ε changes by `slopes` between these edges."""
        eps = section.eps(self._energy)[np.searchsorted(section.edges, [*edges, np.inf])]
        step = (
            STEP * np.abs(eps).min() / np.abs(slopes).max() if self._stresses.mass_varies else 1e-3
        )
        ahead, behind = (
            self._solution.basis.pencil(
                Section(edges, tuple(map(Constant, eps + way * step * np.array(slopes))))
            )
            for way in (1, -1)
        )
        return (behind[0] - ahead[0]) / (2 * step), (ahead[1] - behind[1]) / (2 * step)  # type: ignore[operator]

    def _on_walls(
        self, stretch: LayerField, layer: DrawnLayer, offset: float, shapes: Array
    ) -> None:
        """Its two ends, where the upright side of a shape may stand."""
        ends, cuts = np.array([0, stretch.part.length]), self._numbers.all_edges
        u, along = (
            np.tensordot(shapes, each, 1) for each in stretch.amplitudes(ends, self._source)
        )
        for end, way in enumerate((-1j, 1j)):
            if 1e-5 < offset + ends[end] < layer.length - 1e-5:
                x, weights, stress = self._stresses.on_plane(
                    stretch.section, cuts, u[:, end], along[:, end]
                )
                self._boundaries[layer].append(
                    (x, 0 * x + offset + ends[end], way * weights, stress)
                )

    def _in_cell(self, stretch: CellField, _layer: int) -> None:
        start, shape = stretch.starts[0], stretch.traces.shape[1:]
        sides, areas = [], []
        for element, values in stretch.solved.in_elements(
            stretch.traces.reshape(len(stretch.traces), -1)
        ):
            x, z, normal = (np.concatenate(column) for column in zip(*fields.boundary_of(element)))
            values, medium = values.reshape(len(values), *shape), element.shape.medium
            stress = self._stresses.on_side(element, values, x, z, normal, self._eps(medium, x, z))
            sides.append((x, start + z, normal, stress))
            if self._numbers.fills or isinstance(element.shape.medium, Fade):
                x, z, weights = element.quadrature()
                form = self._stresses.by_eps(element, values, x, z, self._eps(medium, x, z))
                areas.append((x, start + z, weights[:, None, None] * form))
        self._on_sides(*map(np.concatenate, zip(*sides)))
        if areas:
            self._over_areas(*map(np.concatenate, zip(*areas)))
        if self._numbers.fills:
            self._in_absorbers(stretch)

    def _on_sides(self, x: Array, z: Array, normal: Array, stress: Array) -> None:
        """Of a cell's elements. Each is [point, ...], with z from the device's start."""
        layout = self._layout
        indices = layout.index_at(z)
        for index in set(indices.tolist()):
            layer, local = layout.layers[index], z - layout.bounds[index]
            upright = normal.real == 0
            here = (indices == index) & ~(
                upright & ((local < ON_NM) | (local > layer.length - ON_NM))
            )
            self._boundaries[layer].append((x[here], local[here], normal[here], stress[here]))
            if index in self._walls:
                wall = upright & (np.abs(local - layer.length) < ON_NM)
                for place, factor in layer.length_terms:
                    self._add(place, factor * np.tensordot(normal[wall].imag, stress[wall], 1))

    def _over_areas(self, x: Array, z: Array, form: Array) -> None:
        """`form` is what a unit of ε adds at each Gauss point, [point, field, field]."""
        indices = self._layout.index_at(z)
        for index in set(indices.tolist()):
            layer, here = self._layout.layers[index], np.flatnonzero(indices == index)
            local = z[here] - self._layout.bounds[index]
            for place, some, slopes in self._numbers.eps_slopes(
                layer, x[here], local, self._energy
            ):
                self._add(place, np.tensordot(slopes, form[here[some]], 1))

    def _in_absorbers(self, stretch: CellField) -> None:
        layout, start = self._layout, stretch.starts[0]
        for z, face, by_eps in self._stresses.in_absorbers(stretch):
            middle = np.array([start + z])
            (index,), outside = layout.index_at(middle), np.array([1e15 if face else -1e15])
            for place, _, (slope,) in self._numbers.eps_slopes(
                layout.layers[index], outside, middle - layout.bounds[index], self._energy
            ):
                self._add(place, slope * by_eps())

    def _eps(self, medium: Medium, x: Array, z: Array) -> Array:
        if not isinstance(medium, Fade | Raster):
            return 0 * z + medium.eps(self._energy)
        first, last = medium.start.eps(self._energy), medium.end.eps(self._energy)
        return first + (last - first) * (
            medium.fraction.at(z) if isinstance(medium, Fade) else 0 * z
        )
