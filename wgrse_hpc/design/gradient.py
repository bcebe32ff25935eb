"""Gradients of S, of the beams and of an objective, by any variables that describe a device."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgrse_hpc.accuracy import leads, refinement
from wgrse_hpc.accuracy.model import Model
from wgrse_hpc.basis.mesh import Resolution
from wgrse_hpc.basis.outline import outline
from wgrse_hpc.case.case import Case
from wgrse_hpc.case.expressions import Variable
from wgrse_hpc.case.template import Place, normal_place, spelt
from wgrse_hpc.case.validation import plain_data
from wgrse_hpc.design.adjoint import derivatives
from wgrse_hpc.design.numbers import Numbers
from wgrse_hpc.design.objective import Objective
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.jobs.common_case import CaseSource, common_case
from wgrse_hpc.jobs.solve import solve
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

Chain = dict[Place, dict[int, float]]  # the slopes of each number of a case, by the variables


@dataclass(frozen=True, eq=False)
class Derivatives:
    """They are ordered and padded as the spectrum's arrays, with the variables last."""

    spectrum: Spectrum
    variables: list[str]
    dS: Array  # [point, out, in, variable]
    dbeams: dict[str, Array]  # each [point, in, variable]


@dataclass(frozen=True, eq=False)
class Gradient:
    value: float
    error: float  # estimated, of the value
    gradient: dict[str, float | list[float]]


class Slopes(NamedTuple):
    """At one frequency."""

    values: Array  # [row, port]: S, and the beams under it
    slopes: Array  # [row, port, variable]


def variables_of(case: Case, names: Collection[str]) -> list[Variable]:
    for name in names:
        if name not in case.parameters:
            raise WgrseError(f"unknown parameter {name!r}; {suggestion(name, case.parameters)}")
    own = ((name, case.parameters[name]) for name in names)
    return [
        (name, i)
        for name, value in own
        for i in (range(len(value)) if isinstance(value, list) else [None])
    ]


def chain_of(case: Case, variables: Sequence[Variable]) -> Chain:
    index = {variable: number for number, variable in enumerate(variables)}
    found = {
        place: {index[v]: s for v, s in own.items() if v in index}
        for place, own in case.slopes().items()
    }
    return {place: own for place, own in found.items() if own}


def designable(case: Case) -> Case:
    if case.scan or case.auto_points or case.solver.guided_only or case.solver.basis != "numerical":
        raise WgrseError(
            "gradients need the numerical basis and fixed points: "
            'no scan, points = "auto" or guided_only'
        )
    case = case.updated({"output": None}) if case.radiation else case
    check_case(case)
    return case


def slopes_over(
    case: Case,
    chain: Chain,
    count: int,
    beams: Collection[str],
    resolutions: Sequence[Resolution],
    team: Team,
) -> list[Slopes]:
    """At each of the sweep's frequencies, which the ranks share."""
    numbers = Numbers(case, chain)
    low, high = outline(case.device).extent or (0, 0)

    def at(point: int) -> list[Array]:
        energy, reach = float(case.energy_ev[point]), refinement.reach_of(case)
        if numbers.moves:
            rim = 0.5 / wavenumber(energy) / case.device.largest_index(energy)
            reach = reach._replace(x_nm=(low - rim, high + rim), moving=True)
        if not sum(leads.mode_counts(case, energy)):
            return [np.zeros((len(beams), 0)), np.zeros((len(beams), 0, count))]
        with phase("cascade"):
            values, changes = derivatives(
                Model(case, [energy], resolutions[point], "lapack", reach), numbers, energy, beams
            )
        slopes = np.zeros((*values.shape, count), complex)
        for place, own in chain.items():
            slopes[..., list(own)] += changes[place][..., None] * list(own.values())
        return [values, slopes]

    with blas_threads(1):
        return [Slopes(*each) for each in team.map(at, range(len(case.energy_ev)), guarded=True)]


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
        case, names = common_case(team, made), [str(i) for i in range(len(vector))]
        chain = _chain_by_differences(device, vector, made, case)
    else:
        case = common_case(team, device)
        chosen: Any = case.parameters if by is None else [by] if isinstance(by, str) else by
        variables = variables_of(case, chosen)
        names, chain = (
            [spelt((name,) if i is None else (name, i)) for name, i in variables],
            chain_of(case, variables),
        )
    bare, beams = designable(case), [beam.name for beam in case.beams]
    spectrum = solve(case, comm=comm)
    found = slopes_over(bare, chain, len(names), beams, resolutions_of(bare, spectrum), team)
    size = 2 * spectrum.modes
    padded = np.full((len(found), size + len(beams), size, len(names)), complex(np.nan, np.nan))
    for point, (_, slopes) in enumerate(found):
        ports = np.flatnonzero(np.isfinite(spectrum.n_eff[point]))
        padded[point][np.ix_([*ports, *range(size, size + len(beams))], ports)] = slopes
    return Derivatives(
        spectrum, names, padded[:, :size], {b: padded[:, size + i] for i, b in enumerate(beams)}
    )


def _chain_by_differences(
    device: Callable[[Array], Any], vector: Array, made: Any, case: Case
) -> Chain:
    """Differences of the description alone; nothing is solved for them."""

    def data(of: Any) -> Any:
        of = of.plain if isinstance(of, Case) else Case(of).plain if "parameters" in of else of
        return {key: value for key, value in of.items() if key != "parameters"}

    middle, chain = data(made), Chain()
    for index, value in enumerate(vector):
        step = 1e-6 * (abs(value) + 1e-2)
        ends = {0.0: middle}
        for change in (-step, step):
            try:
                ends[change] = data(device(vector + change * (np.arange(len(vector)) == index)))
            except WgrseError:
                continue
        low, high = min(ends), max(ends)
        for place, difference in _differences(ends[low], ends[high], ()):
            place, microns = normal_place(place, case.plain)
            parts = [(place, difference.real), ((*place[:-1], 1), difference.imag)]
            for own, part in parts[: 1 + bool(difference.imag)]:
                chain.setdefault(own, {})[index] = part / (high - low) * (1000 if microns else 1)
    return chain


def _differences(old: Any, new: Any, place: Place) -> Iterator[tuple[Place, complex]]:
    try:
        if old is new or old == new:
            return
    except ValueError:  # they hold arrays
        old, new = plain_data(old), plain_data(new)
    if isinstance(old, Mapping) and isinstance(new, Mapping) and old.keys() == new.keys():
        for key in old:
            yield from _differences(old[key], new[key], (*place, key))
    elif isinstance(old, list | tuple) and isinstance(new, list | tuple) and len(old) == len(new):
        for index, (a, b) in enumerate(zip(old, new)):
            yield from _differences(a, b, (*place, index))
    elif all(isinstance(each, int | float | complex | np.number) for each in (old, new)):
        yield from [(place, complex(new - old))] * bool(new != old)
    else:
        raise WgrseError(
            f"{spelt(place)} changes its form with the vector; only numbers may change"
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
    case: Case,
    objective: Objective,
    variables: Sequence[Variable],
    resolutions: Sequence[Resolution],
    team: Team,
) -> tuple[Array, Array]:
    """The objective at each frequency, [point], and its gradient there, [point, variable]."""
    rows = []
    found = slopes_over(
        case, chain_of(case, variables), len(variables), objective.beams, resolutions, team
    )
    for energy, (values, slopes) in zip(case.energy_ev, found):
        value, weights, own = objective.at(case, values, energy)
        rows.append(
            (value, np.tensordot(weights, slopes, 2).real + [own.get(v, 0.0) for v in variables])
        )
    return np.array([row[0] for row in rows]), np.array([row[1] for row in rows])


def gathered(variables: Sequence[Variable], vector: Array) -> dict[str, Any]:
    """A vector over the variables, in the form of the parameters."""
    found: dict[str, Any] = {}
    for (name, index), value in zip(variables, vector.tolist()):
        found[name] = value if index is None else [*found.get(name, []), value]
    return found


def gradient(case: CaseSource, *, comm: Any = None) -> Gradient:
    """Of the objective in the case's [optimize], by the parameters in its `vary`."""
    team = Team(comm)
    case = designable(common_case(team, case))
    objective = Objective(case)
    assert case.optimize
    variables, spectrum = variables_of(case, case.optimize.vary), solve(case, comm=comm)
    value, error = objective_of(case, objective, spectrum)
    values, slopes = objective_slopes(
        case, objective, variables, resolutions_of(case, spectrum), team
    )
    return Gradient(value, error, gathered(variables, objective.shares(values) @ slopes))
