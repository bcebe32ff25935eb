"""Gradients of S, of the beams and of an objective, by any variables that describe a device."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.expressions import Variable
from wgrse_hpc.design.differences import Differences
from wgrse_hpc.design.objective import Objective
from wgrse_hpc.design.variables import (
    Design,
    by_parameters,
    by_vector,
    designable,
    gathered,
    variables_of,
)
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.kind import Adjoint
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.jobs.common_case import CaseSource, common_case
from wgrse_hpc.jobs.solve import solve
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.solver import refinement
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array

_CHECK_DIGITS = 6  # that suffice to check a gradient


@dataclass(frozen=True, eq=False)
class Derivatives:
    """A spectrum and its derivatives, which are shaped as its arrays with the variables last."""

    spectrum: Spectrum
    variables: list[str]
    dS: Array  # [point, out, in, variable]
    dbeams: dict[str, Array]  # each [point, in, variable]


@dataclass(frozen=True, eq=False)
class Gradient:
    """The objective's `value`, and its derivative by each varied parameter."""

    value: float
    error: float  # estimated, of the value
    gradient: dict[str, float | list[float]]


class Slopes(NamedTuple):
    """At one frequency."""

    values: Array  # [row, port]: S, and the beams under it
    slopes: Array  # [row, port, variable]


def slopes_over(
    design: Design,
    beams: Collection[str],
    resolutions: Sequence[Resolution],
    team: Team,
    differenced: Collection[int] | None = None,
) -> list[Slopes]:
    """At each of the sweep's frequencies, which the ranks share.

    Args:
        differenced: the variables for which the adjoint is known to fail. If that is not given,
            they are found, and one at which the result has a kink is refused.
    """
    case, adjoint = design.case, kind_of(design.case).adjoint(design.jacobian)
    points = range(len(case.energy_ev))

    def by_adjoint(point: int) -> list[Array]:
        return [*_by_adjoint(design, adjoint, beams, case.energy_ev[point], resolutions[point])]

    def by_differences(task: tuple[int, int]) -> list[Array]:
        differences = Differences.precise(design, beams, float(case.energy_ev[task[0]]))
        return [differences.slope(task[1], refuse_kinks)]

    with blas_threads(1):
        found = [Slopes(*each) for each in team.map(by_adjoint, points, guarded=True)]
        refuse_kinks = differenced is None
        if differenced is None:
            differenced = team.on_root(lambda: doubted(design, beams, resolutions, found))
        tasks = [(p, variable) for p in points if found[p].values.size for variable in differenced]
        for (point, variable), (slope,) in zip(tasks, team.map(by_differences, tasks, True)):
            found[point].slopes[..., variable] = slope
    return found


def doubted(
    design: Design, beams: Collection[str], resolutions: Sequence[Resolution], found: list[Slopes]
) -> list[int]:
    """The variables for which the adjoint fails. The cause lies in the device, so one frequency
    tells: that with the most ports."""
    point = max(range(len(found)), key=lambda p: (found[p].values.size, -abs(p - len(found) // 2)))
    energy, resolution = float(design.case.energy_ev[point]), resolutions[point]
    while (
        resolution.level and resolution._replace(level=resolution.level - 1).digits > _CHECK_DIGITS
    ):
        resolution = resolution._replace(level=resolution.level - 1)
    values, slopes = found[point]
    return Differences(design, beams, energy, resolution, values).doubted(slopes)


def _by_adjoint(
    design: Design,
    adjoint: Adjoint,
    beams: Collection[str],
    energy_ev: float,
    resolution: Resolution,
) -> Slopes:
    case, count, energy_ev = design.case, len(design.vector), float(energy_ev)
    if not sum(leads.mode_counts(case, energy_ev)):
        return Slopes(np.zeros((len(beams), 0)), np.zeros((len(beams), 0, count)))
    with phase("cascade"):
        model = Model(case, [energy_ev], resolution, "lapack", adjoint.needs(energy_ev))
        solution = FieldSolution(model.expansion(energy_ev), model.items)
        values, changes = adjoint.derivatives(solution, beams, resolution)
    slopes = np.zeros((*values.shape, count), complex)
    for place, own in design.jacobian.items():
        slopes[..., list(own)] += changes[place][..., None] * list(own.values())
    return Slopes(values, slopes)


def resolutions_of(case: Case, spectrum: Spectrum) -> list[Resolution]:
    """For each point, the coarsest level that is about as fine as the one that its value took."""
    start, found = refinement.first_resolution(case), []
    # The stress at a shape's corner converges more slowly in TM than S does.
    extra = int(case.polarization == "TM" and bool(case.device.cells))
    for energy, order in zip(spectrum.energy_ev, spectrum.order):
        levels = (start._replace(level=level) for level in range(1, 8))
        own = next(
            (r for r in levels if Model(case, [energy], r, "lapack").order >= 0.9 * order), start
        )
        found.append(own._replace(level=own.level + extra))
    return found


def differentiate(
    device: CaseSource | Callable[[Array], Case | Mapping[str, Any]],
    by: Sequence[str] | ArrayLike | None = None,
    *,
    comm: Any = None,
) -> Derivatives:
    """The spectrum, and the derivatives of S and of the beams' amplitudes.

    For a case, they are `by` these of its parameters, or all. For a function that makes a case or
    its data from a vector, they are by that vector's entries, at the vector `by`.
    """
    team = Team(comm)
    if callable(device):
        vector = np.asarray(by, float)
        if by is None or vector.ndim != 1:
            raise WgrseError("with a function for the device, give the vector at which to take it")
        made = device(vector.copy())
        case = common_case(team, made)
        design = by_vector(device, vector, made, case)
    else:
        case = common_case(team, device)
        chosen: Any = case.parameters if by is None else [by] if isinstance(by, str) else by
        design = by_parameters(case, variables_of(case, chosen))
    names, beams = design.names, [beam.name for beam in case.beams]
    spectrum = solve(case, comm=comm)
    found = slopes_over(design, beams, resolutions_of(design.case, spectrum), team)
    size = 2 * spectrum.modes
    padded = np.full((len(found), size + len(beams), size, len(names)), complex(np.nan, np.nan))
    for point, (_, slopes) in enumerate(found):
        ports = np.flatnonzero(np.isfinite(spectrum.n_eff[point]))
        padded[point][np.ix_([*ports, *range(size, size + len(beams))], ports)] = slopes
    return Derivatives(
        spectrum, names, padded[:, :size], {b: padded[:, size + i] for i, b in enumerate(beams)}
    )


def objective_of(case: Case, objective: Objective, spectrum: Spectrum) -> tuple[float, float]:
    """The objective of a solved spectrum, and its estimated error."""
    values, errors = [], []
    for point, guided in enumerate(np.isfinite(spectrum.n_eff)):
        ports = np.flatnonzero(guided)
        rows = np.vstack(
            [spectrum.S[point, ports], *(spectrum.beams[b][point] for b in objective.beams)]
        )
        value, weights, _ = objective.at(case, rows[:, ports], spectrum.energy_ev[point])
        values.append(value)
        errors.append(spectrum.error[point] * (np.abs(weights).sum() + spectrum.error[point]))
    shares = objective.shares(np.array(values))
    return float(shares @ values), float(max(errors) if objective.worst else shares @ errors)


def objective_slopes(
    case: Case, objective: Objective, variables: Sequence[Variable], found: Sequence[Slopes]
) -> tuple[Array, Array]:
    """The objective at each frequency, [point], and its gradient there, [point, variable]."""
    rows = []
    for energy, (values, slopes) in zip(case.energy_ev, found):
        value, weights, own = objective.at(case, values, energy)
        rows.append(
            (value, np.tensordot(weights, slopes, 2).real + [own.get(v, 0.0) for v in variables])
        )
    return np.array([row[0] for row in rows]), np.array([row[1] for row in rows])


def gradient(case: CaseSource, *, comm: Any = None) -> Gradient:
    """The slope of the objective in the case's [optimize], by the parameters in its `vary`."""
    team = Team(comm)
    case = designable(common_case(team, case))
    objective = Objective(case)
    assert case.optimize
    variables, spectrum = variables_of(case, case.optimize.vary), solve(case, comm=comm)
    value, error = objective_of(case, objective, spectrum)
    design = by_parameters(case, variables)
    found = slopes_over(design, objective.beams, resolutions_of(case, spectrum), team)
    values, slopes = objective_slopes(case, objective, variables, found)
    return Gradient(value, error, gathered(variables, objective.shares(values) @ slopes))
