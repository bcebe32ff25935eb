"""Round-off acts like a tiny shift of the energy, which a resonance magnifies by its Q."""

from typing import NamedTuple

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.interpolation.chebyshev import Sampler
from wgrse_hpc.model import leads
from wgrse_hpc.solver.refinement import ROUND_OFF, largest_entries
from wgrse_hpc.units import Array

_NUDGE = 10 * ROUND_OFF  # relative; enough to stand out from the noise that it measures


class RoundOff(NamedTuple):
    """How far that shift moves S on one level."""

    case: Case
    sample: Sampler
    energies: Array  # [point], rising
    values: Array  # [point, ...]
    sampled: Array  # elsewhere the values are interpolated, so neighbours give the slope

    def at(self, energies: Array) -> Array:
        """At some of the level's own energies."""
        here = np.searchsorted(self.energies, energies)
        beside = np.where(here > 0, here - 1, min(1, len(self.energies) - 1))
        others, steps = self.values[beside], np.abs(self.energies[beside] / energies - 1)
        lone = self.sampled[here]
        if lone.any():
            others[lone], steps[lone] = self.sample(self._nudged(energies[lone])), _NUDGE
        others -= self.values[here]
        return np.nan_to_num(largest_entries(others)) * ROUND_OFF / np.maximum(steps, _NUDGE)

    def _nudged(self, energies: Array) -> Array:
        """In a direction that crosses neither a cut-off nor the end of a material's data."""
        low, high = leads.data_range(self.case)
        counts = leads.guided_counts(self.case, energies[0])
        for moved in (energies * (1 + _NUDGE), energies * (1 - _NUDGE)):
            ends = {moved[0], moved[-1]}
            if all(low <= e <= high and leads.guided_counts(self.case, e) == counts for e in ends):
                return moved
        return energies
