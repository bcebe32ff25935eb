"""The basis of a strip device at one energy: a reduced space for each symmetry class."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from wgrse_hpc.device.geometry import Blend
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import ingredients_of
from wgrse_hpc.guides.strip.grid import dots
from wgrse_hpc.guides.strip.ports.port_set import StripPorts
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.modal.grouping import best_pairs, clusters
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.scattering.basis import Basis
from wgrse_hpc.units import Array, wavenumber

_COINCIDENT = 2e-4  # in n_eff; two grids may mix modes that are closer in different ways


class StripBasis(Basis):
    """Its functions are those of the `spaces`, end to end."""

    def __init__(
        self,
        spaces: Sequence[ReducedSpace],
        energy_ev: float,
        reference: Section,
        ports_of: Callable[[Section, float], StripPorts],
    ) -> None:
        self.spaces, self.energy_ev, self.reference, self._ports_of = (
            spaces,
            energy_ev,
            reference,
            ports_of,
        )
        self.starts = np.cumsum([space.order for space in spaces])[:-1]
        self.order = sum(space.order for space in spaces)
        if len(spaces) > 1:
            self.parities = np.hsplit(np.eye(self.order, dtype=complex), self.starts)

    @property
    def shift(self) -> complex:
        densest = max(np.real(m.eps(self.energy_ev)) for m in ingredients_of(self.reference))
        return wavenumber(self.energy_ev) ** 2 * abs(densest) * (0.7 - 0.5j)

    def pencil(self, section: Section | Blend) -> Pencil:
        assert isinstance(section, Section)  # only the analytic basis has blends
        parts = zip(*(space.pencil(section, self.energy_ev) for space in self.spaces))
        return Pencil(*(scipy.linalg.block_diag(*own).astype(complex) for own in parts))

    def ports(self, section: Section) -> StripPorts:
        return self._ports_of(section, self.energy_ev)

    def port_signs(self, section: Section, modes: Array) -> Array:
        return np.where(self._overlaps(section, modes).diagonal().real < 0, -1, 1)

    def fitted_ports(self, section: Section, modes: Array) -> Array:
        """Modes that are well apart only change places and signs."""
        mass = self.pencil(section).mass
        sizes = np.sqrt(np.sum(modes * (mass @ modes), axis=0))
        overlaps = self._overlaps(section, modes / sizes)
        partners, fitted = best_pairs(np.abs(overlaps.T)), np.zeros_like(overlaps)
        for group in clusters(self.ports(section).lead.n_eff, _COINCIDENT):
            own = np.ix_(partners[group], group)
            fitted[own] = overlaps[own]
        return fitted / sizes[:, None]

    def point_loads(self) -> Array:
        """Points would stir up every function there is, so these are shaped like modes."""
        return scipy.linalg.block_diag(*(space.sources for space in self.spaces))

    def _overlaps(self, section: Section, modes: Array) -> Array:
        """∫ e × h with the lead's own modes, as [mode, own mode]."""
        k0, columns = wavenumber(self.energy_ev), []
        for mode in self.ports(section).lead.modes:
            own = [dots(s.functions[:2], mode.loads_on(s.grid, k0)) for s in self.spaces]
            columns.append(np.vstack(own))
        return modes.T @ np.hstack(columns)
