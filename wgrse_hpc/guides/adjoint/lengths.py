"""The derivative by a layer's length, in closed form from the field where the layer ends."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.adjoint import fields
from wgrse_hpc.guides.adjoint.stresses import BeamOnFaces
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array

_SAME_NM = 1e-5  # two planes, after the round-off of summed lengths
_STEP_NM = 1e-2  # of a difference; 1e-5 of a wavelength


class Planes:
    """The planes between the solver's layers and cells, from the left lead's end on."""

    def __init__(
        self,
        solution: FieldSolution,
        stretches: Sequence[LayerField | CellField],
        source: BeamOnFaces | None,
    ) -> None:
        self._solution, self._source = solution, source
        rows: list[tuple[Any, ...]] = []
        for stretch in stretches:
            u, flux = fields.on_ends(solution, stretch, source)
            side, dragged = getattr(stretch, "side", None), self._dragged(stretch, u)
            for copy, start in enumerate(stretch.starts):
                rank = {"left": -np.inf, "right": np.inf, None: start}[side]
                rows.append(
                    (rank, start, stretch.part, u[:, 1, copy], flux[:, 1, copy], *dragged[:, copy])
                )
        rows.sort(key=lambda row: row[0])
        self._rows = rows[:-1]
        self._ends = np.array([row[1] + row[2].length for row in self._rows])
        self._downstream = np.cumsum([row[5] for row in rows[::-1]], axis=0)[::-1][1:]
        self._pencil = cache(self._in_states)

    def lengthened(self, z: float, own: Callable[[], Section] | None) -> tuple[Array, bool]:
        """The change of the weak form, [field, field], for each nm put in just before z; and
        whether the wall at z is still to be moved. A layer of no length gives its `own` section."""
        index = min(int(np.searchsorted(self._ends, z - _SAME_NM)), len(self._ends) - 1)
        wall = False
        _, start, part, *_ = self._rows[index]
        section = part.ends[1] if isinstance(part, Cell) else part.section
        if isinstance(part, Cell) and z < self._ends[index] - _SAME_NM:
            # The layer ends at one of the cell's margins, and they are uniform.
            if abs(z - start - part.slices[0].end) < _SAME_NM and part.slices[0].is_uniform:
                index, section = index - 1, part.ends[0]
            else:
                before, after = (part.section_at(z - start + way * 1e-9) for way in (-1, 1))
                wall = len(before.edges) != len(after.edges) or not np.allclose(
                    before.edges, after.edges, 0, 1e-4
                )
                wall |= not np.allclose(
                    before.eps(self._energy)[: 1 if wall else None],
                    after.eps(self._energy)[: 1 if wall else None],
                )
        *_, u, flux, _, inserted = self._rows[index]
        stiffness, inverse_mass = self._pencil(own() if own else section)
        change = -u.T @ stiffness @ u - flux.T @ inverse_mass @ flux
        if self._source:
            change[-1] -= inserted + self._downstream[index]
        return change, wall

    @property
    def _energy(self) -> float:
        return self._solution.basis.energy_ev

    def _in_states(self, section: Section) -> tuple[Array, Array]:
        (stiffness, mass) = self._solution.basis.pencil(section)
        vectors = self._solution.expansion.states.vectors
        return vectors.T @ stiffness @ vectors, np.linalg.inv(vectors.T @ mass @ vectors)

    def _dragged(self, stretch: LayerField | CellField, u: Array) -> Array:
        """For the beam's currents s, which stay while the device moves: ∫ s' u dz over each copy,
        and s u at its end, as [2, copy, field]."""
        source, found = self._source, np.zeros((2, *u.shape[2:]), complex)
        if source is None:
            return found
        side, length = getattr(stretch, "side", None), stretch.part.length
        signs = np.array({"left": [0, 1], "right": [-1, 0], None: [-1, 1]}[side])
        for copy, start in enumerate(stretch.starts):
            z = start + np.array([0, length])
            inside = z[1] - 1e-6 if isinstance(stretch, CellField) else stretch.inside(start)
            ends = sum(
                source.current(face, z, inside)[:, None]
                * np.tensordot(source.on_face(face), u[:, :, copy], 1)
                for face in (0, -1)
            )
            found[1, copy] = ends[1]  # type: ignore[index]
            if isinstance(stretch, CellField):
                for panel, nodes, weights in stretch.solved.space.on_faces():
                    ahead, behind = (
                        source.current(panel.face, start + nodes + step)
                        for step in (_STEP_NM, -_STEP_NM)
                    )
                    field = panel.values(nodes) @ stretch.traces[panel.on_face, copy]
                    found[0, copy] += (weights * (ahead - behind) / (2 * _STEP_NM)) @ field
                continue
            # By parts, and then by Green's identity between u' and the field that s drives.
            modes, kappa = stretch.modes, stretch.modes.kappa[:, None, None]
            forward, backward = (each[:, :, 0] for each in stretch.copies([copy]).waves(z - start))
            driven, slope = (
                modes.field.T @ (modes.flux @ each) for each in source.driven(modes, z, inside)
            )
            green = 1j * kappa * slope[..., None] * (forward - backward)
            green += kappa**2 * driven[..., None] * (forward + backward)
            found[0, copy] = signs @ (ends + green.sum(axis=0))
        return found
