"""The exact mode equation of a stack of layers with complex ε. Lengths are in units of 1/k0."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wgrse_hpc.units import Array

_EIGHTH_TURN = cmath.exp(-0.25j * math.pi)  # undoes the √i that turns the branch cut upwards
_NOT_ZERO = 1e-30  # added to a rate's square, since the rate is divided by


def outward_rate(square: Any, functions: Any = cmath) -> Any:
    """√square, on the branch that decays, or else travels, away from the guide.

    The cut runs up the imaginary axis of `square`, as that of the resonant-state expansion does.

    Args:
        square: n_eff² - ε of an endless medium.
        functions: cmath for one number, or numpy for an array.
    """
    return functions.sqrt(1j * square) * _EIGHTH_TURN


class Multilayer:
    """In each layer u'' = rate² u, with rate² = n_eff² - ε; u and w u' are continuous, where the
    weight w is 1 in TE and 1/ε in TM. In a crystal ε is ε_xx, the rate is s times that, and it is
    w u' / s² that is continuous.

    A mode is named by its `decay`, with n_eff² = light_line + decay². Unlike n_eff, that is smooth
    through cut-off.

    Args:
        eps: from the lower endless medium to the upper.
        edges: the x between them.
        widths: of the finite layers. Equal layers must have exactly equal ones, which the
            differences of their edges do not.
        stretches: s = √(ε_zz / ε_xx) of each layer.
    """

    def __init__(
        self,
        eps: Sequence[complex],
        edges: Sequence[float],
        widths: Sequence[float],
        tm: bool,
        light_line: complex,
        stretches: Sequence[complex],
    ) -> None:
        self.eps, self.edges, self.widths = list(eps), list(edges), list(widths)
        self.light_line, self.stretches = light_line, list(stretches)
        self.weights = [1 / value if tm else 1.0 for value in eps]
        self.flux_weights = [weight / s**2 for weight, s in zip(self.weights, stretches)]
        self.gaps = [light_line - value for value in eps]  # rate² less decay²
        self.symmetric = all(row == row[::-1] for row in (self.eps, self.widths, self.stretches))

    def n_eff(self, decays: Array) -> Array:
        return np.sqrt(self.light_line + decays**2 + 0j)

    def endless_rate(self, decay: Any, face: int, functions: Any = np) -> Any:
        """In the medium below (0) or above (-1), where the mode goes as exp(-rate |x|)."""
        gap = self.gaps[face]
        return self.stretches[face] * (
            outward_rate(gap + decay * decay, functions) if gap else decay
        )

    def inner_rates(self, decays: Array) -> Array:
        """As [finite layer, mode], with Re rate >= 0."""
        gaps, stretches = (
            np.array(row[1:-1], complex)[:, None] for row in (self.gaps, self.stretches)
        )
        return np.sqrt(stretches**2 * (gaps + decays**2) + _NOT_ZERO)

    def log_mismatch(self, decay: Any, floor: float = 0.0, functions: Any = cmath) -> Any:
        """The logarithm of the dispersion function, which is zero at each mode and nowhere else.

        The field that is outgoing below is carried upwards, where a mode has w u' + w rate u = 0.
        It crosses each layer as a rising and a falling part, so the function factorises over far
        guides and keeps their close roots exact.

        Args:
            decay: one number, or an array if `functions` is numpy.
            floor: the function is analytic where Re decay² exceeds this. The growth across the
                layers that are barriers all over that range is left out; it would only wind the
                phase.
        """
        square = decay * decay + _NOT_ZERO
        u, flux, growth = 1.0, self.flux_weights[0] * self.endless_rate(decay, 0, functions), 0.0
        layers = zip(self.gaps[1:], self.flux_weights[1:], self.widths, self.stretches[1:])
        for gap, weight, width, stretch in layers:
            rate = stretch * functions.sqrt(gap + square)
            admittance = weight * rate
            rising = u + flux / admittance
            falling = (u - flux / admittance) * functions.exp(-2 * rate * width)
            u, flux = rising + falling, admittance * (rising - falling)
            size = abs(u) + abs(flux) + 1e-300
            u, flux, growth = u / size, flux / size, growth + functions.log(size)
            if -gap.real > floor:
                growth = growth + rate * width
        outgoing = self.flux_weights[-1] * self.endless_rate(decay, -1, functions)
        return growth + functions.log(flux + outgoing * u + 1e-300)

    def phase_steps(self, decays: Array, floor: float) -> Array:
        """A bound on how far the layers turn `log_mismatch` between neighbouring decays.

        Args:
            decays: [point], along a contour.
            floor: as in `log_mismatch`.

        Returns:
            Σ |Δ(rate width)| over the layers, [point - 1].
        """
        kept = -np.real(self.gaps[1:-1]) > floor
        phases = self.inner_rates(decays)[kept] * np.array(self.widths)[kept, None]
        before, after = phases[:, :-1], phases[:, 1:]
        return np.minimum(abs(after - before), abs(after + before)).sum(axis=0)
