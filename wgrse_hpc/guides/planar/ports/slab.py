"""Guided modes of a lossless multilayer, from its exact equation."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from wgrse_hpc.bracketing import root_between
from wgrse_hpc.units import Array

# Below this decay constant (over k0), n_eff equals the cladding's index in double precision.
WEAKEST_DECAY = 1e-7
_PLASMON_PROBES = 60  # decays that bracket the roots, since a metal's angle is not monotonic


class Slab:
    """Layers of real ε between two endless ones. Lengths are in units of 1/k0.

    The field obeys (w u')' + w (ε - n_eff²) u = 0, with w = 1 in TE and 1/ε in TM. Its Prüfer angle
    θ, with tan θ = u / (w u'), gains π at each zero of u, and so counts the modes.

    A mode is named by its `decay` into the denser cladding, which stays well-conditioned at
    cut-off: n_eff² = light_line + decay².

    Args:
        eps: [layer], from the lower endless medium to the upper.
        widths: of the finite layers, [layer - 2].
        stretches: as in a `Multilayer`. A crystal is like an isotropic layer so much wider.
    """

    def __init__(
        self, eps: list[float], widths: list[float], tm: bool, stretches: list[float]
    ) -> None:
        self._eps, self._widths = eps, [width * s for width, s in zip(widths, stretches[1:])]
        self._weights = [1 / (value * s) if tm else 1.0 for value, s in zip(eps, stretches)]
        self.light_line = max(eps[0], eps[-1], 0.0)
        self.plasmonic = tm and min(eps) < 0

    @cached_property
    def capacity(self) -> float:
        """Smooth in energy; unless it is `plasmonic`, passes m - 1 at the cut-off of mode m."""
        return self._turns(WEAKEST_DECAY) if len(self._eps) > 1 else -0.5

    @property
    def count(self) -> int:
        return len(self.decays) if self.plasmonic else max(0, math.ceil(self.capacity))

    @cached_property
    def decays(self) -> Array:
        """As [mode], falling."""
        if self.plasmonic:
            return self._with_plasmons()
        steepest = math.sqrt(max(max(self._eps) - self.light_line, 0.0))
        return np.array([self._root(m, WEAKEST_DECAY, steepest) for m in range(self.count)])

    @property
    def steepest_plasmon(self) -> float:
        """A generous bound on the decay: of a surface's own plasmon, or of a thin film's."""
        surfaces = [abs(a * b / (a + b or 1e-12)) for a, b in pairwise(self._eps) if a * b < 0]
        scales = [*surfaces, max(self._eps), *(9 / width**2 for width in self._widths), 1]
        return 4 * math.sqrt(max(scales))

    def _root(self, turns: int, low: float, high: float) -> float:
        return root_between(lambda decay: self._turns(decay) - turns, low, high, 5e-18)

    def _with_plasmons(self) -> Array:
        """The angle may now turn back, where a mode's power flows against its phase. Such modes
        are no ports. The others are wherever it falls through a whole number of turns."""
        if len(self._eps) == 1:
            return np.empty(0)
        top = self.steepest_plasmon
        probes = [*np.geomspace(top, 1e-2, _PLASMON_PROBES).tolist(), 1e-4, WEAKEST_DECAY]
        whole = [math.floor(self._turns(decay)) for decay in probes]
        return np.array(
            [
                self._root(turns, low, high)
                for (high, low), (before, after) in zip(pairwise(probes), pairwise(whole))
                for turns in range(before + 1, after + 1)
            ]
        )

    def _cladding_flux(self, decay: float, face: int) -> float:
        return self._weights[face] * math.sqrt(self.light_line - self._eps[face] + decay**2)

    def _turns(self, decay: float) -> float:
        """The Prüfer angle of the field that decays below, less that of a decay above, over π.

        Without metals it is m - 1 at mode m.
        """
        angle = math.atan2(1, self._cladding_flux(decay, 0))
        for eps, weight, width in zip(self._eps[1:], self._weights[1:], self._widths):
            square = eps - self.light_line - decay**2
            if square > 0:
                q = math.sqrt(square)
                angle = _rescaled(_rescaled(angle, weight * q) + q * width, 1 / (weight * q))
            else:
                u, flux = math.sin(angle), math.cos(angle)
                new_u, new_flux = _through_barrier(u, flux, square, weight, width)
                angle += math.atan2(new_u * flux - new_flux * u, new_u * u + new_flux * flux)
        return (angle - math.atan2(1, -self._cladding_flux(decay, -1))) / math.pi


def _rescaled(angle: float, factor: float) -> float:
    """The angle in the same half-turn whose tangent is `factor` times as large."""
    turns = round(angle / math.pi) * math.pi
    rest = angle - turns
    return turns + math.atan2(factor * math.sin(rest), math.cos(rest))


def _through_barrier(
    u: float, flux: float, square: float, weight: float, width: float
) -> tuple[float, float]:
    """u and w u' after a layer with ε - n_eff² = `square` <= 0, with their growth taken out."""
    phase = math.sqrt(-square) * width
    if phase > 1:
        # As a rising and a falling part; or round-off would couple far guides by its square root.
        admittance = weight * math.sqrt(-square)
        rising = u + flux / admittance
        falling = (u - flux / admittance) * max(math.exp(-2 * phase), 1e-300)
        return rising + falling, admittance * (rising - falling)
    even, odd = (1 + math.exp(-2 * phase)) / 2, -math.expm1(-2 * phase) / 2
    reach = width * (odd / phase if phase else 1.0)
    return even * u + reach * flux / weight, even * flux - square * reach * weight * u
