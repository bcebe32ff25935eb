"""The two planar bases, at any energy of an interval."""

from functools import cached_property

import numpy as np

from wgrse_hpc import checkpoints
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.cells import Cell, Raster
from wgrse_hpc.device.geometry import Device, Node
from wgrse_hpc.device.outline import is_symmetric
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Discretisation
from wgrse_hpc.guides.meshing.line import Mesher
from wgrse_hpc.guides.meshing.price import element_count
from wgrse_hpc.guides.planar.analytic.basis import AnalyticBasis, parts_by_parity
from wgrse_hpc.guides.planar.analytic.graded import stepped
from wgrse_hpc.guides.planar.numerical import NumericalBasis, design_space
from wgrse_hpc.guides.reference import lead_or_envelope
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.scattering.basis import surviving

_PROBES = 5  # energies at which the modes' tails are looked at; they vary slowly between


class AnalyticDiscretisation(Discretisation):
    setup_seconds = 0.01

    def __init__(self, case: Case, high: float, resolution: Resolution) -> None:
        self._case, self._high, self._digits = case, high, resolution.digits
        self.reference, solver = case.device.plain, case.solver
        self.fingerprint = checkpoints.digest(solver.size, solver.compress)
        if parts_by_parity(case.device) and not solver.guided_only:
            self.classes = self.sharers = 2

    @cached_property
    def order(self) -> int:  # type: ignore[override]
        return self.at(self._high).order

    def at(self, energy_ev: float) -> AnalyticBasis:
        device, solver = self._case.device, self._case.solver
        return AnalyticBasis(device, energy_ev, solver.size or 0, solver.compress)

    def body_of(self, device: Device) -> Node:
        return stepped(device.body, self._high, self._digits) if device.graded else device.body

    def is_halved(self, section: Section) -> bool:
        return self.classes == 1 and is_symmetric(section)

    def surviving(self, gap_nm: float) -> int:
        basis = self.at(self._high)
        guided = int(np.count_nonzero(basis.kinds == "guided"))
        return surviving(basis.p, guided, gap_nm)


class NumericalDiscretisation(Discretisation):
    def __init__(
        self, case: Case, low: float, high: float, resolution: Resolution, needs: FieldNeeds
    ) -> None:
        self._case, self._high, self._resolution = case, high, resolution
        probes = tuple(np.unique(np.linspace(low, high, _PROBES)).tolist())
        self._spaces = design_space(case.device, case.polarization, probes, resolution, needs)
        space = self._spaces[0]
        self.reference, self.order = case.device.left, space.order
        if not (needs.bloch or case.solver.guided_only or case.device.ports.n_eff_near):
            self.reference = lead_or_envelope(case.device, high)
        self.mesh_nodes = [element.low for element in space.mesh] + [space.bounds[1]]
        media = (medium for cell in case.device.cells for medium in cell.media)
        if space.rough or any(isinstance(medium, Raster) for medium in media):
            # With edges inside the elements convergence is algebraic, and slowest in TM.
            self.safety_factor = 3.0 if case.polarization == "TM" else 1.2

    def at(self, energy_ev: float) -> NumericalBasis:
        return NumericalBasis(
            self._case.device, self._case.polarization, energy_ev, self.reference, *self._spaces
        )

    def cell_elements(self, cell: Cell) -> float:
        return elements_expected(self._case, cell, self._high, self._resolution)


def elements_expected(case: Case, cell: Cell, energy_ev: float, resolution: Resolution) -> float:
    mesher = Mesher(case.device, case.polarization, energy_ev, resolution.digits)
    return element_count(case.device, mesher, cell, resolution)
