"""The default basis: the resonant-state problem solved in a small space where it is complete."""

import math
from functools import lru_cache
from itertools import product

import numpy as np

from wgrse_hpc.device.cells import Cell, materials_of
from wgrse_hpc.device.geometry import OWN_MODES, Blend, Device
from wgrse_hpc.device.outline import outline
from wgrse_hpc.device.sections import Section
from wgrse_hpc.fem1d import absorber
from wgrse_hpc.fem1d.space import Space
from wgrse_hpc.guides.bends.margins import (
    NO_MARGINS,
    bend_margins,
    lightest_k,
    scaled_elements,
    slowest_tail,
)
from wgrse_hpc.guides.meshing.line import Mesher, guides_of
from wgrse_hpc.guides.planar.basis import PlanarBasis
from wgrse_hpc.guides.planar.cells.space import CellSpace, CellSpaces
from wgrse_hpc.guides.planar.pencil import section_pencil
from wgrse_hpc.guides.planar.ports.arms import with_only_a_wafer
from wgrse_hpc.guides.planar.ports.port_set import ports_of
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

_ECHO = 100.0  # times the accuracy; at most a hundredth of such an echo finds its way into a port


class NumericalBasis(PlanarBasis):
    def __init__(
        self,
        device: Device,
        polarization: str,
        energy_ev: float,
        reference: Section,
        space: Space,
        cells: CellSpaces,
    ) -> None:
        super().__init__(device, polarization, energy_ev)
        self.space, self._cells, self.reference = space, cells, reference
        self.order, self.parities = space.order, space.parities

    def pencil(self, section: Section | Blend, absorbers: bool = True) -> Pencil:
        assert isinstance(section, Section)  # graded layers are cells here, and make no blends
        return section_pencil(self.space, section, self.energy_ev, self.mass_varies, absorbers)

    def values(self, x: Array) -> Array:
        return self.space.values(x)

    def fitted_ports(self, section: Section, modes: Array) -> Array:
        x, weights, functions, _ = self.space.sampled(())
        rows, exact = np.sqrt(weights)[:, None], self.ports(section).values(x)
        return np.linalg.lstsq(rows * (functions @ modes), rows * exact, rcond=None)[0]

    def cell_space(self, cell: Cell, whole: bool) -> CellSpace:
        return self._cells.of(cell, whole)

    def point_loads(self) -> Array:
        return self.space.point_loads


def _mode_tails(
    device: Device, polarization: str, energies: tuple[float, ...], side: int, buffered: bool
) -> tuple[Array, Array]:
    """The decay rates in one endless medium, [mode], of all modes that must be exact; and the
    share of their amplitude that reaches it, which is worth knowing only beyond a buffer."""
    decays, amplitudes, leads = [], [], (device.left, device.right)
    for section in guides_of(device, max(energies)):
        chosen = section, device.ports if section in leads else OWN_MODES
        # A stack's own modes are no ports, but carry light all the same.
        ways = dict.fromkeys(
            [chosen, (section, OWN_MODES), (with_only_a_wafer(section), OWN_MODES)]
        )
        for energy, (own, choice) in product(energies, ways):
            ports = ports_of(own, energy, polarization, choice)
            decays.append(wavenumber(energy) * ports.cladding_rates(side))
            amplitudes.append(
                ports.cladding_amplitudes(side) if buffered else np.ones(len(decays[-1]))
            )
    return np.concatenate(decays), np.concatenate(amplitudes)


def _buffer(
    device: Device, side: int, face: float, distance: float, energies: tuple[float, ...]
) -> absorber.Buffer | None:
    """The stack's layers within `distance` of a face, where all sections are alike."""
    lead, way = device.left, 1 if side else -1
    if not any(way * edge > 0 for edge in lead.cladding_edges) or not lead.edges:
        return None
    depths = np.clip(way * (face - np.array([-np.inf, *lead.edges, np.inf])), 0, min(distance, 1e6))
    squares = np.array([wavenumber(energy) ** 2 * lead.eps(energy).real for energy in energies])
    light = np.sqrt(np.maximum(squares[:, side], 0))
    excess = (squares - squares[:, side, None]).max(axis=0)
    return absorber.Buffer(np.abs(np.diff(depths)), excess, (light.min(), light.max()))


@lru_cache(maxsize=2)  # checking, planning and solving a point all ask for the same two
@phase("basis")
def design_space(
    device: Device,
    polarization: str,
    energies: tuple[float, ...],
    resolution: Resolution,
    needs: FieldNeeds,
) -> tuple[Space, CellSpaces]:
    """Spaces for all of `energies`."""
    mesher = Mesher(
        device, polarization, max(energies), resolution.digits, needs.moving, needs.dipoles
    )
    (window, scaled_nm, clear_nm), lowest = NO_MARGINS, min(energies)
    if device.bends:
        leads = (
            ports_of(own, lowest, polarization, device.ports) for own in (device.left, device.right)
        )
        aims = resolution.digits + 1, 2, resolution.level, slowest_tail(leads, lowest)
        window, scaled_nm, clear_nm = bend_margins(device, lightest_k(device, lowest), *aims)
    # The mesh must end where h stops falling, since a kink inside an element would spoil it.
    window = tuple(place - math.copysign(clear_nm, place) for place in window)
    mesh = mesher.elements(resolution, needs.x_nm + window)
    absorbers = []
    for side, face in ((0, mesh[0].low), (-1, mesh[-1].high)):
        corner, distance = mesher.nearest_singularity(face)
        media = {section.materials[side] for section in device.sections}
        media |= {materials_of(p.media[side])[0] for cell in device.cells for p in cell.slices}
        k0 = wavenumber(min(energies))
        lights = [k0 * math.sqrt(abs(medium.eps(min(energies))) + 0.01) for medium in media]
        light = min(lights)
        length = max(device.body.length, needs.length_nm) + 2 / light
        buffered = len(media) == 1 and corner and side not in needs.lit_faces and not needs.dipoles
        buffer = _buffer(device, side, face, distance, energies) if buffered else None
        decays, amplitudes = _mode_tails(device, polarization, energies, side, bool(buffer))
        outgoing = absorber.OutgoingWaves(
            grazing=math.sqrt(2 * light / length),
            grazing_power=6.0 if device.left == device.right and len(media) == 1 else 2.0,
            steepest=max(mesher.steepest, *lights),
            corner_power=corner.power if corner else 4.0,
            corner_distance=min(distance, 1e6) if len(media) == 1 else 0.0,
            mode_decays=decays,
            mode_weights=(10 + k0 * length) * amplitudes,
            buffer=buffer,
            scaled_nm=scaled_nm[side],
        )
        if needs.far and (device.left != device.right or len(media) > 1):
            # Light now leaves along the axis too, so no narrow cone around it is dark.
            grazing = min(outgoing.grazing, 1 / (needs.facet_waist_nm or 1e-300))
            outgoing = outgoing._replace(
                grazing=grazing, grazing_power=1.0, narrowest=1e-4 * grazing
            )
        elif needs.far:
            outgoing = outgoing._replace(grazing_power=3.0)
        if needs.dipoles:  # whose power, near a mode's cut-off, falls only as the angle does
            outgoing = outgoing._replace(grazing_power=1.0)
        absorbers.append(absorber.wavenumbers(outgoing, resolution.digits))
    ends = [section.eps(max(energies))[[0, -1]] for section in device.sections]
    densest = max(mesher.steepest, wavenumber(max(energies)) * math.sqrt(np.abs(ends).max()))
    scaled = [scaled_elements(length, densest, resolution.digits + 1) for length in scaled_nm]
    # Between two scaled zones that reflect nothing, the resonant states are so nearly parallel that
    # round-off swamps them. A faint echo parts them, and fades from level to level.
    echo = _ECHO * 10**-resolution.digits * all(scaled)
    space = Space(mesh, absorbers[0], absorbers[1], outline(device).symmetric, scaled, echo)
    return space, CellSpaces(space, mesher, resolution, clear_nm)
