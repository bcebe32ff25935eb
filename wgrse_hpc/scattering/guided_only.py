"""The paper's guided-mode-only model: an approximation in which nothing radiates."""

from typing import Any

import numpy as np

from wgrse_hpc.device.geometry import Blend
from wgrse_hpc.device.sections import Section
from wgrse_hpc.scattering.expansion import Expansion, Modes
from wgrse_hpc.units import wavenumber


class GuidedOnlyExpansion(Expansion):
    """Each section's whole eigenproblem is solved, and then only its guided modes are kept."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.p = self.p[: self.guided_count].real + 0j

    def _modes(self, section: Section | Blend) -> Modes:
        assert isinstance(section, Section)
        kappa, field, _ = super()._modes(section)
        chosen = self.guided(section, kappa)[: self.guided_count]
        overlaps = field[: self.guided_count, chosen] / np.sqrt(
            np.sum(field[:, chosen] ** 2, axis=0)
        )
        # The nearest rotation keeps the model lossless and reciprocal.
        rotation, _, turn = np.linalg.svd(overlaps.real)
        rotation[:, : len(chosen)] = rotation[:, : len(chosen)] @ turn
        # A mode that this section does not guide is held at its cut-off.
        light_line = wavenumber(self.basis.energy_ev) * self.basis.ports(section).cutoff_index
        kept = np.full(self.guided_count, light_line, complex)
        kept[: len(chosen)] = kappa[chosen].real
        return Modes(kept, rotation + 0j, rotation + 0j)
