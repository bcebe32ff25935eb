"""Adds up the errors of S that the spans leave."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wgrse_hpc.units import Array

KINDS = 5  # of error; those of one kind are known about equally well
GRAZING, IN_STEP, TRAVELLING, EVANESCENT, AT_JOINTS = range(KINDS)

# The change of S in a round may by chance be far below the error that the round has removed.
_CHANCE, _LEAST_SHARPNESS = 10.0, 0.1


class Errors(NamedTuple):
    """Each is [..., source, source]."""

    signed: Array  # of each kind
    sizes: Array  # the sum of the spans' magnitudes
    squares: Array  # and of their squares

    def estimate(self, mixtures: Array) -> float:
        """Errors of one kind cancel as they truly do. But each is known only roughly, so the root
        of their squares is added; though no more than if nothing cancelled.

        Args:
            mixtures: the sizes of the sources' amplitudes, [source, mixture], that are to be right.
        """
        likely = np.abs(self.signed).sum(axis=0) + self.squares**0.5
        return float((mixtures.T @ np.minimum(likely, self.sizes) @ mixtures).max(initial=0))

    @property
    def of_phases(self) -> float:
        """The part that keeps in step with guided light, and is known the best."""
        return float(np.abs(self.signed[IN_STEP]).max(initial=0))

    @classmethod
    def together(cls, several: Iterable["Errors"]) -> "Errors":
        return cls(*(np.sum(terms, axis=0) for terms in zip(*several)))


class Test(NamedTuple):
    """Of all scenes in one round."""

    estimate: float
    of_phases: float
    s_matrices: list[Array]  # up to the sign of each entry

    def error(self, sharpness: float) -> float:
        return max(sharpness * self.estimate, min(self.of_phases, self.estimate))

    def sharpness_since(self, last: "Test") -> float:
        """The share of the estimate that is real.

        Each span is tested on its own, so radiation that only passes through is counted at each of
        its ends, though S hardly feels it. But once the residuals have fallen, the change of S
        shows how great the `last` error really was (Bank and Smith, SIAM J. Numer. Anal. 30, 921).
        """
        change = max(
            np.minimum(np.abs(new - old), np.abs(new + old)).max(initial=0)
            for new, old in zip(self.s_matrices, last.s_matrices)
        )
        share = change * max(_CHANCE / last.estimate, 1 / (self.estimate + 1e-300))
        return float(np.clip(share, _LEAST_SHARPNESS, 1))


class Tally:
    """Of one span.

    Args:
        amounts: of its columns in each weighted copy, [column, copy, source].
        unmet: how much the error of light counts that no other source's light meets here.
        is_wanted: whether an entry of S counts at all, [source, source].
    """

    def __init__(self, amounts: Array, unmet: float, is_wanted: Array) -> None:
        self._is_wanted = is_wanted
        self._amounts, self._unmet = amounts.swapaxes(0, 1), unmet
        self._sizes = np.zeros(2 * amounts.shape[2:])
        self._signed = np.zeros((KINDS, *self._sizes.shape), complex)
        self._counted, self._energy = 0.0, 1e-300

    @property
    def weight(self) -> float:
        """How much of all energies has counted."""
        return min(self._counted / self._energy, 1.0) if self._counted else 1.0

    @property
    def errors(self) -> Errors:
        return Errors(self._signed, self._sizes, self._sizes**2)

    def add(self, kind: int, reactions: Array, energies: Array) -> float:
        """Returns how much of those energies has counted.

        Args:
            reactions: r(c) between its columns, which is twice the error of S.
            energies: the same with one column conjugated, and nothing left to cancel.
        """
        amounts = self._amounts
        met = amounts.swapaxes(1, 2) @ reactions @ amounts / 2 * self._is_wanted
        roots = np.abs(np.einsum("cas,cas->cs", amounts.conj(), energies @ amounts) / 2) ** 0.5
        unmet = self._unmet * self._is_wanted * roots[:, :, None] * roots[:, None]
        found = np.maximum(np.abs(met), unmet)
        self._signed[kind] += met.sum(axis=0)
        self._sizes += found.sum(axis=0)
        counted, energy = float(found.max(axis=2, initial=0).sum()), float(np.sum(roots**2))
        self._counted, self._energy = self._counted + counted, self._energy + energy
        return counted / (energy + 1e-300)
