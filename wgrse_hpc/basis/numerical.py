"""The default basis: the resonant-state problem solved in a small space where it is complete."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wgrse_hpc.basis import absorber
from wgrse_hpc.basis.mesh import Mesher, Resolution
from wgrse_hpc.basis.outline import outline
from wgrse_hpc.basis.protocol import Eigenpairs, Entries, Pencil
from wgrse_hpc.basis.slab import slab
from wgrse_hpc.basis.space import Space
from wgrse_hpc.case.geometry import Blend, Device, Section
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

_LONG_PHASE = 100.0  # k0 times the length, from which a mode's phase error piles up


@dataclass(frozen=True)
class NumericalBasis:
    space: Space
    energy_ev: float
    polarization: str
    reference: Section

    @property
    def order(self) -> int:
        return self.space.order

    @property
    def size(self) -> int:
        return self.space.order

    @property
    def parities(self) -> list[Array] | None:
        return self.space.parities

    def resonant_states(self, solve: Callable[[Section], Eigenpairs]) -> Eigenpairs:
        return solve(self.reference)

    def shifted_entries(self, section: Section, shift: complex) -> Entries:
        stiffness, mass = self.pencil(section)
        assert mass is not None
        matrix = np.linalg.solve(mass, stiffness - shift * mass)
        return lambda rows, columns: matrix[np.ix_(rows, columns)]

    def pencil(self, section: Section | Blend, absorbers: bool = True) -> Pencil:
        tm = self.polarization == "TM"
        if isinstance(section, Section):
            return self.space.pencil(section, self.energy_ev, tm, absorbers)
        parts = [(w, _sampled_pencil(self, part, absorbers)) for part, w in zip(*section)]
        stiffness = np.sum([weight * part.stiffness for weight, part in parts], axis=0)
        masses = np.array([part.mass for _, part in parts])
        if not tm:
            return Pencil(stiffness, masses[0])
        # The first-order system in (u, mass u') is linear in the inverse of the mass.
        inside = slice(None) if absorbers else slice(self.space.faces[0], self.space.faces[1] + 1)
        inverses = np.linalg.inv(masses[:, inside, inside])
        masses[0, inside, inside] = np.linalg.inv(np.tensordot(section.weights, inverses, 1))
        return Pencil(stiffness, masses[0])

    def values(self, x: Array) -> Array:
        return self.space.values(x)


# Both halves of a Magnus step blend the same two sections.
_sampled_pencil = lru_cache(maxsize=2)(NumericalBasis.pencil)


def _guides(device: Device, energy_ev: float) -> list[Section]:
    """The sections whose modes must be exact: the leads, and along a long device the extremes."""
    leads = [device.left, device.right]
    if wavenumber(energy_ev) * device.body.length < _LONG_PHASE:
        return leads
    fill = {}
    for section in device.sections:
        eps = section.eps(energy_ev).real
        if eps.min() > 0:
            fill[section] = np.diff(section.edges) @ (eps[1:-1] - max(eps[0], eps[-1]))
    ranked = sorted(fill, key=fill.__getitem__)
    return list(dict.fromkeys([*leads, *ranked[:1], *ranked[-1:]]))


@lru_cache(maxsize=2)  # checking, planning and solving a point all ask for the same two
@phase("basis")
def design_space(
    device: Device,
    polarization: str,
    energies: tuple[float, ...],
    resolution: Resolution,
    x_window: tuple[float, ...],
    reach_nm: float,
) -> Space:
    """A space for all of `energies`, good in `x_window` and up to `reach_nm` along z."""
    mesher = Mesher(device, polarization, max(energies))
    mesh = mesher.elements(resolution, x_window)
    guides = _guides(device, max(energies))
    chains = []
    for side, face in ((0, mesh[0].low), (-1, mesh[-1].high)):
        corner, distance = mesher.nearest_corner(face)
        cladding = device.left.materials[side]
        k0 = wavenumber(min(energies))
        light = k0 * math.sqrt(abs(cladding.eps(min(energies))) + 0.01)
        length = max(device.body.length, reach_nm) + 2 / light
        decays = [
            wavenumber(energy)
            * np.sqrt(lead.light_line - cladding.eps(energy).real + lead.decays**2)
            for energy in energies
            for lead in (slab(end, energy, polarization) for end in guides)
        ]
        demand = absorber.Demand(
            grazing=math.sqrt(2 * light / length),
            grazing_power=6.0 if device.left == device.right else 2.0,
            steepest=max(mesher.steepest, light),
            corner_power=corner.power if corner else 4.0,
            corner_distance=min(distance, 1e6),
            mode_decays=np.concatenate(decays),
            mode_weight=10 + k0 * length,
        )
        chains.append(absorber.wavenumbers(demand, resolution.digits))
    return Space(mesh, chains[0], chains[1], outline(device).symmetric)
