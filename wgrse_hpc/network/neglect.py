"""What a chart leaves out of the layout. No level of the refinement can see that, so the estimate
takes it from the light's tails and from the power that is radiated."""

import math
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.forks import rounded_ramp
from wgrse_hpc.network.tails import Tails
from wgrse_hpc.units import Array


class Seam(NamedTuple):
    """Of a fork. It scatters light as the tip of a cone does."""

    angle: float  # of the wedge that it leaves out
    half_width: float
    room: float  # from its edge to the nearest wall
    distance: float  # from the junction's middle


class Neglect(NamedTuple):
    """Attributes:
    neighbours: each gap to a guide that is not in the chart, and the length over which it holds.
    stray: the distance to the nearest geometry that is left out.
    has_slab: whether the edges of a slab are, which would keep its light from spreading.
    wafer_nm: the distance to the nearest face of a cladding that is left out.
    window: how far the tails of the side arms' modes are followed.
    chord: the length of the way across the inside of a bend, which its radiation cannot take.
    misplaced_nm2: the area by which its polygons differ in effect from the drawn ones.
    """

    neighbours: tuple[Array, Array] = (np.empty(0), np.empty(0))
    stray: float = math.inf
    has_slab: bool = False
    wafer_nm: float = math.inf
    window: float = math.inf
    chord: float = math.inf
    misplaced_nm2: float = 0.0
    seams: tuple[Seam, ...] = ()

    def returned_by_faces(self, tails: Tails) -> float:
        """The share of the radiation that a slab's edges and a wafer send back. Between faces it
        spreads in a plane only."""
        distances = np.array([self.stray if self.has_slab else math.inf, self.wafer_nm])
        return float(tails._replace(dimensions=2).spreading(2 * distances).sum())

    def error(self, tails: Tails, radiated: Array) -> Array:
        """Of S, [point], given the greatest power that any port radiates there."""
        gaps, lengths = self.neighbours
        guided = float(tails.coupling(gaps) @ lengths) + tails.phase_per_area * self.misplaced_nm2
        returned = self.returned_by_faces(tails)
        returned += float(tails.spreading(2 * self.stray)) * (not self.has_slab)
        if math.isfinite(self.chord):  # what goes forwards is missing sideways
            returned += tails.spreading(self.chord) / tails.directivity(self.chord)
        in_a_cladding = 0.5 / (1 + tails.decay * tails.width / 2)  # of a mode's power, at most
        for angle, half_width, room, distance in self.seams:
            # A tail that reaches the seam finds its way there too long or too short.
            depths = half_width + np.linspace(-half_width, half_width + 5 / tails.decay, 200)
            tail = 2 * tails.decay * in_a_cladding * np.exp(-2 * tails.decay * (room + depths))
            excess = half_width * rounded_ramp(depths / half_width - 1)
            guided += angle * tails.beta * (tail @ excess) * (depths[1] - depths[0])
            guided += tails.coupling(2 * (room + half_width)) * tails.wavelength
            phase = 1 + tails.light * distance
            returned += (
                angle / (4 * math.pi * phase) * (math.pi / phase) ** (tails.dimensions / 2 - 1)
            )
        cut_off = math.sqrt(in_a_cladding) * math.exp(-tails.decay * self.window)
        return (
            guided
            + returned * radiated
            + cut_off * np.sqrt(radiated * tails.spreading(self.window))
        )
