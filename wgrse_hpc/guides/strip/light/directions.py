"""A quadrature over half of all directions, in rings of one wavenumber along an axis."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.fem1d.elements import gauss
from wgrse_hpc.guides.radiation import angles
from wgrse_hpc.guides.strip.light.background import Y
from wgrse_hpc.units import Array


class Rings(NamedTuple):
    """A direction is tilted from the normal towards that axis, and then turned about it to y."""

    tilts: Array  # [ring], rising
    tilt_weights: Array
    turns: Array  # [ring, direction], rising
    weights: Array  # solid angles, [ring, direction]

    def directions(self, normal: Array, axis: Array) -> Array:
        """As [ring, direction, x or y or z]."""
        tilts, turns = self.tilts[:, None, None], self.turns[..., None]
        return np.sin(tilts) * axis + np.cos(tilts) * (np.cos(turns) * normal + np.sin(turns) * Y)


def rings_over(
    tilts: angles.Span,
    widest_turn: float,
    turn_rate: float,
    cones: Sequence[float] = (),
    kinks: Sequence[float] = (),
) -> Rings:
    """Args:
    turn_rate: of the phase, in radians for each radian.
    cones: half-angles about the normal, on which the integrand is not smooth.
    kinks: likewise tilts.
    """
    marks = [way * angle for angle in cones for way in (-1, 1)] + [*kinks]
    tilt, steps = map(np.ravel, angles.nodes_of(angles.panels([tilts], [tilts[:2]], marks)))
    tilt, steps = np.sort(tilt), steps[np.argsort(tilt)]
    inner = np.sort([cone for cone in cones if cone < math.hypot(widest_turn, np.abs(tilt).max())])
    cuts = np.minimum(np.arccos(np.minimum(np.cos(inner) / np.cos(tilt)[:, None], 1)), widest_turn)
    half = np.hstack([cuts, np.full((len(tilt), 1), widest_turn)])
    bounds, turns, weights = np.hstack([-half[:, ::-1], half]), [], []
    for low, high in zip(bounds.T[:-1, :, None], bounds.T[1:, :, None]):
        nodes, unit = gauss(2 * math.ceil(5 + turn_rate * (high - low).max() / 4))
        if len(inner):  # crowded at both ends, which undoes a square root there
            nodes, unit = np.sin(np.pi / 2 * nodes), unit * np.pi / 2 * np.cos(np.pi / 2 * nodes)
        turns.append((high + low + (high - low) * nodes) / 2)
        weights.append((high - low) / 2 * unit)
    return Rings(
        tilt, steps, np.hstack(turns), np.hstack(weights) * (steps * np.cos(tilt))[:, None]
    )


def critical_cones(media: Section, energy_ev: float, way: int) -> list[float]:
    """In the endless medium above (1) or below (-1), where light grazes the other one, or the
    layer next to it."""
    eps = media.eps(energy_ev).real[::way]
    lighter = {own for own in (eps[0], *eps[-2:-1]) if 0 < own < eps[-1] * (1 - 1e-9)}
    return [math.asin(math.sqrt(own / eps[-1])) for own in lighter]
