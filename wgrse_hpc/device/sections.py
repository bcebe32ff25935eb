"""Cross-sections, and the drawings that they are made from."""

import math
from bisect import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.materials.models import Material, Mixture
from wgrse_hpc.units import Array

EDGE_DECIMALS = 9  # keeps edges that differ only by round-off from leaving slivers


class Section(NamedTuple):
    """A cross-section: materials from the lower cladding to the upper, and the edges between.

    That of a round guide is a cut through its axis, and so its own mirror image.
    """

    edges: tuple[float, ...]
    materials: tuple[Material, ...]
    cladding_edges: tuple[float, ...] = ()  # those of a stack, or of a new endless medium

    def eps(self, energy_ev: float) -> Array:
        """As [material]."""
        return np.array([material.eps(energy_ev) for material in self.materials], complex)

    def axial_eps(self, energy_ev: float) -> Array:
        return np.array([material.axial_eps(energy_ev) for material in self.materials], complex)

    def turned(self, angle: float) -> "Section":
        return self._replace(materials=tuple(material.turned(angle) for material in self.materials))


class Region(NamedTuple):
    low: float
    high: float
    material: Material


class Drawing(NamedTuple):
    """Regions painted in order over the claddings, which meet under the first region: the core.

    The layers of the claddings' stacks come next, and have their outer faces at `stack_edges`.
    """

    below: Material
    above: Material
    regions: tuple[Region, ...]
    stack_edges: tuple[float, ...] = ()

    @property
    def edges(self) -> list[float]:
        return [edge for region in self.regions for edge in region[:2]]

    def section(self) -> Section:
        regions = [
            Region(round(low, EDGE_DECIMALS), round(high, EDGE_DECIMALS), material)
            for low, high, material in self.regions
        ]
        cuts = sorted({edge for region in regions for edge in region[:2]} - {-math.inf, math.inf})
        fill = [self.below if cut < 0 else self.above for cut in [-math.inf, *cuts]]
        for low, high, material in regions:
            first, last = bisect(cuts, low), bisect(cuts, high) + (high == math.inf)
            fill[first:last] = [material] * (last - first)
        edges, materials = where_media_change(cuts, fill)
        outer = {round(edge, EDGE_DECIMALS) for edge in self.stack_edges}
        outer |= {*edges[: fill[0] != self.below], *edges[::-1][: fill[-1] != self.above]}
        return Section(
            edges, materials, tuple(edge for edge in edges if edge in outer) if outer else ()
        )

    def towards(self, end: "Drawing", fraction: float) -> "Drawing":
        """The drawing part of the way to `end`, region by region."""
        regions = (
            Region(
                a.low if a.low == b.low else a.low + fraction * (b.low - a.low),
                a.high if a.high == b.high else a.high + fraction * (b.high - a.high),
                mix(a.material, b.material, fraction),
            )
            for a, b in zip(self.regions, end.regions, strict=True)
        )
        return self._replace(regions=tuple(regions))


def mix(start: Material, end: Material, fraction: float) -> Material:
    if start == end or fraction == 0:
        return start
    return end if fraction == 1 else Mixture(start, end, fraction)


def where_media_change(
    edges: Sequence[float], materials: Sequence[Material]
) -> tuple[tuple[float, ...], tuple[Material, ...]]:
    """The edges and materials that are left once equal neighbours are joined."""
    changes = [i for i in range(len(edges)) if materials[i] != materials[i + 1]]
    return tuple(edges[i] for i in changes), (materials[0], *(materials[i + 1] for i in changes))
