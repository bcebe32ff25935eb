"""The electric field of a strip device."""

import math
from functools import lru_cache

import numpy as np

from wgrse_hpc.guides.strip.basis import StripBasis
from wgrse_hpc.guides.strip.reduced.panels import PanelLight
from wgrse_hpc.guides.strip.reduced.space import Space
from wgrse_hpc.guides.strip.segments.parts import Piece, Span
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array, wavenumber


class StripSampler:
    """Its points are the grid [x, y] for each component in turn. A unit of amplitude has
    ∫ (E × H)·ẑ dA = 1, with H in the units of E."""

    def __init__(self, solution: FieldSolution, x: Array, y: Array) -> None:
        self._solution, self._x, self._y, self.points = solution, x, y, 3 * len(x) * len(y)
        self._basis: StripBasis = solution.basis
        self._scale = math.sqrt(wavenumber(self._basis.energy_ev))
        self._tables = lru_cache(maxsize=len(self._basis.classes))(self._tables_of)

    def of_modes(self, layer: LayerField) -> tuple[Array, Array]:
        basis, shapes = self._basis, self._solution.expansion.in_functions(layer.modes.field)
        of_amplitude, of_slope = np.zeros((2, 3, self.points // 3, shapes.shape[1]), complex)
        plane = basis.layers[layer.section]
        for spaces, place in zip(basis.classes, basis.places):
            space, amounts = spaces.spaces[plane.segment], spaces.in_functions(plane, shapes[place])
            e_x, e_y, w = self._tables(space)
            of_amplitude[0] += e_x @ amounts
            of_amplitude[1] += e_y @ amounts
            axial = space.straight(plane, basis.energy_ev).axial[0, : space.order].T
            of_slope[2] += w[:, : space.gradients] @ (axial @ amounts)
        return of_amplitude.reshape(self.points, -1), of_slope.reshape(self.points, -1)

    def in_cell(self, cell: CellField, z: Array) -> Array:
        piece, field = cell.part, np.zeros((3, len(self._x), len(self._y), len(z)), complex)
        assert isinstance(piece, Piece)
        spans = [n for n, link in enumerate(piece.links) if isinstance(link.part, Span)]
        starts = np.array([*piece.starts()])
        numbers = np.take(spans, np.searchsorted(starts[spans[1:]], z))
        traces = cell.traces[:, 0, :1].reshape(2, -1, 1)
        for place, solver in zip(self._basis.places, self._basis.solvers):
            for number, lights in solver.light(piece, traces[:, place], {*numbers.tolist()}):
                (span, flipped), ends = piece.links[number], [light.panel.end for light in lights]
                assert isinstance(span, Span)
                for column in np.flatnonzero(numbers == number):
                    depth = np.clip(z[column] - starts[number], 0, span.length)
                    at = ends[-1] - (depth if flipped else span.length - depth)
                    light = lights[np.searchsorted(ends[:-1], at)]
                    values = in_panel(
                        solver.spaces.spaces[span.segment], light, self._x, self._y, at
                    )
                    field[..., column] += values * np.reshape(
                        [1, 1, -1 if flipped else 1], (3, 1, 1)
                    )
        return self._scale * field.reshape(self.points, len(z))

    def _tables_of(self, space: Space) -> list[Array]:
        sampled = (
            Plane(space.full.segment, 0, 0.0)
            .grids(space.full.parity)
            .placed.sampled(space.functions, self._x, self._y)
        )
        return [self._scale * part.reshape(len(part), -1).T for part in sampled]


def in_panel(space: Space, light: PanelLight, x: Array, y: Array, z: float) -> Array:
    """As [component, x, y]."""
    number, at = light.panel.interval, np.full(1, z)
    fields = space.fields(light.at(at)[0][0], light.axial_at(at)[0])
    plane = Plane(space.full.segment, number, z)
    grids = plane.grids(space.full.grid.parity)
    sampled = grids.placed.sampled(grids.scaled(fields, 1), x, y)
    e_x, e_y, e_zeta = (part[0] for part in sampled)
    v_x, v_y = plane.slopes(x, y)
    turn = plane.segment.tracks.intervals[number].piece.turn
    h = turn.stretch(y, z) if turn else 1
    return np.array([e_x, e_y, (e_zeta - v_x * e_x - v_y * e_y) / h])
