"""Integrals over a cross-section as sums over the points of its quadrature."""

import numpy as np

from wgrse_hpc.guides.strip.grid import Grid
from wgrse_hpc.units import Array

_KINDS = {"x": (1, 0), "y": (0, 1), "curl": (1, 1), "w": (0, 0)}  # in D or not, along x and along y


def tables_of(grid: Grid, name: str) -> tuple[Array, Array]:
    """The functions of "x", "y", "curl" or "w" at the points, along x and along y."""
    lines = zip((grid.x, grid.y), _KINDS[name])
    x, y = (line.d_table if broken else line.table for line, broken in lines)
    return x, y


def measure_of(grid: Grid, first: str, second: str) -> Array:
    """The weights [x, y] of a product of two, with the phases that `Line.d_table` leaves out."""
    x, y = (
        line.weights * (np.abs(line.weights) / line.weights) ** (a + b)
        for line, a, b in zip((grid.x, grid.y), _KINDS[first], _KINDS[second])
    )
    return np.outer(x, y)


def gram(first: Array, weights: Array, second: Array) -> Array:
    """Of real rows of values. Most weights are real too, so their imaginary part costs little."""
    real, absorbing = (first * weights.real) @ second.T, np.flatnonzero(weights.imag)
    if not np.iscomplexobj(weights):
        return real
    return real + 1j * ((first[:, absorbing] * weights.imag[absorbing]) @ second[:, absorbing].T)
