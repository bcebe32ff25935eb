"""A section's modes at every wavelength and scan value of a case, followed through crossings."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgrse_hpc import limits
from wgrse_hpc.analysis.modes import LeftOutWarning, NoModeError, guided_modes
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.jobs.common_case import CaseSource, common_case
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.units import HC_EV_NM, Array

QUANTITIES = (
    "n_eff",
    "error",
    "group_index",
    "dispersion_ps_per_nm_km",
    "core_fraction",
    "te_fraction",
    "loss_db_per_cm",
    "loss_db_per_90_deg",
    "mismatch_db",
)
_MARGIN = 0.5  # wavelengths around the section, in which two modes are compared
_SAMPLES = (400, 48)  # across a guide of one dimension, and each way across one of two
_RELATED = 0.3  # the least overlap of a mode with its own shape at the point before


@dataclass(frozen=True, eq=False)
class ModeSweep:
    """Its arrays are [row, mode], with NaN where a mode is not guided. The rows are those of a
    spectrum: each combination of the scan in turn, with all wavelengths. The quantities are those
    of `GuidedModes`."""

    section: str
    energy_ev: Array  # [row]
    parameters: dict[str, Array]  # each [row]
    n_eff: Array
    error: Array
    group_index: Array
    dispersion_ps_per_nm_km: Array
    core_fraction: Array
    te_fraction: Array  # NaN, but in a strip
    loss_db_per_cm: Array
    loss_db_per_90_deg: Array  # NaN, but in a bend
    mismatch_db: Array  # likewise
    bend_radius_nm: Array | None = None  # [row]; each in turn, with all else

    @property
    def wavelength_nm(self) -> Array:
        return HC_EV_NM / self.energy_ev


class _Point(NamedTuple):
    values: Array  # [quantity, mode]
    shapes: Array  # the transverse E, [mode, sample], each of unit norm
    numbers: Array


def mode_sweep(
    case: CaseSource,
    section: str = "plain",
    *,
    comm: Any = None,
    progress: Callable[[int, int], None] | None = None,
    bend_radius_nm: ArrayLike | None = None,
) -> ModeSweep:
    """From each point to the next, a mode keeps the number of the one that it is most like.

    Args:
        section: its name in the case, or "plain".
        comm: an mpi4py communicator, whose ranks share the points.
        progress: called with the number of points that are done, and that of all.
        bend_radius_nm: one or several, as for `guided_modes`.
    """
    team = Team(comm)
    case = common_case(team, case)
    count, scan = len(case.energy_ev), case.scan
    radii: Any = (
        [None] if bend_radius_nm is None else np.ravel(bend_radius_nm).astype(float).tolist()
    )
    shape = (len(radii), *(scan.shape if scan else ()), count)
    straight = int(np.prod(shape[1:]))
    if (rows := int(np.prod(shape))) > limits.MODE_SWEEP:
        raise WgrseError(
            f"sweep: {rows} points are more than the limit of {limits.MODE_SWEEP} for modes; give "
            "it fewer, as with --set sweep.wavelength_nm.points=21"
        )

    def own_points() -> list[_Point]:
        found = []
        for row in range(team.rank, rows, team.size):
            energy = float(case.energy_ev[row % count])
            own = case.combination(row % straight // count)
            found.append(_point(own, section, energy, radii[row // straight]))
            if progress and not team.rank:
                progress(min(row + team.size, rows), rows)
        return found

    each = team.allgather(team.collectively(own_points))
    points = [each[row % team.size][row // team.size] for row in range(rows)]
    # Where only the radius varies, each mode has the number of the straight one.
    numbers = _numbered(points, shape) if straight > 1 else [point.numbers for point in points]
    if not (modes := 1 + max((own.max(initial=-1) for own in numbers), default=-1)):
        raise WgrseError(f"section {section!r} guides no mode anywhere in the sweep")
    table = np.full((len(QUANTITIES), rows, modes), np.nan + 0j)
    for row, (point, own) in enumerate(zip(points, numbers)):
        table[:, row, own] = point.values
    energies = np.resize(case.energy_ev, rows)
    parameters = {
        name: np.resize(own, rows) for name, own in (scan.rows(count) if scan else {}).items()
    }
    found = ModeSweep(section, energies, parameters, table[0], *table[1:].real)
    return found if radii[0] is None else replace(found, bend_radius_nm=np.repeat(radii, straight))


def _point(case: Case, section: str, energy_ev: float, radius_nm: float | None) -> _Point:
    try:
        with warnings.catch_warnings(action="ignore", category=LeftOutWarning):
            modes = guided_modes(case, section, energy_ev, bend_radius_nm=radius_nm)
    except NoModeError:
        return _Point(np.zeros((len(QUANTITIES), 0)), np.zeros((0, 0)), np.zeros(0, int))
    columns = [getattr(modes, name) for name in QUANTITIES]
    values = [np.nan * modes.error if column is None else column for column in columns]
    # The places stretch with the section, so that a mode looks the same at any width.
    across, margin = modes.shape.edges, _MARGIN * HC_EV_NM / case.middle_energy_ev
    heights = sorted({x for profile in columns_of(modes.shape) for x in _own_edges(profile)})
    places = [
        np.interp(
            (np.arange(samples := _SAMPLES[bool(heights)]) + 0.5) / samples,
            [0, 0.2, 0.8, 1],
            [edges[0] - margin, edges[0], edges[-1], edges[-1] + margin],
        )
        for edges in ((heights, across) if heights else (_own_edges(modes.shape),))
    ]
    places = [np.abs(own) for own in places] if case.guide_kind == "round" else places
    shapes = modes.fields(*places)[0][:, :2].reshape(len(modes.n_eff), -1)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    return _Point(np.array(values), shapes.astype(np.csingle), modes.numbers - 1)


def _own_edges(profile: Any) -> list[float]:
    return [x for x in profile.edges if x not in profile.cladding_edges] or [0.0]


def _numbered(points: list[_Point], shape: tuple[int, ...]) -> list[Array]:
    """Of the modes of each. A point follows the one before it along the last axis that has one."""
    numbers, known = list[Array](), dict[int, Array]()  # the latest shape of each number
    for row, point in enumerate(points):
        index = np.unravel_index(row, shape)
        axis = max((axis for axis, place in enumerate(index) if place), default=None)
        before = row - int(np.prod(shape[axis + 1 :])) if axis is not None else None
        own = np.full(len(point.shapes), -1)
        nearest = dict(zip(numbers[before].tolist(), points[before].shapes)) if row else {}  # type: ignore[index]
        # A mode that the point before lacks may have been seen at an earlier one.
        for shapes in (nearest, known):
            free = [number for number in shapes if number not in own]
            if free and len(new := np.flatnonzero(own < 0)):
                likeness = np.abs(
                    point.shapes[new].conj() @ np.transpose([shapes[n] for n in free])
                )
                for mode, partner, overlaps in zip(new, best_pairs(likeness), likeness):
                    own[mode] = (
                        free[partner] if partner >= 0 and overlaps[partner] > _RELATED else -1
                    )
        own[own < 0] = len(known) + np.arange(np.count_nonzero(own < 0))
        known |= dict(zip(own.tolist(), point.shapes))
        numbers.append(own)
    return numbers
