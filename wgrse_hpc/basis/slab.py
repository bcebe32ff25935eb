"""Guided modes of a multilayer section from its exact equation."""

import cmath
import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, newton

from wgrse_hpc.case.geometry import Section
from wgrse_hpc.units import Array, wavenumber

# Below this decay constant (over k0), n_eff equals the cladding's index in double precision.
_WEAKEST_DECAY = 1e-7


class Slab:
    """A section at one energy. Counting modes and finding them ignore absorption.

    Lengths are in units of 1/k0. A mode is named by its `decay` into the denser cladding, which
    stays well-conditioned at cut-off: n_eff² = light_line + decay².
    """

    def __init__(self, section: Section, energy_ev: float, polarization: str) -> None:
        self._edges = section.edges
        self._tm = polarization == "TM"
        self._complex_eps = [complex(material.eps(energy_ev)) for material in section.materials]
        self._eps = [eps.real for eps in self._complex_eps]
        k0 = wavenumber(energy_ev)
        self._widths = [k0 * (high - low) for low, high in pairwise(section.edges)]
        self.light_line = max(self._eps[0], self._eps[-1], 0.0)

    @cached_property
    def capacity(self) -> float:
        """Smooth in energy; passes m - 1 at the cut-off of mode m."""
        return self._turns(_WEAKEST_DECAY)

    @property
    def count(self) -> int:
        return max(0, math.ceil(self.capacity))

    @cached_property
    def decays(self) -> Array:
        steepest = math.sqrt(max(max(self._eps) - self.light_line, 0.0))
        return np.array(
            [
                brentq(lambda d, m=m: self._turns(d) - m, _WEAKEST_DECAY, steepest, xtol=1e-17)
                for m in range(self.count)
            ]
        )

    @property
    def n_eff(self) -> Array:
        return np.sqrt(self.light_line + self.decays**2)

    def anchor(self, mode: int) -> tuple[float, float]:
        """An x at which the mode is strong, and its sign there if it is positive far below."""
        decay = self.decays[mode]
        upward = self._shoot(decay, self._eps, self._widths)
        downward = self._shoot(decay, self._eps[::-1], self._widths[::-1])[::-1]
        # Each shot is spoilt only beyond the mode, where the other one is tiny.
        best = int(np.argmax([a[1] + b[1] for a, b in zip(upward, downward)]))
        return self._edges[best], upward[best][0]

    def polished(self, n_eff: complex) -> complex:
        """The root nearest a good guess, absorption included; NaN if there is none."""
        root, report = newton(
            self._mismatch, n_eff, x1=n_eff + 1e-9, tol=1e-14, full_output=True, disp=False
        )
        return complex(root) if report.converged else complex("nan")

    def _weight(self, eps: float) -> float:
        return 1 / eps if self._tm else 1.0

    def _cladding_flux(self, decay: float, eps: float) -> float:
        return self._weight(eps) * math.sqrt(self.light_line - eps + decay**2)

    def _turns(self, decay: float) -> float:
        """The Prüfer angle of the shot from below, over π. It is m - 1 for mode m."""
        angle = math.atan2(1, self._cladding_flux(decay, self._eps[0]))
        for eps, width in zip(self._eps[1:], self._widths):
            square, weight = eps - self.light_line - decay**2, self._weight(eps)
            if square > 0:
                q = math.sqrt(square)
                angle = _rescaled(_rescaled(angle, weight * q) + q * width, 1 / (weight * q))
            else:
                u, flux = math.sin(angle), math.cos(angle)
                new_u, new_flux, _ = _cross(u, flux, square, weight, width)
                angle += math.atan2(new_u * flux - new_flux * u, new_u * u + new_flux * flux)
        return (angle - math.atan2(1, -self._cladding_flux(decay, self._eps[-1]))) / math.pi

    def _shoot(
        self, decay: float, eps: list[float], widths: Iterable[float]
    ) -> list[tuple[float, float]]:
        """The sign and the logarithm of u at each edge."""
        u, flux, growth = 1.0, self._cladding_flux(decay, eps[0]), 0.0
        found = [(1.0, 0.0)]
        for value, width in zip(eps[1:], widths):
            square = value - self.light_line - decay**2
            u, flux, gain = _cross(u, flux, square, self._weight(value), width)
            growth += gain
            found.append((math.copysign(1, u), growth + math.log(abs(u) + 1e-300)))
        return found

    def _mismatch(self, n_eff: complex) -> complex:
        weights = [1 / eps if self._tm else 1 for eps in self._complex_eps]
        rates = [cmath.sqrt(n_eff**2 - eps) for eps in self._complex_eps]
        u, flux = 1 + 0j, weights[0] * rates[0]
        for weight, rate, width in zip(weights[1:], rates[1:], self._widths):
            even, odd = cmath.cosh(rate * width), cmath.sinh(rate * width)
            u, flux = even * u + odd * flux / (weight * rate), even * flux + odd * weight * rate * u
        return flux + weights[-1] * rates[-1] * u


def _rescaled(angle: float, factor: float) -> float:
    """The angle in the same half-turn whose tangent is `factor` times as large."""
    turns = round(angle / math.pi) * math.pi
    rest = angle - turns
    return turns + math.atan2(factor * math.sin(rest), math.cos(rest))


def _cross(
    u: float, flux: float, square: float, weight: float, width: float
) -> tuple[float, float, float]:
    """u and w u' after a layer, with their growth taken out and given as a logarithm."""
    phase = math.sqrt(abs(square)) * width
    if square > 0:
        even, odd, growth = math.cos(phase), math.sin(phase), 0.0
    else:
        even, odd, growth = (1 + math.exp(-2 * phase)) / 2, -math.expm1(-2 * phase) / 2, phase
    reach = width * (odd / phase if phase else 1.0)
    return even * u + reach * flux / weight, even * flux - square * reach * weight * u, growth


@lru_cache(maxsize=64)
def slab(section: Section, energy_ev: float, polarization: str) -> Slab:
    return Slab(section, energy_ev, polarization)
