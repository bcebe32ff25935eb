"""The basis of a strip device at one energy: a reduced space for each symmetry class."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Blend, Device, layer_count
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import ingredients_of
from wgrse_hpc.guides.reference import commonest_section
from wgrse_hpc.guides.strip.grid import dots
from wgrse_hpc.guides.strip.moving.cell_space import PieceSpace, SpanSolver
from wgrse_hpc.guides.strip.moving.pieces import Piece
from wgrse_hpc.guides.strip.ports.choice import COINCIDENT
from wgrse_hpc.guides.strip.ports.port_set import StripPorts
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.modal.grouping import best_pairs, clusters
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.scattering.basis import Basis
from wgrse_hpc.units import Array, wavenumber

_MANY_LAYERS = 6  # from which a grating repays the junctions with its leads


def reference_of(device: Device, energies: Array) -> Section:
    """The left lead; but in a grating, the section that fills most of it."""
    if device.cells or layer_count(device.body) < _MANY_LAYERS:
        return device.left
    return commonest_section(device, energies)


class StripBasis(Basis):
    """Its functions are those of the `classes`, end to end.

    Args:
        accuracy, rough: as for `StretchSolver`.
    """

    dead = 23.0  # 1e-10; dropping one more state makes no step that an interpolation in energy sees

    def __init__(
        self,
        classes: Sequence[ClassSpaces],
        energy_ev: float,
        reference: Section,
        ports_of: Callable[[Section, float], StripPorts],
        accuracy: float,
        rough: bool = False,
    ) -> None:
        self.classes, self.energy_ev, self.reference = classes, energy_ev, reference
        self._ports_of, self.spaces = ports_of, [own.common for own in classes]
        self.solvers = [SpanSolver(own, energy_ev, accuracy, rough) for own in classes]
        *starts, self.order = np.cumsum([0, *(own.order for own in classes)]).tolist()
        # Of the uniform layers' functions, among all.
        self.places = [slice(start, start + own.order) for start, own in zip(starts, self.spaces)]
        if len(classes) > 1:
            self.parities = np.hsplit(np.eye(self.order, dtype=complex), starts[1:])

    @property
    def shift(self) -> complex:
        densest = max(np.real(m.eps(self.energy_ev)) for m in ingredients_of(self.reference))
        return wavenumber(self.energy_ev) ** 2 * abs(densest) * (0.7 - 0.5j)

    def pencil(self, section: Section | Blend) -> Pencil:
        assert isinstance(section, Section)  # only the analytic basis has blends
        parts = zip(*(own.pencil(section, self.energy_ev) for own in self.classes))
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
        for group in clusters(self.ports(section).lead.n_eff, COINCIDENT):
            own = np.ix_(partners[group], group)
            fitted[own] = overlaps[own]
        return fitted / sizes[:, None]

    def cell_space(self, cell: Cell, whole: bool) -> PieceSpace:
        assert isinstance(cell, Piece)
        return PieceSpace(cell, self.solvers, whole)

    def point_loads(self) -> Array:
        """Points would stir up every function there is, so these are shaped like modes."""
        sources = scipy.linalg.block_diag(*(space.sources for space in self.spaces))
        loads = np.zeros((self.order, sources.shape[1]))
        loads[np.r_[tuple(self.places)]] = sources
        return loads

    def _overlaps(self, section: Section, modes: Array) -> Array:
        """∫ e × h with the lead's own modes, as [mode, own mode]."""
        k0, columns = wavenumber(self.energy_ev), []
        for mode in self.ports(section).lead.modes:
            own = [dots(s.functions[:2], mode.loads_on(s.grid, k0)) for s in self.spaces]
            columns.append(np.vstack(own))
        return modes[np.r_[tuple(self.places)]].T @ np.hstack(columns)
