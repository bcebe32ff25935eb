"""Divides a range of energies into windows, and refines each window's poles to the tolerance."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.analysis.pole_fit import PoleFit, Prober, partners
from wgrse_hpc.analysis.pole_windows import Window, analytic_between
from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import DIGITS_PER_LEVEL, FieldNeeds, Resolution
from wgrse_hpc.materials.smoothed import Smoothed
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.solver import refinement
from wgrse_hpc.units import Array

LOWEST_Q = 5.0  # broader poles lie too deep to be told from the branch cuts
Q_TOLERANCES = 100  # Q is found to so many times the tolerance
ROUND_OFF = 3e-14  # of a pole, relative; so a Q above 1e13 cannot be told from an endless one
_NARROWEST_WINDOW = 1e-6  # relative
_SURE_DEPTH = 0.7  # of the shallowest pole that has not settled
_CONFIRMED = 0.01  # of its depth, by which a pole that is deeper than that may differ on two levels
_HIGHEST_PURSUED_Q = 5e7  # a sharper pole gets the same absolute accuracy; a bound one has no end
_MOST_SHARPENINGS = 2  # each puts nodes as close as the last error, so two suffice
_DEAR_SECONDS = 0.05  # nominal, for one solve
_LEAST_REACH = 3e-4  # relative; far more than a pole moves after the second level
_USUAL_GAIN = 12  # from one level to the next; two that agree far better do so by chance


class Pole(NamedTuple):
    at: complex
    energy_error: float
    depth_error: float
    reached: bool  # the tolerance, or all that a fit can tell of a pole so deep
    strength: float
    s_matrix: Array  # at its real part


class Found(NamedTuple):
    poles: list[Pole]
    complete_above_q: float


class Search:
    """Of one case. `count` is told of each batch of solves."""

    def __init__(
        self, case: Case, min_q: float, eigensolver: str, team: Team, count: Callable[[int], None]
    ) -> None:
        self._case, self._min_q, self._eigensolver = case, min_q, eigensolver
        self._team, self._count = team, count
        self._tolerance, self._start = case.solver.tolerance, _first_resolution(case)
        self._closest_aim = kind_of(case).sharp_pole_share

    def within(self, window: Window) -> list[Found]:
        """More than one if the window had to be divided."""
        case = analytic_between(self._case, *window.span(0))
        found = self._of_analytic(case, window)
        deviations = [m.deviation for m in case.device.materials if isinstance(m, Smoothed)]
        if not deviations:
            return found
        # By first-order perturbation theory, a pole moves by at most half as much as ε does.
        shift = 0.6 * window.high * complex(*np.max([[d.real, d.imag] for d in deviations], axis=0))
        return [part._replace(poles=self._closer(window, part.poles, shift)) for part in found]

    def _closer(self, window: Window, poles: list[Pole], shift: complex) -> list[Pole]:
        """Poles of smoothed tables. Sharp ones are sought again, with less to smooth away."""
        width, kept = window.high - window.low + 2 * window.margin, list[Pole]()
        sharp = [pole for pole in poles if abs(pole.at.imag) + abs(shift) < width / 20]
        sharp *= abs(shift) > self._tolerance * self._closest_aim * window.high
        for group in _neighbours(sharp, abs(shift)):
            reach = 2 * abs(shift) + 2 * max(abs(pole.at.imag) for pole in group)
            low, high = max(group[0].at.real - reach, window.walls[0]), group[-1].at.real + reach
            close = Window(low, min(high, window.walls[1]), 0.1 * reach, window.walls)
            if close.high - close.low < width / 3:
                again = [pole for part in self.within(close) for pole in part.poles]
                places = best_pairs(-np.abs(_places(group)[:, None] - _places(again)))
                kept += [again[place] for place in places if place >= 0]
                found = [id(pole) for pole, place in zip(group, places) if place >= 0]
                poles = [pole for pole in poles if id(pole) not in found]
        return kept + [
            pole._replace(
                energy_error=pole.energy_error + abs(shift),
                depth_error=pole.depth_error
                + shift.imag
                + shift.real * min(10 * abs(pole.at.imag) / width, 1),  # by the slope of ε
            )
            for pole in poles
        ]

    def _of_analytic(self, case: Case, window: Window) -> list[Found]:
        levels: list[tuple[Prober, PoleFit]] = []
        for level in (0, 1):
            prober = self._prober(
                case, window.span(level), level, levels[0][0].model if level else None
            )
            if fit := prober.fit(*window.span(level)):
                levels.append((prober, fit))
            elif window.high - window.low < _NARROWEST_WINDOW * window.high:
                return [Found([], math.inf)]
            else:
                middle, margin = (window.low + window.high) / 2, window.margin / 2
                halves = window._replace(high=middle), window._replace(low=middle)
                parts = (self._of_analytic(case, half._replace(margin=margin)) for half in halves)
                return [found for part in parts for found in part]
        (_, coarse), (_, fine) = levels
        sure = min(_sure_depth(window, fit) for _, fit in levels)
        at, depths = fine.poles.at, np.abs(fine.poles.at.imag)
        moves = np.abs(at - partners(at, coarse.poles.at))
        slack = np.minimum(3 * moves, window.margin / 2)
        wanted = (window.low - slack <= at.real) & (at.real <= window.high + slack)
        wanted &= (depths < sure) | (moves < _CONFIRMED * depths)
        wanted &= 2 * depths * self._min_q < 1.1 * at.real
        # No finer basis helps a pole that lies so deep that the fit itself limits it.
        unavoidable = np.where(depths < sure, 4 * fine.errors, 5 * _CONFIRMED * depths)
        unavoidable[fine.is_sharp(at)] = 0
        residues = _largest_residues(case, fine)
        poles = self._refined(window, levels, at[wanted], unavoidable[wanted], residues[wanted])
        return [Found(poles, window.high / (2 * sure))]

    def _prober(
        self, case: Case, span: tuple[float, float], level: int, coarser: Model | None
    ) -> Prober:
        resolution, needs = self._start._replace(level=level), FieldNeeds(inside=True)
        model = Model(case, span, resolution, self._eigensolver, needs, (), coarser)
        return Prober(model, self._team, self._count)

    def _refined(
        self,
        window: Window,
        levels: list[tuple[Prober, PoleFit]],
        at: Array,
        unavoidable: Array,
        residues: Array,
    ) -> list[Pole]:
        """Each pole's energy and depth are two points of one refinement, each in its own unit."""
        count, tolerance = len(at), self._tolerance
        if not count:
            return []
        least_unit = np.maximum(unavoidable, ROUND_OFF * at.real) / tolerance
        # The depth of a bound state is all error, and must not set its own tolerance.
        change = np.abs((at - partners(at, levels[0][1].poles.at)).imag)
        depths = np.maximum(np.abs(at.imag) - change, at.real / (2 * _HIGHEST_PURSUED_Q))
        depth_unit = np.maximum(Q_TOLERANCES * depths, least_unit)
        energy_unit = np.maximum(
            np.clip(depth_unit, self._closest_aim * at.real, at.real), least_unit
        )
        units = np.append(energy_unit, depth_unit)
        latest, solved_on, before = at.copy(), np.ones(count, int), list[Array]()

        def evaluate(resolution: Resolution, active: Array) -> refinement.Level | None:
            level, some = resolution.level, np.unique(active % count)
            if level > 1:
                span = _around(latest[some], window.span(level))
                prober = self._prober(levels[0][0].model.case, span, level, levels[-1][0].model)
                fit = None if prober.model.past_limits else prober.fit(*span)
                if fit is None:
                    return None
                levels.append((prober, fit))
            prober, fit = levels[level]
            found, errors = _followed(prober, fit, latest, some, tolerance * depth_unit / 4)
            before.append(found)
            steps = np.abs(np.diff([before[0], before[0], *before][-3:], axis=0))
            moves = np.fmax(steps[1], steps[0] / _USUAL_GAIN)
            if level:
                some = some[np.isfinite(found[some])]
                latest[some], solved_on[some] = found[some], level
            return refinement.Level(
                values=(np.append(found.real, found.imag) / units)[active],
                own_error=(np.tile(errors, 2) / units)[active],
                model=prober.model,
                solves=len(fit.nodes),
                # One of the two may agree by chance, so only both together prove a smaller error.
                least_error=np.fmin(np.tile(moves, 2) / units, 0.9 * tolerance)[active],
            )

        with np.errstate(invalid="ignore"):
            answer = refinement.refine(evaluate, 2 * count, self._start, tolerance, 1e-15)
        energies, depths = np.split(answer.values * units, 2)
        energy_errors, depth_errors = np.split(answer.error * units, 2) + ROUND_OFF * at.real
        reached = energy_errors <= 2 * tolerance * np.maximum(at.real, least_unit)
        reached &= depth_errors <= 2 * tolerance * depth_unit
        strengths = residues / np.maximum(np.abs(depths), depth_errors)
        matrices = _at_own_peaks([prober for prober, _ in levels], solved_on, latest.real)
        columns = energies + 1j * depths, energy_errors, depth_errors, reached, strengths, matrices
        return list(map(Pole._make, zip(*columns)))


def _first_resolution(case: Case) -> Resolution:
    """A pole is far more accurate than S, by the phase that its light gathers between two
    scatterings. A search takes dozens of solves, so where those are dear it starts a level
    lower."""
    start = refinement.first_resolution(case)
    model = Model(case, [case.energy_ev.max()], start, "lapack")
    if model.seconds_for(1) < _DEAR_SECONDS:
        return start
    return Resolution(max(start.first_digits - DIGITS_PER_LEVEL, kind_of(case).fewest_pole_digits))


def _around(poles: Array, span: tuple[float, float]) -> tuple[float, float]:
    """The part of it that holds these poles, which then takes fewer nodes. None lies at the middle,
    where a node would fall on it."""
    reach = np.maximum(2 * np.abs(poles.imag), _LEAST_REACH * poles.real)
    if poles.real.min() < span[0] or poles.real.max() > span[1]:
        return span  # such a pole is seen only from afar
    return max((poles.real - reach).min(), span[0]), min((poles.real + 1.3 * reach).max(), span[1])


def _places(poles: list[Pole]) -> Array:
    return np.array([pole.at for pole in poles], complex)


def _neighbours(poles: list[Pole], shift: float) -> list[list[Pole]]:
    """In rising groups that overlap, or would if they moved by `shift`."""
    groups: list[list[Pole]] = []
    for pole in sorted(poles, key=lambda pole: pole.at.real):
        last = groups[-1][-1].at if groups else 0j
        if pole.at.real - last.real > 4 * shift + 2 * abs(pole.at.imag) + 2 * abs(last.imag):
            groups.append([])
        groups[-1].append(pole)
    return groups


def _at_own_peaks(probers: list[Prober], levels: Array, energies: Array) -> list[Array]:
    """S at each energy, on its own level; another level's peak may lie many linewidths away."""
    matrices: dict[int, Array] = {}
    for level in np.unique(levels).tolist():
        some = np.flatnonzero(levels == level)
        responses = probers[level].responses(energies[some])
        matrices |= {index: each.s_matrix for index, each in zip(some.tolist(), responses)}
    return [matrices[index] for index in range(len(energies))]


def _sure_depth(window: Window, fit: PoleFit) -> float:
    """Down to which no pole can have been missed."""
    depths, along = np.abs(fit.unsettled.imag), fit.unsettled.real
    over_it = (window.low - depths <= along) & (along <= window.high + depths)
    shallowest = max(depths[over_it].min(initial=np.inf), ROUND_OFF * window.high)
    return float(min(_SURE_DEPTH * shallowest, 1.1 * np.ptp(fit.nodes)))


def _followed(
    prober: Prober, fit: PoleFit, expected: Array, some: Array, allowed: Array
) -> tuple[Array, Array]:
    """The `expected` poles on this level, and the fit's errors in them.

    Of `some`, the sharp ones that it places less well than `allowed` get nodes close by.
    """
    for attempt in range(_MOST_SHARPENINGS + 1):
        places = best_pairs(-np.abs(expected[:, None] - fit.poles.at))
        found, errors = np.append(fit.poles.at, np.inf)[places], np.append(fit.errors, 0)[places]
        vague = some[(fit.is_sharp(found) & (errors > allowed))[some]]
        if not len(vague) or attempt == _MOST_SHARPENINGS:
            break
        fit = prober.sharpened(fit, found[vague], errors[vague])
    return found, errors


def _largest_residues(case: Case, fit: PoleFit) -> Array:
    """Of the entries of S, as [pole], between the ports that exist all through the window."""
    places = [leads.port_places(case, energy, limits.PORTS**2) for energy in fit.nodes.tolist()]
    common = reduce(np.intersect1d, places)
    emitted = [each.emitted[np.isin(own, common)] for each, own in zip(fit.responses, places)]
    return np.abs(fit.poles.residues(np.array(emitted))).max(axis=(1, 2), initial=0)
