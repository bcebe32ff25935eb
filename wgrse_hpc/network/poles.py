"""The resonances of a network: the complex energies at which a round trip gives its light back."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import polynomial

from wgrse_hpc.network.joining import Wiring
from wgrse_hpc.units import Array

PHASE_STEP = 0.4  # radians along all the network's guides, from one node to the next
DEEPEST = 2.0  # steps below the real axis, down to which a polynomial through the nodes holds
_NODES = 9  # of such a polynomial
_TOGETHER = 0.2  # steps; poles so close are refined as one group, or both would find the same
_NEWTON_STEPS, _SETTLED = 12, 1e-9


class NetworkPole(NamedTuple):
    at: complex
    error: float


def poles_of(wiring: Wiring, energies: Array, errors: Array) -> list[NetworkPole]:
    """Args:
    energies: those of the wiring, evenly spaced and rising.
    errors: of the S-matrix that each port belongs to, [point, port].
    """
    step, found = energies[1] - energies[0], list[NetworkPole]()
    for node in range(len(energies)):
        first = int(np.clip(node - _NODES // 2, 0, len(energies) - _NODES))
        some = np.arange(first, first + _NODES)
        loops = wiring.round_trips(some)
        table = polynomial.polyvander(some - node, _NODES - 1)
        series = np.tensordot(np.linalg.inv(table), np.eye(loops.shape[1]) - loops, 1)
        for offset, weights in _zeros(series):
            error = np.sum(weights * errors[node] * wiring.is_one_member)
            found.append(NetworkPole(complex(energies[node] + step * offset), float(step * error)))
    return sorted(found, key=lambda pole: pole.at.real)


def _zeros(series: Array) -> Iterator[tuple[complex, Array]]:
    """Of the matrix polynomial [power, port, port], within half a step of 0 along the real axis.
    Each comes with how far it moves for a unit change of each entry."""
    guesses = _linearised(series, 0.0)[0]
    waiting = [
        own for own in guesses if abs(own.real) < 0.5 + _TOGETHER and abs(own.imag) < DEEPEST
    ]
    while waiting:
        group = [own for own in waiting if abs(own - waiting[0]) < _TOGETHER]
        waiting, middle = [own for own in waiting if own not in group], complex(np.mean(group))
        for _ in range(_NEWTON_STEPS):
            steps, left, right, slope = _linearised(series, middle)
            nearest = np.argsort(np.abs(steps))[: len(group)]
            if abs(change := complex(np.mean(steps[nearest]))) < _SETTLED:
                break
            middle += change
        else:
            continue
        if -0.5 <= middle.real < 0.5 and abs(middle.imag) < DEEPEST:
            # Of two that coincide any mixture is one too, so the group shares one bound.
            duals = np.linalg.solve(left[nearest] @ slope @ right[:, nearest], left[nearest])
            weights = np.abs(right[:, nearest] @ duals).T / len(group)
            yield from ((middle + own, weights) for own in steps[nearest].tolist())


def _linearised(series: Array, at: complex) -> tuple[Array, Array, Array, Array]:
    """The steps to the zeros of its tangent there, their left and right vectors, and its slope."""
    value, slope = (polynomial.polyval(at, own) for own in (series, polynomial.polyder(series)))
    (alpha, beta), left, right = scipy.linalg.eig(value, -slope, True, homogeneous_eigvals=True)
    is_finite = np.abs(alpha) < 1e6 * np.abs(beta)
    steps = alpha[is_finite] / beta[is_finite]
    return steps, left[:, is_finite].conj().T, right[:, is_finite], slope
