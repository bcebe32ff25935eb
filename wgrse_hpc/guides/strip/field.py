"""The electric field of a strip device."""

import math

import numpy as np

from wgrse_hpc.fem1d.elements import gauss, polynomials
from wgrse_hpc.guides.strip.basis import StripBasis
from wgrse_hpc.guides.strip.moving.bubbles import functions_at
from wgrse_hpc.guides.strip.moving.cell_space import PieceSpace
from wgrse_hpc.guides.strip.moving.condensation import PanelLight
from wgrse_hpc.guides.strip.moving.forms import StretchSpace
from wgrse_hpc.guides.strip.moving.panels import Panel
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array, wavenumber


class StripSampler:
    """Its points are the grid [x, y] for each component in turn. A unit of amplitude has
    ∫ (E × H)·ẑ dA = 1, with H in the units of E."""

    def __init__(self, solution: FieldSolution, x: Array, y: Array) -> None:
        self._solution, self._basis, self.points = solution, solution.basis, 3 * len(x) * len(y)
        assert isinstance(self._basis, StripBasis)
        self._x, self._y = x, y
        self._scale = scale = math.sqrt(wavenumber(self._basis.energy_ev))
        sampled = (space.grid.sampled(space.functions, x, y) for space in self._basis.spaces)
        self._tables = [[scale * part.reshape(len(part), -1).T for part in own] for own in sampled]

    def of_modes(self, layer: LayerField) -> tuple[Array, Array]:
        basis, shapes = self._basis, self._solution.expansion.in_functions(layer.modes.field)
        of_amplitude, of_slope = np.zeros((2, 3, self.points // 3, shapes.shape[1]), complex)
        for space, (e_x, e_y, w), place in zip(basis.spaces, self._tables, basis.places):
            own = shapes[place]
            of_amplitude[0] += e_x @ own
            of_amplitude[1] += e_y @ own
            of_slope[2] += w[:, : space.split] @ (
                space.axial_field(layer.section, basis.energy_ev) @ own
            )
        return of_amplitude.reshape(self.points, -1), of_slope.reshape(self.points, -1)

    def in_cell(self, cell: CellField, z: Array) -> Array:
        space: PieceSpace = cell.solved.space
        span, field = space.piece.span, np.zeros((3, len(self._x), len(self._y), len(z)), complex)
        z, way = np.clip(z, 0, space.piece.length), -1 if space.piece.way < 0 else 1
        z = span.place(0)[1] + z if way > 0 else span.place(1)[1] - z
        numbers = span.numbers.start + np.searchsorted([p.end for p in span.panels[:-1]], z)
        traces = cell.traces[:, 0, :1].reshape(2, -1, 1)
        for place, solver, solved in zip(space.classes, space.solvers, space.solved):
            ends, own = (
                solver.own_ends(space.piece, traces[:, place]),
                solver.spaces.stretches[span.mesh],
            )
            for number, light in solver.lights(span, solved, ends, {*numbers.tolist()}).items():
                for column in np.flatnonzero(numbers == number):
                    field[..., column] += self._in_panel(
                        own, span.mesh.panels[number], light, z[column]
                    )
        field[2] *= way
        return self._scale * field.reshape(self.points, len(z))

    def _in_panel(self, own: StretchSpace, panel: Panel, light: PanelLight, z: float) -> Array:
        """As [component, x, y]."""
        t, mesh = np.full(1, 2 * (z - panel.start) / (panel.end - panel.start) - 1), own.mesh
        to_legendre = np.linalg.inv(polynomials(gauss(panel.degree + 1)[0], panel.degree))
        fields = own.space.fields(
            np.tensordot(functions_at(panel, t)[0][0], light.coefficients, 1),
            np.tensordot(polynomials(t, panel.degree)[0] @ to_legendre, light.axial, 1),
        )
        grids = mesh.grid_at(panel.course, z, own.space.grid.parity)
        e_x, e_y, e_zeta = (
            part[0] for part in grids.placed.sampled(grids.scaled(fields, 1), self._x, self._y)
        )
        v_x, v_y = (
            mesh.slopes_at(along, panel.course, z, at)
            for along, at in enumerate((self._x, self._y))
        )
        return np.array([e_x, e_y, e_zeta - v_x[:, None] * e_x - v_y * e_y])
