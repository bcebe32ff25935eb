"""The poles of a matrix function, from its values at real points.

This is the Loewner framework (Mayo and Antoulas, Linear Algebra Appl. 425, 634). Unlike a fit with
one common denominator, it finds a multiple pole as often as it occurs.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.units import Array

_RANK_THRESHOLD = 1e-13  # of the singular values; what is smaller is round-off


class Poles(NamedTuple):
    """Any function f that has the same poles, and as many columns, has the residue
    (Σ f(node) right[node]) (Σ f(node) left[node])ᵀ at each."""

    at: Array  # [pole]
    right: Array  # [node, column, pole]
    left: Array

    def residues(self, values: Array) -> Array:
        """As [pole, row, row], from values [node, row, column]."""
        right, left = (np.einsum("nrc,ncp->pr", values, side) for side in (self.right, self.left))
        return right[:, :, None] * left[:, None]

    def some(self, chosen: Array) -> "Poles":
        return Poles(self.at[chosen], self.right[..., chosen], self.left[..., chosen])


class RationalFit:
    """G(z) = W (Lₛ - z L)⁻¹ V, through the values of a symmetric G.

    The nodes are dealt in turn into μ and λ. Then V and W hold the values at each, and the blocks
    of L and Lₛ are the divided differences of G and of z G between a μ and a λ. The pencil is
    projected on its leading singular vectors, which makes it regular.

    Args:
        nodes: real and distinct, [node].
        values: G there, [node, m, m].
    """

    def __init__(self, nodes: Array, values: Array) -> None:
        self._shape = values.shape[:2]
        self._middle, self._half = (nodes.max() + nodes.min()) / 2, np.ptp(nodes) / 2
        z, rising = (nodes - self._middle) / self._half, np.argsort(nodes)
        self._mu, self._lambda = mu, lam = rising[::2], rising[1::2]
        sizes = np.linalg.norm(values, axis=(1, 2))
        self.typical_size = float(np.median(sizes))
        # A node that falls on a sharp resonance must not drown the others.
        weights = np.repeat(1 / np.maximum(sizes, self.typical_size), values.shape[1])
        rows, columns = (weights.reshape(self._shape)[own].reshape(-1, 1) for own in (mu, lam))

        def differences(of: Array) -> Array:
            blocks = (of[mu, None] - of[lam]) / (z[mu, None] - z[lam])[..., None, None]
            return rows * blocks.swapaxes(1, 2).reshape(len(rows), len(columns)) * columns.T

        plain, shifted = differences(values), differences(z[:, None, None] * values)
        left, strengths, _ = scipy.linalg.svd(np.hstack([plain, shifted]), False)
        right = scipy.linalg.svd(np.vstack([plain, shifted]), False)[2]
        rank = min(np.count_nonzero(strengths > _RANK_THRESHOLD * strengths[0]), len(right))
        left, right = left[:, :rank].conj(), right[:rank].conj().T
        self._plain, self._shifted = left.T @ plain @ right, left.T @ shifted @ right
        self._left, self._right = rows * left, columns * right
        self._v = self._left.T @ np.vstack(values[mu])
        self._w = np.hstack(values[lam]) @ self._right

    def at(self, nodes: Array) -> Array:
        """As [node, m, m]."""
        z = ((nodes - self._middle) / self._half)[:, None, None]
        return self._w @ np.linalg.solve(self._shifted - z * self._plain, self._v[None])

    def poles(self) -> Poles:
        """The finite eigenvalues of Lₛ v = z L v, in the units of the nodes."""
        with np.errstate(all="ignore"):
            z, vectors = scipy.linalg.eig(self._shifted, self._plain)
        # Inverting, rather than left eigenvectors, keeps the members of a multiple pole apart.
        finite = np.isfinite(z)
        images = np.where(finite, self._plain @ vectors, self._shifted @ vectors)
        sizes = np.linalg.norm(images, axis=0)
        duals = np.linalg.pinv(images / sizes, 1e-15).T / sizes
        right, left = np.zeros((2, *self._shape, len(z)), complex)
        right[self._lambda] = (self._right @ vectors).reshape(-1, *right.shape[1:])
        left[self._mu] = -self._half * (self._left @ duals).reshape(-1, *left.shape[1:])
        return Poles(self._middle + self._half * np.where(finite, z, 0), right, left).some(finite)
