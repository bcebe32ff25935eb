"""Gauss quadrature over the directions of radiation, refined where a pattern needs it."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.fem1d.elements import gauss, polynomials
from wgrse_hpc.units import Array

_NODES = 24  # on a panel: about one for each radian of its phase
_PANEL_PHASE = 22.0  # radians that the nodes of one panel follow
_MOST_HALVINGS = 26  # a panel is then 1e-8 of its first width
_MOST_HALVED = 200  # panels in one round; more would be chasing noise


class Span(NamedTuple):
    low: float
    high: float
    rate: float  # of the phase, in radians for each radian of angle


class Panel(NamedTuple):
    """With a `power` of 2, its nodes crowd towards `start`, which undoes a square root there."""

    start: float
    end: float
    power: int = 1


def panels(
    spans: Sequence[Span], allowed: Iterable[Sequence[float]], critical: list[float]
) -> list[Panel]:
    """Panels over the angles that are both within a span and allowed.

    Args:
        spans: where the integrand lives, and how fast it oscillates. They may overlap.
        allowed: ranges (low, high) of angles, in radians.
        critical: the angles at which it has a branch point of a square root.
    """
    allowed = list(allowed)
    marks = sorted({*critical, *(x for span in (*spans, *allowed) for x in span[:2])})
    found = []
    for low, high in pairwise(marks):
        middle = (low + high) / 2
        rates = [span.rate for span in spans if span.low < middle < span.high]
        if not rates or not any(start < middle < end for start, end in allowed):
            continue
        singular = [end in critical for end in (low, high)]
        # A panel with crowded nodes is half as wide.
        count = math.ceil((high - low) * max(rates) / _PANEL_PHASE + sum(singular) / 2)
        widths = np.ones(max(count, sum(singular)))
        widths[[0, -1]] -= np.array(singular) / 2
        bounds = low + (high - low) * np.cumsum([0, *widths]) / widths.sum()
        row = [Panel(*pair) for pair in pairwise(bounds.tolist())]
        if singular[0]:
            row[0] = row[0]._replace(power=2)
        if singular[1]:
            row[-1] = Panel(high, row[-1].start, 2)
        found += row
    return found


def nodes_of(some: Sequence[Panel]) -> tuple[Array, Array]:
    """The angles and the weights, each [panel, node]."""
    nodes, weights = gauss(_NODES)
    start, end, power = np.array(some).reshape(-1, 3).T[:, :, None]
    t = (nodes + 1) / 2
    jacobian = abs(end - start) * power * t ** (power - 1)
    return start + (end - start) * t**power, jacobian * weights / 2


def refined(
    amplitude: Callable[[Array], Array], waiting: list[Panel], tolerance: float
) -> tuple[Array, Array, Array]:
    """A quadrature for ∫ |amplitude|² dθ, from halving the panels that do not resolve it.

    An integral errs by about the square of what the nodes' polynomial misses of the amplitude.

    Args:
        amplitude: from angles [node] to values [node, input].
        waiting: the panels to start from.
        tolerance: of each panel's part of the integral.

    Returns:
        Rising angles [node], their weights [node], and the amplitudes [node, input] there.
    """
    nodes, weights = gauss(_NODES)
    to_legendre = polynomials(nodes, _NODES - 1) * weights[:, None] * (np.arange(_NODES) + 0.5)
    kept = []
    for halvings in range(_MOST_HALVINGS + 1):
        angles, steps = nodes_of(waiting)
        values = amplitude(angles.ravel())
        values = values.reshape(*angles.shape, values.shape[1])
        tails = np.abs(to_legendre[:, -2:].T @ values).max(axis=(1, 2), initial=0)
        errors = steps.sum(axis=1) * tails**2
        rough = (errors > tolerance) & (halvings < _MOST_HALVINGS)
        rough[np.argsort(-errors)[_MOST_HALVED + len(waiting) * (not halvings) :]] = False
        kept.append((angles[~rough], steps[~rough], values[~rough]))
        waiting = [half for index in np.flatnonzero(rough) for half in _halves(waiting[index])]
        if not waiting:
            break
    angles, steps, values = (np.concatenate(column) for column in zip(*kept))
    rising = np.argsort(angles.ravel())
    flat = values.reshape(angles.size, values.shape[2])
    return angles.ravel()[rising], steps.ravel()[rising], flat[rising]


def _halves(panel: Panel) -> tuple[Panel, Panel]:
    middle = panel.start + (panel.end - panel.start) / 2**panel.power
    return panel._replace(end=middle), Panel(middle, panel.end)
