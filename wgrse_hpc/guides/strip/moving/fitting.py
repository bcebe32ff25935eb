"""Fits the spaces of a device that has cells.

Each round solves the whole device. A stretch then keeps what its light used, and gains the
responses to its residuals. Across each face, either space is shown the other's E and H. The
rounds end once S has settled.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wgrse_hpc.guides.strip.compression import Directions, Harmonics, Snapshots
from wgrse_hpc.guides.strip.grid import Fields, grid_of
from wgrse_hpc.guides.strip.guesses import guesses
from wgrse_hpc.guides.strip.moving.cell_space import SpanSolver
from wgrse_hpc.guides.strip.moving.condensation import Condensed
from wgrse_hpc.guides.strip.moving.corrections import Corrections, Load
from wgrse_hpc.guides.strip.moving.forms import Patterns, StretchSpace, nodes_of
from wgrse_hpc.guides.strip.moving.lit_spans import LitSpans, Side, needed_panels, sampled_panels
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh
from wgrse_hpc.guides.strip.moving.panels import Panel
from wgrse_hpc.guides.strip.moving.pieces import Pieces
from wgrse_hpc.guides.strip.moving.residuals import at_nodes
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.guides.strip.snapshots import Fitting
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.units import Array

_FIRST_DIGITS, _DIGITS_PER_ROUND = 2.0, 1.3
_MOST_ROUNDS = 7  # at the full digits, for each energy
_SETTLED = 6.0  # times the accuracy; a round leaves about a sixth of the change that it made
_THINNING = 0.45  # of the threshold; light in a space shows better than a snapshot what it needs
_USUAL_INDEX = 2.5
_FACE_LENGTH = 0.3  # times 1/k0, for which a face's field counts

Owner = MovingMesh | None  # of a space; None stands for the uniform layers
Rows = dict[Owner, list[Array]]  # of the potentials and of the swirls
DEBUG = False


class CellFitting(Fitting):
    """It takes the `others` as its parent does."""

    def __init__(self, pieces: Pieces, patterns: dict[MovingMesh, Patterns], *others: Any) -> None:
        super().__init__(*others)
        self._pieces, self._patterns = pieces, patterns
        self._grids = {mesh: grid_of(*mesh.axes, self._grid.parity) for mesh in pieces.meshes}
        self._coordinates: dict[Owner, Harmonics] = {None: self._harmonics}
        self._coordinates |= {m: Harmonics(grid, self._k0) for m, grid in self._grids.items()}
        dearest = sorted(pieces.spans, key=lambda span: -len(span.numbers))
        self._owners = {span: number % self._sharing.size for number, span in enumerate(dearest)}

    def spaces(self) -> ClassSpaces:
        energies, digits, accuracy = self._aim[:3]
        threshold = 10 ** (-digits / 2)
        spaces, kept = self._first_spaces(), list[Rows]()
        early = math.ceil((digits - _FIRST_DIGITS) / _DIGITS_PER_ROUND)
        aims = np.linspace(_FIRST_DIGITS, digits, max(early, 1), endpoint=False).tolist()
        for energy in energies:
            before, gained, last = np.inf, Rows(), 0.0
            for aim in [*aims, *[digits] * _MOST_ROUNDS, None]:
                s_matrix, used, gain = self._round(spaces, energy, aim or digits)
                change = self._sharing.broadcast([np.abs(s_matrix - before).max(initial=0, keepdims=True)])[0].real.item()
                if DEBUG: print(f"  {aim or 0:.1f} {change:.1e} {__import__('time').process_time():.1f}s", spaces.common.order, [own.order for own in spaces.stretches.values()], flush=True)
                if aim is None or (last == digits and change < _SETTLED * accuracy):
                    self.unsettled = max(self.unsettled, change * (aim is None))
                    break
                before, gained, last = s_matrix, gain(), aim
                spaces = self._merged([*kept, used, gained], 10 ** (-aim / 2))
            kept.append(used | {None: [np.vstack(own) for own in zip(used[None], gained[None])]})
            aims = []
        spaces = self._merged(kept, threshold * len(kept) ** 0.5)
        if DEBUG: print("  final", spaces.common.order, [own.order for own in spaces.stretches.values()], flush=True)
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
            mesh: StretchSpace(mesh, self._patterns[mesh], ReducedSpace(grid, self._coordinates[mesh], *rows[mesh]))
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

        return self._spaces_of({o: self._from_root(lambda o=o: rows_of(o)) for o in self._coordinates})  # type: ignore[misc]

    def _round(self, spaces: ClassSpaces, energy_ev: float, digits: float) -> tuple[Array, Rows, Callable[[], Rows]]:
        """S; what the light used of these spaces; and how to find what they lack."""
        basis, threshold = self._basis(spaces, energy_ev), 10 ** (-digits / 2)
        self._solve_spans(basis.solvers[0])
        solution = self._solution(basis)
        parts, evened = self._parts(solution), len(self._aim.energies) > 1
        light = LitSpans(solution, parts, self._body, threshold, evened, self._sharing, self._owners)
        used = {owner: Snapshots(own, threshold) for owner, own in self._coordinates.items()}
        corrections = {m: Corrections(m, self._coordinates[m], self._grid.parity) for m in self._grids}
        for mesh, own in spaces.stretches.items():
            used[mesh].add_rows(*self._filled(own, light, threshold))
        for pair in light.faces():
            for side, other in (pair, pair[::-1]):
                self._show(*side, *other, used, corrections)

        def gain() -> Rows:
            found = {owner: Snapshots(own, threshold) for owner, own in self._coordinates.items()}
            if layers := self._layers_among(parts, solution):
                self._respond(spaces.common, layers, energy_ev, digits, found[None])
            for mesh, own in corrections.items():
                own.loads += self._unbalanced(mesh, light)
                found[mesh].gather([*own.responses(energy_ev, digits, self._aim.reach_nm)], self._sharing)
            return {owner: own.rows(0.5) for owner, own in found.items()}

        return solution.s_matrix, {owner: own.rows(0.5) for owner, own in used.items()}, gain

    def _solve_spans(self, solver: SpanSolver) -> None:
        """Each on one rank, which keeps its inside."""
        of_rank = [[s for s, owner in self._owners.items() if owner == r] for r in range(self._sharing.size)]

        def solved(spans: list) -> list[Array]:
            for span in spans:
                solver.known[span] = solver.solved(span, needed_panels(span))
            return [solver.known[span].matrix for span in spans]

        for spans, matrices in zip(of_rank, self._sharing.map(solved, of_rank)):
            for span, matrix in zip(spans, matrices):
                solver.known.setdefault(span, Condensed(matrix, [], {}))

    def _filled(self, own: StretchSpace, light: LitSpans, threshold: float) -> list[Array]:
        """Rows whose squares add up to the energy in a stretch, but weighted for thinning."""
        space, shares = own.space, sampled_panels(own.mesh)
        parts = [Directions(len(rows), 0.5 * threshold) for rows in space.directions]
        for span, lights in light.lights.items():
            for number in lights.keys() & shares.keys() if span.mesh is own.mesh else ():
                panel = lights[number].as_solved(own.mesh.panels[number])
                weights = np.sqrt(shares[number] * nodes_of(panel)[1])[:, None, None] / _THINNING
                slopes = (own.mesh.stretch.lines(along, panel.course, nodes_of(panel)[0])[1] for along in (0, 1))
                weights *= np.hypot(1, np.abs(np.hstack([*slopes])).max(axis=1))[:, None, None]
                field, turned = (np.hstack(weights * part) for part in at_nodes(panel, lights[number]))
                parts[0].add(np.hstack([field[: space.split], turned[: space.split] / self._k0]).T)
                parts[1].add(field[space.split :].T)
        return [part.weighted() @ rows for part, rows in zip(parts, space.directions)]

    def _show(
        self,
        side: Side,
        amounts: Array,
        other: Side,
        others: Array,
        used: dict[Owner, Snapshots],
        corrections: dict[MovingMesh, Corrections],
    ) -> None:
        """Gives one side of a face the fields of the other. Two cells meet by way of the layers'
        space, which is then given them too."""
        grid, weight = side.grids.placed, (_FACE_LENGTH / self._k0) ** 0.5
        trace = grid.fields_from(other.grids.placed, other.trace(weight * others))
        flux = grid.restricted(other.grids.placed, other.flux(others))
        loads = flux.mixed(weight * self._k0 / _USUAL_INDEX * np.eye(len(flux.x)))
        used[side.mesh].add(side.grids.scaled(trace, -1), 0.0)
        used[side.mesh].add_rows(*self._coordinates[side.mesh].on_functions(side.grids.scaled(loads, 1)))
        if side.mesh and other.is_outer:
            used[None].add(self._grid.fields_from(grid, trace), 0.0)
        if side.mesh:
            unbalanced = Fields(*map(np.add, flux, side.flux(amounts)))
            course, z = side.place
            inwards = 0.01 * (1 if z == side.mesh.panels[0].start else -1)
            panel = side.mesh.panels[0 if inwards > 0 else -1]
            z += 30 * inwards * (panel.end - panel.start)
            corrections[side.mesh].loads.append(Load(course, z, _resolved(panel), side.grids.scaled(unbalanced, 1)))

    def _unbalanced(self, mesh: MovingMesh, light: LitSpans) -> list[Load]:
        found, shares = [], sampled_panels(mesh)
        for span, lights in light.lights.items():
            for number in sorted(lights.keys() & shares.keys()) if span.mesh is mesh else ():
                panel, (_, bubble, end) = mesh.panels[number], light.residuals(span, number)
                field, turned = at_nodes(lights[number].as_solved(panel), lights[number])
                beta = float(np.clip(np.linalg.norm(turned) / (np.linalg.norm(field) + 1e-300), self._k0, 4 * self._k0))
                if DEBUG > 1: print(round(beta / self._k0, 2), end=" ")
                weight = shares[number] ** 0.5 * np.eye(len(end.x))
                found.append(Load(panel.course, (panel.start + panel.end) / 2, (panel.end - panel.start) / 2, bubble.mixed(weight), beta))
                if panel.sharpness[1] and number + 1 in lights:
                    jump = Fields(*map(np.add, end, light.residuals(span, number + 1)[0])).mixed(weight)
                    sides = mesh.panels[number : number + 1 + (panel.sharpness[1] == 1)]
                    found += [Load(own.course, (own.start + own.end) / 2, _resolved(own), jump) for own in sides]
        return found

    def _match(self, spaces: ClassSpaces, energy_ev: float) -> None:
        """All ranks must agree on the signs of the modes."""
        joints = [span.joints[1] for span in self._pieces.spans if span.joints[1]]
        found = self._sharing.map(lambda joint: spaces.matched(joint, self._device.left, energy_ev), joints)
        spaces.embeddings = {joint: (own[0], own[1]) for joint, own in zip(joints, found)}


def _resolved(panel: Panel) -> float:
    """The width of the narrowest load on its end whose near field it could follow."""
    return (panel.end - panel.start) / panel.degree
