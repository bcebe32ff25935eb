"""What fields and far fields share: the light that comes in, and refining a measurement."""

from collections.abc import Callable, Sequence

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.jobs.forecast import small_job_eigensolver
from wgrse_hpc.jobs.slips import warn_of_slips
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.solver import refinement
from wgrse_hpc.units import Array

_DEAREST_LEVEL_SECONDS = 6.0  # nominal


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


def converged(
    case: Case,
    measure: Callable[[Model], Array],
    tolerance: float,
    needs: FieldNeeds,
    energies: Sequence[float] = (),
) -> tuple[Array, float]:
    """A measurement, refined towards the tolerance, and its error.

    It is at the case's one energy, unless it needs a model that spans several `energies`.
    """
    eigensolver = small_job_eigensolver(case)
    start = refinement.first_resolution(case, tolerance)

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
