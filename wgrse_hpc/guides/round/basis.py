"""The basis of a round device at one energy."""

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Blend
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.meshing.kept import KeptSpaces
from wgrse_hpc.guides.round.cells.space import RoundCellSpace
from wgrse_hpc.guides.round.ports.estimates import overlaps
from wgrse_hpc.guides.round.ports.port_set import RoundPorts, ports_of
from wgrse_hpc.guides.round.ports.signs import signs_along
from wgrse_hpc.guides.round.rings import rings_of
from wgrse_hpc.guides.round.space import RoundSpace
from wgrse_hpc.modal.continuation import Pairs
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.scattering.basis import Basis
from wgrse_hpc.units import Array, wavenumber


class RoundBasis(Basis):
    def __init__(
        self,
        case: Case,
        energy_ev: float,
        reference: Section,
        space: RoundSpace,
        cells: KeptSpaces[RoundCellSpace],
    ) -> None:
        self._cells = cells
        self.space, self.energy_ev, self._case = space, energy_ev, case
        self.reference, self.order, self.parities = reference, space.order, space.parities
        self.mass_varies = space.light.polarization != "TE"

    def pencil(self, section: Section | Blend) -> Pencil:
        assert isinstance(section, Section)  # graded layers are cells, and make no blends
        return self.space.pencil(rings_of(section, self.energy_ev), wavenumber(self.energy_ev))

    def closed_form(self, section: Section | Blend) -> Pairs | None:
        assert isinstance(section, Section)
        if section.edges or len(section.materials[0].parts) > 1:
            return None
        squares, vectors = self.space.free_waves
        return wavenumber(self.energy_ev) ** 2 * section.eps(self.energy_ev) - squares, vectors

    def ports(self, section: Section) -> RoundPorts:
        device = self._case.device
        if section == self.reference and section not in (device.left, device.right):
            section = Section((), section.materials[:1])  # it has no ports, so spare the search
        return ports_of(section, self.energy_ev, self.space.light, device.ports)

    def port_signs(self, section: Section, modes: Array) -> Array:
        return np.where(self._overlaps(section, modes).diagonal().real < 0, -1, 1)

    def fitted_ports(self, section: Section, modes: Array) -> Array:
        """Modes that coincide are TE and TM, which never mix; they may only change places."""
        likeness = self._overlaps(section, modes)
        own = best_pairs(np.abs(likeness))[:, None] == np.arange(len(likeness))
        return np.where(own, likeness.conj(), 0)

    def _overlaps(self, section: Section, modes: Array) -> Array:
        """Of their transverse fields within the lead's last edge, as [mode, exact mode]."""
        exact = [mode.estimate for mode in self.ports(section).lead.modes]
        case, span = (
            self._case,
            (float(self._case.energy_ev.min()), float(self._case.energy_ev.max())),
        )
        signs = signs_along(section, self.space.light, case.device.ports, span, self.energy_ev)
        return overlaps(self.space, modes, exact) * signs

    def cell_space(self, cell: Cell, whole: bool) -> RoundCellSpace:
        return self._cells.of(cell)

    def point_loads(self) -> Array:
        return self.space.point_loads
