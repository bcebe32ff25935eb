"""Interpolates on a grid by polynomials through the nearest points, in NumPy or in JAX."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wgrse_hpc.units import Array

_DEGREE = 5
_CAUTION = 4.0  # on the ratio by which the corrections are taken to go on falling


def interpolated(
    table: Any, axes: Sequence[Array], places: Sequence[Any], xp: Any = np, degree: int = _DEGREE
) -> Any:
    """From [point on each axis, ..., entry] to [place, entry].

    Args:
        axes: each rising.
        places: along each axis, [place].
        xp: numpy or jax.numpy.
    """
    indices, weights = [], 1
    for number, (nodes, place) in enumerate(zip(axes, places)):
        shape = [-1] + [1] * len(axes)
        own, factors = _lagrange(nodes, place, min(degree + 1, len(nodes)), xp)
        shape[0], shape[1 + number] = own.shape
        indices.append(own.reshape(shape))
        weights = weights * factors.reshape(shape)
    terms = xp.expand_dims(weights, -1) * xp.asarray(table)[(*indices,)]
    return terms.sum(axis=tuple(range(1, 1 + len(axes))))


def _lagrange(nodes: Array, places: Any, count: int, xp: Any) -> tuple[Any, Any]:
    """The numbers of the nearest nodes, and their weights, each [place, node]."""
    first = xp.clip(xp.searchsorted(xp.asarray(nodes), places) - count // 2, 0, len(nodes) - count)
    indices, same = first[:, None] + np.arange(count), np.eye(count, dtype=bool)
    near = xp.asarray(nodes)[indices]
    ratios = (places[:, None] - near)[:, None] / (near[:, :, None] - near[:, None] + same)
    return indices, xp.prod(xp.where(same, 1.0, ratios), axis=2)


def errors_along(table: Array, nodes: Array, axis: int) -> Array:
    """Half-way between its nodes along one axis, which has one fewer. Each degree's correction is
    taken to be as much below the last as that was below the one before."""
    rows = np.moveaxis(table, axis, 0)
    flat, middles = rows.reshape(len(nodes), -1), (nodes[1:] + nodes[:-1]) / 2
    top = min(_DEGREE, len(nodes) - 1)
    best, second, third = (
        interpolated(flat, [nodes], [middles], np, degree) if degree >= 0 else 0
        for degree in (top, top - 1, top - 2)
    )
    last, before = np.abs(best - second), np.abs(second - third)
    if top == 1:  # a line's error is bounded by its function's size, and not by one value of it
        before = np.abs(flat).max(axis=0)
    errors = last * np.minimum(_CAUTION * last / (before + 1e-300), 1)
    return np.moveaxis(errors.reshape(-1, *rows.shape[1:]), 0, axis)
