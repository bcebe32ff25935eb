"""Accuracy control: solve at ever finer levels until two in a row agree."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import FEWEST_DIGITS, Resolution, aimed_digits, field_needs
from wgrse_hpc.model.model import Model
from wgrse_hpc.units import Array, wavenumber

ROUND_OFF = 1e-15  # relative, in a phase or an energy
_ROUND_OFF_MATTERS = 1e-8  # below this error; it is the round-off at a Q of some millions
_ROUND_OFF_PER_STATE = 30 * ROUND_OFF  # in the dense algebra; all levels may share it
_ALTERNATING = 0.05  # relative, between two differences in a row
_TOP_LEVEL = 7  # 8 digits past the first, which is past round-off from any start
_ROOMY_ORDER = 400  # of the second level; two more then still take only seconds
_DEAR_SECONDS = 4.0  # of nominal time for one frequency; from here on a level must promise success
_UNAFFORDABLE_SECONDS = 150.0  # for one frequency; better to stop, and report the error


class Level(NamedTuple):
    """Values at some points on one level."""

    values: Array  # [point, ...]
    model: Model
    own_error: Array | float = 0.0  # what the level knows that it lost, to interpolation
    direct: Array | bool = True  # whether each point was solved, and not interpolated
    solves: int = 1  # that one point costs
    round_off: Callable[[Array], Array] | None = None  # measures round-off at points, by index
    least_error: Array | float = 0.0  # that a conservation law proves
    fit_error: float = 0.0  # that the residuals of a fitted basis show, on its own mesh

    @property
    def seconds(self) -> float:
        """Nominal, for one point."""
        return self.model.seconds_for(self.solves)

    def answer(self, error: Array) -> "Answer":
        order, direct = np.full(len(error), self.model.order), np.full(len(error), self.direct)
        size = np.full(len(error), self.model.discretisation.unknowns or self.model.order)
        return Answer(self.values, error, order, direct, size)


class Answer(NamedTuple):
    values: Array  # [point, ...]; the others are [point]
    error: Array
    order: Array
    direct: Array
    basis_size: Array


@lru_cache(maxsize=8)
def first_resolution(case: Case, tolerance: float | None = None) -> Resolution:
    """Aimed at the tolerance, or lower if the refinement would then have no room to go on."""
    digits = aimed_digits(tolerance or case.solver.tolerance, kind_of(case).fewest_digits)
    if kind_of(case).refinable and second_order(case, digits) > _ROOMY_ORDER:
        roomy = min(
            max(_ROOMY_ORDER, 1.5 * second_order(case, FEWEST_DIGITS)), limits.NUMERICAL_ORDER
        )
        while digits > FEWEST_DIGITS and second_order(case, digits) > roomy:
            digits = max(digits - 0.5, FEWEST_DIGITS)
    return Resolution(digits)


def second_order(case: Case, first_digits: float) -> int:
    """Of the matrices on the lowest level that gives an estimate, at the highest energy."""
    top, second = float(case.energy_ev.max()), Resolution(first_digits, 1)
    return kind_of(case).discretised(top, top, second, field_needs(case)).order


def round_off(case: Case, energy_ev: float) -> float:
    """What double precision leaves uncertain in the phase along the device."""
    path = wavenumber(energy_ev) * case.device.largest_index(energy_ev) * case.device.body.length
    return ROUND_OFF * (100 + path)


def by_row(values: Array) -> Array:
    """As [row of the result, ...]. With variants, each has all energies in turn."""
    return np.concatenate(values.swapaxes(0, 1)) if values.ndim > 3 else values


def largest_entries(values: Array) -> Array:
    """In magnitude, from [point, ...] to [point]."""
    return np.abs(values).reshape(len(values), -1).max(axis=1, initial=0)


def refine(
    evaluate: Callable[[Resolution, Array], Level | None],
    count: int,
    start: Resolution,
    tolerance: float,
    floor: float,
) -> Answer:
    """Solves on ever finer levels, until each point meets the tolerance or cannot.

    Of the two levels in a row that agree best, the finer is returned. Their difference is about the
    coarser one's error, so it overestimates, and more is added where the differences shrink slowly.

    Args:
        evaluate: solves the points of these indices on one level; None if that is past a limit.
        count: of the points.
        start: the first level.
        floor: the error that round-off leaves on any level.
    """
    active = np.arange(count)
    last = evaluate(start, active)
    assert last is not None
    best = last.answer(np.full(count, np.inf))
    previous, change = last.values.copy(), np.full(count, np.inf)
    for number in range(1, _TOP_LEVEL + 1):
        level = evaluate(start._replace(level=number), active)
        if level is None:
            break
        earlier = change
        change = np.nan_to_num(largest_entries(level.values - previous), nan=np.inf)
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = np.nan_to_num(change / earlier, nan=0.0, posinf=1.0)
        error = _estimate(change, earlier, ratio, level.model.discretisation.safety_factor)
        # Two levels may share their fits' errors, but a mesh's error at least halves between them.
        error = np.maximum(error, level.fit_error + error / 2) + level.own_error
        error = np.maximum(error, level.least_error)
        # Two levels that are both lost in round-off can agree by chance.
        noise, fine = np.full(len(active), floor), error < _ROUND_OFF_MATTERS
        if last.round_off and fine.any():
            noise[fine] = np.maximum(floor, last.round_off(active[fine]))
        error += noise + _ROUND_OFF_PER_STATE * level.model.order
        # Two coarse levels may have agreed by chance, which two finer ones then show.
        distance = np.nan_to_num(largest_entries(level.values - best.values[active]), posinf=0)
        best.error[active] = np.maximum(best.error[active], distance - error)
        better = (error < best.error[active]) | (number == 1)
        for target, source in zip(best, level.answer(error)):
            target[active[better]] = source[better]
        # Differences that have stopped falling near the floor are round-off.
        stalled = (ratio > 0.5) & (change < 1e4 * floor) | (change < noise)
        if level.model.case.device.bends:  # whose levels end by alternating between two answers
            stalled |= np.abs(ratio - 1) < _ALTERNATING
            # A fit that has doubled in vain would only grow further on the next level.
            if level.model.discretisation.has_stalled and level.model.order > 2 * last.model.order:
                break
        going = (best.error[active] > tolerance) & ~stalled
        if number > 1:
            going &= ~_hopeless(error, ratio, tolerance, level.seconds, last.seconds)
        if not going.any():
            break
        active, previous, change, last = active[going], level.values[going], change[going], level
    return best


def _estimate(change: Array, earlier: Array, ratio: Array, safety_factor: float) -> Array:
    """The finer level's error, [point]. Differences that fall by a ratio q still add up to
    q / (1 - q) of the last; half as much again allows for an uneven fall."""
    slow = np.minimum(ratio, 0.8)
    estimate = change * np.maximum(1, 1.5 * slow / (1 - slow))
    if safety_factor == 1:
        return estimate
    # Convergence is slow and uneven here, so one small difference proves nothing.
    return np.where(
        np.isfinite(earlier),
        np.maximum(estimate, earlier * safety_factor / 12),
        safety_factor * change,
    )


def _hopeless(error: Array, ratio: Array, tolerance: float, seconds: float, before: float) -> Array:
    """Whether the levels still needed, at the rate seen so far, would be too dear."""
    growth = max(seconds / before, 1.5)
    if seconds * growth < _DEAR_SECONDS:
        return np.zeros(len(error), bool)
    needed = np.ceil(np.log(error / tolerance) / -np.log(np.clip(ratio, 0.05, 0.9)))
    affordable = max(_UNAFFORDABLE_SECONDS, 10 * before)
    return needed * math.log(growth) > math.log(affordable / seconds)
