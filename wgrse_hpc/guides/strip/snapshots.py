"""Fits a small space to a device: it stands where the planar guide's discretised cut does.

Within a layer the field is a contour integral of its section's resolvent, applied to the field on
the layer's faces. So the device is solved in a first small space; the resolvent of the full space
is applied to what that finds on the faces; and the results, weighted by their energy, make the
next.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from wgrse_hpc.device.geometry import Device, layer_count
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.basis import StripBasis
from wgrse_hpc.guides.strip.compression import Directions, Harmonics, Response, Snapshots
from wgrse_hpc.guides.strip.contour import Contour, true_mode
from wgrse_hpc.guides.strip.grid import Fields, Grid, dots, joined
from wgrse_hpc.guides.strip.lit_layers import Faces, LitLayers, looked_at
from wgrse_hpc.guides.strip.ports.lead import rough_modes
from wgrse_hpc.guides.strip.ports.port_set import StripPorts, within
from wgrse_hpc.guides.strip.ports.survey import random_loads
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.guides.strip.resolvent import Resolvent
from wgrse_hpc.scattering import probes, tree
from wgrse_hpc.scattering.expansion import Expansion
from wgrse_hpc.scattering.field_solution import FieldSolution, LayerField
from wgrse_hpc.units import Array, wavenumber

_FIRST_DIGITS = 2.0  # of the first round; each later one gains about as much again
_DIGITS_PER_ROUND = 2.0
_MANY_JOINTS = 20  # over which what one round leaves of the near fields adds up
_THINNING = 0.25  # of the threshold, so that the second cut adds little to the error
_MOST_STARTS = 8  # sections whose own modes a search for resonances starts from


class Fitting:
    """Of one symmetry class, for these energies.

    Args:
        reach_nm: how far light travels along the device.
        inside: whether resonances are wanted, which the ports need not light.
    """

    def __init__(
        self,
        device: Device,
        grid: Grid,
        energies: tuple[float, ...],
        ports_of: Callable[[Section, float], StripPorts],
        reach_nm: float,
        inside: bool,
    ) -> None:
        self._device, self._grid, self._energies, self._inside = device, grid, energies, inside
        self._all_ports, self._reach = ports_of, reach_nm
        self._harmonics = Harmonics(grid, wavenumber(max(energies)))
        self._spots = np.array(sorted(looked_at(device.body, 0.0)))
        self._joints = layer_count(device.body) + 1

    def space(self, digits: float, sharing: Sharing) -> ReducedSpace:
        """Each round also improves on the near fields of the last, whatever its energy."""
        space = self._space_of(sharing.broadcast(() if sharing.rank else self._first_rows()))
        energies, middle = self._energies, float(np.mean(self._energies))
        if len(energies) == 1 and self._joints > _MANY_JOINTS:
            energies *= 2
        early = math.ceil((digits - _FIRST_DIGITS) / _DIGITS_PER_ROUND)
        for aim in np.linspace(_FIRST_DIGITS, digits, max(early, 1), endpoint=False).tolist():
            space = self._next(
                space, middle, aim, Snapshots(self._harmonics, 10 ** (-aim / 2)), sharing
            )
        snapshots = Snapshots(self._harmonics, 10 ** (-digits / 2) * len(energies) ** 0.5)
        for energy in energies:
            space = self._next(space, energy, digits, snapshots, sharing)
        return (
            self._thinned(space, digits, sharing)
            if self._inside or len(self._energies) > 1
            else space
        )

    def _thinned(self, space: ReducedSpace, digits: float, sharing: Sharing) -> ReducedSpace:
        """The part of the space that the device's own light fills, which is about half. That pays
        where many energies are to be solved in it."""
        threshold = _THINNING * 10 ** (-digits / 2)

        def rows_of(energy: float) -> list[Array]:
            parts = [Directions(len(own), threshold) for own in space.directions]
            light = self._light(space, energy)
            for rows in light.along_layers() if light else ():
                for part, own in zip(parts, rows):
                    part.add(own)
            return [part.weighted(0.3) for part in parts]

        whole = [Directions(len(own), threshold) for own in space.directions]
        for rows in sharing.map(rows_of, self._energies):
            for part, own in zip(whole, rows):
                part.add(own.real / len(self._energies) ** 0.5)
        found = [part.weighted() @ own for part, own in zip(whole, space.directions)]
        return self._space_of(sharing.broadcast(found))

    def _space_of(self, rows: Sequence[Array]) -> ReducedSpace:
        space = ReducedSpace(self._grid, self._harmonics, *(own.real for own in rows))
        if self._inside:
            space.sources = dots(space.functions[:2], self._currents[:2])
        return space

    @cached_property
    def _currents(self) -> Fields:
        """Each sends out one of the sections' modes with unit power; or if they have none, smooth
        light of any kind."""
        grid, energy, found = self._grid, max(self._energies), []
        k0, random = wavenumber(energy), np.random.default_rng(0)
        for section in self._device.sections[:_MOST_STARTS]:
            modes = [m for m in rough_modes(section, energy) if within(m.grid.parity, grid.parity)]
            found += [Fields(*m.loads_on(grid, k0), np.zeros((1, *grid.shapes[2]))) for m in modes]
            if not modes and section.edges:
                loads = random_loads(grid, section, energy, random)
                fields = self._mode_near(section, energy, k0**2 * (2 - 1j), loads)
                found.append(grid.b_form(section, energy, fields).mixed(k0 * np.eye(2)))
        return Fields(*(part.real for part in joined(found)))

    def _next(
        self,
        space: ReducedSpace,
        energy_ev: float,
        digits: float,
        snapshots: Snapshots,
        sharing: Sharing,
    ) -> ReducedSpace:
        """Adds to the `snapshots`, on the first rank, and gives the space of all that they hold."""
        threshold, light = 10 ** (-digits / 2), self._light(space, energy_ev)
        faces = light.on_faces(threshold) if light else {}

        for section, lit in faces.items():
            snapshots.gather(self._responses(space, section, energy_ev, lit, digits), sharing)
        return self._space_of(sharing.broadcast(() if sharing.rank else snapshots.rows()))

    def _ports(self, section: Section, energy_ev: float) -> StripPorts:
        """The lead's own modes of this class."""
        return self._all_ports(section, energy_ev).in_class(self._grid.parity)

    def _first_rows(self) -> list[Array]:
        """The ports; and if there may be none, whatever each section guides best."""
        grid, first = self._grid, Snapshots(self._harmonics, 1e-2)
        for energy in self._energies:
            k0 = wavenumber(energy)
            for section in dict.fromkeys((self._device.left, self._device.right)):
                for mode in self._ports(section, energy).lead.modes:
                    loads = Fields(*mode.loads_on(grid, k0), np.zeros((1, *grid.shapes[2])))
                    first.add(self._mode_near(section, energy, k0**2 * mode.square, loads), k0)
        energy, random = self._energies[-1], np.random.default_rng(0)
        for section in self._device.uniform_sections[:_MOST_STARTS] if self._inside else ():
            for square in np.linspace(0.2, 1, 5) * self._device.largest_index(energy) ** 2 - 0.3j:
                loads = random_loads(grid, section, energy, random)
                first.add(
                    self._mode_near(section, energy, wavenumber(energy) ** 2 * square, loads),
                    wavenumber(energy),
                )
        return first.rows()

    def _mode_near(
        self, section: Section, energy_ev: float, square: complex, loads: Fields
    ) -> Fields:
        """Of about unit power."""
        grid, resolvent = self._grid, Resolvent(self._grid, section, energy_ev, square * (1 + 1e-7))
        fields = resolvent(grid.b_form(section, energy_ev, resolvent(loads)))
        rows = self._harmonics.of(fields, 0.0)
        sizes = np.hypot(
            np.linalg.norm(rows[0][: len(rows[1])], axis=1), np.linalg.norm(rows[1], axis=1)
        )
        peaks = fields.flat[np.arange(len(sizes)), np.abs(fields.flat).argmax(axis=1)]
        return fields.mixed(np.diag(np.abs(peaks) / peaks / sizes * wavenumber(energy_ev) ** 0.5))

    def _light(self, space: ReducedSpace, energy_ev: float) -> LitLayers | None:
        device = self._device
        expansion = Expansion(StripBasis([space], energy_ev, device.left, self._ports), "lapack")
        items = tree.with_leads(device, device.body)
        if self._inside:
            solution: FieldSolution = probes.ProbedSolution(
                expansion, probes.with_sheets(items, device.left)
            )
        else:
            solution = FieldSolution(expansion, items)
        inputs = np.eye(len(solution.s_matrix))
        inputs = np.delete(inputs, solution.left_ports + np.arange(solution.channels), axis=1)
        if not inputs.size:
            return None
        layers = [
            part
            for part in solution.parts(inputs, None, self._is_wanted)
            if isinstance(part, LayerField)
        ]
        return LitLayers(space, expansion, layers, self._joints, self._reach)

    def _is_wanted(self, starts: Array, ends: Array) -> Array:
        slack = 1e-12 * ends + 1e-7
        return np.searchsorted(self._spots, starts - slack) < np.searchsorted(
            self._spots, ends + slack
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
            contour = Contour(grid, section, energy_ev, digits, self._reach)
            found += contour.responses(joined([electric, magnetic]), len(h_x))
        for square, field, axial in faces.guided:
            rough = space.fields(field, axial)
            found.append(partial(true_mode, grid, section, energy_ev, square, rough))
        return found
