"""Chebyshev interpolation of arrays over energy, on panels that are halved until it converges."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wgrse_hpc.units import Array

Sampler = Callable[[Array], Array]  # energies to values, as [energy, ...]

PANEL_NODES = 33  # odd, so that every other one makes a coarser grid, which is tried first
_POINTS_AT_ONCE = 2048  # keeps the table of polynomials to half a megabyte


def nodes(low: float, high: float, count: int) -> Array:
    return np.clip((low + high) / 2 + (high - low) / 2 * chebyshev.chebpts2(count), low, high)


def to_coefficients(count: int) -> Array:
    """[degree, node], for values at so many nodes."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1))


class Panel(NamedTuple):
    low: float
    high: float
    coefficients: Array  # [degree, ...]

    @classmethod
    def through(cls, energies: Array, values: Array) -> "Panel":
        """Fits values [node, ...] at the energies as rounded, which matters in narrow panels."""
        low, high = energies[0], energies[-1]
        table = chebyshev.chebvander(_scaled(energies, low, high), len(energies) - 1)
        solved = np.linalg.inv(table) @ values.reshape(len(values), -1)
        return cls(low, high, solved.reshape(values.shape))

    @property
    def tail(self) -> float:
        """An estimate of the largest error."""
        return 2 * float(np.abs(self.coefficients[-2:]).max(initial=0))

    def at(self, energies: Array) -> Array:
        """As [energy, ...]."""
        return all_at([self], energies)[0]


def all_at(panels: Sequence[Panel], energies: Array) -> list[Array]:
    """The values [energy, ...] of panels that have the same nodes."""
    low, high, count = panels[0].low, panels[0].high, len(panels[0].coefficients)
    found = [np.empty((len(energies), *c.shape[1:]), c.dtype) for _, _, c in panels]
    for start in range(0, len(energies), _POINTS_AT_ONCE):
        some = slice(start, start + _POINTS_AT_ONCE)
        table = chebyshev.chebvander(_scaled(energies[some], low, high), count - 1)
        for panel, values in zip(panels, found):
            flat = panel.coefficients.reshape(count, -1).view(float)
            np.matmul(table, flat, out=values[some].reshape(len(table), -1).view(float))
    return found


def _scaled(energies: Array, low: float, high: float) -> Array:
    return ((energies - low) - (high - energies)) / (high - low)


def resolve(
    sample: Sampler,
    spans: Iterable[tuple[float, float]],
    target: float,
    noise: float,
    worth: Callable[[float, float], bool],
) -> list[Panel]:
    """Panels by rising energy, each halved until its last Chebyshev coefficients are small.

    Args:
        sample: from energies [energy] to values [energy, ...].
        spans: (low, high) of the panels to start from.
        target: the tail at which a panel is accepted.
        noise: the tail at which it is accepted once halving no longer helps.
        worth: whether a span is worth interpolating. Those that are not are left uncovered.
    """
    found = []
    waiting = [(low, high, np.inf) for low, high in spans]
    while waiting := [span for span in waiting if worth(*span[:2])]:
        grid = np.array([nodes(low, high, PANEL_NODES) for low, high, _ in waiting])
        coarse = np.split(sample(grid[:, ::2].ravel()), len(grid))
        first = [Panel.through(row[::2], values) for row, values in zip(grid, coarse)]
        found += [panel for panel in first if panel.tail <= target]
        rest = [index for index, panel in enumerate(first) if not panel.tail <= target]
        between = np.split(sample(grid[rest, 1::2].ravel()), len(rest)) if rest else []
        halves = []
        for index, extra in zip(rest, between):
            values = np.insert(coarse[index], 1 + np.arange(len(extra)), extra, axis=0)
            panel, (low, high, parent) = Panel.through(grid[index], values), waiting[index]
            if panel.tail <= target or parent / 4 < panel.tail <= noise:
                found.append(panel)
            else:
                middle = (low + high) / 2
                halves += [(low, middle, panel.tail), (middle, high, panel.tail)]
        waiting = halves
    return sorted(found, key=lambda panel: panel.low)


def interpolated(
    sample: Sampler, energies: Array, panels: int, target: float, noise: float
) -> tuple[Array, Array, Array]:
    """A function at many energies: interpolated where that saves samples, and else sampled.

    Args:
        energies: rising, [energy].
        panels: how many equal ones to start from.
        sample, target, noise: as in `resolve`.

    Returns:
        The values [energy, ...], their estimated errors [energy], and which were sampled [energy].
    """

    def inside(low: float, high: float) -> slice:
        return slice(np.searchsorted(energies, low), np.searchsorted(energies, high, "right"))

    def worth(low: float, high: float) -> bool:
        least = PANEL_NODES if panels == 1 else 1.5 * PANEL_NODES
        return high - low > 1e-12 * high and len(energies[inside(low, high)]) > least

    spans = pairwise(np.linspace(energies[0], energies[-1], min(panels, len(energies)) + 1))
    errors, sampled = np.zeros(len(energies)), np.ones(len(energies), bool)
    parts: list[tuple[slice | Array, Array]] = []
    for panel in resolve(sample, spans, target, noise, worth):
        covered = inside(panel.low, panel.high)
        parts.append((covered, panel.at(energies[covered])))
        errors[covered], sampled[covered] = panel.tail, False
    if sampled.any():
        parts.append((sampled, sample(energies[sampled])))
    values = np.empty((len(energies), *parts[0][1].shape[1:]), parts[0][1].dtype)
    for where, part in parts:
        values[where] = part
    return values, errors, sampled
