"""Fits a small space to a device: it stands where the planar guide's discretised cut does.

Within a layer the field is a contour integral of its section's resolvent, applied to the field on
the layer's faces. So the device is solved in a first small space; the resolvent of the full space
is applied to what that finds on the faces; and the results, weighted by their energy, make the
next.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from wgrse_hpc import activity
from wgrse_hpc.device.geometry import Device, Node, layer_count
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.basis import StripBasis
from wgrse_hpc.guides.strip.compression import Directions, Harmonics, Response, Snapshots
from wgrse_hpc.guides.strip.contour import Contour, true_mode
from wgrse_hpc.guides.strip.grid import Fields, Grid, dots, joined
from wgrse_hpc.guides.strip.guesses import guesses, mode_near
from wgrse_hpc.guides.strip.lit_layers import Faces, LitLayers, looked_at
from wgrse_hpc.guides.strip.ports.lead import rough_modes
from wgrse_hpc.guides.strip.ports.port_set import StripPorts, within
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.scattering import probes, tree
from wgrse_hpc.scattering.expansion import Expansion
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array, wavenumber

_FIRST_DIGITS = 2.0  # of the first round; each later one gains about as much again
_DIGITS_PER_ROUND = 2.3
_MANY_JOINTS = 20  # over which what one round leaves of the near fields adds up
THINNING = 0.25  # of the threshold, so that the second cut adds little to the error
_PATTERNS = 2  # of sources; the many faces that each one lights show the rest
_MOST_STARTS = 8  # sections whose own modes a search for resonances starts from


class Aim(NamedTuple):
    """What a device's spaces are to serve."""

    energies: tuple[float, ...]
    digits: float  # of the energy that is left out
    accuracy: float  # of S
    reach_nm: float  # how far light travels along the device
    inside: bool  # whether resonances are wanted, which the ports need not light
    name: str  # for the progress bar

    @property
    def is_swept(self) -> bool:
        return len(self.energies) > 1 or self.inside


class Fitting:
    """Of one symmetry class of a device, whose layers are `body`."""

    unsettled = 0.0  # by how much S still changed, if the rounds ran out

    def __init__(
        self,
        device: Device,
        body: Node,
        grid: Grid,
        ports_of: Callable[[Section, float], StripPorts],
        aim: Aim,
        sharing: Sharing,
    ) -> None:
        self._device, self._body, self._grid, self._all_ports = device, body, grid, ports_of
        self._aim, self._sharing, self._k0 = aim, sharing, wavenumber(max(aim.energies))
        self._harmonics = Harmonics(grid, self._k0)
        self._spots = np.array(sorted(looked_at(body, 0.0)))
        self._joints = layer_count(body) + 1
        self._rounds = 0

    def spaces(self) -> ClassSpaces:
        """Each round also improves on the near fields of the last, whatever its energy."""
        (energies, digits, *_), middle = self._aim, float(np.mean(self._aim.energies))
        space = self._space_of(self._from_root(self._first_rows))
        if len(energies) == 1 and self._joints > _MANY_JOINTS:
            energies *= 2
        early = math.ceil((digits - _FIRST_DIGITS) / _DIGITS_PER_ROUND)
        for aim in np.linspace(_FIRST_DIGITS, digits, max(early, 1), endpoint=False).tolist():
            space = self._next(space, middle, aim, Snapshots(self._harmonics, 10 ** (-aim / 2)))
        snapshots = Snapshots(self._harmonics, 10 ** (-digits / 2) * len(energies) ** 0.5)
        for energy in energies:
            space = self._next(space, energy, digits, snapshots)
        if self._aim.is_swept:
            space = self._thinned(space)
        return ClassSpaces(space, {}, self._k0)

    def _from_root(self, work: Callable[[], Sequence[Array]]) -> list[Array]:
        return [own.real for own in self._sharing.broadcast(() if self._sharing.rank else work())]

    def _thinned(self, space: ReducedSpace) -> ReducedSpace:
        """The part of the space that the device's own light fills, which is about half. That pays
        where many energies are to be solved in it."""
        threshold, energies = THINNING * 10 ** (-self._aim.digits / 2), self._aim.energies

        def rows_of(energy: float) -> list[Array]:
            parts = [Directions(len(own), threshold) for own in space.directions]
            light = self._lit_layers(space, energy)
            for rows in light.along_layers(self._aim.inside) if light else ():
                for part, own in zip(parts, rows):
                    part.add(own)
            return [part.weighted(0.3) for part in parts]

        whole = [Directions(len(own), threshold) for own in space.directions]
        for rows in self._sharing.map(rows_of, energies):
            for part, own in zip(whole, rows):
                part.add(own.real / len(energies) ** 0.5)
        return self._space_of(
            self._from_root(lambda: [p.weighted() @ own for p, own in zip(whole, space.directions)])
        )

    def _space_of(self, rows: Sequence[Array]) -> ReducedSpace:
        space = ReducedSpace(self._grid, self._harmonics, *(own.real for own in rows))
        if self._aim.inside:
            space.sources = dots(space.functions[:2], self._currents[:2])
        return space

    @cached_property
    def _currents(self) -> Fields:
        """Each sends out one of the sections' modes with unit power; or if they have none, smooth
        light of any kind."""
        grid, energy, found = self._grid, max(self._aim.energies), []
        k0 = wavenumber(energy)
        for section in self._device.sections[:_MOST_STARTS]:
            modes = [m for m in rough_modes(section, energy) if within(m.grid.parity, grid.parity)]
            found += [Fields(*m.loads_on(grid, k0), np.zeros((1, *grid.shapes[2]))) for m in modes]
            if not modes and section.edges:
                loads = grid.b_form(section, energy, guesses(grid, section, energy).some([0, 1]))
                found.append(loads.mixed(k0 * np.eye(2)))
        return Fields(*(part.real for part in joined(found)))

    def _next(
        self, space: ReducedSpace, energy_ev: float, digits: float, snapshots: Snapshots
    ) -> ReducedSpace:
        """Adds to the `snapshots`, on the first rank, and gives the space of all that they hold."""
        if light := self._lit_layers(space, energy_ev):
            self._respond(space, light, energy_ev, digits, snapshots)
        return self._space_of(self._from_root(snapshots.rows))

    def _ports(self, section: Section, energy_ev: float) -> StripPorts:
        """The lead's own modes of this class."""
        return self._all_ports(section, energy_ev).in_class(self._grid.parity)

    def _first_rows(self) -> list[Array]:
        """The ports; and if they may not be all that matters, whatever each section guides best."""
        grid, first = self._grid, Snapshots(self._harmonics, 1e-2)
        for energy in self._aim.energies:
            k0 = wavenumber(energy)
            for section in dict.fromkeys((self._device.left, self._device.right)):
                for mode in self._ports(section, energy).lead.modes:
                    loads = Fields(*mode.loads_on(grid, k0), np.zeros((1, *grid.shapes[2])))
                    first.add(mode_near(grid, section, energy, mode.square, loads), k0)
        if self._aim.inside or self._device.cells:
            for section in self._device.sections[:_MOST_STARTS]:
                first.add(guesses(grid, section, max(self._aim.energies)), self._k0)
        return first.rows()

    def _lit_layers(self, space: ReducedSpace, energy_ev: float) -> LitLayers | None:
        solution = self._solution(self._basis(ClassSpaces(space, {}, self._k0), energy_ev))
        return self._layers_among(self._parts(solution), solution)

    def _basis(self, spaces: ClassSpaces, energy_ev: float) -> StripBasis:
        self._rounds += 1
        activity.report(f"{self._aim.name}, round {self._rounds}, order {spaces.order}")
        return StripBasis(
            [spaces], energy_ev, self._device.left, self._ports, self._aim.accuracy, rough=True
        )

    def _solution(self, basis: StripBasis) -> FieldSolution:
        expansion, items = Expansion(basis, "lapack"), tree.with_leads(self._device, self._body)
        if self._aim.inside:
            return probes.ProbedSolution(expansion, probes.with_sheets(items, self._device.left))
        return FieldSolution(expansion, items)

    def _parts(self, solution: FieldSolution) -> list[LayerField | CellField]:
        """A sample of them, lit by each port and each pattern of sources."""
        inputs = np.eye(len(solution.s_matrix))
        channels = np.arange(solution.channels)
        inputs = np.delete(
            inputs, [*channels[_PATTERNS:], *(solution.left_ports + channels)], axis=1
        )
        return list(solution.parts(inputs, None, self._is_wanted)) if inputs.size else []

    def _layers_among(
        self, parts: list[LayerField | CellField], solution: FieldSolution
    ) -> LitLayers | None:
        layers, (space,) = (
            [part for part in parts if isinstance(part, LayerField)],
            solution.basis.spaces,
        )
        if not layers:
            return None
        return LitLayers(space, solution.expansion, layers, self._joints, self._aim.reach_nm)

    def _is_wanted(self, starts: Array, ends: Array) -> Array:
        slack = 1e-12 * ends + 1e-7
        return np.searchsorted(self._spots, starts - slack) < np.searchsorted(
            self._spots, ends + slack
        )

    def _respond(
        self,
        space: ReducedSpace,
        light: LitLayers,
        energy_ev: float,
        digits: float,
        snapshots: Snapshots,
    ) -> None:
        for section, faces in light.on_faces(10 ** (-digits / 2), bool(self._device.cells)).items():
            snapshots.gather(
                self._responses(space, section, energy_ev, faces, digits), self._sharing
            )

    def _responses(
        self, space: ReducedSpace, section: Section, energy_ev: float, faces: Faces, digits: float
    ) -> list[Response]:
        """The fields that would decay or travel from these faces into an endless such section."""
        grid, found = self._grid, list[Response]()
        if faces.field.size:
            electric = grid.b_form(section, energy_ev, space.fields(faces.field, faces.axial))
            h_x, h_y, _ = space.fields(faces.turned_h, faces.axial)
            magnetic = Fields(*grid.mass(h_x, h_y), np.zeros_like(electric.w))
            contour = Contour(grid, section, energy_ev, digits, self._aim.reach_nm)
            found += contour.responses(joined([electric, magnetic]), len(h_x))
        for square, field, axial in faces.guided:
            rough = space.fields(field, axial)
            found.append(partial(true_mode, grid, section, energy_ev, square, rough))
        return found
