"""Chooses the grids of a strip device, and fits its reduced spaces to an interval of energies."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import Device, Node, layer_count
from wgrse_hpc.device.outline import outline
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Discretisation, Sharing
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.strip.basis import StripBasis
from wgrse_hpc.guides.strip.extent import all_sections, room_to_move
from wgrse_hpc.guides.strip.fitting import Aim, Fitting
from wgrse_hpc.guides.strip.full_spaces import FullSpaces, Rows
from wgrse_hpc.guides.strip.grid import Parity, grid_of
from wgrse_hpc.guides.strip.guesses import resonance_currents
from wgrse_hpc.guides.strip.line import Axis
from wgrse_hpc.guides.strip.mesh import Mesher
from wgrse_hpc.guides.strip.moving.fitting import CellFitting
from wgrse_hpc.guides.strip.moving.forms import Patterns
from wgrse_hpc.guides.strip.moving.pieces import Pieces
from wgrse_hpc.guides.strip.ports.lead import rough_modes, suits
from wgrse_hpc.guides.strip.ports.port_set import StripPorts, within
from wgrse_hpc.guides.strip.price import priced
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.units import Array, wavenumber

_DIGITS_PER_LEVEL = 0.7  # fewer than in a line's basis, since here each digit doubles the order
_SNAPSHOT_DIGITS_PER_DIGIT = 1.4  # many weak functions are left out, and their energies add up
_FEWER_WITH_CELLS = 0.55  # digits of the snapshots; but not at steps of layers
# The error of each joint adds up too, and slow light at a band's edge magnifies it.
_MANY_JOINTS, _DIGITS_PER_DECADE_OF_JOINTS, _MOST_FOR_JOINTS = 1000, 3.3, 2.2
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
        coarser: "StripDiscretisation | None" = None,
    ) -> None:
        """The fit starts from the spaces of a `coarser` level, and keeps its margins."""
        self._case, self._low, self._high, self._needs = case, low, high, needs
        self._ports_of, device = ports_of, case.device
        self._coarser = coarser if coarser and coarser._spaces else None
        self.reference, reach = device.left, max(device.body.length, needs.length_nm)
        digits = resolution.first_digits + _DIGITS_PER_LEVEL * resolution.level
        # An error of n_eff piles up along the device in S, but not in a resonance's energy.
        piling = math.log10(1 + wavenumber(high) * device.body.length / 4) * (not needs.inside)
        fitted = _SNAPSHOT_DIGITS_PER_DIGIT * digits + 0.2 + 0.2 * min(piling, 1.5)
        periods = math.log10(1 + layer_count(device.body) / _MANY_JOINTS) * (not needs.inside)
        fitted += min(_DIGITS_PER_DECADE_OF_JOINTS * periods, _MOST_FOR_JOINTS)
        fitted -= _FEWER_WITH_CELLS * bool(device.cells)
        has_steps = bool(device.cells and outline(device).junctions)
        energies = _snapshot_energies(low, high, fitted, needs.inside)
        self.accuracy = 10**-digits
        self._level, self._aim = (
            resolution.level,
            Aim(
                energies=energies,
                digits=fitted,
                layer_weight=10 ** (_FEWER_WITH_CELLS * has_steps / 2),
                accuracy=10**-digits,
                reach_nm=reach,
                inside=needs.inside,
                evened=len(energies) > 1 or needs.inside,
                name=f"level {resolution.level + 1}",
            ),
        )
        # The margins depend on the energy, and must stay where the coarser level has them.
        self._meshed_for: float = self._coarser._meshed_for if self._coarser else high
        self._lay_out(Mesher(all_sections(device), self._meshed_for, digits + 1 + piling), digits)
        self._spaces: list[ClassSpaces] = []
        self._parities = self._classes()
        own = 3 * self.axes[0].size * self.axes[1].size
        self.unknowns = max(3 * x.size * y.size for x, y in self.all_axes)
        self.mesh_nodes = [element.low for element in self.axes[1].unfolded().mesh]
        planes = [axis.plane is not None for axis in self.axes]
        price = priced(device, own, self._meshes, planes, self._aim, resolution.level > 0)
        classes = len(self._parities)
        self.order, self.preparing_bytes = classes * price.order, price.bytes
        self.preparing_seconds = classes * price.fitting_seconds
        self.safety_factor = _CELL_SAFETY if device.cells else 1.0
        self.setup_seconds = 0.01 + classes * price.solving_seconds

    def prepare(self, sharing: Sharing, variants: Sequence[Device] = ()) -> None:
        """Each class is fitted on its own to each energy and each of a few devices."""
        if self._spaces:
            return
        classes, devices = self._full_spaces(), self._fitted_among(variants)
        aim = self._aim._replace(evened=self._aim.evened or bool(variants))
        tasks = list(product(classes, devices, aim.energies))
        start_of = lru_cache(maxsize=1)(self._start)

        def fitted(number: int, group: Sharing) -> list[Array]:
            full, device, energy = tasks[number]
            named = aim._replace(name=f"{aim.name}, fit {number + 1}/{len(tasks)}")
            task = device, self.body_of(device), full, self._ports_of, energy, named, group
            fitting = CellFitting(self._pieces.spans, *task) if self._pieces else Fitting(*task)
            rows, unsettled = fitting.rows(start_of(full))
            return [*full.flat(rows), np.full(1, unsettled)]

        found = sharing.in_groups(fitted, range(len(tasks)))
        self._coarser, self.own_error = None, max(own[-1].item() for own in found)
        start_of.cache_clear()

        def merged(full: FullSpaces) -> list[Array]:
            several = [full.rows(own) for task, own in zip(tasks, found) if task[0] is full]
            return full.flat(full.merged(several, aim.threshold * len(several) ** 0.5))

        for full, rows in zip(classes, sharing.map(merged, classes)):
            self._spaces.append(full.reduced(full.rows(rows)))
            if self._pieces and len(aim.energies) > 1:
                self._match(self._spaces[-1], self._pieces, sharing)
        self.order = sum(own.order for own in self._spaces)

    def at(self, energy_ev: float) -> StripBasis:
        accuracy = self._aim.accuracy
        return StripBasis(self._spaces, energy_ev, self.reference, self._ports_of, accuracy)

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

    def _fitted_among(self, variants: Sequence[Device]) -> list[Device]:
        """Each level takes one more, so that the estimate sees what the others lack."""
        ranked = sorted(variants or [self._case.device], key=lambda device: device.body.length)
        chosen = np.unique(np.linspace(0, len(ranked) - 1, self._level + 2).round())
        return [ranked[int(index)] for index in chosen]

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

    def _match(self, spaces: ClassSpaces, pieces: Pieces, sharing: Sharing) -> None:
        """All ranks must agree on the signs of the modes."""
        joints = [span.joints[1] for span in pieces.spans if span.joints[1]]
        energy = float(np.mean(self._aim.energies))
        found = sharing.map(lambda joint: spaces.matched(joint, self.reference, energy), joints)
        spaces.embeddings = {joint: (own[0], own[1]) for joint, own in zip(joints, found)}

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
        before = self._coarser.axes if self._coarser else None
        frame = mesher.open_axes(self._aim.reach_nm, window, digits + 0.5, slowest, before)
        self.axes: tuple[Axis, Axis] = mesher.axes_within(device.sections, frame)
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
