"""Adds up what dipoles give off into all azimuthal orders of a round guide."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.outline import outline
from wgrse_hpc.units import Array, wavenumber

_SHARE = 0.03  # of the tolerance, below which an order's power ends the sum
_SLOWEST = 0.9  # ratio of two orders' powers, as beside a metal
_HIGHEST_Q = 1e9  # of a whispering-gallery mode that a dipole may hit with its faint tail

Powers = tuple[Array, Array]  # and their absolute errors; each [point, dipole]


def of_any_light(order: int) -> dict[str, Any]:
    """The changes that give a case all the fields of that order, with its dipoles alone."""
    unwanted = "beams", "output", "device.n_eff_near", "device.modes"
    return {"azimuthal_order": order, "polarization": "both", **dict.fromkeys(unwanted)}


def feels(case: Case, order: int) -> bool:
    """Whether any dipole does. One on the axis drives order 0 along it, and order 1 across it."""
    axes = {0: slice(2, 3), 1: slice(2)}.get(order, slice(0))
    return any(dipole.x_nm or any(dipole.along[axes]) for dipole in case.dipoles)


def over_all_orders(case: Case, solve: Callable[[int], Powers]) -> Powers:
    """`solve` gives those of one order."""
    radii = np.array([dipole.x_nm for dipole in case.dipoles])
    top, tolerance = float(case.energy_ev.max()), case.solver.tolerance
    k = wavenumber(top) * case.device.largest_index(top)
    phase, rim = k * radii.max(), k * (outline(case.device).extent or (0, 0))[1]
    last, errors = solve(0)
    total = last
    for order in range(1, limits.AZIMUTHAL_ORDER + 1):
        powers, own_errors = solve(order)
        ratio = np.minimum(np.abs(powers) / (np.abs(last) + 1e-300), _SLOWEST)
        rest = np.maximum(np.abs(powers) - own_errors, 0) * ratio / (1 - ratio) * (radii > 0)
        total, errors, last = total + powers, errors + own_errors, powers
        if not phase:
            break
        # Such a mode needs an order below k times the device's radius, and meets J_m(k r)² of it.
        felt = 2 * order * math.log(math.e * phase / (2 * order))
        is_past = order > phase + 1 and (order > rim or felt < math.log(tolerance / _HIGHEST_Q))
        if is_past and np.all(rest < _SHARE * tolerance * total):
            break
    return total, errors + rest
