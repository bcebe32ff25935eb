"""Where the power goes, and at which angles."""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np

from wgrse_hpc.analysis.illumination import converged, incoming, lit_case
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import AccuracyWarning
from wgrse_hpc.guides.planar.checks import check_far_field
from wgrse_hpc.guides.planar.radiation.absorption import absorbed, absorbs_without_end
from wgrse_hpc.guides.planar.radiation.patterns import FarWaves, far_waves, into_beam
from wgrse_hpc.guides.resolution import field_needs
from wgrse_hpc.model.model import Model
from wgrse_hpc.results.coupling import lobe_width
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import HC_EV_NM, Array

_REACH_WAVELENGTHS = 1e6  # the absorber must hold for waves that leave almost along the leads
_FINER = 3.0  # than the power needs, for the peak and the picture


@dataclass(frozen=True, eq=False)
class Pattern:
    """Angles are from the guide's normal, in that cladding, and positive towards +z.

    At a facet they are from the axis, and positive towards +x.
    """

    power: float
    peak_angle_deg: float
    angle_deg: Array
    power_per_deg: Array

    @property
    def width_deg(self) -> float:
        """The main lobe's full width at half its maximum; at a facet, the divergence."""
        excess = self.power_per_deg - self.power_per_deg.max() / 2
        return lobe_width(self.angle_deg, excess)[0] if self.power else math.nan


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
    case = lit_case(case.updated({"output.radiation": True}), energy_ev, mode, side)
    check_far_field(case)
    tolerance, by_balance = max(case.solver.tolerance, 1e-5), absorbs_without_end(case)
    latest: list[FarWaves] = []

    def powers(model: Model) -> Array:
        solution = FieldSolution(model.expansion(energy_ev), model.items)
        inputs, claddings = incoming(solution, mode, side), model.claddings(energy_ev)
        stretches = list(solution.stretches(inputs))
        latest[:] = far_waves(
            solution, stretches, claddings, case.beams, _FINER, model.angle_tolerance
        )
        ends = np.split(np.abs(solution.s_matrix @ inputs) ** 2, [solution.left_ports])
        parts = [end.sum() for end in ends[:: 1 if side == "left" else -1]]
        parts += [each.power[0] for each in latest]
        lost = 1 - sum(parts) if by_balance else absorbed(solution, stretches)
        beams = [abs(into_beam(solution, latest, beam)[0]) ** 2 for beam in case.beams]
        return np.array([*parts, lost, *beams])

    length = _REACH_WAVELENGTHS * HC_EV_NM / energy_ev + 100 * case.device.body.length
    values, error = converged(case, powers, tolerance, field_needs(case)._replace(length_nm=length))
    if error > tolerance:
        message = (
            f"the powers' tolerance {tolerance:g} was not reached: the estimate is {error:.1e}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    reflected, transmitted, _, _, lost, *beams = values.tolist()
    down, up = (_pattern(each.angles, each.weights, each.amplitudes) for each in latest)
    far_lead, way = (case.device.right, 1) if side == "left" else (case.device.left, -1)
    return FarField(
        *(reflected, transmitted, lost, up, down, error, energy_ev, mode, side),
        facet=None if far_lead.edges else _beyond_facet(latest, way),
        beams={beam.name: power for beam, power in zip(case.beams, beams)},
        absorbed_by_balance=by_balance,
    )


def _beyond_facet(patterns: list[FarWaves], way: int) -> Pattern:
    halves = []
    for each, sign in zip(patterns, (-1, 1)):
        onward = way * each.angles > 0
        from_axis = sign * (np.pi / 2 - way * each.angles[onward])
        halves.append((from_axis, each.weights[onward], each.amplitudes[onward]))
    angles, weights, amplitudes = (np.concatenate(column) for column in zip(*halves))
    rising = np.argsort(angles)
    return _pattern(angles[rising], weights[rising], amplitudes[rising])


def _pattern(angles: Array, weights: Array, amplitudes: Array) -> Pattern:
    """From rising angles [direction], their weights, and amplitudes [direction, 1]."""
    if not len(angles):  # a metal
        return Pattern(0.0, math.nan, np.array([-90.0, 90.0]), np.zeros(2))
    per_radian = np.abs(amplitudes[:, 0]) ** 2
    degrees, peak = np.degrees(angles), int(np.argmax(per_radian))
    best = degrees[peak]
    if 0 < peak < len(degrees) - 1:
        around = slice(peak - 1, peak + 2)
        curvature, slope, _ = np.polyfit(degrees[around] - best, per_radian[around], 2)
        best -= slope / (2 * curvature) if curvature < 0 else 0
    return Pattern(float(weights @ per_radian), float(best), degrees, np.radians(per_radian))
