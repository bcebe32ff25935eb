"""Follows eigenpairs along a sweep by Newton's method, in a third of the dense solvers' time."""

from collections import Counter
from collections.abc import Callable, Hashable

import numpy as np
from scipy.linalg import lapack

from wgrse_hpc import memory
from wgrse_hpc.units import Array

_REMEMBERED = 3  # energies, from which the vectors are extrapolated
_FEWEST_STATES = 24  # smaller problems are solved afresh as quickly
_MOST_STEPS = 6  # each squares the error, so a guess that needs more is lost
_MOST_FAILURES = 2  # in a row; the energies are then too far apart to follow
_RESIDUAL = 4e-16  # over the matrix's norm: the backward error of the dense solvers
_WORST_CONDITION = 1e6  # of the vectors; two that fall on one eigenvalue are far worse

Pairs = tuple[Array, Array]  # values [mode] and vectors [function, mode]


class Continuation:
    """Remembers the last solutions of each eigenproblem of one fixed space."""

    def __init__(self) -> None:
        self._past: dict[Hashable, dict[float, Array]] = {}
        self._failures: Counter[Hashable] = Counter()
        self._bytes = 0

    def solve(
        self, key: Hashable, energy_ev: float, matrix: Array, afresh: Callable[[Array], Pairs]
    ) -> Pairs:
        needed = _REMEMBERED * matrix.nbytes
        has_room = self._bytes + needed <= memory.FOLLOWED_EIGENVECTORS
        fits = len(matrix) >= _FEWEST_STATES and has_room
        if key not in self._past and fits:
            self._past[key] = {}
            self._bytes += needed
        if key not in self._past or self._failures[key] >= _MOST_FAILURES:
            return afresh(matrix)
        past = self._past[key]
        found = newton(matrix, _extrapolated(past, energy_ev)) if past else None
        if found is None:
            self._failures[key] += bool(past)
            past.clear()
            found = afresh(matrix)
        else:
            self._failures[key] = 0
        past[energy_ev] = found[1]
        if len(past) > _REMEMBERED:
            del past[next(iter(past))]
        return found


def _extrapolated(past: dict[float, Array], energy_ev: float) -> Array:
    """Through as many of the last energies as are not too close together for that."""
    known = list(past)
    while True:
        weights = [np.prod([(energy_ev - b) / (a - b) for b in known if b != a]) for a in known]
        if np.abs(weights).sum() < 40:
            return np.sum([weight * past[a] for weight, a in zip(weights, known)], axis=0)
        del known[0]


@np.errstate(all="ignore")
def newton(matrix: Array, vectors: Array) -> Pairs | None:
    """All eigenpairs to round-off, from a guess [function, mode]; None if it is too far off."""
    noise = _RESIDUAL * float(np.linalg.norm(matrix))
    settled, before = False, np.inf
    for _ in range(_MOST_STEPS + 1):
        conjugate = vectors.conj()
        scales = np.einsum("ij,ij->j", conjugate, vectors).real ** -0.5
        vectors = vectors * scales
        residuals = matrix @ vectors
        values = np.einsum("ij,ij->j", conjugate, residuals) * scales
        residuals -= vectors * values
        largest = np.abs(residuals.view(float)).max()
        if settled and largest < noise:
            return values, vectors
        if not largest < max(before, noise):
            break
        factors, _, coupling, _ = lapack.zgesv(vectors, residuals)
        mixing = _mixing(values + coupling.diagonal(), coupling, noise)
        # A small step from independent vectors leaves them independent.
        settled = bool(np.linalg.norm(mixing) < 0.5) and (
            lapack.zgecon(factors, np.linalg.norm(vectors, 1))[0] * _WORST_CONDITION > 1
        )
        vectors, before = vectors + vectors @ mixing, largest
    return None


def _mixing(values: Array, coupling: Array, noise: float) -> Array:
    """First-order perturbation theory, [mode, mode]; for close pairs, the exact 2 × 2 solution."""
    mixing = np.where(np.abs(coupling) > noise / 10, coupling / (values - values[:, None]), 0)
    np.fill_diagonal(mixing, 0)
    mutual = mixing * mixing.T
    close = np.abs(mutual) > 1e-3
    mixing[close] *= 2 / (1 + np.sqrt(1 - 4 * mutual[close]))
    return mixing
