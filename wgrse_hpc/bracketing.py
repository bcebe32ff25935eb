"""A root between two points. SciPy has one, but loading it would be a third of a short run."""

import math
import sys
from collections.abc import Callable


def root_between(function: Callable[[float], float], a: float, b: float, within: float) -> float:
    """Where a function that changes sign between `a` and `b` does so, to round-off or `within`.

    This is Chandrupatla's method: inverse quadratic interpolation where it is safe, else bisection.
    """
    fa, fb, step = function(a), function(b), 0.5
    if not (fa <= 0 <= fb or fb <= 0 <= fa):
        raise ValueError(f"no change of sign between {a} and {b}")
    while True:
        best = a if abs(fa) < abs(fb) else b
        margin = within + 2 * sys.float_info.epsilon * abs(best)
        if not fa or not fb or abs(b - a) <= 2 * margin:
            return float(best)
        least = margin / abs(b - a)
        x = a + min(max(step, least), 1 - least) * (b - a)
        fx = function(x)
        if math.isnan(fx):
            raise ValueError(f"the function is NaN at {x}")
        if (fx > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = x, fx
        place, rise, step = (a - b) / (c - b), (fa - fb) / (fc - fb), 0.5
        if rise**2 < place and (1 - rise) ** 2 < 1 - place:
            step = fa / (fb - fa) * fc / (fb - fc)
            step += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
