"""Integrals over a cross-section as sums over the points of its quadrature."""

from collections import defaultdict

import numpy as np

from wgrse_hpc.guides.strip.grid import Grid, along_y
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


def products(functions: Array, x: Array, y: Array, weights: Array) -> Array:
    """Σ weights f g among real functions [function, along x, along y], with their tables.

    The weights have one phase in each of a few blocks of points, so the sums are of real squares.
    """
    sizes, total = np.abs(weights), np.zeros(2 * functions.shape[:1])
    phases = np.divide(weights, sizes, out=np.zeros_like(weights), where=sizes > 0)
    for rows in _alike(phases):
        on_rows = x[rows] @ functions
        for columns in _alike(phases[rows[:1]].T):
            values = along_y(on_rows, y[columns]) * np.sqrt(sizes[np.ix_(rows, columns)])
            values = values.reshape(len(values), len(rows) * len(columns))
            total = total + phases[rows[0], columns[0]] * (values @ values.T)
    return total


def _alike(rows: Array) -> list[Array]:
    """The indices of each set of equal ones that are not zero."""
    found, rounded = defaultdict(list), rows.round(10) + 0.0
    for index in np.flatnonzero(rows.any(axis=1)).tolist():
        found[rounded[index].tobytes()].append(index)
    return list(map(np.array, found.values()))
