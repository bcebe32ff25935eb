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

from wgrse_hpc.fem1d.elements import gauss, polynomials, shapes
from wgrse_hpc.units import Array

RAY = np.exp(0.25j * np.pi)
_DAMPING = np.pi**2 / 2  # -ln(reflection) of real and imaginary k, at one k_j per e-fold of |k|
_MOST_MODE_ELEMENTS = 60  # each absorbs one mode's tail exactly, and those like it well


class Scaled(NamedTuple):
    """A polynomial element of complex length. A row of them lies before the absorber on the outer
    side of a bend, where the medium is not constant."""

    length: complex
    degree: int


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
    scaled_nm: float = 0.0  # the length of any scaled elements that the waves cross first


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
    damping = 2 * RAY.imag * outgoing.scaled_nm
    need -= damping * np.exp(log_k)
    need += np.log(reflection(np.exp(log_k), np.array(first)))
    total = np.cumsum(np.maximum(need, 1e-9)) * (log_k[1] - log_k[0]) / _DAMPING
    count = math.ceil(total[-1])
    chosen = list(
        RAY * np.exp(np.interp((np.arange(count) + 0.5) / count * total[-1], total, log_k))
    )
    modes = 1j * outgoing.mode_decays
    weights = outgoing.mode_weights * np.exp(-damping * np.abs(modes))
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


class Tables(NamedTuple):
    """An absorber at the points of its quadrature. Its nodes run from the face outwards, and the
    far end is zero."""

    values: Array  # [point, node]
    slopes: Array
    weights: Array  # [point]
    depths: Array  # complex; they stay at the end of the scaled elements

    def matrices(self, of_mass: Array | float = 1.0, of_slopes: Array | float = 1.0) -> Array:
        """Mass and stiffness, each [..., node, node], with these factors [..., point]."""
        pairs = (self.values, of_mass), (self.slopes, of_slopes)
        return np.array([(t.T * (f * self.weights)[..., None, :]) @ t for t, f in pairs])


def rule(scaled: Sequence[Scaled], lengths: Sequence[complex]) -> list[tuple[complex, int, int]]:
    """Each element's length, degree and number of Gauss points."""
    return [(*own, own.degree + 1) for own in scaled] + [(length, 1, 1) for length in lengths]


def depths_of(scaled: Sequence[Scaled], count: int) -> Array:
    """Of the points of that rule, with so many elements behind the scaled ones."""
    starts = np.cumsum([0j, *(own.length for own in scaled)])
    inside = (z + own.length * (gauss(own.degree + 1)[0] + 1) / 2 for z, own in zip(starts, scaled))
    return np.concatenate([*inside, starts[-1:].repeat(count)])


def tables(chosen: Array, scaled: Sequence[Scaled] = ()) -> Tables:
    depths, elements = depths_of(scaled, len(chosen)), rule(scaled, (2j / chosen).tolist())
    nodes = sum(degree for _, degree, _ in elements)
    (values, slopes), weights = np.zeros((2, len(depths), nodes + 1), complex), list[complex]()
    node = 0
    for length, degree, count in elements:
        t, unit_weights = gauss(count)
        block = np.s_[len(weights) : len(weights) + count, node : node + degree + 1]
        values[block] = polynomials(t, degree) @ shapes(degree).value
        slopes[block] = polynomials(t, degree - 1) @ shapes(degree).slope * 2 / length
        weights += (unit_weights * length / 2).tolist()
        node += degree
    return Tables(values[:, :-1], slopes[:, :-1], np.array(weights), depths)


def matrices(chosen: Array) -> tuple[Array, Array]:
    """Mass (midpoint rule) and stiffness, [node, node] from the face out. The far end is zero."""
    mass, stiffness = tables(chosen).matrices()
    return mass, stiffness
