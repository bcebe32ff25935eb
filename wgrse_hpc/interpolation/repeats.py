"""A repeat as the power of a few of its periods, which are interpolated in energy together.

A tenth of a mirror has a tenth of its fringes, so it needs to be joined at far fewer energies.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.interpolation import chebyshev
from wgrse_hpc.interpolation.segmented_device import block_from
from wgrse_hpc.scattering.blocks import Block, as_block, power
from wgrse_hpc.units import Array

Source = Callable[[Array], Block]  # from energies to [energy, state, state]
Spread = Callable[[Callable[[Array], Array], Array], Array]  # calls it in batches, over the ranks

_PANEL_PHASE_RANGE = 7.0  # radians along the periods that one panel is expected to follow
_LEAST_TARGET = 3e-13  # below this, a panel's tail is round-off
_FEWEST_SAMPLES = 2 * chebyshev.PANEL_NODES  # for which a panel is tried
_MOST_COPIES = 1000  # bounds the search for the best divisor
_DOUBLINGS_FOR_A_PANEL = 0.8  # what its value at one energy costs


class Period(NamedTuple):
    source: Source
    symmetric: bool
    phase_range: float  # radians by which its phase changes across the band
    target: float  # for its error
    band: tuple[float, float]  # of energies
    level: int
    most_panels: float  # that fit in memory

    def panels(self, copies: int) -> int:
        """An odd number that differs on each level, so that no two levels share a panel's error."""
        return (math.floor(copies * self.phase_range / _PANEL_PHASE_RANGE) | 1) + 2 * self.level

    def plan(self, times: int, samples: float) -> tuple[float, int]:
        """The least cost of so many `samples`, in doublings, and the copies to interpolate."""
        options = [(samples * _doublings(times), 1)]
        for copies in range(2, min(times, _MOST_COPIES) + 1):
            panels = self.panels(copies)
            if panels >= self._affordable(samples):
                break
            if times % copies == 0 and copies * self.target > _LEAST_TARGET:
                nodes = panels * chebyshev.PANEL_NODES
                rest = _DOUBLINGS_FOR_A_PANEL + _doublings(times // copies)
                options.append((self.plan(copies, nodes)[0] + samples * rest, copies))
        return min(options)

    def repeated(self, times: int, samples: float, spread: Spread) -> Source:
        """For about so many `samples`, evenly spaced."""
        copies = self.plan(times, samples)[1]
        some = self._interpolated(copies, samples, spread) if copies > 1 else self.source
        return lambda energies: as_block(power(some(energies), times // copies, self.symmetric))

    def _affordable(self, samples: float) -> float:
        return min(samples / _FEWEST_SAMPLES, self.most_panels)

    def _interpolated(self, copies: int, samples: float, spread: Spread) -> Source:
        """Joined at each energy after all where they are too rough, as at a strong band edge."""
        count = self.panels(copies)
        joined = self.repeated(copies, count * chebyshev.PANEL_NODES, spread)

        def matrices(energies: Array) -> Array:
            return np.stack(joined(energies)[: 3 - self.symmetric], axis=1)

        def worth(low: float, high: float) -> bool:
            return (high - low) * self._affordable(samples) > self.band[1] - self.band[0]

        sample, target = partial(spread, matrices), copies * self.target
        panels = [
            panel
            for span in pairwise(np.linspace(*self.band, count + 1))
            for panel in chebyshev.resolve(sample, [span], target, 0, worth)
        ]
        return partial(_from_panels, panels, matrices) if panels else joined


def _from_panels(
    panels: list[chebyshev.Panel], matrices: Callable[[Array], Array], energies: Array
) -> Block:
    """Both give [energy, matrix, state, state]; `matrices` fills the gaps between the panels."""
    shape = panels[0].coefficients.shape
    found = np.empty((shape[1], len(energies), *shape[2:]), complex)
    missing = np.ones(len(energies), bool)
    for panel in panels:
        inside = missing & (panel.low <= energies) & (energies <= panel.high)
        if inside.any():
            found[:, inside] = panel.at(energies[inside]).swapaxes(0, 1)
            missing &= ~inside
    if missing.any():
        found[:, missing] = matrices(energies[missing]).swapaxes(0, 1)
    return block_from(list(found))


def _doublings(times: int) -> float:
    """The work of `power`, in which one more copy costs as much as two doublings."""
    return times.bit_length() - 1 + 2 * (times.bit_count() - 1)
