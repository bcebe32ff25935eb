"""Integrals over one element, in the order [lower vertex, bubbles, upper vertex].

The bubbles are integrated Legendre polynomials, which stay well-conditioned at any degree.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from wgrse_hpc.units import Array


class Shapes(NamedTuple):
    """On -1 <= t <= 1. The first three hold Legendre coefficients, a column for each function."""

    value: Array
    slope: Array
    integral: Array
    mass: Array
    stiffness: Array


@lru_cache(maxsize=128)
def shapes(degree: int) -> Shapes:
    value = np.zeros((degree + 1, degree + 1))
    value[:2, 0], value[:2, -1] = (0.5, -0.5), (0.5, 0.5)
    k = np.arange(2, degree + 1)
    value[k, k - 1] = 1 / np.sqrt(4 * k - 2)
    value[k - 2, k - 1] = -value[k, k - 1]
    slope = legendre.legder(value)
    norms = 2 / (2 * np.arange(degree + 1) + 1)
    mass, stiffness = (value.T * norms) @ value, (slope.T * norms[:-1]) @ slope
    return Shapes(value, slope, legendre.legint(value), mass, stiffness)


@lru_cache(maxsize=64)
def decoupled(degree: int) -> tuple[Array, Array]:
    """The two vertex functions and then bubbles that the mass does not mix: Legendre
    coefficients [degree, function], and the mass [function, function]."""
    own = shapes(degree)
    change = np.zeros((degree + 1, degree + 1))
    change[0, 0] = change[-1, 1] = 1
    change[1:-1, 2:] = np.linalg.eigh(own.mass[1:-1, 1:-1])[1]
    return own.value @ change, change.T @ own.mass @ change


@lru_cache(maxsize=128)
def gauss(count: int) -> tuple[Array, Array]:
    return legendre.leggauss(count)


def polynomials(t: Array, degree: int) -> Array:
    """Legendre's, as [t, degree]."""
    table = np.empty((degree + 2, len(t)), np.result_type(t, float))
    table[0], table[1] = 1, t
    for k in range(2, degree + 1):  # in place, which is twice as quick as numpy's own
        np.multiply(table[k - 1], t, out=table[k])
        table[k] *= (2 * k - 1) / k
        table[k] -= (k - 1) / k * table[k - 2]
    return table[: degree + 1].T


class Element(NamedTuple):
    low: float
    high: float
    degree: int
    rough: bool = False  # material edges lie inside it, so convergence is only algebraic
