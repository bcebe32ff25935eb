"""A case at one resolution: a basis for each energy, and the tree of layers to cascade."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wgrse_hpc.accuracy import cost
from wgrse_hpc.accuracy.parallel_cascade import cascade_on_ranks
from wgrse_hpc.accuracy.refinement import smooth_bonus
from wgrse_hpc.basis.families import NO_GAP, Reach, family_of
from wgrse_hpc.basis.mesh import Resolution
from wgrse_hpc.basis.protocol import Basis
from wgrse_hpc.case.case import Case
from wgrse_hpc.case.geometry import Chain
from wgrse_hpc.parallel.team import ALONE, Team
from wgrse_hpc.scattering import tree
from wgrse_hpc.scattering.blocks import full_matrix
from wgrse_hpc.scattering.frame import Frame, States
from wgrse_hpc.scattering.graded import stepped
from wgrse_hpc.scattering.guided_only import GuidedOnlyFrame
from wgrse_hpc.units import Array

# On each level. At fourth order the error then falls fivefold; slanted edges in TM do worse.
_STEP_GROWTH = {"TE": 1.5, "TM": 1.7}
_DEVICE_ONLY = Reach()


class Model:
    """Its results are smooth in energy between the least and the greatest of `energies`."""

    def __init__(
        self,
        case: Case,
        energies: Sequence[float] | Array,
        resolution: Resolution,
        eigensolver: str,
        reach: Reach = _DEVICE_ONLY,
    ) -> None:
        self.case, self.resolution, self.eigensolver = case, resolution, eigensolver
        self.low, self.high = float(np.min(energies)), float(np.max(energies))
        device = case.device
        self.family = family_of(case)(case, self.low, self.high, resolution, reach)
        self.reference = self.family.reference
        body = device.body
        if device.graded:
            digits = resolution.first_digits + smooth_bonus(case)
            growth = _STEP_GROWTH[case.polarization] ** resolution.level
            body = stepped(body, self.high, digits, growth)
        self.items = tree.with_leads(device, body)

    @cached_property
    def root(self) -> Chain:
        return tree.folded(self.items)

    @cached_property
    def work(self) -> cost.Work:
        work = cost.work_of([self.root], self.reference)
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
    def seconds(self) -> float:
        """Nominal, for one energy."""
        return self.work.seconds(self.order, self.keep) + self.family.setup_seconds

    def basis(self, energy_ev: float) -> Basis:
        return self.family.at(energy_ev)

    def frame(self, energy_ev: float, team: Team = ALONE) -> Frame:
        kind = GuidedOnlyFrame if self.case.solver.guided_only else Frame
        basis = self.basis(energy_ev)
        if team.size == 1:
            return kind(basis, self.eigensolver)
        states = team.broadcast(() if team.rank else Frame(basis, self.eigensolver).states)
        return kind(basis, self.eigensolver, States(*states))

    def s_matrix(self, frame: Frame, team: Team = ALONE) -> Array:
        """S[out, in] between the leads' guided modes, left and then right."""
        return full_matrix(cascade_on_ranks(team, frame, self.root, frame.alive(self.gap)))
