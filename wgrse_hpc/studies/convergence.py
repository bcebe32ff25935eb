"""The error of S and of the guided κ against the size of the basis."""

import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.sections import Section
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.jobs.forecast import choose_eigensolver, forecast
from wgrse_hpc.jobs.solve import solve
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel import resources
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.scattering.blocks import full_matrix
from wgrse_hpc.scattering.cascade import LayerCascade
from wgrse_hpc.scattering.expansion import Expansion
from wgrse_hpc.units import Array, wavenumber

Row = dict[str, Any]
_GRADED_DIGITS = 5.0  # of the steps along z, in the analytic basis


def analytic_case(case: Case, size: int) -> Case:
    return case.ports_only().updated({"solver.basis": "analytic", "solver.size": size})


def digits_for_unknowns(case: Case, unknowns: int, level: int) -> float:
    """The fewest first digits at which the cross-section has so many, on that level."""
    kind, energy = kind_of(case), case.middle_energy_ev
    for digits in np.arange(1, 8, 0.1).tolist():
        found = kind.discretised(energy, energy, Resolution(digits, level), FieldNeeds()).unknowns
        if (found or 0) >= unknowns:
            return digits
    raise WgrseError(
        f"size = {unknowns}: this cross-section never needs more than {found} unknowns"
    )


def case_of_size(case: Case, size: int) -> Case:
    """In the analytic basis; or else at the tolerance that needs so many unknowns."""
    if not kind_of(case).is_sized_by_unknowns:
        return analytic_case(case, size)
    return case.updated({"solver.tolerance": 10 ** (0.5 - digits_for_unknowns(case, size, 1))})


def suits_analytic(case: Case) -> bool:
    try:
        check_case(analytic_case(case, 400))
    except WgrseError:
        return False
    return True


def convergence(
    case: Case, energies: Sequence[float], sizes: Sequence[int] | None, team: Team
) -> list[Row]:
    """For the analytic basis at `sizes`, or without them for the numerical basis.

    S is compared with the numerical basis at a tight tolerance, and κ with the exact equation.
    """
    case = case.ports_only()
    share = resources.share_of(team)
    jobs = []
    for energy in energies:
        single = case.at_energies([energy])
        if sizes and kind_of(case).is_sized_by_unknowns:
            variants = [(single, digits_for_unknowns(single, size, 0)) for size in sizes]
        elif sizes:
            variants = [(analytic_case(single, size), _GRADED_DIGITS) for size in sizes]
        else:
            variants = [
                (single.with_numerical_basis(), digits) for digits in kind_of(case).study_digits
            ]
        for variant, digits in variants:
            check_case(variant)
            expected = forecast(variant, variant.energy_ev)
            eigensolver = choose_eigensolver(variant, expected, share)
            model = Model(variant, [energy], Resolution(digits), eigensolver)
            jobs.append((model, expected.threads(share.cores)))
    with team.abort_on_failure(stoppable=True):
        finest = max(model.resolution.digits for model, _ in jobs)
        truths = {energy: _truth(case, energy, finest) for energy in energies}
        mine = [
            _row(model, threads, *truths[model.high])
            for model, threads in jobs[team.rank :: team.size]
        ]
    rows = [row for own in team.allgather(mine) for row in own]
    return sorted(rows, key=lambda row: (row["energy_ev"], row["size"]))


def _truth(case: Case, energy_ev: float, digits: float) -> tuple[Array, float]:
    """For a study that goes up to so many digits."""
    case = case.with_numerical_basis()
    smooth = case.guide_kind == "planar" and case.polarization == "TE" and not case.device.cells
    tolerance = float(np.clip(10**-digits, *kind_of(case).study_tolerances))
    tight = case.updated({"solver.tolerance": 1e-10 if smooth else tolerance})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # its estimate goes into the table
        spectrum = solve(tight.at_energies([energy_ev]))
    guided = np.isfinite(spectrum.n_eff[0]).ravel()
    return spectrum.S[0][np.ix_(guided, guided)], float(spectrum.error[0])


def _watched(model: Model, expansion: Expansion) -> list[Section]:
    """The first section, if any, whose guided κ can be set beside the exact equation's."""
    for section in () if model.discretisation.unknowns else model.case.device.uniform_sections:
        eps = section.eps(model.high)
        dielectric = np.all(eps.real > 0) and not eps.imag.any()
        if section != model.reference and dielectric and expansion.basis.ports(section).count:
            return [] if model.case.solver.guided_only else [section]
    return []


def _row(model: Model, threads: int, truth: Array, uncertainty: float) -> Row:
    start, kappa_errors = time.perf_counter(), []
    with blas_threads(threads):
        expansion = model.expansion(model.high)
        watched = _watched(model, expansion)
        cascade = LayerCascade(
            expansion, [model.root], expansion.surviving_states(model.gap), watched
        )
        for section in watched:
            modes = expansion.modes(section)
            ports = expansion.basis.ports(section)
            exact = wavenumber(model.high) * ports.lead.n_eff[ports.involved]
            found = modes.kappa[expansion.guided(section, modes.kappa)]
            kappa_errors = np.abs(found / exact - 1).tolist()
            cascade.supply(section, modes)
        difference = full_matrix(cascade.piece(model.root)) - truth
    return {
        "energy_ev": model.high,
        "size": model.discretisation.unknowns or expansion.basis.size,
        "order": expansion.basis.order,
        "seconds": time.perf_counter() - start,
        "s_error": float(np.abs(difference).max()),
        "s_relative_error": float(np.linalg.norm(difference, 2) / np.linalg.norm(truth, 2)),
        "kappa_error": max(kappa_errors, default=None),
        "reference_uncertainty": uncertainty,
    }


def fitted_order(rows: Sequence[Row], column: str) -> float | None:
    """The slope against size on logarithmic axes, over the rows above the noise."""
    usable = [
        (row["size"], row[column])
        for row in rows
        if (row[column] or 0) > (3 * row["reference_uncertainty"] if column[:2] == "s_" else 1e-13)
    ]
    if len({size for size, _ in usable}) < 2:
        return None
    return float(np.polyfit(*np.log(usable).T, 1)[0])  # type: ignore[call-overload]
