"""A smooth outline: a band whose width and centre each follow a spline through a few values."""

from collections.abc import Sequence

import numpy as np

from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

# It is drawn as a polygon. With so many sides it is within about 1 nm of a spline that swings by
# 100 nm over a quarter of its length.
_SIDES_BETWEEN_POINTS, _FEWEST_SIDES = 4, 64


def spline_weights(count: int, shares: Array) -> Array:
    """Of so many evenly spaced values, in the natural cubic spline through them, at some shares of
    its length; [share, value]."""
    if count == 1:
        return np.ones((len(shares), 1))
    from scipy.interpolate import CubicSpline  # slow to load, and most runs do without

    spline = CubicSpline(np.linspace(0, 1, count), np.eye(count), bc_type="natural")
    return spline(shares)  # type: ignore[no-any-return]


def vertex_shares(widths: Sequence[float], centres: Sequence[float]) -> Array:
    """Of its length, at which the polygon has vertices."""
    spans = max(len(widths), len(centres)) - 1
    sides = spans * max(_SIDES_BETWEEN_POINTS, -(-_FEWEST_SIDES // spans)) if spans > 1 else 1
    return np.linspace(0, 1, sides + 1)


def outline_polygon(widths: Sequence[float], centres: Sequence[float], z: Sequence[float]) -> Array:
    """As [vertex, across and z]: out along its lower side, and back along its upper one."""
    shares = vertex_shares(widths, centres)
    width, centre = (spline_weights(len(own), shares) @ own for own in (widths, centres))
    along = z[0] + shares * (z[1] - z[0])
    if width.min() < -1e-9:
        raise WgrseError(
            f"widths_nm: the spline through them is negative near z = {along[width.argmin()]:.4g} "
            "nm; make neighbouring widths more alike"
        )
    lower, upper = (np.column_stack([centre + way * width / 2, along]) for way in (-1, 1))
    return np.vstack([lower, upper[::-1]])
