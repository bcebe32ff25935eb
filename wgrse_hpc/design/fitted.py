"""Slopes for guides with a fitted basis. Differences would cost many fits, so levels are compared.

A slope errs by the product of what the basis lacks of the field and of the field's derivative. The
first goes as the root of the fit's error, and the second does not grow. So two levels whose fits
differ in that error bound the finer one's slopes.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.design.checked import adjoint_of, by_adjoint, by_differences
from wgrse_hpc.design.variables import Design
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.guides.variation import Adjoint, Outputs, Slopes
from wgrse_hpc.jobs.solve import solve
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.solver import intervals, refinement
from wgrse_hpc.solver.task import keeping_models

# Of one fit over another: that is aimed for, and below which their difference says nothing.
_GAIN, _LEAST_GAIN = 2.5, 1.5
# A search's spaces gather what its earlier designs needed. By so much they are twice as dear.
_MOST_GROWTH = 1.25
_TOP_LEVEL = 4  # whose fit is over twenty times better than the tolerance needs


class Level(NamedTuple):
    found: list[Slopes]  # at each of the sweep's frequencies
    models: list[Model]  # one for each interval of them

    @property
    def fit_error(self) -> float:
        return max(model.discretisation.fit_error for model in self.models)


class Compared(NamedTuple):
    """A level's error is at most the `factor` times its difference from an earlier one."""

    found: list[Slopes]
    earlier: list[Slopes]
    factor: float


def models_of(case: Case, resolution: Resolution, before: Sequence[Model] = ()) -> list[Model]:
    """Not yet fitted. They start from those `before`, of another level or a device much like it."""
    energies = case.energy_ev
    spans = [(own.low, own.high) for own in before] or [
        (energies[task].min(), energies[task].max())
        for task in intervals.divide(case, energies, leads.most_modes(case, energies) or 1)
    ]
    each = zip(spans, before or [None] * len(spans))  # type: ignore[list-item]
    return [Model(case, span, resolution, "lapack", None, (), own) for span, own in each]


def level_of(models: list[Model], adjoint: Adjoint, outputs: Outputs, team: Team) -> Level:
    """Collective. The ranks share each fit, and then the frequencies."""

    def at(energy_ev: float) -> Slopes:
        model = next(own for own in models if own.low <= energy_ev <= own.high)
        return by_adjoint(model, adjoint, outputs, energy_ev)

    with blas_threads(1):
        _prepared(models, team)
        found = team.map(at, models[0].case.energy_ev.tolist(), guarded=True)
    return Level([Slopes(*own) for own in found], models)


def unfollowed(found: Sequence[Slopes]) -> list[int]:
    """The variables by which the adjoint gave no slope, at any of these frequencies."""
    lacking = np.any([np.isnan(own.slopes).any(axis=(0, 1)) for own in found], axis=0)
    return [*map(int, np.flatnonzero(lacking))]


def solved_and_compared(
    case: Case, adjoint: Adjoint, outputs: Outputs, team: Team
) -> tuple[Spectrum, Iterator[Compared]]:
    """With its slopes on ever finer levels, as far as the limits allow."""
    with keeping_models() as kept:
        spectrum = solve(case, comm=team.comm)
    spans = [(own.low, own.high, own.resolution.level) for own in kept]
    is_shared = all(own == spans for own in team.allgather(spans))
    return spectrum, _compared(case, adjoint, outputs, team, kept if is_shared else [])


def _compared(
    case: Case, adjoint: Adjoint, outputs: Outputs, team: Team, kept: list[Model]
) -> Iterator[Compared]:
    start, earlier = refinement.first_resolution(case), list[tuple[float, list[Slopes]]]()
    models = [own for own in kept if not own.resolution.level]
    if not all(any(own.low <= e <= own.high for own in models) for e in case.energy_ev):
        models = []
    for number in range(bool(models), _TOP_LEVEL + 1):
        known = {(own.low, own.high): own for own in kept if own.resolution.level == number}
        if models and all((own.low, own.high) in known for own in models):
            models = [known[own.low, own.high] for own in models]
        else:
            models = models_of(case, start._replace(level=number), models)
            for model in models if earlier else ():
                model.discretisation.aim_below(earlier[-1][0] / _GAIN)
        if any(own.past_limits for own in models):
            return
        if not number:  # it only prepares the way, and its fit is never tested
            _prepared(models, team)
            continue
        level = level_of(models, adjoint, outputs, team)
        if len(earlier) == 1 and earlier[0][0] < _LEAST_GAIN * level.fit_error:
            # The fit has stalled, so a looser one must show how much that matters.
            loose = Resolution(max(start.first_digits - 1, kind_of(case).fewest_digits))
            first = _prepared(models_of(case, loose), team)
            other = level_of(
                models_of(case, loose._replace(level=1), first), adjoint, outputs, team
            )
            earlier.insert(0, (other.fit_error, other.found))
        gains = [(error / level.fit_error, found) for error, found in earlier]
        if gains := [own for own in gains if own[0] >= _LEAST_GAIN]:
            yield Compared(level.found, gains[-1][1], 1 / (np.sqrt(gains[-1][0]) - 1))
        earlier.append((level.fit_error, level.found))


class FittedSteps:
    """Of a search, for one corner. Each fit starts from the spaces of the last."""

    def __init__(self, outputs: Outputs) -> None:
        self._outputs, self._models, self._first_order = outputs, list[Model](), 0

    def at(self, design: Design, resolution: Resolution, team: Team, check: bool) -> list[Slopes]:
        case, adjoint = design.case, adjoint_of(design)
        assert adjoint
        is_fresh = not self._models
        before = self._models or _prepared(models_of(case, resolution._replace(level=0)), team)
        models = models_of(case, resolution._replace(level=resolution.level + 1), before)
        found, self._models = level_of(models, adjoint, self._outputs, team)
        order = sum(model.order for model in self._models)
        self._first_order = order if is_fresh else self._first_order
        if order > _MOST_GROWTH * self._first_order:
            self._models = []
        by_differences(design, self._outputs, found, unfollowed(found), team, False)
        return found


def _prepared(models: list[Model], team: Team) -> list[Model]:
    with blas_threads(1), team.abort_on_failure():
        for model in models:
            model.prepare(team)
    return models
