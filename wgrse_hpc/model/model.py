"""A case at one resolution: a basis for each energy, and the tree of layers to cascade."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, lru_cache

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import Chain
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import NO_GAP, Discretisation
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution, field_needs
from wgrse_hpc.modal.continuation import Continuation
from wgrse_hpc.model import cost
from wgrse_hpc.model.parallel_cascade import cascade_on_ranks, classes_on_ranks, modes_on_ranks
from wgrse_hpc.parallel.team import ALONE, Team
from wgrse_hpc.scattering import tree
from wgrse_hpc.scattering.basis import Basis
from wgrse_hpc.scattering.blocks import full_matrix
from wgrse_hpc.scattering.expansion import Expansion, States
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.scattering.guided_only import GuidedOnlyExpansion
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array


class Model:
    """Its results are smooth in energy between the least and the greatest of `energies`.

    `variants` are devices of the same sections, and no longer, which share its eigenproblems.
    A fitted basis starts from that of a `coarser` model, whose energies should be much the same.
    """

    def __init__(
        self,
        case: Case,
        energies: Sequence[float] | Array,
        resolution: Resolution,
        eigensolver: str,
        needs: FieldNeeds | None = None,
        variants: Sequence[Case] = (),
        coarser: "Model | None" = None,
    ) -> None:
        self.case, self.resolution, self.eigensolver = case, resolution, eigensolver
        self.low, self.high = float(np.min(energies)), float(np.max(energies))
        self.variants: list[Model] = []
        self.misfits: dict[Section, float] = {}  # see Expansion
        self.hidden_errors = [0.0]  # see Kind; wherever this rank has solved
        self.kind, needs = kind_of(case), needs or field_needs(case, variants)
        before = coarser.discretisation if coarser else None
        self.discretisation: Discretisation = self.kind.refined(
            before, self.low, self.high, resolution, needs
        )
        self.reference = self.discretisation.reference
        self._along = Continuation() if self.high > self.low else None
        self.variants = [copy(self)._of_device(variant) for variant in variants]
        self._of_device(case)

    def _of_device(self, case: Case) -> "Model":
        self.case, self.kind = case, kind_of(case)
        self.items = tree.with_leads(case.device, self.discretisation.body_of(case.device))
        return self

    @cached_property
    def root(self) -> Chain:
        several = len(self.case.device.cells) > 1
        return tree.folded(tree.with_mirror_images(self.items) if several else self.items)

    @cached_property
    def work(self) -> cost.Work:
        return self._work_of([self.root])

    def _work_of(self, roots: list[tree.Part]) -> cost.Work:
        work = cost.work_of(roots, self.reference)
        # The states are one more eigenproblem, unless they have a closed form.
        return work._replace(sections=work.sections + self.kind.refinable)

    @cached_property
    def gap(self) -> float:
        return min(tree.shortest_gap(self.root, self.reference), NO_GAP)

    @property
    def order(self) -> int:
        return self.discretisation.order

    @cached_property
    def keep(self) -> int:
        """About how many states go from layer to layer."""
        return self.discretisation.surviving(self.gap)

    @property
    def past_limits(self) -> bool:
        """The first two levels are always tried; the checks of a case have seen to them."""
        return self.resolution.level > 1 and (
            self.is_too_large
            or self.discretisation.preparing_bytes > limits.FITTING_BYTES
            or max(self.cell_elements, default=0) > limits.CELL_ELEMENTS
        )

    @property
    def is_too_large(self) -> bool:
        """Across the guide."""
        unknowns = self.discretisation.unknowns or 0
        return self.order > limits.NUMERICAL_ORDER or unknowns > limits.STRIP_UNKNOWNS

    @cached_property
    def cell_elements(self) -> list[float]:
        return list(map(self.discretisation.cell_elements, self.case.device.cells))

    @property
    def seconds(self) -> float:
        """Nominal, for one energy."""
        seconds = self.seconds_of([self.root], self.keep)
        if self.case.needs_field:
            seconds += cost.radiation_seconds(self.case, self.high, self.work, self.order)
        return seconds

    def seconds_for(self, solves: int) -> float:
        """Nominal, with the fitting of the basis."""
        return solves * self.seconds + self.discretisation.preparing_seconds

    def seconds_of(self, roots: list[tree.Part], keep: int) -> float:
        """Nominal, for the states and these parts at one energy."""
        work = self.work if roots == [self.root] else self._work_of(roots)
        basis, order = self.discretisation, self.order
        seconds = basis.classes * work.seconds(order / basis.classes, keep / basis.classes)
        halved = min(
            sum(map(basis.is_halved, {*self.case.device.sections} - {self.reference})),
            work.sections,
        )
        seconds += basis.setup_seconds - halved * (
            cost.eigen_seconds(order) - 2 * cost.eigen_seconds(order / 2)
        )
        return seconds + self._cell_seconds(work.cells)

    @property
    def meshing_seconds(self) -> float:
        """Nominal, once for all energies."""
        meshing = cost.ELEMENT_SETUP * self._cell_seconds(self.work.cells)
        return meshing + self.discretisation.preparing_seconds

    def _cell_seconds(self, cells: int) -> float:
        elements = float(np.mean(self.cell_elements)) * cells if self.cell_elements else 0.0
        return elements * cost.ELEMENT_SECONDS * cost.ELEMENT_GROWTH**self.resolution.level

    def prepare(self, team: Team) -> None:
        """Ranks that share the model call this together, before each solves on its own."""
        with phase("basis"):
            self.discretisation.prepare(team, [own.case.device for own in self.variants])

    def basis(self, energy_ev: float) -> Basis:
        self.prepare(ALONE)
        return self.discretisation.at(energy_ev)

    def expansion(self, energy_ev: float, team: Team = ALONE) -> Expansion:
        expand = GuidedOnlyExpansion if self.case.solver.guided_only else Expansion
        self.prepare(team)
        basis, misfits = self.basis(energy_ev), self.misfits
        if team.size == 1:
            return expand(basis, self.eigensolver, None, self._along, misfits)
        own = () if team.rank else Expansion(basis, self.eigensolver, None, None, misfits).states
        return expand(basis, self.eigensolver, States(*team.broadcast(own)), None, misfits)

    def s_matrix(self, expansion: Expansion, team: Team = ALONE) -> Array:
        """S[out, in] between the leads' guided modes, left and then right."""
        if self.discretisation.classes > 1:
            fingerprint = self.discretisation.fingerprint
            return classes_on_ranks(team, expansion, self.root, self.gap, fingerprint)
        return full_matrix(
            cascade_on_ranks(team, expansion, self.root, expansion.surviving_states(self.gap))
        )

    def responses(self, expansion: Expansion, team: Team = ALONE) -> Array:
        """S, and under it the rows that the case asks for: its beams, the power up and down, and
        its dipoles.

        As [row, port], and with dipoles one more column; with variants, [variant, row, port].
        """
        if self.variants:
            is_whole = self.discretisation.classes == 1
            expansion.kept = modes_on_ranks(team, expansion, self.root) if is_whole else {}
            # Those that differ only in their beams follow each other.
            solution = lru_cache(1)(lambda items: FieldSolution(expansion, items))
            each = team.map(lambda own: [own._responses(expansion, ALONE, solution)], self.variants)
            return np.array(each)[:, 0]
        return self._responses(
            expansion,
            team,
            lambda items: FieldSolution(
                expansion, items, modes_on_ranks(team, expansion, self.root)
            ),
        )

    def _responses(
        self,
        expansion: Expansion,
        team: Team,
        solve: Callable[[tuple[tree.Part, ...]], FieldSolution],
    ) -> Array:
        case, kind = self.case, self.kind
        if not (case.needs_field or case.device.side_faces):
            return self.s_matrix(expansion, team)
        with phase("cascade"):
            solution = solve((*self.items,))
            rows = kind.with_side_ports(solution) if case.device.side_faces else solution.s_matrix
            if case.radiates:
                count = len(case.beams) + 2 * case.radiation
                leaving = (
                    kind.leaving(solution, self.resolution) if len(rows) else np.zeros((count, 0))
                )
                if len(rows) and self.resolution.level:  # the first level is never reported
                    self.hidden_errors.append(kind.hidden_error(solution))
                rows = np.vstack([rows, leaving])
            if case.dipoles:
                emitted = kind.emitted(solution, self.resolution).rows(kind.dipole_floor)
                rows = np.vstack([np.pad(rows, ((0, 0), (0, 1))), emitted])
        # Ranks may differ in their round-off, and must still take the same decisions.
        return team.broadcast([rows])[0]
