"""Divides a range of energies into windows, in each of which the response is analytic."""

import math
from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.materials.smoothed import smoothed
from wgrse_hpc.model import leads
from wgrse_hpc.units import wavenumber

_WINDOW_PHASE_RANGE = 25.0  # radians along the device; about eight fringes of each mode
_WIDEST_WINDOW = 0.15  # relative; a basis that serves a wider one is wasteful at its lower end
_ECHO_PHASE = 10.0  # e-folds along the device; its echoes hide the poles that lie deeper
_LEAST_MARGIN = 0.05  # of a window; a fit places a pole best with nodes on both its sides
_CLEAR_OF_WALL = 1e-7  # relative
_COARSE_SHIFT = 5e-4  # relative; about as far as a coarse level may move a pole


class Window(NamedTuple):
    """Its poles are those between `low` and `high`. Its solves may go as far as the `walls`."""

    low: float
    high: float
    margin: float
    walls: tuple[float, float]

    def span(self, level: int) -> tuple[float, float]:
        """It differs on each level, so that two fits do not share their errors."""
        below = min(self.margin, self.low - self.walls[0])
        above = min(self.margin, self.walls[1] - self.high)
        stray = 0.1 * (level * 0.618 % 1)  # by the golden ratio, which never repeats
        shrink = 0.01 * (self.high - self.low) * (not below or not above)
        return self.low - below + stray * (below + shrink), self.high + above * (1 - stray / 3)


def windows_of(case: Case, low: float, high: float, min_q: float) -> Iterator[Window]:
    phase_per_ev = wavenumber(1) * case.device.largest_index(high) * case.device.body.length + 1e-9
    for walls in pairwise(_walls(case, low, high)):
        clear = _clear_of(walls)
        start, end = max(low, clear[0]), min(high, clear[1])
        if start < end:
            by_phase = (end - start) * phase_per_ev / _WINDOW_PHASE_RANGE
            count = math.ceil(max(by_phase, math.log(end / start) / _WIDEST_WINDOW))
            for first, last in pairwise(np.geomspace(start, end, count + 1).tolist()):
                # The window must be as wide as the deepest pole that is wanted lies deep.
                depth = min(last / (2 * min_q), _ECHO_PHASE / phase_per_ev)
                margin = max((depth - (last - first)) / 2, _LEAST_MARGIN * (last - first))
                yield Window(first, last, margin, clear)


def close_window(case: Case, pole: complex) -> tuple[float, float]:
    """In which to find it again. It lies off the middle, where a node would fall on it."""
    energy, walls = pole.real, _walls(case, pole.real, pole.real)
    low, high = _clear_of(walls[bisect(walls, energy) - 1 :])
    half = np.clip(2 * abs(pole.imag), _COARSE_SHIFT * energy, 0.05 * energy)
    return max(energy - half, low), min(energy + 1.3 * half, high)


def _clear_of(walls: Sequence[float]) -> tuple[float, float]:
    return walls[0] * (1 + _CLEAR_OF_WALL), walls[1] * (1 - _CLEAR_OF_WALL)


def _walls(case: Case, low: float, high: float) -> list[float]:
    """Where the response ends or is singular, as it is at a cut-off only if nothing radiates."""
    lowest, highest = leads.data_range(case)
    for pole in (pole for material in case.device.materials for pole in material.poles_ev):
        if pole < low:
            lowest = max(lowest, (pole + low) / 2)
        elif pole > high:
            highest = min(highest, (pole + high) / 2)
    ends = max(lowest, 0.9 * low), min(highest, 1.1 * high)
    closed = any(not ports.cutoff_index for ports in leads.leads(case, high))
    cutoffs = leads.cutoffs(case, *ends).tolist() if closed or case.solver.guided_only else []
    return [ends[0], *cutoffs, ends[1]]


def analytic_between(case: Case, low: float, high: float) -> Case:
    """A table joined by straight lines has no value at a complex energy, and so no poles."""
    if not len(leads.kinks(case, low, high)):
        return case
    return case.with_materials(lambda material: smoothed(material, low, high))
