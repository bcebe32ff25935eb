"""Climbs towards a local optimum with SciPy's optimisers, on coarse solves."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import scipy.optimize

from wgrse_hpc.case.case import Case
from wgrse_hpc.design.checked import CheckedSteps, adjoint_of
from wgrse_hpc.design.fitted import FittedSteps
from wgrse_hpc.design.objective import Objective
from wgrse_hpc.design.rules import SLACK, Rules
from wgrse_hpc.design.variables import Design, by_parameters, gathered, variables_of
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.parallel import stop
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.solver import refinement
from wgrse_hpc.units import Array

_SPAN = 10.0  # of each variable between its bounds, so that a first step of 1 is a modest one
_COARSE_DIGITS = 4.0  # enough to steer by; the reported value is from a fresh solve
_COARSE_ERROR = 3e-4  # relative, that a coarse solve may have
_LEAST_GAIN = 1e-6  # relative, in one iteration
_LEAST_RESTART_GAIN = 1e-4  # relative, for which the optimiser is started once more
_LEAST_SCALE = 1e-6  # of an objective that is driven to zero
# A fitted basis changes from step to step, and so moves a value by about this share of its
# accuracy. Smaller gains are not pursued, and a line search soon gives up.
_JITTER, _FITTED_TRIALS = 0.3, 4
_ROOM = 0.005  # relative, that is kept to a rule, since each step takes it for linear

Progress = Callable[[int, float, dict[str, Any]], None]  # the iteration, the best value, its design


class _Stalled(Exception):
    """So many dear steps in a row have gained nothing."""


class Search:
    """All ranks take the same steps, and share each step's work."""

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
        self._rules, self._is_fitted = Rules(case, len(values)), kind_of(case).is_fitted
        self._room = np.clip(self._rules.margins(case), 0, _ROOM) if self._rules else np.zeros(0)
        self.objective.check(case)
        for corner in self.objective.corners:  # all that will be refused is refused now
            adjoint_of(self._design(self._best_at, corner))
        first = _COARSE_DIGITS if case.pinned else refinement.first_resolution(case).first_digits
        self._resolution = Resolution(min(first, _COARSE_DIGITS - 0.5 * self._is_fitted))
        self._jitter = _JITTER * 10**-self._resolution.digits * self._is_fitted
        steps = FittedSteps if self._is_fitted else CheckedSteps
        self._steps = [steps(self.objective.outputs) for _ in self.objective.corners]
        self._last: tuple[bytes, Array, Array] | None = None
        self._at_best: tuple[bytes, Array, Array] | None = None
        self.history: list[float] = []
        self.converged, self._in_vain = False, 0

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
            if self.is_near(truth) or self._resolution.level >= (1 if self._is_fitted else 4):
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
                self._last = self._at_best if self._is_fitted else None
                self._evaluate(self._best_at, first=True)
            before, self._scale = self._best, max(abs(self._best), _LEAST_SCALE)
            self._run_optimiser()
            least = _LEAST_RESTART_GAIN * abs(self._best) + _LEAST_GAIN * _LEAST_SCALE
            self.converged = bool(self._best - before <= max(least, 3 * self._jitter))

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
        gain = f"{3 * self._jitter:.0e}" if self._jitter else f"{_LEAST_RESTART_GAIN:.2%}"
        return f"at a local optimum, where a fresh start gains under {gain}{bounds}"

    def _run_optimiser(self) -> None:
        values, slopes = self._evaluate(self._best_at)
        count, is_worst = len(self._variables), self.objective.worst and len(values) > 1
        if self._rules or (is_worst and self._is_fitted):  # SLSQP's first step is the gradient
            self._scale *= max(np.linalg.norm(slopes, axis=1).max(), _LEAST_SCALE)
        least = max(_LEAST_GAIN, 0.1 * self._jitter / self._scale)
        options = {"maxiter": self.iterations_left, "ftol": least}
        problem: dict[str, Any] = {
            "fun": self._negated_mean,
            "x0": self._best_at,
            "method": "SLSQP",
            "bounds": [(0, _SPAN)] * count,
            "options": options,
            "constraints": [],
        }
        if self._rules:
            rules = {
                "type": "ineq",
                "fun": lambda y: self._margins(y[:count]) - self._room,
                "jac": lambda y: np.pad(
                    self._margin_slopes(y[:count]), ((0, 0), (0, int(is_worst)))
                ),
            }
            problem["constraints"].append(rules)
        if is_worst:
            # The worst case is a bound that every frequency must keep, and that bound is raised.
            kept = {
                "type": "ineq",
                "fun": lambda y: self._evaluate(y[:-1])[0] - y[-1],
                "jac": lambda y: np.column_stack(
                    [self._evaluate(y[:-1])[1], -np.ones(len(values))]
                ),
            }
            lift = np.append(0 * self._best_at, -1.0)
            problem["constraints"].append(kept)
            problem["bounds"].append((None, None))
            start = np.append(self._best_at, self._best / self._scale)
            problem |= {"fun": lambda y: (-y[-1], lift), "x0": start}
        elif not self._rules:
            more = {"gtol": 1e-9, "maxcor": 40, "maxls": _FITTED_TRIALS if self._is_fitted else 20}
            problem |= {"method": "L-BFGS-B", "options": options | more}
        self._in_vain = 0
        with warnings.catch_warnings(), suppress(_Stalled):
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
            if not first and self._is_fitted and self._in_vain >= _FITTED_TRIALS:
                raise _Stalled
            points = len(self._case.energy_ev) * len(self._steps)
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

    def _design(self, at: Array, corner: dict[str, float]) -> Design:
        case = self._case.with_parameters(self._parameters(at) | corner)
        return replace(by_parameters(case, self._variables), is_one_sided=True)

    def _solved(self, at: Array, check: bool) -> tuple[Array, Array]:
        def of_corner(number: int, team: Team) -> tuple[Array, Array]:
            design = self._design(at, self.objective.corners[number])
            found = self._steps[number].at(design, self._resolution, team, check)
            return self.objective.slopes(design.case, self._variables, found)

        each = zip(*self._team.among_groups(of_corner, len(self._steps)))
        values, slopes = (self.objective.sign * np.concatenate(own) for own in each)
        return values, slopes

    def _margins(self, at: Array) -> Array:
        """To the rules, for the design as it is drawn."""
        try:
            return self._rules.margins(self._case.with_parameters(self._parameters(at)))
        except WgrseError:
            return self._room - 1

    def _margin_slopes(self, at: Array) -> Array:
        try:
            return self._rules.slopes(self._design(at, {})) * self._unit
        except WgrseError:
            return np.zeros((len(self._room), len(at)))

    def _keep(self, at: Array, value: float) -> None:
        is_better = value > self._best and not (self._rules and self._margins(at).min() < -SLACK)
        self._in_vain = (
            0 if is_better and value > self._best + 0.3 * self._jitter else self._in_vain + 1
        )
        if is_better:
            self._best, self._best_at, self._at_best = value, at.copy(), self._last
            if self._progress:
                news = len(self.history), self.objective.sign * value, self.parameters
                self._team.on_root(lambda: self._progress(*news))  # type: ignore[misc]
