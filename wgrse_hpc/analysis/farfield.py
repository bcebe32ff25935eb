"""Where the power goes, and at which angles."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from wgrse_hpc.analysis.dipole_far_field import dipole_budget
from wgrse_hpc.analysis.illumination import (
    Budget,
    far_field_needs,
    incoming,
    lit_case,
    refined_budget,
    with_one_dipole,
)
from wgrse_hpc.analysis.resonance_field import ResonanceField, converged_at_pole, resonance_of
from wgrse_hpc.analysis.resonances import Resonance
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.guides.far_field import Pattern, Sky
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import HC_EV_NM, Array, one_energy

_TIGHTEST_TOLERANCE = 1e-5  # waves that graze the claddings converge slowly

Light = Callable[[Model], Budget]


@dataclass(frozen=True, eq=False)
class FarField:
    """Fractions of the incoming power; for a resonance, of the power that leaves the device; and
    for a dipole, of all that it gives off.

    In a round guide `up` is what radiates towards +z and `down` towards -z, each as a `Cone`. In a
    strip each is a `Sky`. A resonance's or a dipole's `reflected` and `transmitted` go into the
    ports on the left and on the right.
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
    dipole: str | None = None  # likewise
    other_modes: float = 0.0  # guided by the leads, though they are no ports; not in a planar guide
    in_slabs: float = 0.0  # guided away from a strip by its slab or another flat layer

    @property
    def wavelength_nm(self) -> float:
        return HC_EV_NM / self.energy_ev

    @property
    def collected(self) -> float | None:
        """The power within `na`, on the far side of the device; for a resonance or a dipole,
        towards +z. From a strip it is that beyond its facet, if it has one, and else upwards."""
        beyond = self.up if self.side == "left" else self.down
        beyond = (self.facet or self.up) if isinstance(self.up, Sky) else beyond
        return getattr(beyond, "collected", None)

    @property
    def source(self) -> str:
        """In words."""
        if self.resonance:
            return f"resonance {self.resonance.number}"
        return (
            f"the dipole {self.dipole}" if self.dipole else f"mode {self.mode} from the {self.side}"
        )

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
        """It comes to 1 only if all parts are right, unless one is found by balance."""
        guided = self.reflected + self.transmitted + self.other_modes + self.in_slabs
        return guided + self.radiated + self.absorbed


def far_field(
    case: Case,
    energy_ev: float | None = None,
    *,
    mode: int = 1,
    side: str = "left",
    na: float | None = None,
    resonance: Resonance | int | None = None,
    wavelength_nm: float | None = None,
    dipole: str | None = None,
) -> FarField:
    """Where the power goes: of one incoming mode, a dipole, or a round device's resonance.

    Args:
        energy_ev: by default the middle of the sweep. A resonance has its own.
        mode: its number in its lead, from 1.
        side: the lead from which it comes.
        na: the numerical aperture, n sin θ, that collects a round or strip device's light.
        resonance: one that `find_resonances` gave, or its number in the whole list.
        wavelength_nm: in place of `energy_ev`.
        dipole: the name of one, which then radiates.
    """
    energy_ev = one_energy(energy_ev, wavelength_nm)
    if na is not None and not 0 < na < math.inf:
        raise WgrseError(f"na = {na!r}: a numerical aperture is a positive number")
    if na is not None and not kind_of(case).has_aperture:
        kind_of(case).emission(Resolution(0), na)  # refuses it
    if resonance is not None:
        kind_of(case).emission(Resolution(0), na)  # refuses before any work
        if energy_ev or dipole:
            raise WgrseError("a resonance has its own energy, and needs no dipole; give none")
        case = case.one_device()
        resonance = resonance_of(case, resonance)
        energy_ev = resonance.energy_ev
    energy = case.middle_energy_ev if energy_ev is None else energy_ev
    radiating, side = (
        with_one_dipole(case, dipole).updated({"output.radiation": True}),
        "left" if resonance or dipole else side,
    )
    case = lit_case(radiating, energy, None if resonance or dipole else mode, side)
    tolerance, needs = max(case.solver.tolerance, _TIGHTEST_TOLERANCE), far_field_needs(case)
    if dipole:
        budget, error = dipole_budget(case, na, tolerance)
    elif pole := resonance:
        light = _of_resonance(pole, na)
        budget, error = refined_budget(
            case, light, tolerance, needs, lambda own, *rest: converged_at_pole(own, pole, *rest)
        )
    else:
        budget, error = refined_budget(case, _of_mode(mode, side, na), tolerance, needs)
    (reflected, transmitted), (down, up, facet, absorbed, beams, *apart) = (
        map(float, budget.guided),
        budget.radiation,
    )
    left = 1 - reflected - transmitted - down.power - up.power - np.sum(apart)
    if isinstance(up, Sky) and absorbed is not None:
        # Levels can agree on what a slab or a wafer takes and still miss it, as the balance shows.
        error = max(error, float(abs(left - absorbed)))
    if error > tolerance:
        message = (
            f"the powers' tolerance {tolerance:g} was not reached: the estimate is {error:.1e}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return FarField(
        reflected=reflected,
        transmitted=transmitted,
        absorbed=float(left if absorbed is None else absorbed),
        up=up,
        down=down,
        error=error,
        energy_ev=energy,
        mode=mode,
        side=side,
        facet=facet,
        beams={beam.name: float(power) for beam, power in zip(case.beams, beams)},
        absorbed_by_balance=absorbed is None,
        na=na,
        resonance=resonance,
        dipole=dipole,
        other_modes=float(budget.radiation.other_modes),
        in_slabs=float(budget.radiation.in_slabs),
    )


def _of_mode(mode: int, side: str, na: float | None) -> Light:
    def light(model: Model) -> Budget:
        solution = FieldSolution(model.expansion(model.high), model.items)
        inputs = incoming(solution, mode, side)
        found = model.kind.radiation(solution, inputs, model.resolution, na)
        ends = np.split(np.abs(solution.s_matrix @ inputs) ** 2, [solution.left_ports])
        return Budget([end.sum() for end in ends[:: 1 if side == "left" else -1]], found)

    return light


def _of_resonance(resonance: Resonance, na: float | None) -> Light:
    def light(model: Model) -> Budget:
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
        return Budget([power / total for power in guided], found._replace(absorbed=0.0))

    return light
