"""What fields and far fields share: the light that comes in, and refining a measurement."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.guides.far_field import Radiation
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution, field_needs
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.jobs.forecast import small_job_eigensolver
from wgrse_hpc.jobs.slips import warn_of_slips
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.solver import refinement
from wgrse_hpc.units import HC_EV_NM, Array

_DEAREST_LEVEL_SECONDS = 6.0  # nominal
_REACH_WAVELENGTHS = 1e6  # an absorber must hold for waves that leave almost along the leads


class Budget(NamedTuple):
    """Where the `power` of some light goes. It is right only against that and the `floor`."""

    guided: list[float]  # by the ports at the near end, and at the far one
    radiation: Radiation
    power: float = 1.0
    floor: float = 0.0


def incoming(solution: FieldSolution, mode: int, side: str) -> Array:
    """The ports' amplitudes, [port, 1]."""
    slots = solution.expansion.basis.ports(solution.leads[side == "right"]).slots
    place = slots.index(mode - 1) + solution.left_ports * (side == "right")
    return np.eye(len(solution.s_matrix))[:, [place]]


def lit_case(case: Case, energy_ev: float, mode: int | None, side: str) -> Case:
    """The case at this energy in the numerical basis, if the mode can come in."""
    case = case.one_device().with_numerical_basis().at_energies([energy_ev])
    check_case(case, guides=mode is not None)
    warn_of_slips(case)
    if case.solver.guided_only:
        raise WgrseError("solver.guided_only = true: that model has no field outside its modes")
    if side not in SIDES:
        raise WgrseError(f"side = {side!r}: should be 'left' or 'right'")
    ports = leads.leads(case, energy_ev)[SIDES.index(side)]
    if mode is not None and mode - 1 not in ports.slots:
        raise WgrseError(f"mode = {mode}: the {side} lead {ports.offered()} at {energy_ev:g} eV")
    return case


def with_one_dipole(case: Case, name: str | None) -> Case:
    """Or with none."""
    names = [dipole.name for dipole in case.dipoles]
    if name is None:
        return case.updated({"dipoles": None}) if names else case
    if name not in names:
        hint = suggestion(name, names) if names else "the case has no [dipoles]"
        raise WgrseError(f"dipole = {name!r}: {hint}")
    return case.updated({"dipoles": {name: case.to_dict()["dipoles"][name]}, "beams": None})


def far_field_needs(case: Case) -> FieldNeeds:
    needs, wavelength = field_needs(case), HC_EV_NM / case.energy_ev[0]
    length = _REACH_WAVELENGTHS * wavelength + 100 * case.device.body.length
    return needs._replace(length_nm=length) if needs.far else needs


def refined_budget(
    case: Case,
    light: Callable[[Model], Budget],
    tolerance: float,
    needs: FieldNeeds,
    refine: Callable[..., tuple[Array, float]] | None = None,
) -> tuple[Budget, float]:
    """That of the level whose powers `converged`, or another way to `refine`, takes; and their
    error."""
    levels = list[tuple[Array, Budget, float]]()

    def powers(model: Model) -> Array:
        guided, found, power, floor = budget = light(model)
        within = [getattr(own, "collected", None) or 0 for own in found[:3]]
        parts = found.down.power, found.up.power, found.absorbed or 0, *found[5:]
        values = np.array([*guided, *parts, *found.beams, *within]) / (power + floor)
        levels.append(
            (
                values := np.append(values, np.log(abs(power + floor))),
                budget,
                model.discretisation.fit_error,
            )
        )
        return values.copy()

    values, error = (refine or converged)(case, powers, tolerance, needs)
    _, budget, fit_error = min(reversed(levels), key=lambda level: np.abs(level[0] - values).max())
    return budget, max(error, fit_error)


def converged(
    case: Case,
    measure: Callable[[Model], Array],
    tolerance: float,
    needs: FieldNeeds,
    energies: Sequence[float] = (),
    aim: float | None = None,
) -> tuple[Array, float]:
    """A measurement, refined towards the tolerance, and its error.

    It is at the case's one energy, unless it needs a model that spans several `energies`. The first
    level may `aim` at another tolerance.
    """
    eigensolver = small_job_eigensolver(case)
    start = refinement.first_resolution(case, aim or tolerance)

    latest = list[Model]()

    def model_at(resolution: Resolution) -> Model:
        return Model(case, energies or case.energy_ev, resolution, eigensolver, needs, (), *latest)

    def evaluate(resolution: Resolution, _: Array) -> refinement.Level | None:
        model = model_at(resolution)
        if resolution.level > 1 and model.seconds_for(1) > _DEAREST_LEVEL_SECONDS:
            return None
        latest[:] = [model]
        return refinement.Level(measure(model)[None], model)

    width = max(np.ptp(own or [0]) for own in (needs.x_nm, needs.y_nm))
    if width > 1e7 or model_at(start._replace(level=1)).is_too_large:
        raise WgrseError(
            f"x_nm spans {width:g} nm, which needs matrices of order above the limit of "
            f"{limits.NUMERICAL_ORDER}; narrow it"
        )
    with blas_threads(1):
        answer = refinement.refine(
            evaluate, 1, start, tolerance, refinement.round_off(case, case.energy_ev[0])
        )
    return answer.values[0], float(answer.error[0])
