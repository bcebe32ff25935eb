"""The poles of S: found by rational (AAA) fits, and kept only if fresh solves confirm them."""

import warnings
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import AAA

from wgrse_hpc.accuracy import leads
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.interpolation import chebyshev
from wgrse_hpc.jobs.common_case import common_case
from wgrse_hpc.jobs.solve import solve
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.units import HC_EV_NM, Array

_WINDOW = 96  # points of the survey in one fit
# For each check: the half-span in half-linewidths, and the points.
_CHECKS = ((1.5, 28), (2.3, 37), (3.4, 57))
_AGREEMENT = 0.01  # of the half-linewidth, between two of the checks
_STRONGEST = 100.0  # a fit mimics a plain delay by deep poles with far larger residues
_LOWEST_Q = 5.0  # broader poles lie too deep to be told from the branch cuts
_FAINTEST = 1e-3  # the least change of S that counts as a resonance


@dataclass(frozen=True)
class Resonance:
    """The pole is at energy_ev - i linewidth_ev / 2. The powers are at energy_ev."""

    energy_ev: float
    wavelength_nm: float
    linewidth_ev: float
    q: float
    energy_uncertainty_ev: float
    linewidth_uncertainty_ev: float
    q_uncertainty: float
    strength: float  # the largest residue of any entry of S, over half the linewidth
    transmission: float
    reflection: float
    loss: float


class _Pole(NamedTuple):
    at: complex
    uncertainty: float
    strength: float


def find_resonances(
    source: Spectrum | Case, *, mode: int = 1, side: str = "left", comm: Any = None
) -> list[Resonance]:
    """All in the range of the sweep, by rising energy. The sweep's own points play no part."""
    case = common_case(Team(comm), source.case if isinstance(source, Spectrum) else source)
    case.refuse_scan("resonances")
    case = case.with_numerical_basis().ports_only()
    low, high = float(case.energy_ev.min()), float(case.energy_ev.max())
    if low == high:
        raise WgrseError("resonances are sought in the range of a sweep, and this has one energy")
    quick = case.polarization == "TE"
    tolerance = min(case.solver.tolerance, 1e-6 if quick else 1e-4)
    case = case.updated({"solver.interpolate": True, "solver.tolerance": tolerance})
    start, stop = _widened(case, low, high)
    survey = solve(case.at_energies({"start": start, "stop": stop, "points": "auto"}), comm=comm)
    survey.port(mode, side)
    poles = _confirmed(case, _near(_candidates(survey), low, high), comm)
    poles = [pole for pole in poles if low <= pole.at.real <= high]
    if not poles:
        return []
    peaks = solve(case.at_energies([pole.at.real for pole in poles]), comm=comm)
    powers = np.full((len(poles), 3), np.nan)
    if mode <= peaks.modes:
        parts = peaks.transmission(mode, side=side), peaks.reflection(mode, side=side)
        powers = np.column_stack([*parts, peaks.loss(mode, side)])
    return [_resonance(pole, row) for pole, row in zip(poles, powers.tolist())]


def _widened(case: Case, low: float, high: float) -> tuple[float, float]:
    """By about two fringes, since a fit places a pole well only with points on both its sides."""
    path = case.device.largest_index(high) * case.device.body.length
    margin = min(HC_EV_NM / max(path, 1e-9), 0.04 * low)
    lowest, highest = leads.data_range(case)
    return min(max(low - margin, lowest), low), max(min(high + margin, highest), high)


def _near(candidates: list[complex], low: float, high: float) -> list[complex]:
    return [at for at in candidates if low + at.imag <= at.real <= high - at.imag]


def _resonance(pole: _Pole, powers: list[float]) -> Resonance:
    energy, width, spread = pole.at.real, -2 * pole.at.imag, pole.uncertainty
    q = energy / width
    return Resonance(
        energy,
        HC_EV_NM / energy,
        width,
        q,
        spread,
        2 * spread,
        q * 2 * spread / width,
        pole.strength,
        *powers,
    )


def _poles(energies: Array, matrices: Array, noise: float, turn: complex) -> Array:
    """Those of one mixture of all entries of S. `turn` is a factor on the right lead's modes."""
    mixture = np.exp(1j * np.arange(1, matrices.shape[1] + 1) ** 2)
    half_way = len(mixture) // 2
    mixture[half_way:] = turn * mixture[:half_way]
    values = np.nan_to_num(matrices) @ mixture @ mixture / len(mixture)
    middle, half = (energies[-1] + energies[0]) / 2, (energies[-1] - energies[0]) / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of fits that stop short; the checks deal with those
        fit = AAA((energies - middle) / half, values, rtol=noise, max_terms=len(energies) // 2 - 1)
        poles, residues = fit.poles(), fit.residues()
    visible = (poles.imag < 0) & (np.abs(residues) > -0.01 * _FAINTEST * poles.imag)
    return middle + half * poles[visible]


def _candidates(survey: Spectrum) -> list[complex]:
    guided = np.isfinite(survey.n_eff).sum(axis=(1, 2))
    found: list[complex] = []
    for stretch in np.split(np.arange(len(guided)), np.flatnonzero(np.diff(guided)) + 1):
        if len(stretch) < 8 or not guided[stretch[0]]:
            continue
        for start in range(0, max(len(stretch) - _WINDOW // 2, 1), _WINDOW // 3):
            rows = stretch[start : start + _WINDOW]
            energies = survey.energy_ev[rows]
            # Fits are best in their middle, and neighbouring windows overlap.
            low = energies[len(rows) // 4 if start else 0]
            high = energies[-1 if rows[-1] == stretch[-1] else -len(rows) // 4]
            poles = _poles(energies, survey.S[rows], 1e-8, 1j)
            found += [p for p in poles if low <= p.real <= high and -p.imag < np.ptp(energies)]
    found = [at for at in found if at.real >= -2 * _LOWEST_Q * at.imag]
    return [pole.at for pole in _distinct([_Pole(complex(at), 0, 0) for at in found])]


def _distinct(poles: list[_Pole]) -> list[_Pole]:
    kept: list[_Pole] = []
    for pole in sorted(poles, key=lambda pole: pole.at.real):
        if all(abs(pole.at - other.at) > -0.03 * pole.at.imag for other in kept[-12:]):
            kept.append(pole)
    return kept


def _confirmed(case: Case, candidates: list[complex], comm: Any) -> list[_Pole]:
    if not candidates:
        return []
    lowest, highest = leads.data_range(case)
    ends = max(lowest, case.energy_ev.min() / 1.1), min(highest, 1.1 * case.energy_ev.max())
    walls = np.concatenate([[ends[0]], leads.cutoffs(case, *ends), [ends[1]]])
    grids = [_grid(pole, walls, *check) for pole in candidates for check in _CHECKS]
    fresh = solve(case.at_energies(np.concatenate(grids)), comm=comm)
    rows = np.split(np.arange(len(fresh.done)), np.cumsum([len(grid) for grid in grids])[:-1])
    each = len(_CHECKS)
    checked = (_checked(at, fresh, rows[each * i :][:each]) for i, at in enumerate(candidates))
    return _distinct([pole for pole in checked if pole])


def _grid(pole: complex, walls: Array, span: float, points: int) -> Array:
    """Around the pole, but clear of the cut-offs and of the ends of the materials' data."""
    above = np.clip(np.searchsorted(walls, pole.real), 1, len(walls) - 1)
    low = max(pole.real + span * pole.imag, walls[above - 1])
    high = min(pole.real - span * pole.imag, walls[above])
    margin = 0.1 / span**2 * (high - low)  # differs, so that the checks do even between two walls
    return chebyshev.nodes(low + margin, high - margin, points)


def _checked(candidate: complex, fresh: Spectrum, rows: list[Array]) -> _Pole | None:
    error = max(float(np.max(fresh.error[some])) for some in rows)
    pairs: list[tuple[tuple[complex, Array], ...]] = []
    # In a symmetric device these mixtures each hold every other pole, so they crowd less.
    for turn in (1, -1):
        noise = max(error / 30, 1e-11)
        fits = [(_poles(fresh.energy_ev[some], fresh.S[some], noise, turn), some) for some in rows]
        nearest = [
            (complex(f[np.argmin(np.abs(f - candidate))]), some) for f, some in fits if len(f)
        ]
        near = [fit for fit in nearest if abs(fit[0] - candidate) <= -fit[0].imag / 2]
        pairs += combinations(near, 2)
    if not pairs:
        return None
    (first, _), (second, used) = min(pairs, key=lambda pair: abs(pair[0][0] - pair[1][0]))
    half_width = -second.imag
    if abs(first - second) > _AGREEMENT * half_width:
        return None
    entries = np.nan_to_num(fresh.S[used]).reshape(len(used), -1)
    strength = _strength(fresh.energy_ev[used], entries, second)
    if not max(_FAINTEST, 30 * error) < strength < _STRONGEST:
        return None
    return _Pole(second, abs(first - second) + half_width * error / strength, strength)


def _strength(energies: Array, entries: Array, pole: complex) -> float:
    """The largest residue over the half-linewidth: S (E - pole) is smooth, so it is continued."""
    offsets = (energies - pole.real) / -pole.imag
    smooth = entries * (offsets + 1j)[:, None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = (
            AAA(offsets, column, rtol=1e-6, max_terms=12) for column in smooth.T if column.any()
        )
        return max(float(abs(fit(-1j))) for fit in fits)
