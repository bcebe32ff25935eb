"""The few places along one direction at which a segment's weights are computed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial.chebyshev import chebpts2, chebvander

from wgrse_hpc.fem1d.elements import gauss
from wgrse_hpc.guides.strip.section.line import Axis
from wgrse_hpc.units import Array

QUADRATIC = 3  # knots in a zone; without slants and bends, every weight is that
EVERY_POINT = 10**6
_MOST, _SMOOTH = 12, 1e-8  # knots that stand for the points, and the relative error that they leave


class Knots(NamedTuple):
    zones: Array  # of each; the first and the last zone are the absorbers
    hats: Array  # that interpolate between the lines, [knot, line]
    slopes: Array  # of those
    lift: Array  # from the knots to the quadrature's points, [point, knot]
    points: list[slice]  # those of each zone
    knots: list[slice]  # likewise
    depths: Array  # what complex scaling adds to their places


def knots_of(axis: Axis, lines: Array, counts: Sequence[int] | int) -> Knots:
    """So many in each zone; or the quadrature's points themselves, if those are hardly more."""
    t, points = _shares(axis, lines)
    places, lifts, depths = [], [], []
    for own, count in zip(points, np.broadcast_to(counts, len(points)).tolist()):
        size = own.stop - own.start
        if count > QUADRATIC and 0 < size <= count:
            nodes, lift, depth = t[own], np.eye(size), axis.depths[own]
        else:
            count = count if size else QUADRATIC
            nodes, depth = chebpts2(count).round(15), np.zeros(count)
            lift = chebvander(t[own], count - 1) @ np.linalg.inv(chebvander(nodes, count - 1))
        places.append((nodes + 1) / 2)
        lifts.append(lift)
        depths.append(depth)
    zones = np.repeat(np.arange(len(points)), [*map(len, places)])
    low, high = (np.eye(len(lines))[np.clip(zones + end, 0, len(lines) - 1)] for end in (-1, 0))
    widths = np.pad(np.diff(lines), 1, constant_values=1)[zones, None]
    hats = low + np.concatenate(places)[:, None] * (high - low)
    groups, lift = (points, _by_zone(zones, len(points))), scipy.linalg.block_diag(*lifts)
    return Knots(zones, hats, (high - low) / widths, lift, *groups, np.concatenate(depths))


def counts_for(axis: Axis, lines: Array, every: Knots, factors: Array) -> list[int]:
    """For weights that are a quadratic times any of these factors, which are given on knots at
    `every` point as [factor, knot]."""
    (t, points), found = _shares(axis, lines), []
    for zone, (own, knots) in enumerate(zip(points, every.knots)):
        rows, count = factors[:, knots], EVERY_POINT
        rows = rows / np.abs(rows).max(axis=1, keepdims=True)
        if np.abs(rows - rows[:, :1]).max() < _SMOOTH:
            count = QUADRATIC
        elif 0 < zone < len(lines):
            basis = np.linalg.qr(chebvander(t[own], _MOST - QUADRATIC))[0]
            for degree, function in enumerate(basis.T):
                rows = rows - np.outer(rows @ function, function)
                if np.abs(rows).max() < _SMOOTH:
                    count = QUADRATIC + degree
                    break
        found.append(count)
    return found


def _shares(axis: Axis, lines: Array) -> tuple[Array, list[slice]]:
    """Where each of the quadrature's points lies in its zone, from -1 to 1; and each zone's."""
    points = [e.low + (e.high - e.low) * (gauss(e.degree + 1)[0] + 1) / 2 for e in axis.mesh]
    zones = np.searchsorted(lines, real := np.concatenate(points))
    t = (real - lines[zones - 1]) / np.diff(lines)[zones - 1]
    outer = [sum(count for *_, count in axis.outer(side)) for side in (0, 1)]
    zones = np.pad(zones, outer, constant_values=(0, len(lines)))
    return 2 * np.pad(t, outer) - 1, _by_zone(zones, len(lines) + 1)


def _by_zone(zones: Array, count: int) -> list[slice]:
    starts = np.searchsorted(zones, np.arange(count + 1)).tolist()
    return [*map(slice, starts, starts[1:])]
