"""Fits the spaces of a device that has cells.

Each round solves the whole device. A stretch then keeps what its light used, and gains the
responses to its residuals. Across each face, either space is shown the other's E and H. The
rounds end once S has settled.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from wgrse_hpc.device.outline import outline
from wgrse_hpc.guides.strip.compression import Directions, Harmonics, Snapshots
from wgrse_hpc.guides.strip.grid import Fields, grid_of
from wgrse_hpc.guides.strip.guesses import guesses
from wgrse_hpc.guides.strip.lit_layers import LitLayers
from wgrse_hpc.guides.strip.moving.cell_space import SpanSolver
from wgrse_hpc.guides.strip.moving.condensation import Condensed
from wgrse_hpc.guides.strip.moving.corrections import Corrections, Load
from wgrse_hpc.guides.strip.moving.faces import Side, faces
from wgrse_hpc.guides.strip.moving.forms import Patterns, StretchSpace, nodes_of
from wgrse_hpc.guides.strip.moving.lit_spans import USUAL_INDEX, LitSpans, needed_panels
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh
from wgrse_hpc.guides.strip.moving.panels import Panel
from wgrse_hpc.guides.strip.moving.pieces import Pieces, Span
from wgrse_hpc.guides.strip.moving.residuals import at_nodes
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.guides.strip.snapshots import THINNING, Fitting
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.scattering.field_solution import LayerField
from wgrse_hpc.units import Array

FEWER_WITH_CELLS = 0.8  # digits, as the rounds go on until S settles; but not at steps of layers
_FIRST_DIGITS, _DIGITS_PER_ROUND = 2.0, 1.3
_MOST_ROUNDS = 7  # at the full digits, for each energy
_SETTLED = 6.0  # times the accuracy; a round leaves about a sixth of the change that it made
_THINNING = 0.45  # of the threshold; light in a space shows better than a snapshot what it needs
_FACE_LENGTH = 0.3  # times 1/k0, for which a face's field counts

Owner = MovingMesh | None  # of a space; None stands for the uniform layers
Rows = dict[Owner, list[Array]]  # of the potentials and of the swirls


class CellFitting(Fitting):
    """It takes the `others` as its parent does."""

    def __init__(self, pieces: Pieces, patterns: dict[MovingMesh, Patterns], *others: Any) -> None:
        super().__init__(*others)
        self._pieces, self._patterns = pieces, patterns
        self._grids = {mesh: grid_of(*mesh.axes, self._grid.parity) for mesh in pieces.meshes}
        self._coordinates: dict[Owner, Harmonics] = {None: self._harmonics}
        self._coordinates |= {m: Harmonics(grid, self._k0) for m, grid in self._grids.items()}
        self._has_steps = bool(outline(self._device).junctions)
        dearest = sorted(pieces.spans, key=lambda span: -len(span.numbers))
        self._owners = {span: number % self._sharing.size for number, span in enumerate(dearest)}

    def spaces(self) -> ClassSpaces:
        energies, digits, accuracy = self._aim[:3]
        threshold = 10 ** (-digits / 2)
        spaces, kept = self._first_spaces(), list[Rows]()
        early = math.ceil((digits - _FIRST_DIGITS) / _DIGITS_PER_ROUND)
        aims = np.linspace(_FIRST_DIGITS, digits, max(early, 1), endpoint=False).tolist()
        for energy in energies:
            before, last = np.full(1, np.inf), 0.0
            # Near a sharp resonance, the response to sources would never settle.
            rounds = (1 + (not kept)) if self._aim.inside else _MOST_ROUNDS
            for aim in [*aims, *[digits] * rounds, None]:
                s_matrix, used, gain = self._round(spaces, energy, aim or digits)
                own = np.full(1, np.abs(s_matrix - before).max(initial=0))
                change = self._sharing.broadcast([own])[0].real.item()
                if aim is None or (last == digits and change < _SETTLED * accuracy):
                    self.unsettled = max(
                        self.unsettled, change * (aim is None and not self._aim.inside)
                    )
                    break
                before, gained, last = s_matrix, gain(), aim
                spaces = self._merged([*kept, used, gained], 10 ** (-aim / 2))
            kept.append(used)
            aims = []
        spaces = self._merged(kept, threshold * len(kept) ** 0.5)
        if len(energies) > 1:
            self._match(spaces, float(np.mean(energies)))
        return spaces

    def _first_spaces(self) -> ClassSpaces:
        def rows_of(mesh: MovingMesh) -> list[Array]:
            first, energy = Snapshots(self._coordinates[mesh], 1e-2), max(self._aim.energies)
            for number in sorted({0, len(mesh.panels) // 2, len(mesh.panels) - 1}):
                course, start, end = mesh.panels[number][:3]
                grids = mesh.grid_at(course, (start + end) / 2, self._grid.parity)
                fields = guesses(grids.placed, mesh.section_at(course, (start + end) / 2), energy)
                first.add(grids.scaled(fields, -1), self._k0)
            return first.rows()

        rows: Rows = {None: self._from_root(self._first_rows)}
        for mesh, own in zip(self._grids, self._sharing.map(rows_of, list(self._grids))):
            rows[mesh] = [part.real for part in own]
        return self._spaces_of(rows)

    def _spaces_of(self, rows: Rows) -> ClassSpaces:
        stretches = {
            mesh: StretchSpace(
                mesh, self._patterns[mesh], ReducedSpace(grid, self._coordinates[mesh], *rows[mesh])
            )
            for mesh, grid in self._grids.items()
        }
        return ClassSpaces(self._space_of(rows[None]), stretches, self._k0)

    def _merged(self, several: Sequence[Rows], threshold: float) -> ClassSpaces:
        """The first rank has the rows."""

        def rows_of(owner: Owner) -> list[Array]:
            whole = Snapshots(self._coordinates[owner], threshold)
            for rows in several:
                whole.add_rows(*rows[owner])
            return whole.rows()

        owners = self._coordinates
        return self._spaces_of({own: self._from_root(partial(rows_of, own)) for own in owners})

    def _round(
        self, spaces: ClassSpaces, energy_ev: float, digits: float
    ) -> tuple[Array, Rows, Callable[[], Rows]]:
        """S; what the light used of these spaces; and how to find what they lack."""
        basis, threshold = self._basis(spaces, energy_ev), 10 ** (-digits / 2)
        self._solve_spans(basis.solvers[0])
        solution = self._solution(basis)
        parts, evened = self._parts(solution), self._aim.is_swept
        light = LitSpans(
            solution, parts, self._body, threshold, evened, self._sharing, self._owners
        )
        used = {owner: Snapshots(own, threshold) for owner, own in self._coordinates.items()}
        corrections = {
            m: Corrections(m, self._coordinates[m], self._grid.parity) for m in self._grids
        }
        for mesh, own in spaces.stretches.items():
            used[mesh].add_rows(*self._filled(own, light, threshold))
        layers = [part for part in parts if isinstance(part, LayerField)]
        lit, more = self._layers_among(parts, solution), FEWER_WITH_CELLS * self._has_steps
        if lit:
            filled = self._filled_by_layers(spaces.common, lit, threshold * 10 ** (-more / 2))
            used[None].add_rows(*(10 ** (more / 2) * rows for rows in filled))
        for pair in faces(light, layers, solution.expansion, self._body.length):
            for side, other in (pair, pair[::-1]):
                self._show(side, other, used, corrections)

        def gain() -> Rows:
            found = {owner: Snapshots(own, threshold) for owner, own in self._coordinates.items()}
            if lit:
                own = Snapshots(self._harmonics, threshold * 10 ** (-more / 2))
                self._respond(spaces.common, lit, energy_ev, digits + more, own)
                found[None].add_rows(*(10 ** (more / 2) * rows for rows in own.rows(0.5)))
            for mesh, lacking in corrections.items():
                lacking.loads += self._unbalanced(mesh, light)
                found[mesh].gather(
                    [*lacking.responses(energy_ev, digits, self._aim.reach_nm)], self._sharing
                )
            return {owner: own.rows(0.5) for owner, own in found.items()}

        return solution.s_matrix, {owner: own.rows(0.5) for owner, own in used.items()}, gain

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

    def _filled(self, own: StretchSpace, light: LitSpans, threshold: float) -> list[Array]:
        """Rows whose squares add up to the energy in a stretch, but weighted for thinning."""
        space, split = own.space, own.space.split
        parts = [Directions(len(rows), 0.5 * threshold) for rows in space.directions]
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
            parts[0].add(np.hstack([field[:split], turned[:split] / self._k0]).T)
            parts[1].add(field[split:].T)
        return [part.weighted() @ rows for part, rows in zip(parts, space.directions)]

    def _filled_by_layers(
        self, space: ReducedSpace, lit: LitLayers, threshold: float
    ) -> list[Array]:
        parts = [Directions(len(rows), 0.5 * threshold) for rows in space.directions]
        for rows in lit.along_layers(self._aim.inside):
            for part, own in zip(parts, rows):
                part.add(own / THINNING)
        return [part.weighted() @ rows for part, rows in zip(parts, space.directions)]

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
        weight = (_FACE_LENGTH / self._k0) ** 0.5
        trace = grid.fields_from(other.grids.placed, other.trace).times(weight)
        flux = grid.restricted(other.grids.placed, other.flux)
        loads = side.grids.scaled(flux.times(weight * self._k0 / USUAL_INDEX), 1)
        used[owner].add(side.grids.scaled(trace, -1), 0.0)
        used[owner].add_rows(*self._coordinates[owner].on_functions(loads))
        if not side.at:
            return
        span, end = side.at
        if other.at and not span.joints[end]:
            used[None].add(self._grid.fields_from(grid, trace), 0.0)
        unbalanced = side.grids.scaled(Fields(*map(np.add, flux, side.flux)), 1)
        corrections[span.mesh].loads.append(_on_an_end(span.panels[-end], unbalanced))

    def _unbalanced(self, mesh: MovingMesh, light: LitSpans) -> Iterator[Load]:
        """Within the sampled panels, and on the joints after them at which a wall bends."""
        for span, number, share in light.sampled(mesh):
            panel, lit = mesh.panels[number], light.lights[span][number]
            _, bubble, end = light.residuals(span, number)
            field, turned = map(np.linalg.norm, at_nodes(lit.as_solved(panel), lit))
            beta = float(np.clip(turned / (field + 1e-300), self._k0, 4 * self._k0))
            half = (panel.end - panel.start) / 2
            yield Load(panel.course, panel.start + half, half, bubble.times(share**0.5), beta)
            if panel.sharpness[1] and number + 1 in span.numbers:
                jump = Fields(*map(np.add, end, light.residuals(span, number + 1)[0]))
                for own in mesh.panels[number : number + 1 + (panel.sharpness[1] == 1)]:
                    yield _on_an_end(own, jump.times(share**0.5))

    def _match(self, spaces: ClassSpaces, energy_ev: float) -> None:
        """All ranks must agree on the signs of the modes."""
        joints = [span.joints[1] for span in self._pieces.spans if span.joints[1]]
        found = self._sharing.map(
            lambda joint: spaces.matched(joint, self._device.left, energy_ev), joints
        )
        spaces.embeddings = {joint: (own[0], own[1]) for joint, own in zip(joints, found)}


def _on_an_end(panel: Panel, loads: Fields) -> Load:
    """It counts as spread over the least width whose near field the panel could follow."""
    length = panel.end - panel.start
    return Load(panel.course, panel.start + length / 2, length / panel.degree, loads)
