"""The resonant states of a symmetric slab, in units of its half-thickness a.

With q = α cosh θ and k = α sinh θ, the secular equation is i α cosh θ - θ = i n π/2.
"""

import math
import warnings
from functools import partial

import numpy as np

from wgrse_hpc.bracketing import root_between
from wgrse_hpc.units import Array


def guided_poles(alpha: float) -> tuple[Array, Array]:
    """The order n and the outer wavenumber k, each [state], of the guided states."""
    orders = np.arange(math.ceil(2 * alpha / math.pi))

    def mismatch(angle: float, order: int) -> float:
        return alpha * math.cos(angle) - angle - order * math.pi / 2

    angles = [root_between(partial(mismatch, order=int(n)), 0, math.pi / 2, 5e-18) for n in orders]
    return orders, 1j * alpha * np.sin(angles)


def fabry_perot_poles(alpha: float, count: int) -> tuple[Array, Array]:
    """The same for the lowest `count` Fabry-Perot states on the physical sheet."""
    from scipy.optimize import newton  # slow to load, and most runs do without

    orders = math.ceil(2 * alpha / math.pi) + np.arange(count + 24)
    target = orders * np.pi / 2
    theta = np.full(len(orders), 1 - 0.5j)
    for _ in range(8):
        theta = np.arccosh((target - 1j * theta) / alpha)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the few anti-bound states are not wanted, and may stray
        theta = newton(
            lambda t: alpha * np.cosh(t) + 1j * t - target,
            theta,
            lambda t: alpha * np.sinh(t) + 1j,
            tol=1e-14,
        )
        k = alpha * np.sinh(theta)
        solved = np.abs(alpha * np.cosh(theta) + 1j * theta - target) < 1e-9 * target
    physical = solved & (k.real + k.imag > 0) & (k.imag < 0) & (np.abs(theta.imag) < np.pi / 2)
    return orders[physical][:count], k[physical][:count]
