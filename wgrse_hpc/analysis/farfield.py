"""Where the power goes, and at which angles."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from wgrse_hpc.analysis.illumination import converged, incoming, lit_case
from wgrse_hpc.analysis.resonance_field import ResonanceField, converged_at_pole, resonance_of
from wgrse_hpc.analysis.resonances import Resonance
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.guides.far_field import Cone, Pattern, Radiation
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import Resolution, field_needs
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import HC_EV_NM, Array, one_energy

_TIGHTEST_TOLERANCE = 1e-5  # waves that graze the claddings converge slowly
_REACH_WAVELENGTHS = 1e6  # the absorber must hold for waves that leave almost along the leads

# From a model to the powers in the ports at its near and its far end, and the radiation.
Light = Callable[[Model], tuple[list[float], Radiation]]


@dataclass(frozen=True, eq=False)
class FarField:
    """Fractions of the incoming power; for a resonance, of the power that leaves the device.

    In a round guide `up` is what radiates towards +z and `down` towards -z, each as a `Cone`. A
    resonance's `reflected` and `transmitted` go into the ports on the left and on the right.
    """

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
    absorbed_by_balance: bool = False  # `absorbed` is what is left, as when an endless part absorbs
    na: float | None = None  # the numerical aperture of `collected`
    resonance: Resonance | None = None  # if it is that which radiates

    @property
    def wavelength_nm(self) -> float:
        return HC_EV_NM / self.energy_ev

    @property
    def collected(self) -> float | None:
        """The power within `na`, on the far side of the device; for a resonance, towards +z."""
        beyond = self.up if self.side == "left" else self.down
        return beyond.collected if isinstance(beyond, Cone) else None

    @property
    def radiated(self) -> float:
        """Up and down together."""
        return self.up.power + self.down.power

    @property
    def directionality(self) -> float:
        """The share of the radiation that goes up."""
        return self.up.power / self.radiated if self.radiated else math.nan

    @property
    def total(self) -> float:
        """It comes to 1 only if the four parts are right, unless one is found by balance."""
        return self.reflected + self.transmitted + self.radiated + self.absorbed


def far_field(
    case: Case,
    energy_ev: float | None = None,
    *,
    mode: int = 1,
    side: str = "left",
    na: float | None = None,
    resonance: Resonance | int | None = None,
    wavelength_nm: float | None = None,
) -> FarField:
    """Where the power of one incoming mode goes, or that of a round device's resonance.

    Args:
        energy_ev: by default the middle of the sweep. A resonance has its own.
        mode: its number in its lead, from 1.
        side: the lead from which it comes.
        na: a numerical aperture, n sin θ, within which a round device's light is collected.
        resonance: one that `find_resonances` gave, or its number in the whole list.
        wavelength_nm: in place of `energy_ev`.
    """
    energy_ev = one_energy(energy_ev, wavelength_nm)
    if na is not None and not 0 < na < math.inf:
        raise WgrseError(f"na = {na!r}: a numerical aperture is a positive number")
    if resonance is not None or na is not None:
        kind_of(case).emission(Resolution(0), na)  # refuses before any work
    if resonance is not None:
        if energy_ev:
            raise WgrseError("a resonance has its own energy; give none")
        case = case.one_device()
        resonance = resonance_of(case, resonance)
        energy_ev, side = resonance.energy_ev, "left"
    energy = case.middle_energy_ev if energy_ev is None else energy_ev
    radiating = case.updated({"output.radiation": True})
    case = lit_case(radiating, energy, None if resonance else mode, side)
    tolerance = max(case.solver.tolerance, _TIGHTEST_TOLERANCE)
    length = _REACH_WAVELENGTHS * HC_EV_NM / energy + 100 * case.device.body.length
    needs, latest = field_needs(case)._replace(length_nm=length), list[Radiation]()
    light = _of_resonance(resonance, na) if resonance else _of_mode(mode, side, na)

    def powers(model: Model) -> Array:
        guided, found = light(model)
        latest[:] = [found]
        parts = [*guided, found.down.power, found.up.power]
        lost = 1 - sum(parts) if found.absorbed is None else found.absorbed
        within = [cone.collected or 0 for cone in found[:2] if isinstance(cone, Cone)]
        return np.array([*parts, lost, *found.beams, *within])

    if resonance:
        values, error = converged_at_pole(case, resonance, powers, tolerance, needs)
    else:
        values, error = converged(case, powers, tolerance, needs)
    if error > tolerance:
        message = (
            f"the powers' tolerance {tolerance:g} was not reached: the estimate is {error:.1e}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    reflected, transmitted, _, _, lost, *beams = values.tolist()
    down, up, facet, absorbed, _ = latest[0]
    return FarField(
        *(reflected, transmitted, lost, up, down, error, energy, mode, side),
        facet=facet,
        beams={beam.name: power for beam, power in zip(case.beams, beams)},
        absorbed_by_balance=absorbed is None,
        na=na,
        resonance=resonance,
    )


def _of_mode(mode: int, side: str, na: float | None) -> Light:
    def light(model: Model) -> tuple[list[float], Radiation]:
        solution = FieldSolution(model.expansion(model.high), model.items)
        inputs = incoming(solution, mode, side)
        if na is None:
            found = model.kind.radiation(solution, inputs, model.resolution)
        else:
            emission = model.kind.emission(model.resolution, na)
            found = emission.radiation(emission.amplitudes(solution, inputs), side)
        ends = np.split(np.abs(solution.s_matrix @ inputs) ** 2, [solution.left_ports])
        return [end.sum() for end in ends[:: 1 if side == "left" else -1]], found

    return light


def _of_resonance(resonance: Resonance, na: float | None) -> Light:
    def light(model: Model) -> tuple[list[float], Radiation]:
        emission, shapes = model.kind.emission(model.resolution, na), list[tuple[int, ...]]()
        left, right = leads.mode_counts(model.case, resonance.energy_ev)

        def leaving(solution: FieldSolution, inputs: Array) -> Array:
            """The waves in the ports, and then the far waves."""
            far = emission.amplitudes(solution, inputs)
            shapes.append(far.shape)
            ends = np.split(solution.s_matrix @ inputs, [solution.left_ports])
            return np.vstack([*(end[solution.channels :] for end in ends), far.reshape(-1, 1)])

        *ports, far = np.split(ResonanceField(resonance, leaving)(model), [left, left + right])
        guided = [float(np.sum(np.abs(waves) ** 2)) for waves in ports]
        found = emission.radiation(far.reshape(shapes[0]), "left")
        total = sum(guided) + found.down.power + found.up.power
        found = emission.radiation(far.reshape(shapes[0]) / math.sqrt(total), "left")
        return [power / total for power in guided], found._replace(absorbed=0.0)

    return light
