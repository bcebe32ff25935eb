"""Fits the spaces of a device that has cells.

In each round a stretch keeps what its light used, and gains the responses to its residuals. Across
each face, either space is shown the other's E and H.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wgrse_hpc.guides.strip.compression import Response, Snapshots
from wgrse_hpc.guides.strip.fitting import FIRST_THRESHOLD, Fitting, Light
from wgrse_hpc.guides.strip.full_spaces import Owner, Rows
from wgrse_hpc.guides.strip.grid import Fields
from wgrse_hpc.guides.strip.guesses import guesses
from wgrse_hpc.guides.strip.moving.cell_space import SpanSolver
from wgrse_hpc.guides.strip.moving.condensation import Condensed
from wgrse_hpc.guides.strip.moving.corrections import Corrections, Load
from wgrse_hpc.guides.strip.moving.faces import Side, faces
from wgrse_hpc.guides.strip.moving.forms import StretchSpace, nodes_of
from wgrse_hpc.guides.strip.moving.lit_spans import USUAL_INDEX, LitSpans, needed_panels
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh
from wgrse_hpc.guides.strip.moving.panels import Panel
from wgrse_hpc.guides.strip.moving.pieces import Span
from wgrse_hpc.guides.strip.moving.residuals import at_nodes
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.scattering.field_solution import LayerField
from wgrse_hpc.units import Array

_THINNING = 0.45  # of the threshold; light in a space shows better than a snapshot what it needs
_FACE_LENGTH = 8.0  # times 1/k0, for which a face's field counts; two spaces that differ reflect


class CellFitting(Fitting):
    """It takes the `others` as its parent does."""

    gain = 6.0

    def __init__(self, spans: list[Span], *others: Any) -> None:
        super().__init__(*others)
        dearest = sorted(spans, key=lambda span: -len(span.numbers))
        self._owners = {span: number % self._sharing.size for number, span in enumerate(dearest)}

    def _first_rows(self) -> Rows:
        def rows_of(mesh: MovingMesh) -> list[Array]:
            first = Snapshots(self._full.harmonics[mesh], FIRST_THRESHOLD)
            for number in sorted({0, len(mesh.panels) // 2, len(mesh.panels) - 1}):
                course, start, end = mesh.panels[number][:3]
                grids = mesh.grid_at(course, (start + end) / 2, self._full.grid.parity)
                section = mesh.section_at(course, (start + end) / 2)
                first.add(
                    grids.scaled(guesses(grids.placed, section, self._energy), -1), self._full.k0
                )
            return first.rows()

        meshes, rows = self._full.meshes, super()._first_rows()
        return rows | dict(zip(meshes, map(list, self._sharing.map(rows_of, meshes))))

    def _round(self, spaces: ClassSpaces, digits: float) -> Light:
        basis, threshold, full = self._basis(spaces), 10 ** (-digits / 2), self._full
        self._solve_spans(basis.solvers[0])
        solution, parts = self._solved(basis)
        s_matrix, used, in_layers = self._in_layers(solution, parts, digits)
        light = LitSpans(
            solution, parts, self._body, threshold, self._aim.evened, self._sharing, self._owners
        )
        corrections = {m: Corrections(m, full.harmonics[m], full.grid.parity) for m in full.meshes}
        for mesh, own in spaces.stretches.items():
            used[mesh].start_from(*own.space.filled_by(self._along(own, light), 0.5 * threshold))
        layers = [part for part in parts if isinstance(part, LayerField)]
        for pair in faces(light, layers, solution.expansion, self._body.length):
            for side, other in (pair, pair[::-1]):
                self._show(side, other, used, corrections)

        def lacking(mesh: Owner) -> Iterator[Response]:
            if mesh is None:
                return in_layers(None)
            own = corrections.pop(mesh)
            own.loads += self._unbalanced(mesh, light)
            return own.responses(self._energy, digits, self._aim.reach_nm)

        return Light(s_matrix, used, lacking)

    def _solve_spans(self, solver: SpanSolver) -> None:
        """Each on one rank, which keeps its inside."""
        of_rank = [
            [s for s, owner in self._owners.items() if owner == r]
            for r in range(self._sharing.size)
        ]

        def solved(spans: list[Span]) -> list[Array]:
            for span in spans:
                solver.known[span] = solver.solved(span, needed_panels(span))
            return [solver.known[span].matrix for span in spans]

        for spans, matrices in zip(of_rank, self._sharing.map(solved, of_rank)):
            for span, matrix in zip(spans, matrices):
                solver.known.setdefault(span, Condensed(matrix, [], {}))

    def _along(self, own: StretchSpace, light: LitSpans) -> Iterator[tuple[Array, Array]]:
        """Rows whose squares add up to the energy in a stretch, but weighted for thinning."""
        split = own.space.split
        for span, number, share in light.sampled(own.mesh):
            lit = light.lights[span][number]
            panel = lit.as_solved(own.mesh.panels[number])
            z, lengths = nodes_of(panel)
            slopes = np.hstack(
                [own.mesh.stretch.lines(along, panel.course, z)[1] for along in (0, 1)]
            )
            # A steep wall magnifies whatever is left out.
            weights = np.sqrt(share * lengths * (1 + np.square(slopes).max(axis=1))) / _THINNING
            field, turned = (
                np.hstack([*(weights[:, None, None] * part)]) for part in at_nodes(panel, lit)
            )
            yield np.hstack([field[:split], turned[:split] / self._full.k0]).T, field[split:].T

    def _show(
        self,
        side: Side,
        other: Side,
        used: dict[Owner, Snapshots],
        corrections: dict[MovingMesh, Corrections],
    ) -> None:
        """Gives one side of a face the fields of the other. Two cells meet by way of the layers'
        space, which is then given them too."""
        grid, owner = side.grids.placed, side.at.span.mesh if side.at else None
        weight = (_FACE_LENGTH / self._full.k0) ** 0.5
        trace = grid.fields_from(other.grids.placed, other.trace).times(weight)
        flux = grid.restricted(other.grids.placed, other.flux)
        loads = side.grids.scaled(flux.times(weight * self._full.k0 / USUAL_INDEX), 1)
        used[owner].add(side.grids.scaled(trace, -1), 0.0)
        used[owner].add_rows(*self._full.harmonics[owner].on_functions(loads))
        if not side.at:
            return
        span, end = side.at
        if other.at and not span.joints[end]:
            used[None].add(self._full.grid.fields_from(grid, trace), 0.0)
        unbalanced = side.grids.scaled(Fields(*map(np.add, flux, side.flux)), 1)
        corrections[span.mesh].loads.append(_on_an_end(span.panels[-end], unbalanced))

    def _unbalanced(self, mesh: MovingMesh, light: LitSpans) -> Iterator[Load]:
        """Within the sampled panels, and on the joints after them at which a wall bends."""
        for span, number, share in light.sampled(mesh):
            panel, lit = mesh.panels[number], light.lights[span][number]
            _, bubble, end = light.residuals(span, number)
            field, turned = map(np.linalg.norm, at_nodes(lit.as_solved(panel), lit))
            beta = float(np.clip(turned / (field + 1e-300), self._full.k0, 4 * self._full.k0))
            half = (panel.end - panel.start) / 2
            yield Load(panel.course, panel.start + half, half, bubble.times(share**0.5), beta)
            if panel.sharpness[1] and number + 1 in span.numbers:
                jump = Fields(*map(np.add, end, light.residuals(span, number + 1)[0]))
                for own in mesh.panels[number : number + 1 + (panel.sharpness[1] == 1)]:
                    yield _on_an_end(own, jump.times(share**0.5))


def _on_an_end(panel: Panel, loads: Fields) -> Load:
    """It counts as spread over the least width whose near field the panel could follow."""
    length = panel.end - panel.start
    return Load(panel.course, panel.start + length / 2, length / panel.degree, loads)
