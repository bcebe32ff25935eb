"""Null vectors of symmetric tridiagonal matrices, however close their eigenvalues.

Two far guides couple by a number that is lost in round-off beside the diagonal, and yet decides
their modes. So couplings and vectors are held as logarithms, and a cluster of eigenvalues is
condensed onto one pinned node in each of its guides, where the couplings stand alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.modal.grouping import best_pairs, clusters
from wgrse_hpc.units import Array

_LOG_OF_ZERO = -1e9  # finite, since differences and complex products of -inf are NaN
_DISTINCT = 100  # times the noise: eigenvalues that can be told apart one by one
# In a condensed matrix of unit size. Its couplings are exponentials of up to some hundreds.
_CLOSE, _NOISE = 1e-6, 1e-11


class Tridiagonal(NamedTuple):
    diagonal: Array  # [node, matrix]
    log_coupling: Array  # [node - 1, matrix]

    def dense(self) -> Array:
        """The first matrix."""
        beside = np.diag(np.exp(self.log_coupling[:, 0]), 1)
        return np.diag(self.diagonal[:, 0]) + beside + beside.T


MatrixFunction = Callable[[Array], Tridiagonal]  # a matrix for each value of a parameter


def null_vectors(
    matrix: MatrixFunction, slope: MatrixFunction, roots: Array, close: float, noise: float
) -> Array:
    """The vectors u with matrix(root) u = 0, by a twisted factorisation at each root.

    Args:
        matrix: gives a matrix for each value of a parameter.
        slope: its derivative by the parameter.
        roots: [root], by falling real part, each as often as it occurs. Equal ones get their
            vectors in the order that exact arithmetic would give.
        close: roots that are nearer than this form a cluster.
        noise: guides whose own roots differ by less than this are taken as equal.

    Returns:
        ln u, [node, root], not normalised.
    """
    residual, down, up = _eliminated(matrix(roots))
    logs = _spread(down, up, np.abs(residual).argmin(axis=0))
    for cluster in clusters(roots, close):
        if len(cluster) == 1:
            continue
        pins = _pins(matrix, slope, roots[cluster])
        for equal in clusters(roots[cluster], _DISTINCT * noise):
            centre = roots[cluster[equal]].mean(keepdims=True)
            offsets, vectors = _condensed(matrix(centre), slope(centre), pins, noise)
            partners = best_pairs(-np.abs(roots[cluster, None] - centre - offsets))
            logs[:, cluster[equal]] = vectors[:, np.sort(partners[equal])]
    return logs


def _swept(diagonal: Array, log_coupling: Array, pinned: Array) -> tuple[Array, Array]:
    """What the nodes before each add to its diagonal, and log(u[i] / u[i + 1]) if they are free."""
    load, squares = np.zeros_like(diagonal), np.exp(2 * log_coupling)
    squares[pinned[:-1]] = 0
    for node, square in enumerate(squares):
        load[node + 1] = -square / (diagonal[node] + load[node] + 1e-200)
    ratios = log_coupling - np.log(-(diagonal + load)[:-1] - 1e-200)
    ratios[pinned[:-1]] = _LOG_OF_ZERO
    return load, ratios


def _eliminated(matrix: Tridiagonal, pins: Array | slice = slice(0)) -> tuple[Array, Array, Array]:
    """Each node's diagonal once all but the `pins` are eliminated, and the ratios down and up."""
    pinned = np.zeros(len(matrix.diagonal), bool)
    pinned[pins] = True
    below, down = _swept(*matrix, pinned)
    above, up = _swept(matrix.diagonal[::-1], matrix.log_coupling[::-1], pinned[::-1])
    return matrix.diagonal + below + above[::-1], down, up[::-1]


def _spread(down: Array, up: Array, pins: Array) -> Array:
    """The logarithms, [node, pin], of the vectors that are 1 at a pin and in balance elsewhere."""
    below = np.arange(len(down))[:, None] < pins
    logs = np.zeros((len(down) + 1, len(pins)), complex)
    logs[:-1] = np.cumsum(np.where(below, down, 0)[::-1], axis=0)[::-1]
    logs[1:] += np.cumsum(np.where(below, 0, up), axis=0)
    return logs


def _pins(matrix: MatrixFunction, slope: MatrixFunction, roots: Array) -> Array:
    """Rising nodes, one for each root, at which the cluster's vectors are most independent."""
    centre = np.array([complex(*((p.min() + p.max()) / 2 for p in (roots.real, roots.imag)))])
    linearised = np.linalg.solve(slope(centre).dense(), matrix(centre).dense())
    sizes = np.append(np.sort(np.abs(np.linalg.eigvals(linearised))), np.inf)
    radius = sizes[len(roots) - 1 : len(roots) + 1].mean()
    span = scipy.linalg.schur(linearised, "complex", sort=lambda value: abs(value) < radius)[1]
    return np.sort(scipy.linalg.qr(span[:, : len(roots)].T, pivoting=True)[2][: len(roots)])


def _condensed(
    matrix: Tridiagonal, slope: Tridiagonal, pins: Array, noise: float
) -> tuple[Array, Array]:
    """The nearby roots, as offsets [root], and the logarithms of their vectors [node, root]."""
    residual, down, up = _eliminated(matrix, pins)
    functions = _spread(down, up, pins)
    values = np.exp(functions)
    masses = np.sum(values * (slope.dense() @ values), axis=0)
    diagonal = residual[pins, 0] / masses
    for equal in clusters(diagonal, noise):
        diagonal[equal] = diagonal[equal[0]]
    functions -= np.log(masses) / 2
    links = pins[1:] - 1
    log_coupling = matrix.log_coupling[links, 0] + functions[links, np.arange(len(links))]
    offsets, at_pins = _eigenpairs(diagonal, log_coupling - np.log(masses[1:]) / 2)
    terms = functions[:, :, None] + at_pins
    largest = terms.real.max(axis=1)
    return offsets, largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1) + 1e-300)


def _eigenpairs(diagonal: Array, log_coupling: Array) -> tuple[Array, Array]:
    """The t, falling, at which this matrix plus t is singular, and their vectors' logarithms."""
    spread = diagonal - diagonal[0]
    log_size = max([*np.log(np.abs(spread[spread != 0])), *log_coupling.real])
    spread = spread[:, None] * (np.exp(-log_size) if spread.any() else 0)
    log_coupling = log_coupling[:, None] - log_size

    def matrix(shifts: Array) -> Tridiagonal:
        return Tridiagonal(spread + shifts, log_coupling + 0 * shifts)

    def identity(_: Array) -> Tridiagonal:
        return Tridiagonal(np.ones_like(spread), np.full_like(log_coupling, _LOG_OF_ZERO))

    shifts = -np.sort(np.linalg.eigvals(matrix(np.zeros(1)).dense()))
    # Only at an exceptional point are all of them still one cluster.
    close = _CLOSE if len(clusters(shifts, _CLOSE)) > 1 else -1.0
    vectors = null_vectors(matrix, identity, shifts, close, _NOISE)
    return shifts * np.exp(log_size) - diagonal[0], vectors
