"""A case at one resolution: a basis for each energy, and the tree of layers to cascade."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import Chain
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.analytic.graded import stepped
from wgrse_hpc.guides.planar.discretisations import NO_GAP, family_of
from wgrse_hpc.guides.planar.mesh import Resolution
from wgrse_hpc.guides.planar.numerical import Reach
from wgrse_hpc.guides.planar.radiation import patterns as radiation
from wgrse_hpc.guides.planar.radiation.claddings import Cladding, cladding_of
from wgrse_hpc.modal.continuation import Continuation
from wgrse_hpc.model import cost
from wgrse_hpc.model.parallel_cascade import cascade_on_ranks, modes_on_ranks
from wgrse_hpc.parallel.team import ALONE, Team
from wgrse_hpc.scattering import tree
from wgrse_hpc.scattering.basis import Basis
from wgrse_hpc.scattering.blocks import full_matrix
from wgrse_hpc.scattering.expansion import Frame, States
from wgrse_hpc.scattering.field_solution import Light
from wgrse_hpc.scattering.guided_only import GuidedOnlyFrame
from wgrse_hpc.solver.refinement import reach_of
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array


class Model:
    """Its results are smooth in energy between the least and the greatest of `energies`.

    `variants` are devices of the same sections, and no longer, which share its eigenproblems.
    """

    def __init__(
        self,
        case: Case,
        energies: Sequence[float] | Array,
        resolution: Resolution,
        eigensolver: str,
        reach: Reach | None = None,
        variants: Sequence[Case] = (),
    ) -> None:
        self.case, self.resolution, self.eigensolver = case, resolution, eigensolver
        self.low, self.high = float(np.min(energies)), float(np.max(energies))
        self.variants: list[Model] = []
        self.misfits: dict[Section, float] = {}  # see Frame
        self.family = family_of(case)(
            case, self.low, self.high, resolution, reach or reach_of(case)
        )
        self.reference = self.family.reference
        self._along = Continuation() if self.high > self.low else None
        self.variants = [copy(self)._of_device(variant) for variant in variants]
        self._of_device(case)

    def _of_device(self, case: Case) -> "Model":
        self.case, device = case, case.device
        body = device.body
        if device.graded:
            body = stepped(body, self.high, self.resolution.digits)
        self.items = tree.with_leads(device, body)
        return self

    @cached_property
    def root(self) -> Chain:
        return tree.folded(self.items)

    @cached_property
    def work(self) -> cost.Work:
        return self._work_of([self.root])

    def _work_of(self, roots: list[tree.Part]) -> cost.Work:
        work = cost.work_of(roots, self.reference)
        return work._replace(sections=work.sections + self.family.eigenproblems)

    @cached_property
    def gap(self) -> float:
        return min(tree.shortest_gap(self.root, self.reference), NO_GAP)

    @cached_property
    def order(self) -> int:
        return self.basis(self.high).order

    @cached_property
    def keep(self) -> int:
        """About how many states go from layer to layer."""
        return self.family.surviving(self.gap)

    @property
    def past_limits(self) -> bool:
        return (
            self.order > limits.NUMERICAL_ORDER
            or max(self.cell_elements, default=0) > limits.CELL_ELEMENTS
        )

    @cached_property
    def cell_elements(self) -> list[float]:
        case = self.case
        return [
            cost.elements_expected(case, c, self.high, self.resolution) for c in case.device.cells
        ]

    @property
    def seconds(self) -> float:
        """Nominal, for one energy."""
        seconds = self.seconds_of([self.root], self.keep)
        if self.case.radiates:
            seconds += cost.radiation_seconds(self.case, self.high, self.work, self.order)
        return seconds

    def seconds_of(self, roots: list[tree.Part], keep: int) -> float:
        """Nominal, for the states and these parts at one energy."""
        work = self.work if roots == [self.root] else self._work_of(roots)
        elements = np.mean(self.cell_elements) * work.cells if work.cells else 0.0
        seconds = work.seconds(self.order, keep) + self.family.setup_seconds
        return seconds + float(elements) * cost.ELEMENT_SECONDS * 1.4**self.resolution.level

    def basis(self, energy_ev: float) -> Basis:
        return self.family.at(energy_ev)

    def frame(self, energy_ev: float, team: Team = ALONE) -> Frame:
        kind = GuidedOnlyFrame if self.case.solver.guided_only else Frame
        basis = self.basis(energy_ev)
        ports = self.case.device.ports, self.misfits
        if team.size == 1:
            return kind(basis, self.eigensolver, None, self._along, *ports)
        own = () if team.rank else Frame(basis, self.eigensolver, None, None, *ports).states
        return kind(basis, self.eigensolver, States(*team.broadcast(own)), None, *ports)

    def s_matrix(self, frame: Frame, team: Team = ALONE) -> Array:
        """S[out, in] between the leads' guided modes, left and then right."""
        return full_matrix(cascade_on_ranks(team, frame, self.root, frame.alive(self.gap)))

    def responses(self, frame: Frame, team: Team = ALONE) -> Array:
        """S, and under it the rows that the case asks for: its beams, and the power up and down.

        As [row, port]; with variants, [variant, row, port].
        """
        case = self.case
        if self.variants:
            frame.memory = modes_on_ranks(team, frame, self.root)
            return np.array(team.map(lambda own: [own.responses(frame)], self.variants))[:, 0]
        if not case.radiates:
            return self.s_matrix(frame, team)
        with phase("cascade"):
            light = Light(frame, self.items, modes_on_ranks(team, frame, self.root))
            claddings = self.claddings(frame.basis.energy_ev)
            rows = radiation.leaving(
                light, claddings, case.beams, case.radiation, self.angle_tolerance
            )
        # Ranks may differ in their round-off, and must still take the same decisions.
        return team.broadcast([np.vstack([light.s_matrix, rows])])[0]

    @property
    def angle_tolerance(self) -> float:
        """Of a cautious estimate. The true error is far less, so results stay smooth in energy."""
        return min(0.1 * 10**-self.resolution.digits, 1e-8)

    def claddings(self, energy_ev: float) -> list[Cladding]:
        case = self.case
        return [cladding_of(case.device, case.polarization, energy_ev, face) for face in (0, -1)]
