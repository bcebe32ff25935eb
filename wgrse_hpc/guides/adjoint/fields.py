"""The forward and the adjoint fields within one layer or cell, as the derivatives need them.

The last axis of a field counts the ports' own fields, and then that of a beam coming in.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from wgrse_hpc.guides.adjoint.stresses import BeamOnFaces
from wgrse_hpc.guides.meshing.element import nodes_along
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array

STEP = 1e-6  # relative, in closed forms that are differenced

_GRADED_LEVELS, _GRADING = 6, 0.2  # the last panel is 3e-4 of the first, for a corner's singularity
_PANEL_PHASE = 4.0  # radians; ten Gauss points follow the product of two such waves


def products(first: Array, second: Array | None = None) -> Array:
    """From [point, copy, field] to [point, field, field], summed over the copies."""
    return first.swapaxes(1, 2) @ (first if second is None else second)


def on_ends(
    solution: FieldSolution, stretch: LayerField | CellField, source: BeamOnFaces | None
) -> tuple[Array, Array]:
    """u and mass u' in the states, [state, end, copy, field]."""
    if isinstance(stretch, LayerField):
        u, slope = stretch.amplitudes(np.array([0, stretch.part.length]), source)
        return np.tensordot(stretch.modes.field, u, 1), np.tensordot(stretch.modes.flux, slope, 1)
    order, root = solution.basis.order, np.sqrt(solution.expansion.p)[:, None, None, None]
    traces = np.stack([stretch.traces[:order], stretch.traces[order : 2 * order]], 1)
    u = np.tensordot(solution.expansion.states.duals.T, traces, 1)
    way = np.array([1, -1])[:, None, None]
    return u, 1j * root * way * (2 * np.stack(stretch.entering, 1) - root * u)


def nodes_in_layer(length: float, k: float) -> tuple[Array, Array]:
    """Gauss points and weights that crowd towards both ends, where the corners are."""
    rim = min(length / 2, _PANEL_PHASE / k)
    near = [0, *(rim * _GRADING ** np.arange(_GRADED_LEVELS)[::-1])]
    middle = np.linspace(rim, length - rim, int(k * (length - 2 * rim) / _PANEL_PHASE) + 2)[1:-1]
    bounds = [*near, *middle, *(length - z for z in near[::-1])]
    panels = [
        nodes_along(a, b, (), 10 if b - a > 0.3 * rim else 5) for a, b in pairwise(bounds) if b > a
    ]
    return np.concatenate([z for z, _ in panels]), np.concatenate(
        [weights for _, weights in panels]
    )


def along_lead(
    stretch: LayerField, source: BeamOnFaces | None, of_field: Array, of_slope: Array
) -> Array:
    """∫ (uᵀ of_field v + u'ᵀ of_slope v') dz over a whole lead, as [v's field, u's field].

    Far away the change is switched off slowly. What grows with the length, there, only delays the
    ports; S refers to the lead's end, so that is left out.
    """
    kappa, count = stretch.modes.kappa, len(stretch.modes.kappa)
    terms = [
        (way * kappa, np.eye(count), waves[:, 0])
        for way, waves in ((1, stretch.forward), (-1, stretch.backward))
    ]
    adjoint, last = list(terms), np.eye(stretch.forward.shape[-1])[-1:]
    for rate, shapes in (
        source.terms(stretch.modes, stretch.starts[0], stretch.inside(stretch.starts[0]))
        if source
        else ()
    ):
        adjoint.append((rate, shapes, np.ones((len(rate), 1)) * last))
    total = 0
    for own, _, u in terms:
        for other, shapes, v in adjoint:
            both = own[:, None] + other
            both[np.abs(both) < 1e-9 * np.abs(own)[:, None]] = np.inf
            kernel = (of_field @ shapes - own[:, None] * (of_slope @ shapes) * other) / both
            total = total + (u.T @ kernel @ v).T
    return np.asarray(total) * (1j if stretch.side == "right" else -1j)


def boundary_of(element: Any) -> Iterator[tuple[Array, Array, Array]]:
    """Each side's Gauss points x and z, and its outward normal nx + i nz times their weights."""
    start, end, lower, upper, _, _, degrees = element.shape[:7]
    for way, curve in ((-1, lower), (1, upper)):
        z, weights = nodes_along(start, end, (curve,), max(degrees) + 3)
        yield curve.at(z), z, way * weights * (1 - 1j * curve.slope(z))
    for way, plane in ((-1, start), (1, end)):
        x, weights = nodes_along(float(lower.at(plane)), float(upper.at(plane)), (), degrees[0] + 1)
        yield x, 0 * x + plane, 1j * way * weights
