"""Chooses the points of a sweep so that they resolve every feature of S."""

from itertools import pairwise

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.interpolation import chebyshev
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.network import chains_of, network_of
from wgrse_hpc.parallel.team import ALONE, Team
from wgrse_hpc.solver import intervals, refinement
from wgrse_hpc.solver.sampling import panel_count, sampler
from wgrse_hpc.solver.task import LOOSEST_TARGET
from wgrse_hpc.units import Array

_POINTS_PER_NODE = 1.5  # so that straight lines between them look smooth
_FEWEST_POINTS = 200  # across the sweep, however flat it is
_CUTOFF_DISTANCE = 1e-5  # relative; closer to a cut-off than this, only its branch point is left


def choose_points(case: Case, eigensolver: str, team: Team) -> Array:
    """Each panel on which an interpolant of S converges gets evenly spaced points.

    A resonance shows in its tails long before a node falls on it, so the panels close in on it.
    """
    if case.pinned and len(network_of(case).members) > 1:
        from wgrse_hpc.solver.network_poles import network_points  # few runs need shapely

        points = network_points(case, eigensolver, team)
        return points[::-1].copy() if case.energy_ev[0] > case.energy_ev[-1] else points
    case = chains_of(case)[0].with_numerical_basis()
    low, high = float(case.energy_ev.min()), float(case.energy_ev.max())
    cutoffs = leads.cutoffs(case, low, high)
    spans = [
        (start, end)
        for start, end in pairwise(intervals.interval_edges(case, low, high))
        if not np.any(np.maximum(abs(cutoffs - start), abs(cutoffs - end)) < _CUTOFF_DISTANCE * end)
    ]
    spacing = (high - low) / _FEWEST_POINTS
    if len(spans) < team.size:
        found = [_interval_points(case, span, spacing, eigensolver, team) for span in spans]
    else:
        results = team.map(
            lambda span: [_interval_points(case, span, spacing, eigensolver, ALONE)], spans
        )
        found = [result[0].real for result in results]
    points = np.unique(np.concatenate([[low, high], *found]))
    _check_count(len(points))
    return points[::-1].copy() if case.energy_ev[0] > case.energy_ev[-1] else points


def _interval_points(
    case: Case, span: tuple[float, float], spacing: float, eigensolver: str, team: Team
) -> Array:
    margin = 1e-6 * (span[1] - span[0])  # keeps clear of a cut-off at either end
    low, high = span[0] + margin, span[1] - margin
    if sum(leads.mode_counts(case, (low + high) / 2)) == 0 and not case.dipoles:
        return np.arange(low, high, spacing)
    resolution = refinement.first_resolution(case, max(case.solver.tolerance, 1e-6))
    model = Model(case, [low, high], resolution, eigensolver)
    count = panel_count(model)
    _check_count(count * chebyshev.PANEL_NODES)
    sample, _ = sampler(model, 3 * count * chebyshev.PANEL_NODES, team)
    panels = chebyshev.resolve(
        sample,
        pairwise(np.linspace(low, high, count + 1)),
        max(LOOSEST_TARGET, refinement.round_off(case, high)),
        100 * LOOSEST_TARGET,
        lambda start, end: end - start > 1e-11 * end,
    )
    points = [np.empty(0)]
    for start, end, coefficients in panels:
        some = int(max(_POINTS_PER_NODE * len(coefficients), (end - start) / spacing + 1))
        points.append(start + (np.arange(some) + 0.5) / some * (end - start))
    return np.concatenate(points)


def _check_count(points: int) -> None:
    if points > limits.POINTS:
        raise WgrseError(
            f'sweep: points = "auto" needs more than the limit of {limits.POINTS} points; '
            "narrow the range"
        )
