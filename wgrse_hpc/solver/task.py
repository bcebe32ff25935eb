"""Solves one task, a single point or an interval of them, to the tolerance."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from wgrse_hpc import checkpoints
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.bends.margins import lightest_k, slowest_tail, tail_error
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.interpolation import chebyshev
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results.spectrum import Layout, Rows
from wgrse_hpc.solver import refinement
from wgrse_hpc.solver.dipoles import with_dipoles
from wgrse_hpc.solver.passivity import excess_gain
from wgrse_hpc.solver.port_misfit import PortMisfit
from wgrse_hpc.solver.refinement import by_row
from wgrse_hpc.solver.round_off import RoundOff
from wgrse_hpc.solver.sampling import panel_count, sampler
from wgrse_hpc.units import Array

# A resonance between the nodes shows only by its tails, so even loose tolerances look this closely.
LOOSEST_TARGET = 1e-8
_TAIL_ENERGIES = 3
_KEPT_MODELS = list[list[Model]]()
_SHARE_WEIGHT = 0.01  # a TE fraction need not be interpolated as closely as n_eff


@contextmanager
def keeping_models() -> Iterator[list[Model]]:
    """Those of all levels that this rank solves meanwhile, which a gradient can go on from."""
    _KEPT_MODELS.append(kept := list[Model]())
    try:
        yield kept
    finally:
        _KEPT_MODELS.pop()


def solve_task(
    case: Case, at: Array, energies: Array, modes: int, eigensolver: str, team: Team
) -> Rows:
    if not case.pinned:
        return solve_chain(case, at, energies, modes, eigensolver, team)
    from wgrse_hpc.solver.networks import solve_network  # which solves its chains here

    return solve_network(case, at, energies, modes, eigensolver, team)


def solve_chain(
    case: Case, at: Array, energies: Array, modes: int, eigensolver: str, team: Team
) -> Rows:
    """`at` and `energies` are [point]. The energies rise, and the leads keep their modes.

    In a scan they do so within each combination, and those are alike enough to share a basis.
    """
    variants = []
    if case.scan:
        numbers = at // len(case.energy_ev)
        variants = [case.combination(number) for number in dict.fromkeys(numbers.tolist())]
        energies = energies[: len(at) // len(variants)]
        case = max(variants, key=lambda variant: variant.device.body.length)
    copies, variants = len(variants) or 1, variants if len(variants) > 1 else []
    layout = Layout.of(case, modes)
    columns = layout.blank(len(at))
    del columns["done"]
    ports = leads.port_places(case, energies[0], modes)
    if max(lead.width for lead in leads.leads(case, energies[0])) > modes:
        raise WgrseError(
            f"a mode is guided only very close to {energies[0]:g} eV; sweep that apart"
        )
    if not (len(ports) or case.dipoles):
        columns["direct"][:] = 1
        return Rows(at, columns)
    if case.dipoles:
        answer, purcell, beta = with_dipoles(
            case, variants, energies, partial(_refined, eigensolver=eigensolver, team=team)
        )
        for number, name in enumerate(layout.dipoles):
            columns[f"dipoles/{name}/purcell"][:] = purcell[:, number]
            columns[f"dipoles/{name}/beta"][:, ports] = beta[:, number]
    elif kind_of(case).refinable:
        answer = _refined(case, variants, energies, eigensolver, team)
    else:
        answer = _at_fixed_size(case, variants, energies[0], eigensolver, team)
    if not np.isfinite(answer.values).all():
        raise WgrseError(f"S is not finite near {energies[0]:g} eV; does a material amplify?")
    values = by_row(answer.values)[..., : len(ports)]
    counts = len(ports), len(case.beams), 2 * case.radiation
    s, beams, powers, _ = np.split(values, np.cumsum(counts), axis=1)
    columns["S"][:, ports[:, None], ports] = s
    for index, name in enumerate(layout.beams):
        columns[f"beams/{name}"][:, ports] = beams[:, index]
    if case.radiation:
        columns["radiated"][:, ports] = powers.real.swapaxes(1, 2)
    for name, part in port_columns(case, energies, team).items() if len(ports) else ():
        columns[name].reshape(len(at), -1)[:, ports] = np.tile(part, (copies, 1))
    for name in ("error", "order", "direct", "basis_size"):
        columns[name][:] = np.tile(getattr(answer, name), copies)
    return Rows(at, columns)


def port_columns(case: Case, energies: Array, team: Team) -> dict[str, Array]:
    """The columns that describe them, each [energy, port]."""
    if all(lead.exact for lead in leads.leads(case, energies[0])):
        n_eff = chebyshev.interpolated(
            partial(leads.effective_indices, case), energies, 1, 1e-13, 1e-11
        )[0]
        return {"n_eff": n_eff.real, "n_eff_imag": n_eff.imag}

    def at(energy_ev: float) -> list[Array]:
        ends = leads.leads(case, energy_ev)
        shares = (_SHARE_WEIGHT * np.asarray(own.te_fraction) for own in ends)
        return [np.hstack([*(own.n_eff for own in ends), *shares])]

    def both(some: Array) -> Array:
        return np.array(team.map(at, some.tolist()))[:, 0]

    target = 1e-3 * min(case.solver.tolerance, 1e-4)
    n_eff, shares = np.hsplit(chebyshev.interpolated(both, energies, 1, target, 10 * target)[0], 2)
    return {
        "n_eff": n_eff.real,
        "n_eff_imag": n_eff.imag,
        "te_fraction": shares.real / _SHARE_WEIGHT,
    }


def _at_fixed_size(
    case: Case, variants: list[Case], energy_ev: float, eigensolver: str, team: Team
) -> refinement.Answer:
    """One solve at the size asked for, which gives no estimate."""
    model = Model(case, [energy_ev], refinement.first_resolution(case), eigensolver, None, variants)
    expansion = model.expansion(energy_ev, team)
    name = None if variants or team.size > 1 else model.discretisation.fingerprint
    values = checkpoints.recalled(name, energy_ev, lambda: [model.responses(expansion, team)])[0][
        None
    ]
    order, size = (
        np.full(1, -(-expansion.basis.order // model.discretisation.classes)),
        np.full(1, case.solver.size),
    )
    return refinement.Answer(values, np.full(1, np.nan), order, np.ones(1, bool), size)


def _refined(
    case: Case, variants: list[Case], energies: Array, eigensolver: str, team: Team
) -> refinement.Answer:
    tolerance = case.solver.tolerance
    floor = refinement.round_off(case, energies[-1])
    target = max(min(tolerance / 30, LOOSEST_TARGET), floor)
    target = max(target, case.needs_field * kind_of(case).economy.radiating_share * tolerance)
    misfit, latest = PortMisfit(), list[Model]()

    def evaluate(resolution: Resolution, active: Array) -> refinement.Level | None:
        some = energies[active]
        model = Model(case, some, resolution, eigensolver, None, variants, *latest)
        if model.past_limits:
            return None
        latest[:] = [model]
        for kept in _KEPT_MODELS:
            kept.append(model)
        model.prepare(team)
        sample, exact = sampler(model, len(some), team)
        noise = max(tolerance / 10, 30 * floor)
        values, lost, sampled = chebyshev.interpolated(
            sample, some, panel_count(model), target, noise
        )
        model.discretisation.observe(some, values)
        lost += misfit.hidden_error(model, team)
        round_off = RoundOff(case, sample, some, values, sampled)
        return refinement.Level(
            values,
            model,
            lost,
            sampled & exact,
            round_off=lambda points: round_off.at(energies[points]),
            fit_error=model.discretisation.fit_error,
            least_error=excess_gain(case, some, values[..., : -1 if case.dipoles else None]),
        )

    unseen = np.max([_tail_errors(own, energies) for own in variants or [case]], axis=0)
    left = tolerance * max(1 - (unseen.max() / tolerance) ** 2, 0.25) ** 0.5
    aim = max(left, unseen.min() / 2)  # a finer mesh would change nothing
    with np.errstate(over="ignore", invalid="ignore"):
        answer = refinement.refine(
            evaluate, len(energies), refinement.first_resolution(case), aim, floor
        )
    # The levels see a part of the same error, so the two do not simply add.
    error = np.hypot(answer.error, unseen)
    if case.radiates:
        error = np.maximum(error, max(team.allgather(max(latest[0].hidden_errors))))
    return answer._replace(error=error)


def _tail_errors(case: Case, energies: Array) -> Array:
    """As [energy]. Within an interval a tail shortens steadily, so a few energies give them all."""
    if not case.device.bends:
        return np.zeros(len(energies))
    device, some = case.device, np.unique(np.linspace(energies[0], energies[-1], _TAIL_ENERGIES))
    squares = [slowest_tail(leads.leads(case, energy), energy) ** 2 for energy in some.tolist()]
    k, dimensions = lightest_k(device, energies[-1]), 1 + len(kind_of(case).across)
    rates = np.sqrt(np.interp(energies, some, squares))
    return tail_error(device, k, rates, dimensions)
