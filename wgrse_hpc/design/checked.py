"""Slopes for guides whose solves are cheap: by the adjoint, which differences then check."""

from collections.abc import Collection, Sequence

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.design.differences import Differences
from wgrse_hpc.design.variables import Design
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.guides.variation import Adjoint, Outputs, Slopes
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


def adjoint_of(design: Design) -> Adjoint | None:
    return None if design.case.pinned else kind_of(design.case).adjoint(design)


def slopes_over(
    design: Design,
    outputs: Outputs,
    resolutions: Sequence[Resolution],
    team: Team,
    differenced: Collection[int] | None = None,
) -> list[Slopes]:
    """At each of the sweep's frequencies, which the ranks share.

    Args:
        differenced: the variables for which the adjoint is known to fail. If that is not given,
            they are found, and one at which the result has a kink is refused.
    """
    case, adjoint, count = design.case, adjoint_of(design), len(design.vector)

    def at(point: int) -> list[Array]:
        energy = float(case.energy_ev[point])
        if adjoint is None:
            values = Differences(design, outputs, energy).middle
        elif sum(leads.mode_counts(case, energy)):
            with phase("cascade"):
                model = Model(case, [energy], resolutions[point], "lapack", adjoint.needs(energy))
                return [*by_adjoint(model, adjoint, outputs, energy)]
        else:
            values = outputs.stacked(np.zeros((0, 0)), [], [])
        return [values, np.zeros((*values.shape, count), complex)]

    with blas_threads(1):
        found = [Slopes(*each) for each in team.map(at, range(len(case.energy_ev)), guarded=True)]
        refuse_kinks = differenced is None
        if adjoint is None:
            differenced = range(count)
        elif differenced is None:
            differenced = team.on_root(lambda: doubted(design, outputs, resolutions, found))
        by_differences(design, outputs, found, differenced, team, refuse_kinks)
    return found


def by_adjoint(model: Model, adjoint: Adjoint, outputs: Outputs, energy_ev: float) -> Slopes:
    solution = FieldSolution(model.expansion(energy_ev), model.items)
    return adjoint.derivatives(solution, outputs, model.resolution)


def by_differences(
    design: Design,
    outputs: Outputs,
    found: Sequence[Slopes],
    variables: Collection[int],
    team: Team,
    refuse_kinks: bool,
) -> Array:
    """Puts their slopes in place of those `found`, and returns their errors, [point, variable]."""

    def of(task: tuple[int, int]) -> list[Array]:
        differences = Differences(design, outputs, float(design.case.energy_ev[task[0]]))
        return [*map(np.array, differences.slope(task[1], refuse_kinks))]

    tasks = [(p, own) for p in range(len(found)) if found[p].values.size for own in variables]
    errors = np.zeros((len(found), len(design.vector)))
    for (point, variable), (slope, error) in zip(tasks, team.map(of, tasks, True)):
        found[point].slopes[..., variable], errors[point, variable] = slope, error.item()
    return errors


def doubted(
    design: Design, outputs: Outputs, resolutions: Sequence[Resolution], found: list[Slopes]
) -> list[int]:
    """The variables for which the adjoint fails. The cause lies in the device, so one frequency
    tells: that with the most ports."""
    if adjoint_of(design) is None:
        return []
    point = max(range(len(found)), key=lambda p: (found[p].values.size, -abs(p - len(found) // 2)))
    energy, resolution = float(design.case.energy_ev[point]), resolutions[point]
    while (
        resolution.level and resolution._replace(level=resolution.level - 1).digits > _CHECK_DIGITS
    ):
        resolution = resolution._replace(level=resolution.level - 1)
    values, slopes = found[point]
    return Differences(design, outputs, energy, resolution, values).doubted(slopes)


def resolutions_of(case: Case, spectrum: Spectrum) -> list[Resolution]:
    """For each point, the coarsest level that is about as fine as the one that its value took."""
    if case.pinned:
        return []
    start, found = refinement.first_resolution(case), []
    # The stress at a shape's corner converges more slowly than S does, unless E lies along it.
    extra = int(case.polarization != "TE" and bool(case.device.cells))
    for energy, order in zip(spectrum.energy_ev, spectrum.order):
        levels = (start._replace(level=level) for level in range(1, 8))
        own = next(
            (r for r in levels if Model(case, [energy], r, "lapack").order >= 0.9 * order), start
        )
        found.append(own._replace(level=own.level + extra))
    return found


class CheckedSteps:
    """Of a search, for one corner."""

    def __init__(self, outputs: Outputs) -> None:
        self._outputs, self._differenced = outputs, list[int]()  # for which the adjoint fails

    def at(self, design: Design, resolution: Resolution, team: Team, check: bool) -> list[Slopes]:
        job = design, self._outputs, [resolution] * len(design.case.energy_ev)
        if check:
            found = slopes_over(*job, team, ())
            with blas_threads(1):
                self._differenced = team.on_root(lambda: doubted(*job, found))
            if not self._differenced:
                return found
        return slopes_over(*job, team, self._differenced)
