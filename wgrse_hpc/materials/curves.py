"""A table's column as a function of wavelength.

The group delay is a first derivative of n, and the dispersion a second. Straight lines between the
rows would give steps in one and spikes in the other.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.units import Array

Rows = Sequence[Sequence[float]]  # each of a wavelength in nm and a value

_SHRINK, _MOST_SHRINKS = 0.7, 40  # of a row's slope and curvature, while they cause an overshoot


class Curve(NamedTuple):
    """It is constant beyond its rows."""

    at: Callable[[Any], Any]  # wavelengths in nm
    rows_nm: Array
    kinks_nm: Array  # where some derivative jumps


Join = Callable[[Rows], Curve]


def straight(rows: Rows) -> Curve:
    x, y = _columns(rows)
    return Curve(lambda wavelength: np.interp(wavelength, x, y), x, x)


def joined(rows: Rows) -> Curve:
    """Through every row, with two continuous derivatives, and always between the two nearest rows.

    Where a cubic spline does not overshoot, it is that. Two rows at one wavelength make a step.
    """
    if len(rows) < 3:
        return straight(rows)
    from scipy.interpolate import CubicSpline  # slow to load, and most cases have no table

    x, y = _columns(rows)
    slopes, curvatures = np.zeros((2, len(x)))
    steps = [0, *(np.flatnonzero(np.diff(x) == 0) + 1).tolist(), len(x)]
    for run in (slice(*ends) for ends in pairwise(steps) if ends[1] - ends[0] > 1):
        spline = CubicSpline(x[run], y[run])
        slopes[run], curvatures[run] = spline(x[run], 1), spline(x[run], 2)
    quintics = _without_overshoot(x, y, slopes, curvatures)[0]
    return Curve(lambda wavelength: quintics(np.clip(wavelength, x[0], x[-1]))[()], x, x)


def fitted(rows: Rows, precision: float) -> Curve:
    """Within the `precision` of every row, and as smooth as that allows: a quintic smoothing spline
    in energy (Dierckx, Curve and Surface Fitting with Splines, 1993), which does not overshoot."""
    from scipy.interpolate import BSpline, splrep

    wavelengths, y = _columns(rows)
    x, weights = -1 / wavelengths, np.full(len(y), 1 / precision)
    # Errors that are spread evenly up to the precision have a mean square of a third.
    for squares in len(y) / 3 * 0.7 ** np.arange(_MOST_SHRINKS):
        spline = BSpline(*splrep(x, y, weights, k=5, s=squares, full_output=True)[0])
        if np.abs(spline(x) - y).max() <= precision:
            break
    quintics, changed = _without_overshoot(x, spline(x), spline(x, 1), spline(x, 2))
    kinks = np.isin(x, spline.t) | (np.convolve(changed, [1, 1, 1], "same") > 0)

    def at(wavelength: Any) -> Any:
        return quintics(np.clip(-1 / wavelength, x[0], x[-1]))[()]

    return Curve(at, wavelengths, wavelengths[kinks])


def _columns(rows: Rows) -> Array:
    return np.array(sorted(rows, key=lambda row: row[0]), float).T.copy()


def _without_overshoot(x: Array, y: Array, slopes: Array, curvatures: Array) -> tuple[Any, Array]:
    """The quintics with these derivatives at the rows; and at which rows those had to shrink.

    A polynomial is monotonic if its Bernstein coefficients are. That always holds once slope and
    curvature vanish at both ends (Ulrich and Watson, SIAM J. Sci. Comput. 15, 528).
    """
    from scipy.interpolate import BPoly

    widths, rises, shares = np.diff(x), np.diff(y), np.ones(len(x))
    slack = 4 * np.spacing(np.maximum(np.abs(y[1:]), np.abs(y[:-1])))
    for attempt in range(len(x) + _MOST_SHRINKS):
        first, second = shares * slopes, shares * curvatures
        left, right = (
            [
                y[end]
                + way * n * widths * first[end] / 5
                + math.comb(n, 2) * widths**2 * second[end] / 20
                for n in range(3)
            ]
            for end, way in ((np.s_[:-1], 1), (np.s_[1:], -1))
        )
        points = np.array([*left, *right[::-1]])
        steps = np.diff(points, axis=0)
        backwards = np.where(rises == 0, np.abs(steps), -np.sign(rises) * steps).max(axis=0) > slack
        if not backwards.any():
            break
        shares[np.convolve(backwards, [1, 1]) > 0] *= _SHRINK * (attempt < _MOST_SHRINKS)
    points = np.clip(points, np.minimum(y[:-1], y[1:]), np.maximum(y[:-1], y[1:]))  # of round-off
    return BPoly(points, x), shares < 1
