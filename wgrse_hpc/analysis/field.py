"""The field on a grid."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wgrse_hpc import limits
from wgrse_hpc.accuracy.model import Model
from wgrse_hpc.analysis.light import Light, Stretch, converged, lit_case
from wgrse_hpc.basis.outline import outline
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.units import HC_EV_NM, Array

_COLUMNS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Field:
    """`field[x, z]` is the total E_y (TE) or H_y (TM) for an incoming mode of unit power."""

    x_nm: Array
    z_nm: Array
    field: Array
    error: float  # estimated, absolute
    energy_ev: float
    mode: int
    side: str
    case: Case


def compute_field(
    case: Case,
    energy_ev: float,
    x_nm: ArrayLike | None = None,
    z_nm: ArrayLike | None = None,
    *,
    mode: int = 1,
    side: str = "left",
    tolerance: float = 1e-5,
) -> Field:
    """The grid defaults to the device with a margin. `tolerance` is absolute, as is S's."""
    case = lit_case(case, energy_ev, mode, side)
    edges, length = outline(case.device).edges, case.device.body.length
    margin = HC_EV_NM / energy_ev
    x = _axis("x_nm", x_nm, edges[0] - 0.7 * margin, edges[-1] + 0.7 * margin, 241)
    z = _axis("z_nm", z_nm, -1.5 * margin, length + 1.5 * margin, 1601)
    if len(x) * len(z) > limits.FIELD_POINTS:
        raise WgrseError(
            f"x_nm and z_nm make a grid above the limit of {limits.FIELD_POINTS} points"
        )
    reach = max(z.max(), length) - min(z.min(), 0)
    values, error = converged(
        case, lambda model: _on_grid(model, mode, side, x, z), tolerance, (x.min(), x.max()), reach
    )
    if error > tolerance:
        message = (
            f"the field's tolerance {tolerance:g} was not reached: the estimated error is "
            f"{error:.1e}. Fields converge slowly next to corners and within graded layers"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return Field(x, z, values, error, energy_ev, mode, side, case)


def _axis(name: str, given: ArrayLike | None, low: float, high: float, points: int) -> Array:
    if given is None:
        return np.linspace(low, high, points)
    axis = np.atleast_1d(np.asarray(given, float))
    if axis.ndim != 1 or not len(axis) or not np.all(np.abs(axis) < 1e15):
        raise WgrseError(f"{name} should be a list of finite positions")
    return axis


def _on_grid(model: Model, mode: int, side: str, x: Array, z: Array) -> Array:
    light = Light(model, mode, side)
    states = light.frame.values(x)
    rank = np.argsort(z)
    rising = z[rank]
    field = np.zeros((len(x), len(z)), complex)

    def within(start: float, end: float) -> Array:
        slack = 1e-14 * end  # sums of lengths differ by round-off
        return rank[
            np.searchsorted(rising, start - slack) : np.searchsorted(rising, end + slack, "right")
        ]

    for stretch in light.stretches(lambda start, end: len(within(start, end)) > 0):
        if stretch.side:
            columns = np.flatnonzero(z <= 0 if stretch.side == "left" else z >= stretch.end)
        else:
            columns = within(stretch.start, stretch.end)
        for first in range(0, len(columns), _COLUMNS_AT_ONCE):
            some = columns[first : first + _COLUMNS_AT_ONCE]
            field[:, some] = states @ (stretch.modes.field @ _amplitudes(stretch, z[some]))
    return field


def _amplitudes(stretch: Stretch, z: Array) -> Array:
    """As [mode, z]. In a lead only guided modes come in; the others would overflow there."""
    total = np.zeros((len(stretch.forward), len(z)), complex)
    for wave, distance in (
        (stretch.forward, z - stretch.start),
        (stretch.backward, stretch.end - z),
    ):
        present = wave != 0
        if stretch.side is None:
            distance = np.maximum(distance, 0)
        phases = np.exp(1j * np.outer(stretch.modes.kappa[present], distance))
        total[present] += wave[present, None] * phases
    return total
