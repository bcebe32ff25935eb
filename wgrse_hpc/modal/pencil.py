"""The key equation of a section as a pair of matrices, and its eigenpairs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.units import Array

Entries = Callable[[Array, Array], Array]  # rows [r] and columns [c] to their block, [r, c]


class Pencil(NamedTuple):
    """The key equation, mass A'' + stiffness A = 0. Both are [order, order].

    A mass of None is the identity; the stiffness is then the paper's diag(p²) + ω² V.
    """

    stiffness: Array
    mass: Array | None


class Eigenpairs(NamedTuple):
    kappa: Array  # [mode]
    vectors: Array  # [function, mode]; or [mode], the diagonal, if the functions are the modes
    mass: Array | None


def forward_root(squares: Array) -> Array:
    """The κ that decays along +z, or travels that way if only round-off makes it grow."""
    roots = np.sqrt(squares)
    return np.where(roots.imag < -0.02 * roots.real, -roots, roots)


def orthonormal(vectors: Array, mass: Array) -> Array:
    """The nearest [function, state] with vectorsᵀ mass vectors = I, even if they are degenerate."""
    gram = vectors.T @ mass @ vectors
    scale = gram.diagonal() ** -0.5
    excess = scale[:, None] * gram * scale - np.eye(len(gram))
    vectors = vectors * scale
    if np.abs(excess).max() < 1e-6:
        return vectors - vectors @ (excess / 2 - 3 / 8 * excess @ excess)
    return np.linalg.solve(scipy.linalg.sqrtm(excess + np.eye(len(gram))), vectors.T).T
