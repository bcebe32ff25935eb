"""The outgoing condition: a perfectly matched discrete layer (PMDL) in a cladding.

It is a row of linear elements of complex length 2i/k_j, integrated at their midpoints (Guddati and
Lim, Int. J. Numer. Meth. Eng. 66, 949). It reflects a wave of transverse wavenumber k by
Π((k - k_j)/(k + k_j))². With the k_j on the ray arg k = π/4, its states lie along the branch cut of
the resonant-state expansion.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.units import Array

_RAY = np.exp(0.25j * np.pi)
_DAMPING = np.pi**2 / 2  # -ln(reflection) of real and imaginary k, at one k_j per e-fold of |k|
_MOST_MODE_ELEMENTS = 60  # each absorbs one mode's tail exactly, and those like it well


class Buffer(NamedTuple):
    """The layers between the outermost corner and the endless medium, which few waves cross."""

    widths: Array  # [layer]
    squares: Array  # [layer]: k² in each, less the endless medium's
    light: tuple[float, float]  # the least and the greatest k of that medium

    def damping(self, k: Array) -> Array:
        """-ln of the amplitude that gets across, for the waves [wave] with this k beyond."""
        return np.sqrt(np.maximum(-self.squares - (k**2).real[:, None], 0)) @ self.widths


class OutgoingWaves(NamedTuple):
    """Which waves reach a cladding, and how much each one's reflection matters."""

    grazing: float  # waves below this |k| hardly couple one end of the device to the other
    grazing_power: float  # how fast their weight falls
    steepest: float  # |k| of the steepest wave that the materials carry
    corner_power: float  # how fast the weight of a corner's near field falls above that
    corner_distance: float
    mode_decays: Array  # of the leads' ports, [mode]; imaginary for one that leaks
    mode_weights: Array  # how much each one's reflection matters
    narrowest: float = 1e-300  # waves below this |k| are never looked at
    buffer: "Buffer | None" = None


def wavenumbers(outgoing: OutgoingWaves, digits: float, first: Sequence[complex] = ()) -> Array:
    """The k_j, [element] and largest first, that hold the weighted reflection below 10^-digits.

    They lie behind those that come `first`, and only add what these lack.
    """
    depth = digits * math.log(10)
    low, high = math.log(min(outgoing.grazing, outgoing.steepest)), math.log(outgoing.steepest)
    least = max(low - depth / outgoing.grazing_power, min(math.log(outgoing.narrowest), low - 2))
    log_k = np.linspace(least, high + depth / outgoing.corner_power, 400)
    need = (
        depth
        - outgoing.grazing_power * np.maximum(low - log_k, 0)
        - outgoing.corner_power * np.maximum(log_k - high, 0)
        - outgoing.corner_distance * np.maximum(np.exp(log_k) - outgoing.steepest, 0)
    )
    if outgoing.buffer:
        need -= outgoing.buffer.damping(np.exp(log_k))
    need += np.log(reflection(np.exp(log_k), np.array(first)))
    total = np.cumsum(np.maximum(need, 1e-9)) * (log_k[1] - log_k[0]) / _DAMPING
    count = math.ceil(total[-1])
    chosen = list(
        _RAY * np.exp(np.interp((np.arange(count) + 0.5) / count * total[-1], total, log_k))
    )
    modes = 1j * outgoing.mode_decays
    weights = outgoing.mode_weights
    if outgoing.buffer:
        # What crosses into a wafer travels almost along its normal, at the end of the ray's range.
        least, greatest = outgoing.buffer.light
        steep = np.linspace(0.5 * least, greatest, 40 * bool(least))
        modes = np.append(modes, steep)
        weights = np.append(weights, 3 * np.exp(-outgoing.buffer.damping(steep)))
    left = weights * reflection(modes, np.array([*first, *chosen]))
    for _ in range(_MOST_MODE_ELEMENTS):
        if not np.any(left > 10**-digits):
            break
        chosen.append(modes[np.argmax(left)])
        left = left * reflection(modes, np.array(chosen[-1:]))
    return np.array(sorted(chosen, key=abs, reverse=True))


def reflection(k: Array, chosen: Array) -> Array:
    """In magnitude, [wave], from the absorber of these k_j, [element]."""
    return np.prod(np.abs((k[:, None] - chosen) / (k[:, None] + chosen)) ** 2, axis=1)


def matrices(chosen: Array) -> tuple[Array, Array]:
    """Mass (midpoint rule) and stiffness, [node, node] from the face out. The far end is zero."""
    length = 2j / chosen
    count = len(chosen)
    near, far = np.eye(count), np.eye(count, k=1)
    mean, slope = (near + far) / 2, near - far
    return (mean.T * length) @ mean, (slope.T / length) @ slope
