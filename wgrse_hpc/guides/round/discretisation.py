"""Chooses the functions of a round device, for any energy of an interval."""

import math
from functools import lru_cache

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.cells import Cell, materials_of
from wgrse_hpc.device.geometry import OWN_MODES, Device, Uniform, leaves
from wgrse_hpc.device.outline import outline
from wgrse_hpc.device.sections import Section
from wgrse_hpc.fem1d import absorber
from wgrse_hpc.guides.discretisation import Discretisation
from wgrse_hpc.guides.meshing.kept import KeptSpaces
from wgrse_hpc.guides.meshing.line import Mesher, guides_of
from wgrse_hpc.guides.meshing.price import element_count
from wgrse_hpc.guides.reference import commonest_section
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.round.basis import RoundBasis
from wgrse_hpc.guides.round.cells.space import RoundCellSpace
from wgrse_hpc.guides.round.exterior import OUTGOING, Ray
from wgrse_hpc.guides.round.mesh import RadialMesher
from wgrse_hpc.guides.round.ports.port_set import ports_of
from wgrse_hpc.guides.round.rings import Light
from wgrse_hpc.guides.round.space import RoundSpace
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

_PROBES = 5  # energies at which the modes' tails are looked at
_TAIL_STEP = 1.15  # ratio of the decay rates that stand for those between two probes
# An element has four components, and costs as much time and memory as so many planar ones. Half of
# those that are counted lie beyond the axis.
_ELEMENT_WEIGHT = 4.0
_FAR_CLEARANCE = 0.5  # radians from the last edge to the face, on which the far field is read


class RoundDiscretisation(Discretisation):
    setup_seconds = 0.005

    def __init__(
        self, case: Case, low: float, high: float, resolution: Resolution, needs: FieldNeeds
    ) -> None:
        self._case, self._high, self._resolution = case, high, resolution
        probes = tuple(np.unique(np.linspace(low, high, _PROBES)).tolist())
        self._spaces = design_space(case.device, Light.of(case), probes, resolution, needs)
        space = self._spaces[0]
        self.reference, self.order = _reference_of(case), space.order
        self.mesh_nodes = [*-space.nodes[:0:-1], *space.nodes]
        if space.potential.rough or space.swirl.rough:
            # With edges inside the elements convergence is algebraic, and slowest for E_r.
            self.safety_factor = 1.2 if case.polarization == "TE" else 3.0

    def at(self, energy_ev: float) -> RoundBasis:
        return RoundBasis(self._case, energy_ev, self.reference, *self._spaces)

    def cell_elements(self, cell: Cell) -> float:
        return elements_expected(self._case, cell, self._high, self._resolution)


def elements_expected(case: Case, cell: Cell, energy_ev: float, resolution: Resolution) -> float:
    """In planar ones of the same cost."""
    like = "TE" if case.polarization == "TE" else "TM"
    mesher = RadialMesher(case.device, like, energy_ev, resolution.digits, Light.of(case).m)
    return _ELEMENT_WEIGHT * element_count(case.device, mesher, cell, resolution)


def _reference_of(case: Case) -> Section:
    """The left lead; but for a pillar on its substrate, the section that fills most of it."""
    device = case.device
    layers = (leaf.section for leaf in leaves(device.body) if isinstance(leaf, Uniform))
    if device.left.edges or device.cells or device.left in layers:
        return device.left
    return commonest_section(device, case.energy_ev)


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
    meshers = [
        RadialMesher(device, like, max(energies), resolution.digits, light.m, needs.dipoles)
        for like in ("TM", "TE")
    ]
    last_edge = (outline(device).extent or (0, 0))[1]
    window = (*needs.x_nm, *[last_edge + _FAR_CLEARANCE / meshers[0].steepest] * needs.far)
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
    grazing = min(math.sqrt(2 * min(lights) / length), 1 / max(face, needs.facet_waist_nm))
    power = 3.0 if needs.far else 6.0  # the far field looks along the axis too
    return absorber.OutgoingWaves(
        grazing=grazing,
        grazing_power=2.0 if needs.dipoles or needs.facet_waist_nm else power,  # as a solid angle
        steepest=max(mesher.steepest, *lights),
        corner_power=corner.power if corner else 4.0,
        corner_distance=min(distance, 1e6) if len(media) == 1 else 0.0,
        mode_decays=tails,
        mode_weights=np.full(len(tails), 10 + k0 * length),
    )
