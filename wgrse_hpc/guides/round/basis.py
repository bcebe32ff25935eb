"""The basis of a round device, at any energy of an interval."""

import math
from functools import lru_cache

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.cells import Cell, materials_of
from wgrse_hpc.device.geometry import OWN_MODES, Blend, Device, Uniform, leaves, length_of
from wgrse_hpc.device.sections import Section
from wgrse_hpc.fem1d import absorber
from wgrse_hpc.guides.discretisation import Discretisation
from wgrse_hpc.guides.meshing.kept import KeptSpaces
from wgrse_hpc.guides.meshing.line import Mesher, guides_of
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.round.cells.space import RoundCellSpace
from wgrse_hpc.guides.round.exterior import OUTGOING, Ray
from wgrse_hpc.guides.round.mesh import RadialMesher
from wgrse_hpc.guides.round.ports.port_set import RoundPorts, ports_of
from wgrse_hpc.guides.round.rings import Light, rings_of
from wgrse_hpc.guides.round.space import RoundSpace
from wgrse_hpc.modal.continuation import Pairs
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.scattering.basis import Basis
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

_PROBES = 5  # energies at which the modes' tails are looked at
_MOST_REFERENCES = 8  # sections that are compared; with more, none would save much
_TAIL_STEP = 1.15  # ratio of the decay rates that stand for those between two probes


class RoundBasis(Basis):
    def __init__(
        self,
        device: Device,
        energy_ev: float,
        reference: Section,
        space: RoundSpace,
        cells: KeptSpaces[RoundCellSpace],
    ) -> None:
        self._cells = cells
        self.space, self.energy_ev, self._device = space, energy_ev, device
        self.reference, self.order, self.parities = reference, space.order, space.parities
        self.mass_varies = space.light.polarization != "TE"

    def pencil(self, section: Section | Blend) -> Pencil:
        assert isinstance(section, Section)  # graded layers are cells, and make no blends
        return self.space.pencil(rings_of(section, self.energy_ev), wavenumber(self.energy_ev))

    def closed_form(self, section: Section | Blend) -> Pairs | None:
        assert isinstance(section, Section)
        if section.edges:
            return None
        squares, vectors = self.space.free_waves
        return wavenumber(self.energy_ev) ** 2 * section.eps(self.energy_ev) - squares, vectors

    def ports(self, section: Section) -> RoundPorts:
        device = self._device
        if section == self.reference and section not in (device.left, device.right):
            section = Section((), section.materials[:1])  # it has no ports, so spare the search
        return ports_of(section, self.energy_ev, self.space.light, device.ports)

    def port_signs(self, section: Section, modes: Array) -> Array:
        return np.where(self._overlaps(section, modes).diagonal().real < 0, -1, 1)

    def fitted_ports(self, section: Section, modes: Array) -> Array:
        """Modes that coincide are TE and TM, which never mix; they may only change places."""
        overlaps = self._overlaps(section, modes)
        likeness = np.abs(overlaps) / np.linalg.norm(overlaps, axis=1)[:, None]
        return np.where(
            best_pairs(likeness)[:, None] == np.arange(len(overlaps)), overlaps.conj(), 0
        )

    def _overlaps(self, section: Section, modes: Array) -> Array:
        """Of their transverse fields within the lead's last edge, as [mode, exact mode]."""
        exact = [mode.estimate for mode in self.ports(section).lead.modes]
        samples, kept = self.space.at(exact[0].r), self.space.kept
        found = np.vstack([samples.e_r[:, kept] @ modes, samples.e_phi[:, kept] @ modes])
        return found.T @ np.transpose([estimate.dual for estimate in exact])

    def cell_space(self, cell: Cell, whole: bool) -> RoundCellSpace:
        return self._cells.of(cell)

    def point_loads(self) -> Array:
        return self.space.point_loads


class RoundDiscretisation(Discretisation):
    setup_seconds = 0.005

    def __init__(
        self, case: Case, low: float, high: float, resolution: Resolution, needs: FieldNeeds
    ) -> None:
        self._device = case.device
        probes = tuple(np.unique(np.linspace(low, high, _PROBES)).tolist())
        self._spaces = design_space(case.device, Light.of(case), probes, resolution, needs)
        space = self._spaces[0]
        self.reference, self.order = _reference_of(case), space.order
        self.mesh_nodes = [*-space.nodes[:0:-1], *space.nodes]
        if space.potential.rough or space.swirl.rough:
            # With edges inside the elements convergence is algebraic, and slowest for E_r.
            self.safety_factor = 1.2 if case.polarization == "TE" else 3.0

    def at(self, energy_ev: float) -> RoundBasis:
        return RoundBasis(self._device, energy_ev, self.reference, *self._spaces)


def _reference_of(case: Case) -> Section:
    """The left lead; but for a pillar on its substrate, the section that fills most of it. Layers
    of the reference cost nothing, and the states that die in them are dropped."""
    device = case.device
    layers = (leaf for leaf in leaves(device.body) if isinstance(leaf, Uniform))
    if device.cells or device.left in (layer.section for layer in layers):
        return device.left
    passive = (
        section
        for section in device.uniform_sections[:_MOST_REFERENCES]
        if all(np.min(np.imag(each.eps(case.energy_ev))) >= 0 for each in section.materials)
    )
    return max(passive, key=lambda section: length_of(section, device.body), default=device.left)


@lru_cache(maxsize=2)  # checking, planning and solving a point all ask for the same two
@phase("basis")
def design_space(
    device: Device,
    light: Light,
    energies: tuple[float, ...],
    resolution: Resolution,
    needs: FieldNeeds,
) -> tuple[RoundSpace, KeptSpaces[RoundCellSpace]]:
    """For all of `energies`."""
    meshes, rates = [], []
    tails = _mode_tails(device, light, energies)
    window = tuple(abs(r) for r in needs.x_nm)
    meshers = [
        RadialMesher(device, like, max(energies), resolution.digits, light.m)
        for like in ("TM", "TE")
    ]
    for mesher in meshers:
        meshes.append(mesher.elements(resolution, window))
        outgoing = _outgoing(device, mesher, meshes[-1][-1].high, min(energies), needs, tails)
        rates.append(-1j * absorber.wavenumbers(outgoing, resolution.digits))
    radius = meshes[0][-1].high
    ray = Ray(radius, OUTGOING, np.concatenate(rates), light.m + 1, resolution.digits)
    space, mesher = RoundSpace(light, meshes, rates, ray), meshers[light.polarization == "TE"]
    return space, KeptSpaces(lambda cell: RoundCellSpace(cell, space, mesher, resolution))


def _mode_tails(device: Device, light: Light, energies: tuple[float, ...]) -> Array:
    """The decay rates of all modes that must be exact, in 1/nm."""
    found, leads = [np.empty(0, complex)], (device.left, device.right)
    for section in guides_of(device, max(energies)):
        for choice in {OWN_MODES, device.ports if section in leads else OWN_MODES}:
            rates = [
                wavenumber(e) * ports_of(section, e, light, choice).decay_rates() for e in energies
            ]
            found += rates
            # Near cut-off a rate may change by many powers of ten from one probe to the next.
            for before, after in zip(rates, rates[1:]):
                for a, b in zip(before, after):
                    steps = math.ceil(abs(math.log(abs(b / a), _TAIL_STEP)))
                    found.append(a * (b / a) ** (np.arange(1, steps) / steps))
    return np.concatenate(found)


def _outgoing(
    device: Device, mesher: Mesher, face: float, energy_ev: float, needs: FieldNeeds, tails: Array
) -> absorber.OutgoingWaves:
    corner, distance = mesher.nearest_singularity(face)
    media = {section.materials[-1] for section in device.sections}
    media |= {materials_of(p.media[-1])[0] for cell in device.cells for p in cell.slices}
    k0 = wavenumber(energy_ev)
    lights = [k0 * math.sqrt(abs(medium.eps(energy_ev)) + 0.01) for medium in media]
    length = max(device.body.length, needs.length_nm) + 2 / min(lights)
    grazing = math.sqrt(2 * min(lights) / length)
    return absorber.OutgoingWaves(
        grazing=min(grazing, 1 / face),
        grazing_power=6.0,
        steepest=max(mesher.steepest, *lights),
        corner_power=corner.power if corner else 4.0,
        corner_distance=min(distance, 1e6) if len(media) == 1 else 0.0,
        mode_decays=tails,
        mode_weights=np.full(len(tails), 10 + k0 * length),
    )
