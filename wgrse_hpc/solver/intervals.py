"""Divides a sweep into tasks, in a way that does not depend on the number of ranks."""

import math
from itertools import pairwise

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.interpolation.chebyshev import PANEL_NODES
from wgrse_hpc.interpolation.segments import segmented, segments_of
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.solver.refinement import first_resolution
from wgrse_hpc.units import HBAR_C_EV_NM, Array, wavenumber

_SHORT_PHASE = 60.0  # radians along a stretch that is still interpolated whole
_SEGMENT_PHASE_RANGE = 7.0  # radians by which the longest segment's phase changes in an interval
_DEVICE_PHASE_RANGE = 8.0  # the same for a short device
RADIATING_PHASE_RANGE = 12.0  # and for one that radiates, whose light seldom returns from its end
_RELATIVE_WIDTH = 0.2  # a basis that serves a wider one is wasteful at its lower end
_CUTOFF_RATIO = 3.0  # of the distances from a cut-off at which an interval ends and begins
_CLOSE_WITH_CELLS, _CLOSE_IN_A_SWEEP = 1.05, 1.002  # ratios of energies


def short_length(case: Case) -> float:
    top = float(case.energy_ev.max())
    phase = _SHORT_PHASE * (kind_of(case).economy.segment_factor if case.device.cells else 1)
    return phase / (wavenumber(top) * case.device.largest_index(top))


def interval_edges(case: Case, low: float, high: float) -> Array:
    """No interval holds a cut-off or a kink. They shrink towards a cut-off, where S is singular."""
    cutoffs = leads.cutoffs(case, max(0.8 * low, leads.data_range(case)[0]), high)
    widest = _widest_interval(case, high)
    breaks = [low, high, *cutoffs, *leads.kinks(case, low, high)]
    for cutoff in cutoffs:
        offsets = min(widest, _RELATIVE_WIDTH * cutoff) * _CUTOFF_RATIO ** -np.arange(1.0, 14)
        # Where dispersion takes a mode away, the singular side is below.
        gained = sum(leads.guided_counts(case, min(cutoff * (1 + 1e-9), high))) > sum(
            leads.guided_counts(case, cutoff * (1 - 1e-9))
        )
        breaks += list(cutoff + (offsets if gained else -offsets))
    edges = [low]
    for start, end in pairwise(np.unique(np.clip(breaks, low, high))):
        coarse = np.geomspace(start, end, math.ceil(math.log(end / start) / _RELATIVE_WIDTH) + 1)
        if widest < _RELATIVE_WIDTH * start:
            coarse = np.array([start, end])
        for first, last in pairwise(coarse):
            edges += list(
                np.linspace(first, last, math.ceil(min((last - first) / widest, 1e5)) + 1)[1:]
            )
    return np.array(edges)


def _widest_interval(case: Case, high: float) -> float:
    model = Model(case, [high], first_resolution(case, 1e-3), "lapack")
    root = None if case.needs_field else segmented(model.items, model.reference, short_length(case))
    length = (
        max(segment.length for segment in segments_of(root)) if root else case.device.body.length
    )
    phase = _SEGMENT_PHASE_RANGE if root else _DEVICE_PHASE_RANGE
    phase = RADIATING_PHASE_RANGE if case.needs_field else phase
    phase *= kind_of(case).economy.interval_factor
    return phase * HBAR_C_EV_NM / (case.device.largest_index(high) * max(length, 1e-9))


def divide(case: Case, energies: Array, modes: int) -> list[Array]:
    """Indices into `energies`, by rising energy: the points of one interval, or a single point."""
    rising = np.argsort(energies, kind="stable")
    solver = case.solver
    if not solver.interpolate or not kind_of(case).refinable or len(energies) <= PANEL_NODES:
        return _directly(case, energies, rising, 1.0)
    ordered = energies[rising]
    edges = interval_edges(case, ordered[0], ordered[-1])
    most = max(kind_of(case).economy.task_entries // (2 * modes) ** 2, 8 * PANEL_NODES)
    tasks: list[Array] = []
    for interval in np.split(rising, np.unique(np.searchsorted(ordered, edges[1:-1], "right"))):
        if len(interval) > PANEL_NODES and _is_one_interval(case, *energies[interval[[0, -1]]]):
            tasks += np.array_split(interval, math.ceil(len(interval) / most))
        else:
            tasks += _directly(case, energies, interval, _CLOSE_IN_A_SWEEP)
    return tasks


def _directly(case: Case, energies: Array, rising: Array, close: float) -> list[Array]:
    """A task for each point; or for a few `close` ones, which then share a mesh or a fit."""
    economy = kind_of(case).economy
    close = max(_CLOSE_WITH_CELLS if case.device.cells else close, economy.close_ratio)
    tasks: list[list[int]] = []
    for index in rising:
        first, energy = energies[tasks[-1][0]] if tasks else 0, energies[index]
        if (
            energy < close * first
            and len(tasks[-1]) < economy.most_close
            and _is_one_interval(case, first, energy)
        ):
            tasks[-1].append(index)
        else:
            tasks.append([index])
    return list(map(np.array, tasks))


def _is_one_interval(case: Case, low: float, high: float) -> bool:
    same_modes = leads.guided_counts(case, low) == leads.guided_counts(case, high)
    same_modes = same_modes and all(
        ours.slots == theirs.slots
        for ours, theirs in zip(leads.leads(case, low), leads.leads(case, high))
    )
    return same_modes and high > low * (1 + 1e-12)
