"""The elements along the radius: as across a planar guide, and with regard to the axis."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.device.geometry import Device
from wgrse_hpc.fem1d.elements import Element
from wgrse_hpc.guides.meshing.line import Mesher, Walled
from wgrse_hpc.guides.meshing.singularities import Points, singularities
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.units import Array

_GAUGE_STRENGTH = 0.002  # fitted to cones; there the potentials go as a planar TE field at a corner
_TIP = 0.2  # ratio of a side's radii below which it is on its way to the axis
_WIDEST_RATIO = 6.0  # of an element's radii; outside a core the field has a pole on the axis


def degree_near_axis(low: float, high: float, m: int, digits: float) -> int:
    """That follows r^m on the element at the axis, and r^-m on any other, to 10^-digits in S."""
    depth = digits * math.log(10)
    if not low:
        return min(m + 1, math.ceil(math.sqrt(depth * m / 2)) + 1)
    rate = 2 * math.acosh((high + low) / (high - low))
    degree = max(math.floor(depth / rate), 1)
    # The Legendre coefficients of r^-m, over its value at the inner end.
    fall = math.log(low / math.sqrt(low * high))
    while 2 * (m * fall + _log_binomial(degree + m, m)) - rate * (degree + 0.5) > -depth:
        degree += 1
    return degree


def _log_binomial(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def away_from_axis(radii: list[float]) -> list[float]:
    """With more between any two, but for 0, that are too far apart."""
    found = radii[:2]
    for low, high in pairwise(radii[1:]):
        parts = math.ceil(math.log(high / low, _WIDEST_RATIO))
        found += [*np.geomspace(low, high, parts + 1)[1:-1].tolist(), high]
    return found


class RadialMesher(Mesher):
    """For ψ with the `polarization` "TM", and for q with "TE"."""

    def __init__(
        self,
        device: Device,
        polarization: str,
        energy_ev: float,
        digits: float,
        m: int,
        dipoles: Sequence[Dipole] = (),
    ) -> None:
        self._m, self._digits = m, digits
        super().__init__(device, polarization, energy_ev, digits, False, dipoles)

    def walled(self, cell: Cell) -> Walled:
        """Every vertex stays a corner. Those beyond the axis are only its images."""
        if cell not in self._walled:
            own = [point for point in singularities(cell) if point.x > -1e-9]
            self._walled[cell] = Walled(cell, own)
        return self._walled[cell]

    def elements(self, resolution: Resolution, window: tuple[float, ...] = ()) -> list[Element]:
        mesh = super().elements(resolution, window)
        self._face = mesh[-1].high
        return mesh

    def points(self, cell: Cell) -> Points:
        """With the weak ones of the gauge, where an edge or the face meets one of its ends."""
        own, face = super().points(cell), self._face
        radii = [[r for r in (*section.edges, face) if r > 0] for section in cell.ends]
        at = np.append(radii[0], np.add(radii[1], 1j * cell.length))
        strengths = np.where(at.real == face, _GAUGE_STRENGTH, _GAUGE_STRENGTH / 10)
        added = at, np.zeros(len(at)), strengths, np.full(len(at), 4.0)
        return Points(*(np.append(*pair) for pair in zip(own, added)))

    def degree_beside_axis(self, innermost: bool, lower: Array, upper: Array) -> int:
        if innermost:
            return degree_near_axis(0, 1, self._m + 1, self._digits) if not lower.any() else 0
        # Where a side runs into the axis, the field has a corner or none; but no pole.
        at = np.argmin(lower) if lower.min() > _TIP * lower.max() else np.argmax(lower)
        low, high = float(lower[at]), float(upper[at])
        if not 0 < low < high * (1 - 1e-9):
            return 0
        return degree_near_axis(max(low, high / 100), high, self._m + 1, self._digits)

    def _within_reach(self, edges: set[float]) -> list[float]:
        return away_from_axis([0.0, *sorted(edge for edge in edges if edge > 0)])

    def _wave_degree(
        self, low: float, high: float, resolution: Resolution, within: tuple[float, ...] = ()
    ) -> int:
        near_axis = degree_near_axis(low, high, self._m, resolution.digits)
        return max(super()._wave_degree(low, high, resolution, within), near_axis)
