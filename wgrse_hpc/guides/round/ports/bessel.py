"""The exact equation for the modes of concentric rings.

Within a ring the two circular components of the transverse field, (E_r, E_φ) ∝ (1, ∓1), are Bessel
functions of order m ∓ 1. Unlike the waves of E_z and H_z, those stay independent where n_eff meets
a ring's index, so the determinant has no pole there, and holds up to cut-off. In a crystal
their sum, the TM wave, varies √(ε_zz / ε) times as fast across the ring as their difference does.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, ive, kve

from wgrse_hpc.guides.round.rings import Rings
from wgrse_hpc.units import Array

_SECANT_STEPS = 40
_SERIES_TERMS = 24  # for an argument so small beside the order that the function overflows
# The rows of the matching condition, and the mixture of the two components, for each family.
_FAMILIES = {
    "hybrid": ([0, 1, 2, 3], np.eye(2)),
    "TM": ([0, 2], np.array([[1.0], [1.0]])),
    "TE": ([1, 3], np.array([[-1.0], [1.0]])),
}


class BesselEquation:
    """Its unknown is the decay, √(n_eff² - ε) in the endless ring; Re > 0 for a bound mode.

    Args:
        family: "hybrid"; or at m = 0, "TE" or "TM".
    """

    def __init__(self, rings: Rings, k0: float, m: int, family: str) -> None:
        self._eps, self._radii, self._m = rings.eps, k0 * np.array(rings.radii), m
        self._rows, self._mixture = _FAMILIES[family]
        self._is_crystal = (rings.axial_eps != rings.eps) & (family != "TE")
        self._stretches = np.sqrt(rings.axial_eps / rings.eps)

    def log_determinant(self, decay: complex) -> complex:
        """Of the conditions that ε E_r, E_φ, E_z and curl e are continuous at every edge."""
        eps, radii, edges = self._eps, self._radii, len(self._radii)
        # Inner rings may take either root. This one is smooth along the real axis.
        rates = np.sqrt(1j * (decay**2 + eps[-1] - eps)) * cmath.exp(-0.25j * math.pi)
        rates[-1] = decay
        rates[rates == 0] = 1e-30
        # Each ring's regular waves at its outer edge and at its inner, and then its singular ones.
        inside, outside = np.arange(edges), np.arange(1, edges + 1)
        regular, up = self._waves(np.r_[inside, inside[1:]], rates, np.r_[radii, radii[:-1]], 1)
        singular, down = self._waves(
            np.r_[outside, outside[:-1]], rates, np.r_[radii, radii[1:]], -1
        )
        regular[edges:] *= np.exp(up[edges:] - up[1:edges])[:, None]
        singular[edges:] *= np.exp(down[edges:] - down[: edges - 1])[:, None]
        rows, columns = regular.shape[1:]
        matrix = np.zeros((edges, rows, edges, 2, columns), complex)
        matrix[inside, :, inside, 0], matrix[inside, :, inside, 1] = (
            regular[:edges],
            -singular[:edges],
        )
        matrix[inside[:-1], :, inside[1:], 0] = -regular[edges:]
        matrix[inside[1:], :, inside[:-1], 1] = singular[edges:]
        phase, size = np.linalg.slogdet(matrix.reshape(edges * rows, -1))
        # Only the core's waves depend on the branch of their root; the endless ring's grow fast.
        scales = up[:edges].sum() + down[: edges - 1].sum()
        scales -= columns * (self._m or 1) * np.log(rates[0])
        return complex(size + 1j * np.angle(phase) + scales)

    def _waves(self, rings: Array, rates: Array, radii: Array, way: int) -> tuple[Array, Array]:
        """The waves I (`way` 1) or K (-1) of these rings, each at its radius.

        Returns:
            [place, row, wave], of about unit size; and the logarithms of their scales, [place,
            wave].
        """
        waves, scales = self._circular(rings, rates[rings], radii, way)
        mixed, own = (
            waves[:, self._rows] @ self._mixture,
            scales[:, : self._mixture.shape[1]].copy(),
        )
        if len(some := np.flatnonzero(self._is_crystal[rings])):
            stretches = self._stretches[rings[some]]
            tm = self._circular(rings[some], stretches * rates[rings[some]], radii[some], way)
            tm[0][:, 2] /= stretches[:, None] ** 2
            both = (tm, "TM"), ((waves[some], scales[some]), "TE")
            for column, ((parts, logs), family) in enumerate(both[: own.shape[1]]):
                own[some, column] = greatest = logs[np.arange(len(some)), logs.real.argmax(axis=1)]
                factors = np.exp(logs - greatest[:, None]) * _FAMILIES[family][1].T
                mixed[some, :, column] = np.sum(parts * factors[:, None], axis=2)[:, self._rows]
        return mixed, own

    def _circular(self, rings: Array, rates: Array, radii: Array, way: int) -> tuple[Array, Array]:
        """The same of the two circular components, with all four rows."""
        rate, orders = rates[:, None], np.abs(self._m + np.array([-1, 1, 0]))
        logs = _log_bessel(orders, rate * radii[:, None], way)
        own, middle = logs[:, :2], logs[:, 2:] + np.log(way * rate)
        scales = np.where(own.real > middle.real, own, middle) if way > 0 else own
        across, along, sign = np.exp(own - scales), np.exp(middle - scales), np.array([-1, 1])
        rows = [self._eps[rings, None] * across, sign * across, along, sign * along]
        return np.stack(rows, 1), scales

    def root_near(self, guess: complex, known: Sequence[complex] = ()) -> complex | None:
        """By the secant method, with the `known` roots divided out; None if that fails."""

        def logarithm(decay: complex) -> complex:
            divided = sum(cmath.log(decay - root or 1e-300) for root in known)
            return self.log_determinant(decay) - divided

        last, now = guess * (1 + 3e-9 / min(abs(guess), 1) ** 1.2), guess
        with np.errstate(all="ignore"):
            last_value = logarithm(last)
            for _ in range(_SECANT_STEPS):
                value = logarithm(now)
                change = last_value - value
                if cmath.isnan(change):
                    return None
                if not change or change.real > 300:
                    return now
                move = (now - last) / (1 - cmath.exp(change))
                move *= min(1, 0.7 * abs(now) / (abs(move) + 1e-300))  # 0 is a branch point
                # The error of a secant step is about the product of the last two.
                settled = abs(move * now) < 1e-16 or (
                    abs(move) < 1e-9 * abs(now) and abs(move) < 1e-4 * abs(now - last)
                )
                last, last_value, now = now, value, now - move
                if settled or abs(move) < 1e-14 * abs(now):
                    return now
        return None


def _log_bessel(orders: Array, z: Array, way: int) -> Array:
    """ln I (`way` 1) or ln K (-1), as [place, order], for z [place, 1]."""
    scaled = (ive if way > 0 else kve)(orders, z)
    logs = np.log(scaled) + (np.abs(z.real) if way > 0 else -z)
    lost = ~(np.abs(np.log(np.abs(scaled))) < 650)
    if lost.any():
        order, small = (each[lost] for each in np.broadcast_arrays(orders, z))
        term = total = np.ones(len(order), complex)
        for k in range(1, _SERIES_TERMS):
            term = np.where(k < order, term * small**2 / (4 * k * (k + way * order)), 0)
            total = total + term
        leading = -gammaln(order + 1) if way > 0 else gammaln(order) - math.log(2)
        logs[lost] = leading + way * order * np.log(small / 2) + np.log(total)
    return logs
