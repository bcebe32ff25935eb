"""What dipoles give off, to the tolerance; in a round guide, into all azimuthal orders."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.outline import outline
from wgrse_hpc.guides.dipoles import FAMILIES, Emitted
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.solver import intervals
from wgrse_hpc.solver.refinement import Answer, by_row
from wgrse_hpc.units import Array, wavenumber

_SHARE = 0.03  # of the tolerance, below which an order's power ends the sum
_ORDER_SHARE = 0.4  # of the tolerance, for each order's power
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


def with_dipoles(
    case: Case,
    variants: list[Case],
    energies: Array,
    refined: Callable[[Case, list[Case], Array], Answer],
) -> tuple[Answer, Array, Array]:
    """With the Purcell factors [row, dipole], and β [row, dipole, port]."""
    tolerance, floor, copies = case.solver.tolerance, kind_of(case).dipole_floor, len(variants) or 1

    def solved(changes: dict[str, Any], some: Array) -> tuple[Answer, Emitted, Array]:
        own, *others = (each.updated(changes) if changes else each for each in (case, *variants))
        answer = refined(own, others, some)
        emitted = Emitted.of_rows(by_row(answer.values)[:, -FAMILIES * len(case.dipoles) :], floor)
        return answer, emitted, np.tile(answer.error, copies)[:, None] * (emitted.powers + floor)

    def of_order(order: int) -> Powers:
        if order == case.azimuthal_order and case.polarization == "both":
            return emitted.powers, own_errors
        changes = aim | of_any_light(order)
        found = np.zeros((2, copies, len(energies), len(case.dipoles)))
        if feels(case, order):
            for task in intervals.divide(case.updated(changes), energies, 1):
                _, own, errors = solved(changes, energies[task])
                found[:, :, task] = np.reshape([own.powers, errors], (2, copies, len(task), -1))
        return np.concatenate(found[0]), np.concatenate(found[1])

    share = 1.0 if case.azimuthal_order is None else _ORDER_SHARE
    for _ in range(2):  # faint dipoles show only afterwards that their orders must be closer
        aim: dict[str, Any] = {"solver.tolerance": share * tolerance} if share < 1 else {}
        answer, emitted, own_errors = solved(aim, energies)
        powers, errors = emitted.powers, own_errors
        if case.azimuthal_order is not None:
            powers, errors = over_all_orders(case, of_order)
        error = np.abs(errors / powers).reshape(copies, len(energies), -1).max(axis=(0, 2))
        if share == 1 or error.max() <= tolerance or answer.error.max() > share * tolerance:
            break
        share *= max(tolerance / error.max() / 2, 1e-3)
    beta = np.sum(np.abs(emitted.amplitudes) ** 2, axis=2) / powers[..., None]
    return answer._replace(error=np.maximum(answer.error, error)), powers, beta
