"""The branch cut as discrete states, in units of the slab's half-thickness a.

On the cut k = s exp(-iπ/4) with s > 0, so that p² = ω² + i s². A state is a pair (s², C²), with
the profile 2C cos(qx) if it is even and 2iC sin(qx) if it is odd.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from wgrse_hpc.fem1d.elements import gauss
from wgrse_hpc.units import Array

_DIRECTION = np.exp(-0.25j * np.pi)
_PANEL_STATES = 14  # for each panel of the cut, which is an octave at most and so is smooth


def density(s: Array, alpha: float, parity: int) -> Array:
    """The paper's spectral density σ± of the cut, for parity ±1, in the shape of s."""
    k = s * _DIRECTION
    q = np.sqrt(alpha**2 + k**2)
    # α² cos 2q ∓ (q² + k²), written so that it does not cancel near a cut-off
    outer = np.sin(q) if parity > 0 else np.cos(q)
    return -parity * k / (8 * np.pi * (alpha**2 * outer**2 + k**2))


def cut_weight(alpha: float, parity: int) -> float:
    """The paper's C±: the cut's weight, in units of one resonant state."""
    s, step = _quadrature(_grid(alpha, parity))
    return float(np.sum(np.abs(4 * density(s, alpha, parity) * (s * _DIRECTION + 1j) / s) * step))


def cut_states(alpha: float, parity: int, count: int) -> tuple[Array, Array]:
    """The discretised cut: s² and C², each [state], for intervals of equal ∫|√σ| d|p²|."""
    grid = _grid(alpha, parity)
    s, step = _quadrature(grid)
    share = np.cumsum([0, *np.sum(np.sqrt(np.abs(density(s, alpha, parity))) * step, axis=1)])
    bounds = np.interp(np.arange(count) / count * share[-1], share, grid)
    grid = np.union1d(grid, bounds)
    s, step = _quadrature(grid)
    weight = 1j * density(s, alpha, parity) * step
    starts = np.searchsorted(grid, bounds)
    total = np.add.reduceat(weight.sum(axis=1), starts)
    return np.add.reduceat((weight * s**2).sum(axis=1), starts) / total, total


def compressed(squares: Array, weights: Array) -> tuple[Array, Array]:
    """Fewer states, again [state] each, that keep the polynomial moments of each panel in s."""
    s = np.sqrt(squares)
    bounds = [s.real.min()]
    while bounds[-1] <= s.real.max():
        bounds.append(bounds[-1] + min(bounds[-1], 2.0))
    nodes, node_weights = gauss(_PANEL_STATES)
    table = legendre.legvander(nodes, _PANEL_STATES - 1) * (np.arange(_PANEL_STATES) + 0.5)
    kept = []
    for low, high in pairwise(bounds):
        inside = (low <= s.real) & (s.real < high)
        if inside.sum() <= _PANEL_STATES:
            kept.append((squares[inside], weights[inside]))
            continue
        middle, half = (high + low) / 2, (high - low) / 2
        moments = weights[inside] @ legendre.legvander((s[inside] - middle) / half, len(nodes) - 1)
        kept.append(((middle + half * nodes) ** 2 + 0j, node_weights * (table @ moments)))
    return np.concatenate([k[0] for k in kept]), np.concatenate([k[1] for k in kept])


def _grid(alpha: float, parity: int) -> Array:
    """Points in s, crowded wherever a pole comes close to the cut."""
    end = 60 + 12 * math.sqrt(alpha)
    grid = np.concatenate([np.geomspace(1e-9, 0.5, 500, endpoint=False), np.arange(0.5, end, 0.02)])
    for _ in range(40):
        value = density(grid, alpha, parity)
        abrupt = np.abs(value[1:] / value[:-1] - 1) > 0.1
        if not abrupt.any():
            break
        grid = np.union1d(grid, (grid[1:] + grid[:-1])[abrupt] / 2)
    return grid


def _quadrature(grid: Array) -> tuple[Array, Array]:
    """Gauss points s, and their weights for d(s²), as [interval, point]."""
    nodes, weights = gauss(4)
    half = np.diff(grid)[:, None] / 2
    s = grid[:-1, None] + half * (nodes + 1)
    return s, 2 * s * half * weights
