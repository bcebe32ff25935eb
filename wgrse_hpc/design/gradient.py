"""Gradients of S, of the beams and of an objective, by any variables that describe a device."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wgrse_hpc.case.case import Case
from wgrse_hpc.design import checked, fitted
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
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.variation import Outputs, Slopes
from wgrse_hpc.jobs.common_case import CaseSource, common_case
from wgrse_hpc.jobs.solve import solve
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.units import Array

PROMISED = 0.01  # of a gradient's largest entry


@dataclass(frozen=True, eq=False)
class Derivatives:
    """A spectrum and its derivatives, which are shaped as its arrays with the variables last."""

    spectrum: Spectrum
    variables: list[str]
    dS: Array  # [point, out, in, variable]
    dbeams: dict[str, Array]  # each [point, in, variable]
    dpurcell: dict[str, Array] = field(default_factory=dict)  # each [point, variable]


@dataclass(frozen=True, eq=False)
class Gradient:
    """The objective's `value`, and its derivative by each varied parameter."""

    value: float
    error: float  # estimated, of the value
    gradient: dict[str, float | list[float]]


def solved_with_slopes(
    case: Case,
    design: Design,
    outputs: Outputs,
    team: Team,
    judged: Callable[[list[Slopes]], Array],
) -> tuple[Spectrum, list[Slopes]]:
    """What is `judged`, [..., variable], is right to the promised share of its largest entry."""
    if not kind_of(case).is_fitted:
        spectrum = solve(case, comm=team.comm)
        resolutions = checked.resolutions_of(design.case, spectrum)
        return spectrum, checked.slopes_over(design, outputs, resolutions, team)
    adjoint = checked.adjoint_of(design)
    assert adjoint
    spectrum, levels = fitted.solved_and_compared(design.case, adjoint, outputs, team)
    spectrum = solve(case, comm=team.comm) if case.radiation else spectrum
    differenced, error, size = dict[int, list[Array]](), np.full(1, np.inf), 0.0
    noise = np.zeros((len(case.energy_ev), len(design.vector)))
    for found, earlier, factor in levels:
        new = [own for own in fitted.unfollowed(found + earlier) if own not in differenced]
        noise += checked.by_differences(design, outputs, found, new, team, True)
        differenced |= {own: [each.slopes[..., own] for each in found] for own in new}
        for variable, slopes in differenced.items():
            for one, other, slope in zip(found, earlier, slopes):
                one.slopes[..., variable] = other.slopes[..., variable] = slope
        result = judged(found)
        shaken = [
            Slopes(own.values, own.slopes + np.exp(1j * np.angle(own.values))[..., None] * more)
            for own, more in zip(found, noise)
        ]
        of_differences, size = np.abs(judged(shaken) - result), np.abs(result).max(initial=0)
        error = factor * np.abs(result - judged(earlier)) + of_differences
        if team.from_root(error.max(initial=0) <= PROMISED * size):
            return spectrum, found
        if team.from_root(of_differences.max() > PROMISED * size):
            break
    name = design.names[int(np.argmax(error.reshape(-1, error.shape[-1]).max(axis=0)))]
    raise WgrseError(
        f"the gradient cannot be had to {PROMISED:.0%} of its largest entry, which is {size:.2g}: "
        f"that by {name} stays uncertain by {error.max():.2g}. It may be too near an optimum; "
        "otherwise a tighter solver.tolerance may help"
    )


def padded(spectrum: Spectrum, found: Sequence[Slopes], outputs: Outputs) -> list[Array]:
    """The slopes of S, of the beams and of the dipoles, with the ports in their places in a result:
    [point, out, in, variable], [point, beam, in, variable] and [point, dipole, variable]."""
    size, beams, count = spectrum.S.shape[1], len(outputs.beams), found[0].slopes.shape[2]
    rows = np.full((len(found), size + beams, size, count), complex(np.nan, np.nan))
    purcell = np.zeros((len(found), len(outputs.dipoles), count))
    for point, (_, slopes) in enumerate(found):
        ports = np.flatnonzero(np.isfinite(spectrum.n_eff[point]))
        own, of_dipoles = np.split(slopes, [len(ports) + beams])
        rows[point][np.ix_([*ports, *range(size, size + beams)], ports)] = own[:, : len(ports)]
        purcell[point] = of_dipoles[:, :1].real.reshape(purcell.shape[1:])
    return [rows[:, :size], rows[:, size:], purcell]


def differentiate(
    device: CaseSource | Callable[[Array], Case | Mapping[str, Any]],
    by: Sequence[str] | ArrayLike | None = None,
    *,
    comm: Any = None,
) -> Derivatives:
    """The spectrum, and the derivatives of S, of the beams' amplitudes and of the Purcell factors.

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
    outputs = Outputs(*([own.name for own in some] for some in (case.beams, case.dipoles)))

    def every(found: list[Slopes]) -> Array:
        return np.vstack([own.slopes.reshape(own.values.size, len(design.names)) for own in found])

    spectrum, found = solved_with_slopes(case, design, outputs, team, every)
    of_s, *others = padded(spectrum, found, outputs)
    named = (dict(zip(names, own.swapaxes(0, 1))) for names, own in zip(outputs, others))
    return Derivatives(spectrum, design.names, of_s, *named)


def gradient(case: CaseSource, *, comm: Any = None) -> Gradient:
    """The slope of the objective in the case's [optimize], by the parameters in its `vary`."""
    team = Team(comm)
    case = designable(common_case(team, case))
    objective = Objective(case)
    assert case.optimize
    variables = variables_of(case, case.optimize.vary)
    corners = objective.at_corners(case)
    designs = [by_parameters(corner, variables) for corner in corners]
    objective.check(case)

    def of_corner(number: int, group: Team) -> tuple[Spectrum, Array, Array]:
        def judged(found: list[Slopes]) -> Array:
            values, slopes = objective.slopes(corners[number], variables, found)
            return objective.shares(values) @ slopes

        job = corners[number], designs[number], objective.outputs, group, judged
        spectrum, found = solved_with_slopes(*job)
        return spectrum, *objective.slopes(corners[number], variables, found)

    spectra, *each = zip(*team.among_groups(of_corner, len(corners)))
    values, slopes = map(np.concatenate, each)
    entries = gathered(variables, objective.shares(values) @ slopes)
    return Gradient(*objective.of_spectra(corners, spectra), entries)
