"""A case at one resolution: a basis for each energy, and the tree of layers to cascade."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wgrse_hpc.basis.analytic import AnalyticBasis
from wgrse_hpc.basis.mesh import Resolution
from wgrse_hpc.basis.numerical import NumericalBasis, design_space
from wgrse_hpc.basis.protocol import Basis
from wgrse_hpc.basis.space import Space
from wgrse_hpc.case.case import Case
from wgrse_hpc.case.geometry import Chain
from wgrse_hpc.parallel.team import ALONE, Team
from wgrse_hpc.scattering import tree
from wgrse_hpc.scattering.blocks import full_matrix
from wgrse_hpc.scattering.frame import Frame, States
from wgrse_hpc.scattering.graded import stepped
from wgrse_hpc.scattering.guided_only import GuidedOnlyFrame
from wgrse_hpc.sweep import cost
from wgrse_hpc.sweep.ladder import smooth_bonus
from wgrse_hpc.sweep.shared import shared_piece
from wgrse_hpc.units import Array

_NO_GAP = 1e200  # nm; a length that only guided modes cross
# On each rung. At fourth order the error then falls fivefold; slanted edges in TM fall short of it.
_STEP_GROWTH = {"TE": 1.5, "TM": 1.7}


class Model:
    """Its results are smooth in energy between the least and the greatest of `energies`."""

    def __init__(
        self,
        case: Case,
        energies: Sequence[float] | Array,
        resolution: Resolution,
        eigensolver: str,
        x_window: tuple[float, ...] = (),
        reach_nm: float = 0.0,
    ) -> None:
        self.case, self.resolution, self.eigensolver = case, resolution, eigensolver
        self.low, self.high = float(np.min(energies)), float(np.max(energies))
        device = case.device
        self.space: Space | None = None
        self.reference = device.plain
        if case.solver.basis == "numerical":
            probes = tuple(np.unique(np.linspace(self.low, self.high, 5)).tolist())
            self.space = design_space(
                device, case.polarization, probes, resolution, x_window, reach_nm
            )
            self.reference = device.left
        body = device.body
        if device.graded:
            digits = resolution.first_digits + smooth_bonus(case)
            refinement = _STEP_GROWTH[case.polarization] ** resolution.rung
            body = stepped(body, self.high, digits, refinement)
        self.items = tree.with_leads(device, body)

    @cached_property
    def root(self) -> Chain:
        return tree.folded(self.items)

    @cached_property
    def work(self) -> cost.Work:
        work = cost.work_of([self.root], self.reference)
        return work._replace(sections=work.sections + (self.space is not None))

    @cached_property
    def gap(self) -> float:
        return min(tree.shortest_gap(self.root, self.reference), _NO_GAP)

    @cached_property
    def order(self) -> int:
        return self.basis(self.high).order

    @cached_property
    def keep(self) -> int:
        """About how many states go from layer to layer."""
        if self.space is None:
            return Frame(self.basis(self.high), self.eigensolver).alive(self.gap)
        return self.order if self.gap < _NO_GAP else 1

    @property
    def seconds(self) -> float:
        """Nominal, for one energy."""
        return self.work.seconds(self.order, self.keep) + (0.01 if self.space is None else 0.001)

    @property
    def doubt(self) -> float:
        if self.space is None or not self.space.rough:
            return 1.0
        return 3.0 if self.case.polarization == "TM" else 1.2

    def basis(self, energy_ev: float) -> Basis:
        case = self.case
        if self.space is None:
            return AnalyticBasis(
                case.device, energy_ev, case.solver.size or 0, case.solver.compress
            )
        return NumericalBasis(self.space, energy_ev, case.polarization, self.reference)

    def frame(self, energy_ev: float, team: Team = ALONE) -> Frame:
        kind = GuidedOnlyFrame if self.case.solver.guided_only else Frame
        basis = self.basis(energy_ev)
        if team.size == 1:
            return kind(basis, self.eigensolver)
        states = team.broadcast(() if team.rank else Frame(basis, self.eigensolver).states)
        return kind(basis, self.eigensolver, States(*states))

    def s_matrix(self, frame: Frame, team: Team = ALONE) -> Array:
        """Between the leads' guided modes, left and then right."""
        return full_matrix(shared_piece(team, frame, self.root, frame.alive(self.gap)))
