"""Solves a task of a layout with pins: each distinct chain once, and then their network."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.linalg

from wgrse_hpc import checkpoints
from wgrse_hpc.case.case import Case
from wgrse_hpc.case.part import Part
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.interpolation import chebyshev
from wgrse_hpc.modal.ports import PortSet
from wgrse_hpc.model import leads
from wgrse_hpc.network import network_of
from wgrse_hpc.network.joining import GuideModes, Solved, Wiring
from wgrse_hpc.network.network import Chain, Network
from wgrse_hpc.network.tails import Tails
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results.spectrum import Layout, Rows
from wgrse_hpc.solver import intervals
from wgrse_hpc.solver.task import port_columns, solve_chain
from wgrse_hpc.units import HBAR_C_EV_NM, Array

_WORTH_THE_FACES = 1 / 3  # of an error that is too large, that leaving them out has made
_CLOSER = 1 / 3  # of the tolerance, for a second try without them
_DESCRIBED = "order", "direct", "basis_size"


def solve_network(
    case: Case, at: Array, energies: Array, modes: int, eigensolver: str, team: Team
) -> Rows:
    """As `solve_chain`. In a scan all points are of one combination."""
    case = case.combination(int(at[0]) // len(case.energy_ev))
    tolerance, network = case.solver.tolerance, network_of(case)
    for is_first in (True, False, False):
        wiring, guides, described = wired(network, energies, eigensolver, team)
        modes_kept, tails = min(modes, wiring.modes), tails_at(network, energies)
        joined, share = wiring.joined(tails, modes_kept), wiring.share_of_faces(tails)
        is_their_fault = (joined.error > tolerance) & (share > _WORTH_THE_FACES)
        if not team.from_root(network.is_simplified and is_their_fault.any()):
            break
        # Solving its parts more closely is far cheaper, and may make room for what is left out.
        if team.from_root(is_first and np.all(share * joined.error < (1 - _CLOSER) * tolerance)):
            network = network_of(case.updated({"solver.tolerance": _CLOSER * tolerance}))
        else:
            network = network_of(case, with_far_faces=True)
    columns = Layout.of(case, modes).blank(len(at)) | described
    del columns["done"]
    for number, link in enumerate(network.outlets):
        n_eff, te_fraction = (own[:, :modes_kept] for own in guides[link.guide][:2])
        columns["n_eff"][:, number, :modes_kept] = n_eff.real
        columns["n_eff_imag"][:, number, :modes_kept] = n_eff.imag
        if "te_fraction" in columns:
            columns["te_fraction"][:, number, :modes_kept] = te_fraction
    places = (modes * np.arange(len(network.pins))[:, None] + np.arange(modes_kept)).ravel()
    columns["S"][:, places[:, None], places] = joined.s
    absent = np.isnan(columns["n_eff"]).reshape(len(at), -1)
    columns["S"][absent[:, :, None] | absent[:, None]] = complex(np.nan, np.nan)
    columns["error"] = np.where(absent.all(axis=1), np.nan, joined.error)
    return Rows(at, columns)


def wired(
    network: Network, energies: Array, eigensolver: str, team: Team
) -> tuple[Wiring, dict[Part, GuideModes], dict[str, Array]]:
    """With the guides' modes, and the columns that say how the largest chain was solved."""
    modes = max(leads.most_modes(guide, energies) for guide in network.guides) or 1
    guides = {guide: _modes_of(guide, energies, modes, team) for guide in network.guides}
    jobs = [
        (chain, task) for chain in network.chains for task in tasks_of(network, chain, energies)
    ]
    found = dict[int, Sequence[Array]]()
    for number, sharers in team.in_groups(len(jobs)):
        chain, task = jobs[number]
        own = [guides[guide].n_eff[task] for guide in chain.guides]
        solve = partial(_between_pins, chain, energies[task], own, eigensolver, sharers)
        name = checkpoints.digest(chain.case.to_dict(), energies[task])
        found[number] = _kept(name, solve, sharers) if len(jobs) > 1 else solve()
    results = {number: own for part in team.allgather(found) for number, own in part.items()}
    chains = dict[Chain, Solved]()
    described = {name: np.zeros(len(energies), np.int32) for name in _DESCRIBED}
    described["direct"] = np.ones(len(energies), np.int8)
    for number, (chain, task) in enumerate(jobs):
        s, error, order, direct, size = results[number]
        blank = np.zeros((len(energies), *s.shape[1:]), complex), np.zeros(len(energies))
        solved = chains.setdefault(chain, Solved(*blank))
        solved.s[task], solved.error[task] = s, error
        described["order"][task] = np.maximum(described["order"][task], order)
        described["basis_size"][task] = np.maximum(described["basis_size"][task], size)
        described["direct"][task] &= direct
    return Wiring(network, energies, chains, guides), guides, described


def _kept(name: str, solve: Callable[[], Sequence[Array]], team: Team) -> Sequence[Array]:
    """By an earlier run of the same task; or else solved now."""
    if (found := team.from_root(None if team.rank else checkpoints.load(name))) is not None:
        return found
    solved = solve()
    if not team.rank and checkpoints.is_due():
        checkpoints.save(name, solved)
    return solved


def tasks_of(network: Network, chain: Chain, energies: Array) -> list[Array]:
    """A lone chain's tasks are the job's own; a network's job is one task for all its chains."""
    if len(network.members) == 1:
        return [np.arange(len(energies))]
    return intervals.divide(chain.case, energies, leads.most_modes(chain.case, energies) or 1)


def tails_at(network: Network, energies: Array) -> Tails:
    guides = [link.guide for link in network.outlets]
    width = min(
        np.ptp(leads.leads(own, energies.max())[0].core_spans or [(0, 0)]) for own in guides
    )
    each = (Tails.of(guides, float(e), width) for e in {energies.min(), energies.max()})
    return min(each, key=lambda tails: tails.decay)


def _modes_of(guide: Part, energies: Array, modes: int, team: Team) -> GuideModes:
    n_eff = np.full((len(energies), modes), complex(np.nan, np.nan))
    te_fraction, signs = np.full(n_eff.shape, np.nan), np.ones(modes)
    rising = np.argsort(energies, kind="stable")
    cutoffs = leads.cutoffs(guide, float(energies.min()), float(energies.max()))
    for task in np.split(rising, np.unique(np.searchsorted(energies[rising], cutoffs))):
        if len(task) and (ports := leads.leads(guide, energies[task[0]])[0]).count:
            columns, places = (
                port_columns(guide, energies[task], team),
                (task[:, None], ports.slots),
            )
            own = {name: values[:, : ports.count] for name, values in columns.items()}
            n_eff[places] = own["n_eff"] + 1j * own["n_eff_imag"]
            te_fraction[places] = own.get("te_fraction", np.nan)
            signs[ports.slots] = _mirror_signs(guide, 0, ports)
    ports = leads.leads(guide, float(energies.max()))[0]
    has_more = len(ports.lead.n_eff) > ports.count
    return GuideModes(n_eff, te_fraction, signs, kind_of(guide).n_eff_error, has_more)


def _mirror_signs(case: Case, lead: int, ports: PortSet) -> Array:
    """As they are at one energy, so that all tasks agree."""
    usual = leads.leads(case, float(case.energy_ev.max()))[lead]
    signs = dict(zip(ports.slots, ports.mirror_signs)) | dict(zip(usual.slots, usual.mirror_signs))
    return np.array([signs[slot] for slot in ports.slots])


def _between_pins(
    chain: Chain, energies: Array, n_effs: Sequence[Array], eigensolver: str, team: Team
) -> list[Array]:
    """S, [point, port, port], its error, and the columns `_DESCRIBED`.

    Args:
        n_effs: of each end's own guide, [point, mode].
    """
    case, ends, modes = chain.case, chain.chart.ends, n_effs[0].shape[1]
    sets = leads.leads(case, energies[0])
    width, k0 = max(ports.width for ports in sets) or 1, energies / HBAR_C_EV_NM
    columns = solve_chain(
        case, np.arange(len(energies)), energies, width, eigensolver, team
    ).columns
    shift = np.zeros((len(energies), len(ends) * modes, len(sets) * width), complex)
    for lead, ports in enumerate(sets):
        own = sorted((end.across, number) for number, end in enumerate(ends) if end.lead == lead)
        if not (own and ports.count):
            continue
        _check_arms(chain, ports, len(own))
        common = min(ends[number].beyond_nm for _, number in own) * (len(own) > 1)
        mixed = _inwards(case, lead, energies, common) if common else np.eye(ports.count)[None]
        is_mirrored = lead == 1 or (lead > 1 and case.device.side_faces[lead - 2] == 0)
        signs = _mirror_signs(case, lead, ports) if is_mirrored else np.ones(ports.count)
        for port, slot in enumerate(ports.slots):
            mode, arm = divmod(slot, len(own))
            if mode < modes:
                number = own[arm][1]
                rest = ends[number].beyond_nm - common
                phases = np.nan_to_num(np.exp(-1j * k0 * n_effs[number][:, mode] * rest))
                row = signs[port] * phases[:, None] * mixed[:, port]
                shift[:, number * modes + mode, lead * width + np.array(ports.slots)] = row
    s = shift @ np.nan_to_num(columns["S"]) @ shift.swapaxes(1, 2)
    moved = 2 * max(abs(end.beyond_nm) for end in ends) * kind_of(case).n_eff_error
    return [s, np.nan_to_num(columns["error"]) + k0 * moved, *(columns[n] for n in _DESCRIBED)]


def _check_arms(chain: Chain, ports: PortSet, count: int) -> None:
    if (len(ports.arms) or 1) != count:
        raise WgrseError(
            f"layout.pins: {count} pin(s) side by side have {len(ports.arms) or 1} core(s); each "
            "needs one core of its own"
        )


def _inwards(case: Case, lead: int, energies: Array, distance: float) -> Array:
    """Moves the plane of ports that are arms, and may still couple; as [point, port, port]."""

    def indices(some: Array) -> Array:
        each = (leads.leads(case, energy)[lead] for energy in some.tolist())
        return np.array([(p.mixing.T * p.lead.n_eff[p.involved]) @ p.mixing for p in each])

    target = 1e-4 * min(case.solver.tolerance, 1e-4)
    matrices = chebyshev.interpolated(indices, energies, 1, target, 100 * target)[0]
    return scipy.linalg.expm(-1j * distance / HBAR_C_EV_NM * energies[:, None, None] * matrices)
