"""Chooses the grids of a strip device, and fits its reduced spaces to an interval of energies."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import product

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import Device, Node
from wgrse_hpc.device.outline import outline
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Discretisation, Sharing
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.strip.basis import StripBasis
from wgrse_hpc.guides.strip.grid import Parity, grid_of
from wgrse_hpc.guides.strip.mesh import Mesher, edges_of
from wgrse_hpc.guides.strip.moving.fitting import CellFitting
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
_WIDTH_PER_ENERGY = 0.1  # relative; of an interval for which one more energy's snapshots are taken
_FEWER_WITH_CELLS = 0.8  # digits; their rounds go on until S settles
_ROOM = 0.3  # of the way that the outermost wall moves; so much stays free beyond it
_MOST_SURVEYED = 4  # sections whose modes say in which classes there may be resonances


class StripDiscretisation(Discretisation):
    setup_seconds = 0.01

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
        self._ports_of, device, self._level = ports_of, case.device, resolution.level
        self.reference, self._reach = device.left, max(device.body.length, needs.length_nm)
        aim = resolution.first_digits + _DIGITS_PER_LEVEL * resolution.level
        # An error of n_eff piles up along the device.
        piling = math.log10(1 + wavenumber(high) * device.body.length / 4)
        self._digits = _SNAPSHOT_DIGITS_PER_DIGIT * aim + 0.2 + 0.2 * min(piling, 1.5)
        self._digits -= _FEWER_WITH_CELLS * bool(device.cells)
        mesh_digits = aim + 1 + piling
        rates = [ports_of(lead, low).decay_rates() for lead in (device.left, device.right)]
        slowest = 0.7 * wavenumber(low) * np.abs(np.concatenate(rates)).min(initial=1)
        mesher = Mesher(_all_sections(device), high, mesh_digits)
        if device.cells:  # only their extent matters for the absorbers
            mesher.edges = mesher.edges[0].outermost(), mesher.edges[1].outermost()
        window = tuple((*a, *b) for a, b in zip((needs.x_nm, needs.y_nm), _room_to_move(device)))
        self.axes = mesher.open_axes(self._reach, window, aim + 0.5, slowest)
        self._pieces = Pieces(device, mesher, self.axes, aim) if device.cells else None
        if self._pieces:
            self.axes = mesher.axes_within(device.sections, self.axes)
        self._meshes, self._accuracy = self._pieces.meshes if self._pieces else [], 10**-aim
        self.unknowns = max([3 * self.axes[0].size * self.axes[1].size, *(mesh.unknowns for mesh in self._meshes)])
        self.mesh_nodes = [element.low for element in self.axes[1].unfolded().mesh]
        width = math.log(high / low) / _WIDTH_PER_ENERGY * math.sqrt(self._digits / 3.5)
        count = 1 + (high > low * (1 + 1e-9)) * math.ceil(width + 1e-9)
        self._energies = tuple(
            (
                (high + low) / 2
                - (high - low) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)
            ).tolist()
        )
        self._spaces: list[ClassSpaces] = []
        self._parities = self._classes()
        price = priced(
            edges_of(device.sections), self.unknowns, self._digits, len(device.uniform_sections), count
        )
        self.order = len(self._parities) * price.order
        self.preparing_seconds = len(self._parities) * price.seconds
        self.preparing_bytes = price.bytes

    def prepare(self, sharing: Sharing) -> None:
        if self._spaces:
            return
        device = self._case.device
        ends = (self._low, self._high) * (self._high > self._low)
        patterns = {mesh: Patterns(mesh, (*self._energies, *ends)) for mesh in self._meshes}
        for number, parity in enumerate(self._parities, 1):
            name = f"level {self._level + 1}, class {number}/{len(self._parities)}"
            aim = Aim(self._energies, self._digits, self._accuracy, self._reach, self._needs.inside, name)
            task = device, self.body_of(device), grid_of(*self.axes, parity), self._ports_of, aim, sharing
            fitting = CellFitting(self._pieces, patterns, *task) if self._pieces else Fitting(*task)
            self._spaces.append(fitting.spaces())
            self.own_error = max(self.own_error, fitting.unsettled)
        self.order = sum(own.order for own in self._spaces)

    def at(self, energy_ev: float) -> StripBasis:
        return StripBasis(self._spaces, energy_ev, self.reference, self._ports_of, self._accuracy)

    def body_of(self, device: Device) -> Node:
        return self._pieces.in_place_of_cells(device.body) if self._pieces else device.body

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
            sections = device.uniform_sections[:_MOST_SURVEYED]
            modes = (mode for section in sections for mode in rough_modes(section, self._high))
            used += [mode.grid.parity for mode in modes if suits(mode, case.polarization)]
        return [parity for parity in every if any(within(own, parity) for own in used)] or every


@lru_cache(maxsize=4)
def _all_sections(device: Device) -> list[Section]:
    """With some from within each slice of a cell, which show its extent and its symmetry."""
    inside = (
        piece.section_at(piece.start + share * (piece.end - piece.start))
        for cell in device.cells
        for piece in cell.slices
        for share in (0.0, 0.29, 0.5, 1.0)
    )
    return list(dict.fromkeys([*device.sections, *inside]))


@lru_cache(maxsize=4)
def _room_to_move(device: Device) -> list[tuple[float, ...]]:
    """The places along x and along y that the real elements must reach."""
    if not device.cells:
        return [(), ()]
    each = [edges_of([section]) for section in _all_sections(device) if section.edges]
    found: list[tuple[float, ...]] = []
    for along in (0, 1):
        lows, highs = ([own[along].places[end] for own in each] or [0.0] for end in (0, -1))
        if along and (extent := outline(device).extent):
            lows, highs = [*lows, extent[0]], [*highs, extent[1]]
        found.append((min(lows) - _ROOM * float(np.ptp(lows)) - 1, max(highs) + _ROOM * float(np.ptp(highs)) + 1))
    return found
