"""Moves a layer's walls outwards, as a mask's bias or an etch does."""

import gdstk
import numpy as np

from wgrse_hpc.device import polygons
from wgrse_hpc.units import Array

_PRECISION_NM = 1e-8  # so that a mirror plane survives the rounding
_MITRE = 4.0  # times the bias; a sharper corner is cut off there


def offset(layer: list[Array], bias_nm: float, holes: bool = False) -> list[Array]:
    """With `holes`, those are the polygons that run clockwise."""
    origin = layer[0][0]
    drawn = [gdstk.Polygon(points - origin) for points in layer]
    if holes:
        islands = [(polygons.signed_area(own.points), own) for own in drawn]
        drawn = []
        for area, own in sorted(islands, key=lambda island: -abs(island[0])):
            drawn = [*drawn, own] if area > 0 else gdstk.boolean(drawn, own, "not", _PRECISION_NM)
    moved = gdstk.offset(drawn, bias_nm, "miter", _MITRE, _PRECISION_NM, use_union=True)
    return [polygon.points + origin for polygon in moved]


def biased(layer: list[Array], bias_nm: float, start: float, end: float) -> list[Array]:
    """Polygons of the layout's [x, y], between two ends in x. What reaches an end goes on straight
    beyond it, and so has no wall there."""
    beyond = 2 * _MITRE * abs(bias_nm)
    leads = [
        np.array([[x, low], [x - way * beyond, low], [x - way * beyond, high], [x, high]])
        for x, way in ((start, 1), (end, -1))
        for low, high in polygons.intervals_at(layer, x, way)
    ]
    cut = (polygons.clipped(points, start, end) for points in offset([*layer, *leads], bias_nm))
    return [points for points in cut if len(points) > 2 and np.ptp(points[:, 0])]
