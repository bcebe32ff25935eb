"""Chooses the grids of a strip device, and fits its reduced spaces to an interval of energies."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import Device, Node
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Discretisation, Sharing
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.strip.aim import aim_of
from wgrse_hpc.guides.strip.basis import StripBasis, reference_of
from wgrse_hpc.guides.strip.extent import all_sections, room_to_move
from wgrse_hpc.guides.strip.fits import fitted_spaces
from wgrse_hpc.guides.strip.full_spaces import FullSpaces, Rows
from wgrse_hpc.guides.strip.grid import Parity, grid_of
from wgrse_hpc.guides.strip.guesses import resonance_currents
from wgrse_hpc.guides.strip.line import Axis
from wgrse_hpc.guides.strip.mesh import Mesher
from wgrse_hpc.guides.strip.moving.forms import Patterns
from wgrse_hpc.guides.strip.moving.pieces import Pieces
from wgrse_hpc.guides.strip.ports.port_set import StripPorts, within
from wgrse_hpc.guides.strip.price import priced
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.units import wavenumber

_CELL_SAFETY = 1.5  # the errors of the mesh, the panels and the spaces may cancel on one level
# Times its aim; the most by which a level has missed a reference. Its fit starts from the last
# one's, so the two may share an error.
_MOST_MISSED = 4.0


class StripDiscretisation(Discretisation):
    sharers = 8

    def __init__(
        self,
        case: Case,
        low: float,
        high: float,
        resolution: Resolution,
        needs: FieldNeeds,
        ports_of: Callable[[Section, float], StripPorts],
        coarser: "StripDiscretisation | None" = None,
    ) -> None:
        """The fit starts from the spaces of a `coarser` level, and keeps its margins."""
        self._case, self._low, self._high, self._needs = case, low, high, needs
        self._ports_of, device = ports_of, case.device
        self._coarser = coarser if coarser and coarser._spaces else None
        self._aim = aim_of(device, low, high, resolution, needs)
        self.reference = device.left if needs.bloch else reference_of(device, np.array([low, high]))
        self.accuracy, self.least_error = self._aim.accuracy, _MOST_MISSED * self._aim.accuracy
        # The margins depend on the energy, and must stay where the coarser level has them.
        self._meshed_for: float = self._coarser._meshed_for if self._coarser else high
        self._lay_out(Mesher(all_sections(device), self._meshed_for, self._aim.mesh_digits))
        self._spaces: list[ClassSpaces] = []
        self._parities = self._classes()
        own = 3 * self.axes[0].size * self.axes[1].size
        self.unknowns = max(3 * x.size * y.size for x, y in self.all_axes)
        self.mesh_nodes = [element.low for element in self.axes[1].unfolded().mesh]
        planes = [axis.plane is not None for axis in self.axes]
        price = priced(device, own, self._meshes, planes, self._aim)
        classes = len(self._parities)
        self.order, self.preparing_bytes = classes * price.order, price.bytes
        self.preparing_seconds = classes * price.fitting_seconds
        self.safety_factor = _CELL_SAFETY if device.cells else 1.0
        self.setup_seconds = 0.01 + classes * price.solving_seconds

    def prepare(self, sharing: Sharing, variants: Sequence[Device] = ()) -> None:
        if self._spaces:
            return
        self._spaces, self.own_error = fitted_spaces(
            self._full_spaces(),
            variants or [self._case.device],
            self._pieces,
            self._ports_of,
            self._start,
            self._aim,
            sharing,
        )
        self._coarser = None  # or every level would be kept
        self.order = sum(own.order for own in self._spaces)

    def at(self, energy_ev: float) -> StripBasis:
        return StripBasis(
            self._spaces, energy_ev, self.reference, self._ports_of, self._aim.accuracy
        )

    def body_of(self, device: Device) -> Node:
        return self._pieces.in_place_of_cells(device.body) if self._pieces else device.body

    def _full_spaces(self) -> list[FullSpaces]:
        energies, ends = self._aim.energies, (self._low, self._high) * (self._high > self._low)
        patterns = {mesh: Patterns(mesh, (*energies, *ends)) for mesh in self._meshes}
        found, sections = [], self._case.device.sections
        for grid in (grid_of(*self.axes, parity) for parity in self._parities):
            currents = (
                resonance_currents(grid, sections, max(energies)) if self._aim.inside else None
            )
            found.append(FullSpaces(grid, patterns, wavenumber(max(energies)), currents))
        return found

    def _start(self, full: FullSpaces) -> Rows | None:
        """None unless the coarser level has this class, and a mesh like each of these."""
        coarser = self._coarser
        if not coarser or full.grid.parity not in coarser._parities:
            return None
        forerunners = {}
        if self._pieces and coarser._pieces:
            forerunners = self._pieces.forerunners(coarser._pieces)
        if len(forerunners) < len(self._meshes):
            return None
        spaces = coarser._spaces[coarser._parities.index(full.grid.parity)]
        return full.carried_over(spaces, forerunners)

    def _lay_out(self, mesher: Mesher) -> None:
        """The uniform layers' axes, and the cells' meshes. All share their absorbers."""
        device, needs, digits = self._case.device, self._needs, self._aim.digits
        rates = [
            self._ports_of(lead, self._low).decay_rates() for lead in (device.left, device.right)
        ]
        slowest = 0.7 * wavenumber(self._low) * np.abs(np.concatenate(rates)).min(initial=1)
        if device.cells:  # only their extent matters for the absorbers
            mesher.edges = mesher.edges[0].outermost(), mesher.edges[1].outermost()
        window = tuple((*a, *b) for a, b in zip((needs.x_nm, needs.y_nm), room_to_move(device)))
        before = self._coarser.axes if self._coarser else None
        frame = mesher.open_axes(self._aim.reach_nm, window, digits + 0.5, slowest, before)
        self.axes: tuple[Axis, Axis] = mesher.axes_within(device.sections, frame)
        swept = len(self._aim.energies) > 1
        self._pieces = Pieces(device, mesher, frame, digits, swept) if device.cells else None
        self._meshes = self._pieces.meshes if self._pieces else []
        self.all_axes = [self.axes, *(mesh.axes for mesh in self._meshes)]

    def _classes(self) -> list[Parity]:
        """Those of the ports. Resonances may lie in any."""
        device = self._case.device
        every = list(product(self.axes[0].parities, self.axes[1].parities))
        if self._needs.inside:
            return every
        ends = [
            self._ports_of(lead, e)
            for lead in (device.left, device.right)
            for e in (self._low, self._high)
        ]
        used = [mode.grid.parity for ports in ends for mode in ports.lead.modes]
        return [parity for parity in every if any(within(own, parity) for own in used)] or every
