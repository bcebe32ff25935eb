"""A device's resonances: the poles of its response to sources inside it."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wgrse_hpc.analysis import pole_search
from wgrse_hpc.analysis.pole_search import LOWEST_Q, Found, Pole
from wgrse_hpc.analysis.pole_windows import windows_of
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.jobs.common_case import CaseSource, common_case
from wgrse_hpc.jobs.forecast import forecast, small_job_eigensolver
from wgrse_hpc.jobs.slips import warn_of_slips
from wgrse_hpc.model import leads
from wgrse_hpc.network import chains_of, network_of
from wgrse_hpc.parallel.team import ALONE, Team
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.results.port_names import side_index
from wgrse_hpc.results.spectrum import Layout, Spectrum
from wgrse_hpc.scattering.probes import PATTERNS
from wgrse_hpc.solver.task import solve_task
from wgrse_hpc.units import HC_EV_NM

_ALWAYS_SOUGHT_Q = 300.0  # however narrow the range
_LIKE_Q = 3.0  # the ratio within which two resonances may be of one family
_DOUBLET = 0.1  # of the widest spacing in a family; two that are closer are a doublet
_USUAL_SOLVES = 40  # in one window; only for showing progress


@dataclass(frozen=True)
class Resonance:
    """The pole is at energy_ev - i linewidth_ev / 2. The powers are at energy_ev.

    A resonance that grows, as gain can make it, has a negative linewidth and Q.
    """

    energy_ev: float
    wavelength_nm: float
    linewidth_ev: float
    q: float
    energy_uncertainty_ev: float
    linewidth_uncertainty_ev: float
    q_uncertainty: float
    strength: float  # the largest residue of any entry of S, over half the linewidth; or NaN
    transmission: float  # NaN if the incoming mode does not exist there
    reflection: float
    loss: float
    number: int = 1  # in its list, by rising energy
    degeneracy: int = 1  # how many in that list it cannot be told from, itself included
    free_spectral_range_nm: float = math.nan  # to the nearest others that are like it, if any
    # Where ε|E|² is greatest, if volumes were asked for. In a planar guide they are areas.
    mode_volume: float = math.nan  # in (λ/n)³
    mode_volume_um3: float = math.nan
    mode_volume_uncertainty: float = math.nan  # relative

    @property
    def pole_ev(self) -> complex:
        """The complex energy."""
        return complex(self.energy_ev, -self.linewidth_ev / 2)


class Resonances(list[Resonance]):
    """By rising energy. No resonance with a Q above `complete_above_q` is missing."""

    def __init__(self, found: Iterable[Resonance] = (), complete_above_q: float = math.inf) -> None:
        super().__init__(found)
        self.complete_above_q = complete_above_q

    def numbered(self, number: int) -> Resonance:
        if not 1 <= number <= len(self):
            raise WgrseError(
                f"resonance = {number}: the sweep's range holds {len(self)} with a Q above "
                f"{self.complete_above_q:.0f}, and they are numbered from 1"
            )
        return self[number - 1]


def find_resonances(
    source: Spectrum | CaseSource,
    *,
    mode: int = 1,
    side: str = "left",
    min_q: float | None = None,
    comm: Any = None,
    progress: Callable[[int, int], None] | None = None,
    volumes: bool | None = None,
) -> Resonances:
    """All in the range of the sweep, however weakly they couple to the ports.

    Energies are found to the case's tolerance, relative, and Q to a hundred times that.

    Args:
        source: a case, or a result for its case. The sweep's own points play no part.
        mode: the incoming mode, for which the powers are given.
        side: where it comes from.
        min_q: leave out broader ones; and warn if some above it may have been missed.
        progress: called on the first rank with the solves done, and those expected.
        volumes: whether to find the mode volumes, each of which costs about as much as the search;
            by default, if the case has dipoles.
    """
    team = Team(comm)
    case = common_case(team, source.case if isinstance(source, Spectrum) else source)
    if volumes := bool(case.dipoles) if volumes is None else volumes:
        case.refuse_pins("mode volumes")
    case = _searchable(case)
    pinned, case = case if case.pinned else None, chains_of(case, with_far_faces=True)[0]
    _check_light(pinned or case, mode, side)
    if min_q is not None and not min_q >= 0:
        raise WgrseError(f"min_q = {min_q!r}: should be a number, and not negative")
    low, high = float(case.energy_ev.min()), float(case.energy_ev.max())
    least_q = max(min_q or 0, LOWEST_Q)
    # A window is as wide as its broadest pole, so one far broader than the range is not pursued.
    sought_q = least_q if min_q else np.clip(high / (4 * (high - low)), LOWEST_Q, _ALWAYS_SOUGHT_Q)
    eigensolver = team.on_root(lambda: small_job_eigensolver(case))
    with blas_threads(1), team.abort_on_failure(stoppable=True):
        if pinned and len(network_of(pinned).members) > 1:
            found = [_of_network(pinned, eigensolver, team)]
        else:
            qs = least_q, sought_q
            found = _searched(case, qs, eigensolver, team, None if team.rank else progress)
        poles = [
            pole
            for pole in _without_repeats(found)
            if low <= pole.at.real <= high and pole.at.real >= 2 * least_q * abs(pole.at.imag)
        ]
        if pinned:
            powers = _powers_at_pins(pinned, poles, mode, side, eigensolver, team)
        else:
            powers = [_powers(case, pole, mode, side) for pole in poles]
        each = _with_spacings([_resonance(poles, index, own) for index, own in enumerate(powers)])
        each = _with_volumes(case, each, team) if volumes else each
    resonances = Resonances(each, max([least_q, *(part.complete_above_q for part in found)]))
    _warn_of_shortfalls(resonances, poles, least_q if min_q else None)
    return resonances


def _searchable(case: Case) -> Case:
    case.refuse_scan("resonances")
    case = case.with_numerical_basis().ports_only()
    if case.energy_ev.min() == case.energy_ev.max():
        raise WgrseError("resonances are sought in the range of a sweep, and this has one energy")
    case = case.updated(
        {"solver.tolerance": min(case.solver.tolerance, kind_of(case).pole_tolerance)}
    )
    check_case(case, guides=False)
    warn_of_slips(case)
    return case


def _check_light(case: Case, mode: int, side: str) -> None:
    side_index([pin.name for pin in case.pinned.pins] if case.pinned else SIDES, side)
    if mode == 1:
        return
    guides = [link.guide for link in network_of(case).outlets] if case.pinned else [case]
    if not 1 <= mode <= (most := max(leads.most_modes(own, case.energy_ev) for own in guides)):
        raise WgrseError(f"mode = {mode}: the leads have at most {most} mode(s) in this range")


def _searched(
    case: Case,
    lowest_qs: tuple[float, float],
    eigensolver: str,
    team: Team,
    progress: Callable[[int, int], None] | None,
) -> list[Found]:
    """Ranks take a window each while there are enough, and then share each window's solves.

    Args:
        lowest_qs: of the poles that are kept, and of those that the windows are made for.
    """
    min_q, sought_q = lowest_qs
    windows = list(windows_of(case, case.energy_ev.min(), case.energy_ev.max(), sought_q))
    apart = len(windows) // team.size * team.size
    turns = [(window, ALONE) for window in windows[team.rank : apart : team.size]]
    turns += [(window, team) for window in windows[apart:]]
    done, found = 0, list[list[Found]]()

    def count(solves: int) -> None:
        nonlocal done
        done += solves
        each = max(done / (len(found) + 1), _USUAL_SOLVES)
        if progress:
            progress(done, max(round(each * len(turns)), done + 1))

    for window, sharers in turns:
        found.append(pole_search.Search(case, min_q, eigensolver, sharers, count).within(window))
    if progress:
        progress(done, done)
    own = apart // team.size
    in_order = [parts for turn in zip(*team.allgather(found[:own])) for parts in turn] + found[own:]
    return [part for parts in in_order for part in parts]


def _of_network(case: Case, eigensolver: str, team: Team) -> Found:
    from wgrse_hpc.solver.network_poles import network_poles  # few runs need shapely

    found, least_q = network_poles(case, eigensolver, team)
    poles, tolerance = [], case.solver.tolerance
    for at, error in found:
        reached = error <= tolerance * min(at.real, 100 * abs(at.imag))
        poles.append(Pole(at, error, error, reached, math.nan, np.empty((0, 0))))
    return Found(poles, least_q)


def _powers_at_pins(
    case: Case, poles: list[Pole], mode: int, side: str, eigensolver: str, team: Team
) -> list[tuple[float, float, float]]:
    """As `_powers`."""
    if not poles:
        return []
    energies, places = np.unique([pole.at.real for pole in poles], return_inverse=True)
    expected = forecast(case, energies)
    columns = Layout.of(case, expected.modes).blank(len(energies))
    for task in expected.tasks:
        rows = solve_task(case, task, energies[task], expected.modes, eigensolver, team)
        for name, values in rows.columns.items():
            columns[name][task] = values
    spectrum = Spectrum.of_columns(energies, columns, case.to_dict(), {})
    ways = spectrum.transmission(mode, None, side), spectrum.reflection(mode, None, side)
    return [(t, r, 1 - t - r) for t, r in np.transpose(ways)[places].tolist()]


def _with_spacings(found: list[Resonance]) -> list[Resonance]:
    """The two of a doublet, and those of another family of modes, are no neighbours."""
    wavelengths, qs = (
        np.array([getattr(own, key) for own in found]) for key in ("wavelength_nm", "q")
    )
    spaced = []
    for own in found:
        is_alike = (qs / own.q < _LIKE_Q) & (own.q / qs < _LIKE_Q) & (qs / own.q > 0)
        offsets = (wavelengths - own.wavelength_nm)[is_alike]
        steps = np.abs(np.diff(np.sort(offsets))).max(initial=0)
        least = max(_DOUBLET * steps, 2 * own.wavelength_nm / abs(own.q))
        nearest = [
            min(side, default=math.nan)
            for side in (offsets[offsets > least], -offsets[offsets < -least])
        ]
        spacing = float(np.nanmean(nearest)) if np.isfinite(nearest).any() else math.nan
        spaced.append(replace(own, free_spectral_range_nm=spacing))
    return spaced


def _with_volumes(case: Case, found: list[Resonance], team: Team) -> list[Resonance]:
    from wgrse_hpc.analysis.mode_volume import mode_volume  # which is given what is found here

    def volume(resonance: Resonance) -> list[Any]:
        try:
            return [np.array(mode_volume(case, resonance))]
        except WgrseError:  # a broad pole need not settle in a window of its own
            return [np.full(3, np.nan)]

    names = "mode_volume", "mode_volume_um3", "mode_volume_uncertainty"
    each = zip(found, team.map(volume, found))
    return [replace(own, **dict(zip(names, sizes.real.tolist()))) for own, (sizes,) in each]


def _are_alike(first: Pole, second: Pole) -> bool:
    offset = first.at - second.at
    return (
        abs(offset.real) <= first.energy_error + second.energy_error
        and abs(offset.imag) <= first.depth_error + second.depth_error
    )


def _without_repeats(found: list[Found]) -> list[Pole]:
    """By rising energy. A pole on the border of two windows is in both."""
    kept, before = list[Pole](), list[Pole]()
    for part in found:
        for pole in part.poles:
            twins = [i for i, other in enumerate(before) if _are_alike(pole, other)]
            if twins:
                del before[twins[0]]
            else:
                kept.append(pole)
        before = list(part.poles)
    return sorted(kept, key=lambda pole: pole.at.real)


def _resonance(poles: list[Pole], index: int, powers: tuple[float, float, float]) -> Resonance:
    pole, spread = poles[index], 2 * float(poles[index].depth_error)
    energy, width = float(pole.at.real), -2 * float(pole.at.imag)
    if abs(width) < spread:  # its sign is that of round-off
        width = max(abs(width), 1e-3 * spread)
    neighbours = poles[max(index - PATTERNS, 0) : index + PATTERNS + 1]
    return Resonance(
        energy,
        HC_EV_NM / energy,
        width,
        energy / width,
        float(pole.energy_error),
        spread,
        energy * spread / width**2,
        float(pole.strength),
        *powers,
        number=index + 1,
        degeneracy=sum(_are_alike(pole, other) for other in neighbours),
    )


def _powers(case: Case, pole: Pole, mode: int, side: str) -> tuple[float, float, float]:
    """Transmitted, reflected and lost."""
    left, right = leads.leads(case, float(pole.at.real))
    lit, first = (left, 0) if side == "left" else (right, left.count)
    if mode - 1 not in lit.slots or len(pole.s_matrix) != left.count + right.count:
        return math.nan, math.nan, math.nan
    powers = np.abs(pole.s_matrix[:, first + lit.slots.index(mode - 1)]) ** 2
    reflected = float(powers[first : first + lit.count].sum())
    return float(powers.sum()) - reflected, reflected, 1 - float(powers.sum())


def _warn_of_shortfalls(found: Resonances, poles: list[Pole], min_q: float | None) -> None:
    messages = []
    if found.complete_above_q > 1.1 * (min_q or math.inf) or math.isinf(found.complete_above_q):
        messages.append(
            f"resonances with a Q below {found.complete_above_q:.0f} may be missing: echoes along "
            "the device, or the radiation's branch cuts, hide broader ones"
        )
    if any(each.degeneracy >= PATTERNS for each in found):
        messages.append(f"{PATTERNS} resonances coincide, which is the most that can be told apart")
    if missed := [number for number, pole in enumerate(poles, 1) if not pole.reached]:
        messages.append(
            f"the tolerance was not reached for {len(missed)} resonance(s), first for number "
            f"{missed[0]}; their uncertainties say how well they are known"
        )
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
