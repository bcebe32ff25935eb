"""Where the power goes, and at which angles."""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np

from wgrse_hpc.analysis.illumination import converged, incoming, lit_case
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import AccuracyWarning
from wgrse_hpc.guides.far_field import Pattern, Radiation
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import field_needs
from wgrse_hpc.model.model import Model
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import HC_EV_NM, Array

_TIGHTEST_TOLERANCE = 1e-5  # waves that graze the claddings converge slowly
_REACH_WAVELENGTHS = 1e6  # the absorber must hold for waves that leave almost along the leads


@dataclass(frozen=True, eq=False)
class FarField:
    """Fractions of the incoming power."""

    reflected: float
    transmitted: float
    absorbed: float
    up: Pattern
    down: Pattern
    error: float
    energy_ev: float
    mode: int
    side: str
    facet: Pattern | None = None  # the part of `up` and `down` that enters a uniform far lead
    beams: dict[str, float] = field(default_factory=dict)  # each one's efficiency
    absorbed_by_balance: bool = False  # an endless part absorbs, so `absorbed` is what is left

    @property
    def radiated(self) -> float:
        return self.up.power + self.down.power

    @property
    def directionality(self) -> float:
        """The share of the radiation that goes up."""
        return self.up.power / self.radiated if self.radiated else math.nan

    @property
    def total(self) -> float:
        """It comes to 1 only if the four parts are right, unless one is found by balance."""
        return self.reflected + self.transmitted + self.radiated + self.absorbed


def far_field(case: Case, energy_ev: float, *, mode: int = 1, side: str = "left") -> FarField:
    """Where the power of one incoming mode goes.

    Args:
        mode: its number in its lead, from 1.
        side: the lead from which it comes.
    """
    case = lit_case(case.updated({"output.radiation": True}), energy_ev, mode, side)
    tolerance, latest = max(case.solver.tolerance, _TIGHTEST_TOLERANCE), list[Radiation]()

    def powers(model: Model) -> Array:
        solution = FieldSolution(model.expansion(energy_ev), model.items)
        inputs = incoming(solution, mode, side)
        found = kind_of(case).radiation(solution, inputs, model.resolution)
        latest[:] = [found]
        ends = np.split(np.abs(solution.s_matrix @ inputs) ** 2, [solution.left_ports])
        parts = [end.sum() for end in ends[:: 1 if side == "left" else -1]]
        parts += [found.down.power, found.up.power]
        lost = 1 - sum(parts) if found.absorbed is None else found.absorbed
        return np.array([*parts, lost, *found.beams])

    length = _REACH_WAVELENGTHS * HC_EV_NM / energy_ev + 100 * case.device.body.length
    values, error = converged(case, powers, tolerance, field_needs(case)._replace(length_nm=length))
    if error > tolerance:
        message = (
            f"the powers' tolerance {tolerance:g} was not reached: the estimate is {error:.1e}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    reflected, transmitted, _, _, lost, *beams = values.tolist()
    down, up, facet, absorbed, _ = latest[0]
    return FarField(
        *(reflected, transmitted, lost, up, down, error, energy_ev, mode, side),
        facet=facet,
        beams={beam.name: power for beam, power in zip(case.beams, beams)},
        absorbed_by_balance=absorbed is None,
    )
