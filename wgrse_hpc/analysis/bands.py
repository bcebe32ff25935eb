"""The Bloch modes of a period that is repeated without end."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.template import varies_along
from wgrse_hpc.device.geometry import OWN_MODES, SIDES, Repeat, section_at
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.jobs.common_case import CaseSource, common_case
from wgrse_hpc.jobs.slips import warn_of_slips
from wgrse_hpc.modal.grouping import clusters, nearest_partners
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.scattering.blocks import as_block
from wgrse_hpc.scattering.cascade import LayerCascade
from wgrse_hpc.solver import refinement
from wgrse_hpc.units import HC_EV_NM, Array, wavenumber

_PERIODS = 64  # that the basis is made for
_LEAST_SHARE = 0.25  # of a Bloch mode that must lie in the guided modes
_SURE_SHARE = 0.9  # above which a mode at the light line is no state of the continuum
_GROUP_STEP = 1e-6  # relative; round-off and the third derivative both stay small
_COINCIDENT = 1e-8  # factors; the eigensolver returns any mixture of closer modes
_STANDING, _TRAVELLING = 0.1, 0.9  # a mode's net flux over the power that goes both ways


class _Solutions(NamedTuple):
    """The forward modes of one period."""

    factors: Array  # [mode]
    shares: Array  # [port, mode]
    flux: Array  # [mode]: net, over the power that goes both ways


@dataclass(frozen=True)
class BlochMode:
    """A wave that one period Λ multiplies by its `factor`, exp(iKΛ)."""

    factor: complex  # exp(iKΛ)
    n_eff: float  # Re K / k0, in the zone of the guided mode that it continues
    n_eff_imag: float
    group_index: float  # NaN in a gap
    loss_db_per_um: float  # the decay of its power; in a gap, by reflection
    in_gap: bool
    error: float  # estimated, of the factor


@dataclass(frozen=True)
class Bands:
    """The forward modes at one frequency, least damped first."""

    energy_ev: float
    wavelength_nm: float
    period_nm: float
    modes: list[BlochMode]


def bloch_bands(case: CaseSource, *, comm: Any = None) -> list[Bands]:
    """The modes that one period Λ multiplies by exp(iKΛ), at each of the sweep's frequencies.

    Args:
        case: its period is that of the first repeat, or else the whole device.
        comm: an mpi4py communicator, whose ranks share the frequencies.
    """
    team = Team(comm)
    case = _endless(common_case(team, case))
    with blas_threads(1), team.abort_on_failure(stoppable=True):
        mine = [_bands(case, float(energy)) for energy in case.energy_ev[team.rank :: team.size]]
    everyones = team.allgather(mine)
    found = [everyones[i % team.size][i // team.size] for i in range(len(case.energy_ev))]
    worst = max((mode.error for bands in found for mode in bands.modes), default=0)
    if worst > case.solver.tolerance:
        warnings.warn(
            f"the tolerance {case.solver.tolerance:g} was not reached: a factor's estimated "
            "error is "
            f"{worst:.1e}. Factors converge slowly at a band's edge, and near a cut-off",
            AccuracyWarning,
            stacklevel=2,
        )
    return found


def _endless(case: Case) -> Case:
    case.refuse_scan("bands")
    if case.auto_points:
        raise WgrseError(f'sweep.{case.quantity}.points = "auto": bands need a number of points')
    if case.solver.guided_only:
        raise WgrseError("solver.guided_only = true: bands need the radiation; set it to false")
    case.refuse_pins("Bloch bands")
    case = case.written_out()
    device = case.to_dict()["device"]
    period = next(
        (layer["layers"] for layer in device["layers"] if "layers" in layer), device["layers"]
    )
    if varies_along(period, case.to_dict()["sections"]):
        warnings.warn("the repeat's periods differ; these are the first one's bands", stacklevel=3)
    layers = [{"repeat": _PERIODS, "layers": [{"repeat": 1, "layers": period}]}]
    ends = (device[side] for side in SIDES if getattr(case.device, side).edges)
    lead = next(ends, "plain")
    # Bloch modes belong to no arm.
    kept = {} if case.device.ports.arms else device
    case = (
        case.ports_only()
        .with_numerical_basis()
        .updated({"device": kept | {"left": lead, "right": lead, "layers": layers}})
    )
    if not case.device.body.length:
        raise WgrseError("device.layers: the period has no length")
    check_case(case)
    warn_of_slips(case)
    return case


def _bands(case: Case, energy_ev: float) -> Bands:
    period, latest = case.device.body.length / _PERIODS, list[Model]()
    count, before = leads.mode_counts(case, energy_ev)[0], list[Array]()

    def evaluate(resolution: Resolution, ports: Array) -> refinement.Level | None:
        model = Model(case, [energy_ev], resolution, "lapack", FieldNeeds(bloch=True), (), *latest)
        if model.past_limits:
            return None
        factors, shares, _ = _forward_modes(model, energy_ev)
        # Each port's own continuation, so that two levels are compared mode by mode.
        _, chosen = scipy.optimize.linear_sum_assignment(shares, maximize=True)
        if before:  # two supermodes may have equal shares in two Bloch modes
            chosen = chosen[nearest_partners(before[0], factors[chosen])]
        latest[:], factors, shares = [model], factors[chosen], shares[:, chosen].sum(axis=0)
        before[:] = [factors]
        continuum = _at_light_line(case, energy_ev, factors) & (shares < _SURE_SHARE)
        values = np.where((shares > _LEAST_SHARE) & ~continuum, factors, 0)[ports]
        return refinement.Level(values, model)

    if not count:
        return Bands(energy_ev, HC_EV_NM / energy_ev, period, [])
    start, floor = refinement.first_resolution(case), refinement.round_off(case, energy_ev)
    answer = refinement.refine(evaluate, count, start, case.solver.tolerance, floor)
    near = [_forward_modes(latest[0], energy_ev * (1 + way * _GROUP_STEP)) for way in (-1, 1)]
    places = [nearest_partners(before[0], own.factors) for own in near]
    phase, modes = wavenumber(energy_ev) * period, []
    for port, (factor, error) in enumerate(zip(answer.values.tolist(), answer.error.tolist())):
        if factor:
            below, above = (own.factors[place[port]] for own, place in zip(near, places))
            damping, angle = -math.log(abs(factor)), float(np.angle(factor))
            turns = round((_mean_index(case, energy_ev, port) * phase - angle) / (2 * np.pi))
            in_gap = damping > max(abs(math.sin(angle)), 3 * error)
            in_gap &= bool(near[0].flux[places[0][port]] < _TRAVELLING)
            group_index = (
                math.nan if in_gap else float(np.angle(above / below)) / (2 * _GROUP_STEP * phase)
            )
            loss = 20 / math.log(10) * damping / period * 1000
            modes.append(
                BlochMode(
                    factor,
                    (angle + 2 * np.pi * turns) / phase,
                    damping / phase,
                    group_index,
                    loss,
                    in_gap,
                    error,
                )
            )
    # Modes that are undamped to within the error keep the ports' order.
    least = 10 * max((min(mode.error, 1e-3) for mode in modes), default=0) + 1e-9
    modes.sort(key=lambda mode: max(mode.n_eff_imag * phase, least))
    return Bands(energy_ev, HC_EV_NM / energy_ev, period, modes)


def _at_light_line(case: Case, energy_ev: float, factors: Array) -> Array:
    """Which lie where a cladding's radiation begins. A port that the period cuts off dissolves
    into those states, which are no modes: they move with every change of the basis."""
    indices = np.sqrt(case.device.left.eps(energy_ev)[[0, -1], None])
    period = case.device.body.length / _PERIODS
    offsets = np.log(factors * np.exp(-1j * wavenumber(energy_ev) * period * indices))
    return ((offsets.real < offsets.imag) & (offsets.imag <= 0) & (abs(offsets) < 0.1)).any(axis=0)


def _forward_modes(model: Model, energy_ev: float) -> _Solutions:
    """With the period's block, (t a + r′ f b, r a + tᵀ f b) = (f a, b) for the waves a and b that
    go right and left at its start. The factor f is exp(iKΛ)."""
    expansion, body = model.expansion(energy_ev), model.discretisation.body_of(model.case.device)
    assert isinstance(body, Repeat)
    own = as_block(LayerCascade(expansion, [body.body], len(expansion.p)).piece(body.body))
    count, guided = min(own.through.shape), np.arange(expansion.guided_count)
    left, through, right = (matrix[:count, :count] for matrix in own)
    one, zero = np.eye(count), np.zeros((count, count))
    weights = np.block([[one, -right], [zero, -through.T]])
    with np.errstate(all="ignore"):
        factors, duals, vectors = scipy.linalg.eig(
            np.block([[through, zero], [left, -one]]), weights, left=True
        )
        duals, damping = weights.T @ duals.conj(), -np.log(np.abs(factors))
        _part_coincident(factors, duals, vectors, guided, np.flatnonzero(np.abs(damping) < 3))
        products = duals * vectors
        shares = (products[guided] + products[count + guided]) / products.sum(axis=0)
        shares = np.nan_to_num(np.abs(shares))
        ahead, back = ((np.abs(vectors[start + guided]) ** 2).sum(axis=0) for start in (0, count))
        flux = np.nan_to_num((ahead - back) / (ahead + back))
    by_decay = np.abs(damping) > min(100 * 10**-model.resolution.digits, 1e-3)
    if any(np.imag(material.eps(energy_ev)) < 0 for material in model.case.device.materials):
        # With gain a forward mode may grow. Only in a gap does its decay still tell its way.
        near_edge = np.abs(damping) > np.abs(np.sin(np.angle(factors)))
        in_gap = np.abs(flux) < np.where(near_edge, _TRAVELLING, _STANDING)
        by_decay &= in_gap | (shares.sum(axis=0) < _LEAST_SHARE)
    forward = np.isfinite(damping) & np.where(by_decay, damping > 0, flux > 0)
    ports = expansion.basis.ports(expansion.basis.reference).count
    return _Solutions(factors[forward], shares[:ports, forward], flux[forward])


def _part_coincident(
    factors: Array, duals: Array, vectors: Array, guided: Array, among: Array
) -> None:
    """Among equal factors, parts forward from backward modes, and makes the duals match them."""
    for cluster in clusters(factors[among], _COINCIDENT):
        if len(same := among[cluster]) > 1:
            span = np.linalg.qr(vectors[:, same])[0]
            ahead, back = span[guided], span[len(span) // 2 + guided]
            span = span @ np.linalg.eigh(ahead.conj().T @ ahead - back.conj().T @ back)[1]
            vectors[:, same] = span
            duals[:, same] = duals[:, same] @ np.linalg.pinv(span.T @ duals[:, same])


def _mean_index(case: Case, energy_ev: float, port: int) -> float:
    """Along the period, of the mode of that number where there is one."""
    body = case.device.body
    found = []
    for z in (np.arange(16) + 0.5) / 16 * body.length / _PERIODS:
        ports = kind_of(case).ports(section_at(body, z), energy_ev, OWN_MODES)
        found.append(ports.n_eff[port].real if port < ports.count else ports.cutoff_index)
    return float(np.mean(found))
