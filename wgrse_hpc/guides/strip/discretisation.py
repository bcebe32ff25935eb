"""Chooses the grids of a strip device, and fits its reduced spaces to an interval of energies."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import Device, Node
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Discretisation, Sharing
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.strip.basis import StripBasis
from wgrse_hpc.guides.strip.extent import all_sections, room_to_move
from wgrse_hpc.guides.strip.grid import Parity, grid_of
from wgrse_hpc.guides.strip.mesh import Mesher
from wgrse_hpc.guides.strip.moving.fitting import FEWER_WITH_CELLS, CellFitting
from wgrse_hpc.guides.strip.moving.forms import Patterns
from wgrse_hpc.guides.strip.moving.pieces import Pieces
from wgrse_hpc.guides.strip.ports.lead import rough_modes, suits
from wgrse_hpc.guides.strip.ports.port_set import StripPorts, within
from wgrse_hpc.guides.strip.price import priced
from wgrse_hpc.guides.strip.snapshots import Aim, Fitting
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.units import wavenumber

_DIGITS_PER_LEVEL = 0.7  # fewer than in a line's basis, since here each digit doubles the order
_SNAPSHOT_DIGITS_PER_DIGIT = 1.4  # many weak functions are left out, and their energies add up
_CELL_SAFETY = 1.5  # the errors of the mesh, the panels and the spaces may cancel on one level
_WIDTH_PER_ENERGY = 0.1  # relative; of an interval for which one more energy's snapshots are taken
_NARROW = 0.015  # relative; within so much, one energy serves a search for resonances
_MOST_SURVEYED = 4  # sections whose modes say in which classes there may be resonances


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
    ) -> None:
        self._case, self._low, self._high, self._needs = case, low, high, needs
        self._ports_of, device = ports_of, case.device
        self.reference, reach = device.left, max(device.body.length, needs.length_nm)
        digits = resolution.first_digits + _DIGITS_PER_LEVEL * resolution.level
        # An error of n_eff piles up along the device in S, but not in a resonance's energy.
        piling = math.log10(1 + wavenumber(high) * device.body.length / 4) * (not needs.inside)
        fitted = _SNAPSHOT_DIGITS_PER_DIGIT * digits + 0.2 + 0.2 * min(piling, 1.5)
        fitted -= FEWER_WITH_CELLS * bool(device.cells)
        energies, name = (
            _snapshot_energies(low, high, fitted, needs.inside),
            f"level {resolution.level + 1}",
        )
        self._aim = Aim(energies, fitted, 10**-digits, reach, needs.inside, name)
        self._lay_out(Mesher(all_sections(device), high, digits + 1 + piling), digits)
        self._spaces: list[ClassSpaces] = []
        self._parities = self._classes()
        own = 3 * self.axes[0].size * self.axes[1].size
        self.unknowns = max(3 * x.size * y.size for x, y in self.all_axes)
        self.mesh_nodes = [element.low for element in self.axes[1].unfolded().mesh]
        planes = [axis.plane is not None for axis in self.axes]
        price, classes = priced(device, own, self._meshes, planes, self._aim), len(self._parities)
        self.order, self.preparing_bytes = classes * price.order, price.bytes
        self.preparing_seconds = classes * price.fitting_seconds
        self.safety_factor = _CELL_SAFETY if device.cells else 1.0
        self.setup_seconds = 0.01 + classes * price.solving_seconds

    def prepare(self, sharing: Sharing) -> None:
        if self._spaces:
            return
        device, ends = self._case.device, (self._low, self._high) * (self._high > self._low)
        patterns = {mesh: Patterns(mesh, (*self._aim.energies, *ends)) for mesh in self._meshes}
        for number, parity in enumerate(self._parities, 1):
            aim = self._aim._replace(name=f"{self._aim.name}, class {number}/{len(self._parities)}")
            grid = grid_of(*self.axes, parity)
            task = device, self.body_of(device), grid, self._ports_of, aim, sharing
            fitting = CellFitting(self._pieces, patterns, *task) if self._pieces else Fitting(*task)
            self._spaces.append(fitting.spaces())
            self.own_error = max(self.own_error, fitting.unsettled)
        self.order = sum(own.order for own in self._spaces)

    def at(self, energy_ev: float) -> StripBasis:
        accuracy = self._aim.accuracy
        return StripBasis(self._spaces, energy_ev, self.reference, self._ports_of, accuracy)

    def body_of(self, device: Device) -> Node:
        return self._pieces.in_place_of_cells(device.body) if self._pieces else device.body

    def _lay_out(self, mesher: Mesher, digits: float) -> None:
        """The uniform layers' axes, and the cells' meshes. All share their absorbers."""
        device, needs = self._case.device, self._needs
        rates = [
            self._ports_of(lead, self._low).decay_rates() for lead in (device.left, device.right)
        ]
        slowest = 0.7 * wavenumber(self._low) * np.abs(np.concatenate(rates)).min(initial=1)
        if device.cells:  # only their extent matters for the absorbers
            mesher.edges = mesher.edges[0].outermost(), mesher.edges[1].outermost()
        window = tuple((*a, *b) for a, b in zip((needs.x_nm, needs.y_nm), room_to_move(device)))
        frame = mesher.open_axes(self._aim.reach_nm, window, digits + 0.5, slowest)
        self.axes = mesher.axes_within(device.sections, frame)
        swept = len(self._aim.energies) > 1
        self._pieces = Pieces(device, mesher, frame, digits, swept) if device.cells else None
        self._meshes = self._pieces.meshes if self._pieces else []
        self.all_axes = [self.axes, *(mesh.axes for mesh in self._meshes)]

    def _classes(self) -> list[Parity]:
        """Those of the ports. Resonances may lie in that of any section's modes."""
        device, case = self._case.device, self._case
        every = list(product(self.axes[0].parities, self.axes[1].parities))
        ends = [
            self._ports_of(lead, e)
            for lead in (device.left, device.right)
            for e in (self._low, self._high)
        ]
        used = [mode.grid.parity for ports in ends for mode in ports.lead.modes]
        if self._needs.inside and not (used and device.ports.modes):
            sections = device.sections[:_MOST_SURVEYED]
            modes = (mode for section in sections for mode in rough_modes(section, self._high))
            used += [mode.grid.parity for mode in modes if suits(mode, case.polarization)]
        return [parity for parity in every if any(within(own, parity) for own in used)] or every


def _snapshot_energies(low: float, high: float, digits: float, inside: bool) -> tuple[float, ...]:
    """Chebyshev's points of the first kind."""
    width = math.log(high / low) / _WIDTH_PER_ENERGY * math.sqrt(digits / 3.5)
    count = 1 + (high > low * (1 + (_NARROW if inside else 1e-9))) * math.ceil(width + 1e-9)
    angles = np.pi * (np.arange(count) + 0.5) / count
    return tuple(((high + low) / 2 - (high - low) / 2 * np.cos(angles)).tolist())
