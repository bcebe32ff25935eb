"""Finds a good design with SciPy's optimisers, on coarse solves; a fresh one then checks it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from wgrse_hpc.case.case import Case
from wgrse_hpc.design import gradient
from wgrse_hpc.design.objective import Objective
from wgrse_hpc.design.variables import by_parameters, designable, gathered, variables_of
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.jobs.common_case import CaseSource, common_case
from wgrse_hpc.jobs.solve import solve
from wgrse_hpc.parallel import stop
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.solver import refinement
from wgrse_hpc.units import Array

_SPAN = 10.0  # of each variable between its bounds, so that a first step of 1 is a modest one
_COARSE_DIGITS = 4.0  # enough to steer by; the reported value is from a fresh solve
_COARSE_ERROR = 3e-4  # relative, that a coarse solve may have
_LEAST_GAIN = 1e-6  # relative, in one iteration
_LEAST_RESTART_GAIN = 1e-4  # relative, for which the optimiser is started once more
_LEAST_SCALE = 1e-6  # of an objective that is driven to zero
_ROUNDS = 3  # of climbing, each on a finer level than the last

_MISLED = "where its coarse solves no longer agree with a fresh one; optimise the new design again"

Progress = Callable[[int, float, dict[str, Any]], None]  # the iteration, the best value, its design


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best design that was found.

    `start` and `value` are from fresh solves at the case's tolerance; `history` is from
    coarse ones.
    """

    start: float
    value: float
    error: float
    parameters: dict[str, Any]
    iterations: int
    case: Case
    objective: str
    history: list[float]  # the best so far, after each iteration
    before: Spectrum
    after: Spectrum
    converged: bool = True  # whether it is a local optimum
    stopped: str = ""  # why, in words


class _Checked(NamedTuple):
    """A design, solved afresh at the case's tolerance."""

    case: Case
    spectrum: Spectrum
    value: float
    error: float


def optimize(case: CaseSource, *, comm: Any = None, progress: Progress | None = None) -> Optimum:
    """Find a local optimum of the objective in the case's [optimize], within its bounds.

    A mean over the sweep is optimised by L-BFGS-B, and a worst case by SLSQP.

    Args:
        case: as for `solve`.
        comm: an mpi4py communicator, whose ranks all make this call and share the frequencies.
        progress: called on the first rank as the best design improves, with the iteration, its
            value and its parameters.

    Returns:
        The best design that a fresh solve confirms, which may be the one that it started from.
    """
    team = Team(comm)
    case = common_case(team, case)
    search = _Search(designable(case), team, progress)

    def checked(design: Case) -> _Checked:
        spectrum = solve(design, comm=comm)
        return _Checked(
            design, spectrum, *gradient.objective_of(design, search.objective, spectrum)
        )

    best = start = checked(case)
    for _ in range(_ROUNDS):
        search.refine_until_near(best.value)
        search.climb()
        found = checked(case.with_parameters(search.parameters))
        if search.objective.sign * (found.value - best.value) > 0:
            best = found
        # A design that has grown sensitive may have outrun the coarse solve.
        if search.is_near(found.value) or search.iterations_left <= 0 or best is not found:
            break
    misled = search.converged and not search.is_near(best.value)
    return Optimum(
        start.value,
        best.value,
        best.error,
        {name: best.case.parameters[name] for name in search.parameters},
        len(search.history) - 1,
        best.case,
        search.objective.text,
        search.history,
        start.spectrum,
        best.spectrum,
        search.converged and not misled,
        _MISLED if misled else search.reason(),
    )


class _Search:
    """All ranks take the same steps, and share each step's frequencies."""

    def __init__(self, case: Case, team: Team, progress: Progress | None) -> None:
        self._case, self._team, self._progress = case, team, progress
        self.objective = Objective(case)
        assert case.optimize
        self._most = case.optimize.iterations
        vary = case.optimize.vary
        self._variables = variables_of(case, vary)
        self._low, self._high = np.array([vary[name] for name, _ in self._variables]).T
        values = np.concatenate([np.ravel(case.parameters[name]) for name in vary])
        for (name, _), value, low, high in zip(self._variables, values, self._low, self._high):
            if not low <= value <= high:
                raise WgrseError(
                    f"optimize.vary.{name} = [{low:g}, {high:g}]: it starts outside that, "
                    f"at {value:g}"
                )
        self._unit = (self._high - self._low) / _SPAN
        self._best_at = np.divide(
            values - self._low, self._unit, out=0 * values, where=self._unit > 0
        )
        self._best, self._scale = -np.inf, 1.0
        digits = min(refinement.first_resolution(case).first_digits, _COARSE_DIGITS)
        self._resolution = Resolution(digits)
        self._last: tuple[bytes, Array, Array] | None = None
        self._differenced: list[int] = []  # the variables for which the adjoint fails
        self.history: list[float] = []
        self.converged = False

    @property
    def parameters(self) -> dict[str, Any]:
        return self._parameters(self._best_at)

    @property
    def iterations_left(self) -> int:
        return self._most + 1 - len(self.history)

    def is_near(self, truth: float) -> bool:
        """Whether the best coarse value agrees with that of a fresh solve."""
        slack = _COARSE_ERROR * max(abs(truth), 1e-3) + 3 * self._case.solver.tolerance
        return bool(abs(self.objective.sign * self._best - truth) < slack)

    def refine_until_near(self, truth: float) -> None:
        while True:
            self._best, self._last = -np.inf, None
            self._evaluate(self._best_at, first=True)
            if self.is_near(truth) or self._resolution.level >= 4:
                break
            self._resolution = self._resolution._replace(level=self._resolution.level + 1)
        self.history = self.history or [truth]

    def climb(self) -> None:
        """An optimiser stalls once its picture of the curvature is wrong, so it is started afresh
        for as long as that gains something."""
        self.converged = False
        for start in count():
            if self.converged or self.iterations_left <= 0:
                return
            if start:  # the design may have come to a place where the adjoint fails
                self._last = None
                self._evaluate(self._best_at, first=True)
            before, self._scale = self._best, max(abs(self._best), _LEAST_SCALE)
            self._run_optimiser()
            least = _LEAST_RESTART_GAIN * abs(self._best) + _LEAST_GAIN * _LEAST_SCALE
            self.converged = bool(self._best - before <= least)

    def reason(self) -> str:
        """Why it has stopped."""
        if not self.converged:
            return (
                f"at the limit of {self._most} iterations; optimising the new design, or a higher "
                "optimize.iterations, may gain more"
            )
        at_bounds = (self._best_at < 1e-9) | (self._best_at > _SPAN - 1e-9)
        held = dict.fromkeys(name for (name, _), there in zip(self._variables, at_bounds) if there)
        bounds = f"; at a bound: {', '.join(held)}" * bool(held)
        return (
            f"at a local optimum, where a fresh start gains under {_LEAST_RESTART_GAIN:.2%}{bounds}"
        )

    def _run_optimiser(self) -> None:
        options = {"maxiter": self.iterations_left, "ftol": _LEAST_GAIN}
        bounds, points = [(0, _SPAN)] * len(self._variables), len(self._case.energy_ev)
        problem: dict[str, Any] = {
            "fun": self._negated_mean,
            "x0": self._best_at,
            "method": "L-BFGS-B",
            "bounds": bounds,
            "options": options | {"gtol": 1e-9, "maxcor": 40},
        }
        if self.objective.worst and points > 1:
            # The worst case is a bound that every frequency must keep, and that bound is raised.
            kept = {
                "type": "ineq",
                "fun": lambda y: self._evaluate(y[:-1])[0] - y[-1],
                "jac": lambda y: np.column_stack([self._evaluate(y[:-1])[1], -np.ones(points)]),
            }
            lift = np.append(0 * self._best_at, -1.0)
            problem = {
                "fun": lambda y: (-y[-1], lift),
                "x0": np.append(self._best_at, self._best / self._scale),
                "method": "SLSQP",
                "bounds": [*bounds, (None, None)],
                "constraints": kept,
                "options": options,
            }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            scipy.optimize.minimize(
                **problem,
                jac=True,
                callback=lambda _: self.history.append(self.objective.sign * self._best),
            )

    def _parameters(self, at: Array) -> dict[str, Any]:
        values = np.clip((self._low + self._unit * at).round(9), self._low, self._high)
        return gathered(self._variables, values)

    def _negated_mean(self, at: Array) -> tuple[float, Array]:
        values, slopes = self._evaluate(at)
        return -values.mean(), -slopes.mean(axis=0)

    def _evaluate(self, at: Array, first: bool = False) -> tuple[Array, Array]:
        """Values [point] and slopes [point, variable], scaled, and signed so that more is
        better."""
        at = self._team.from_root(at)
        if any(self._team.allgather(stop.requested())):
            raise stop.Stopped
        if self._last is None or self._last[0] != at.tobytes():
            points = len(self._case.energy_ev)
            try:
                values, slopes = self._solved(at, first)
            except WgrseError:
                if first:
                    raise
                # No such device can be built, so the optimiser must step back.
                values = np.full(points, self._best - self._scale)
                slopes = np.zeros((points, len(at)))
            self._last = at.tobytes(), values, slopes * self._unit
            self._keep(at, float(values.min() if self.objective.worst else values.mean()))
        return self._last[1] / self._scale, self._last[2] / self._scale

    def _solved(self, at: Array, checked: bool) -> tuple[Array, Array]:
        design = by_parameters(self._case.with_parameters(self._parameters(at)), self._variables)
        job = design, self.objective.beams, [self._resolution] * len(self._case.energy_ev)
        found = gradient.slopes_over(*job, self._team, () if checked else self._differenced)
        if checked:
            with blas_threads(1):
                self._differenced = self._team.on_root(lambda: gradient.doubted(*job, found))
            if self._differenced:
                return self._solved(at, False)
        values, slopes = gradient.objective_slopes(
            design.case, self.objective, self._variables, found
        )
        return self.objective.sign * values, self.objective.sign * slopes

    def _keep(self, at: Array, value: float) -> None:
        if value > self._best:
            self._best, self._best_at = value, at.copy()
            if self._progress:
                news = len(self.history), self.objective.sign * value, self.parameters
                self._team.on_root(lambda: self._progress(*news))  # type: ignore[misc]
