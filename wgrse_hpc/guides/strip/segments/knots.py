"""The few places along one direction at which a segment's weights are computed."""

from typing import NamedTuple

import numpy as np

from wgrse_hpc.fem1d.elements import gauss
from wgrse_hpc.guides.strip.section.line import Axis
from wgrse_hpc.units import Array

_ACROSS = np.array([0, 0.5, 1])  # a zone, where every weight is a quadratic


class Knots(NamedTuple):
    zones: Array  # of each; the first and the last zone are the absorbers
    hats: Array  # that interpolate between the lines, [knot, line]
    slopes: Array  # of those
    lift: Array  # from the knots to the quadrature's points, [point, knot]
    points: list[slice]  # those of each zone
    knots: list[slice]  # likewise


def knots_of(axis: Axis, lines: Array, at_every_point: bool) -> Knots:
    """Three in each zone, unless they are to be the quadrature's points themselves."""
    points = [e.low + (e.high - e.low) * (gauss(e.degree + 1)[0] + 1) / 2 for e in axis.mesh]
    zones = np.searchsorted(lines, real := np.concatenate(points))
    t = (real - lines[zones - 1]) / np.diff(lines)[zones - 1]
    outer = [sum(count for *_, count in axis.outer(side)) for side in (0, 1)]
    zones, t = np.pad(zones, outer, constant_values=(0, len(lines))), np.pad(t, outer)
    lift, of_points = np.eye(len(t)), _by_zone(zones, len(lines) + 1)
    if not at_every_point:
        quadratics = np.transpose([(2 * t - 1) * (t - 1), 4 * t * (1 - t), t * (2 * t - 1)])
        lift = np.zeros((len(t), len(lines) + 1, len(_ACROSS)))
        lift[np.arange(len(t)), zones] = quadratics
        zones, t = np.arange(len(lines) + 1).repeat(len(_ACROSS)), np.tile(_ACROSS, len(lines) + 1)
    low, high = (np.eye(len(lines))[np.clip(zones + end, 0, len(lines) - 1)] for end in (-1, 0))
    widths = np.pad(np.diff(lines), 1, constant_values=1)[zones, None]
    hats = low + t[:, None] * (high - low)
    groups = of_points, _by_zone(zones, len(lines) + 1)
    return Knots(zones, hats, (high - low) / widths, lift.reshape(len(lift), -1), *groups)


def _by_zone(zones: Array, count: int) -> list[slice]:
    starts = np.searchsorted(zones, np.arange(count + 1)).tolist()
    return [*map(slice, starts, starts[1:])]
