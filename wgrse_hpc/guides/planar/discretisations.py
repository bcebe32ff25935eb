"""A kind of basis, at any energy of an interval. All that differs between the kinds is here."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.cells import Raster
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.analytic.basis import AnalyticBasis, obstacle
from wgrse_hpc.guides.planar.numerical import NumericalBasis, design_space
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.scattering.basis import Basis, surviving

NO_GAP = 1e200  # nm; a length that only guided modes cross


class Discretisation(ABC):
    refinable: ClassVar[bool]  # it follows the tolerance, and is smooth in energy
    eigenproblems: ClassVar[int]  # that its own states take
    setup_seconds: ClassVar[float]  # nominal
    reference: Section
    walls: Sequence[float] = ()  # the x across which it is not smooth in the place of an edge
    safety_factor = 1.0  # how far a first difference of two levels may understate the error

    def __init__(
        self, case: Case, low: float, high: float, resolution: Resolution, needs: FieldNeeds
    ) -> None:
        self._case, self._high, self.reference = case, high, case.device.plain

    @abstractmethod
    def at(self, energy_ev: float) -> Basis: ...

    @abstractmethod
    def surviving(self, gap_nm: float) -> int:
        """About how many states cross this length of the reference guide."""

    @staticmethod
    def obstacle(case: Case) -> str | None:
        """What in the case this kind cannot do."""
        return None


class AnalyticDiscretisation(Discretisation):
    refinable, eigenproblems, setup_seconds = False, 0, 0.01
    obstacle = staticmethod(obstacle)

    def at(self, energy_ev: float) -> AnalyticBasis:
        device, solver = self._case.device, self._case.solver
        return AnalyticBasis(device, energy_ev, solver.size or 0, solver.compress)

    def surviving(self, gap_nm: float) -> int:
        basis = self.at(self._high)
        guided = int(np.count_nonzero(basis.kinds == "guided"))
        return surviving(basis.p, guided, gap_nm)


class NumericalDiscretisation(Discretisation):
    refinable, eigenproblems, setup_seconds = True, 1, 0.001

    def __init__(
        self, case: Case, low: float, high: float, resolution: Resolution, needs: FieldNeeds
    ) -> None:
        super().__init__(case, low, high, resolution, needs)
        probes = tuple(np.unique(np.linspace(low, high, 5)).tolist())
        self._space, self._cells = design_space(
            case.device, case.polarization, probes, resolution, needs
        )
        self.reference = case.device.left
        self.walls = [element.low for element in self._space.mesh] + [self._space.bounds[1]]
        media = (medium for cell in case.device.cells for medium in cell.media)
        if self._space.rough or any(isinstance(medium, Raster) for medium in media):
            self.safety_factor = 3.0 if case.polarization == "TM" else 1.2

    def at(self, energy_ev: float) -> NumericalBasis:
        return NumericalBasis(
            self._space, self._cells, energy_ev, self._case.polarization, self.reference
        )

    def surviving(self, gap_nm: float) -> int:
        return self._space.order if gap_nm < NO_GAP else 1


def family_of(case: Case) -> type[Discretisation]:
    return {"analytic": AnalyticDiscretisation, "numerical": NumericalDiscretisation}[
        case.solver.basis
    ]
