"""The volume of a resonance, from the residue of the field that sources inside the device drive.

Near a pole the Green's function is E(r) E(r′) / (k̃² - k²), where E is normalised as a resonant
state must be (Muljarov and Langbein, Phys. Rev. B 94, 235438). So no integral over a field that
grows outwards is needed, and V = 1 / Re(ε E·E) where that is greatest.
"""

import math
from collections.abc import Callable

import numpy as np

from wgrse_hpc.analysis.resonance_field import converged_at_pole, pole_members
from wgrse_hpc.analysis.resonances import Resonance
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import section_at
from wgrse_hpc.device.outline import outline
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import FieldNeeds
from wgrse_hpc.model.model import Model
from wgrse_hpc.scattering.field_grid import on_grid
from wgrse_hpc.scattering.probes import PATTERNS, ProbedSolution
from wgrse_hpc.units import Array, wavenumber

_TOLERANCE = 1e-2  # relative; the grid misses the peak by about a third of that
_STEP, _CLOSER = 0.8, 6  # radians in the densest medium; and how many times closer round the peak
_MOST_ACROSS, _MOST_ALONG = 200, 4000


def mode_volume(case: Case, resonance: Resonance) -> tuple[float, float, float]:
    """In units of (λ/n)³ and in µm³, and its relative error. In a planar guide they are areas."""
    case, kind, device = case.at_energies([resonance.energy_ev]), kind_of(case), case.device
    k0 = wavenumber(resonance.energy_ev)
    step, (low, high) = (
        _STEP / k0 / device.largest_index(resonance.energy_ev),
        outline(device).extent or (0, 0),
    )
    spans = [
        (0 if kind.has_axis else low, high, _MOST_ACROSS),
        (0, device.body.length, _MOST_ALONG),
    ]
    spans = [(-device.half_thickness, device.half_thickness, 5)] * (len(kind.across) - 1) + spans
    # An odd number of points holds the middle, and none lies on an outer face.
    grids = [
        np.linspace(a, b, min(math.ceil((b - a) / step), most) // 2 * 2 + 5)[1:-1]
        for a, b, most in spans
    ]
    grids[0] = np.append(0, grids[0]) if kind.has_axis else grids[0]
    peak, permittivity = list[Array](), [1.0]

    def measure(model: Model) -> Array:
        density = _density_of(model, resonance)
        if not peak:
            close = []
            for grid, index, (a, b, _) in zip(grids, _greatest(density(grids)[0]), spans):
                offsets = (grid[-1] - grid[-2]) * np.arange(1 - _CLOSER, _CLOSER) / _CLOSER
                close.append(np.unique(np.clip(grid[index] + offsets, a, b)))
            peak.extend(grid[[index]] for grid, index in zip(close, _greatest(density(close)[0])))
        value, eps = (own.item() for own in density(peak))
        permittivity[0] = eps
        return np.log(np.full(1, max(value, 1e-300)))

    tolerance = min(_TOLERANCE, kind.pole_tolerance)
    logarithm, error = converged_at_pole(
        case, resonance, measure, _TOLERANCE, FieldNeeds(), tolerance
    )
    volume, dimensions = math.exp(-logarithm[0]), 2 if len(kind.components) == 1 else 3
    wavelength = resonance.wavelength_nm / math.sqrt(permittivity[0])
    return volume / wavelength**dimensions, volume / 1000**dimensions, max(error, _TOLERANCE / 3)


def _greatest(values: Array) -> tuple[np.intp, ...]:
    return np.unravel_index(np.abs(values).argmax(), values.shape)


def _density_of(model: Model, resonance: Resonance) -> Callable[[list[Array]], tuple[Array, Array]]:
    """From grids to Re(ε E·E) on them, and ε. In planar TM it is that of H."""
    case, (prober, nodes, members) = model.case, pole_members(model, resonance)
    solutions = [ProbedSolution(model.expansion(energy), prober.items) for energy in nodes.tolist()]
    k0, components = wavenumber(resonance.energy_ev), len(model.kind.components)
    factor = -1j * wavenumber(1) ** 2 * resonance.pole_ev / (k0 if components > 1 else 1)

    def density(grids: list[Array]) -> tuple[Array, Array]:
        *across, z = grids
        sums = np.zeros((2, resonance.degeneracy, components, *map(len, grids)), complex)
        for solution, *sides in zip(solutions, members.right, members.left):
            sampler = model.kind.sampler(solution, *across)
            for total, patterns in zip(sums, sides):
                inputs = np.pad(patterns, ((0, len(solution.s_matrix) - PATTERNS), (0, 0)))
                for member in np.flatnonzero(patterns.any(axis=0)):
                    total[member] += on_grid(solution, inputs[:, [member]], sampler, z).reshape(
                        total.shape[1:]
                    )
        squares = (factor * np.sum(sums[0] * sums[1], axis=0)).real
        if case.azimuthal_order:  # E_φ peaks where the others vanish
            squares = np.maximum(squares[:1] + squares[2:], squares[1:2])
        eps = np.stack([_permittivity(case, across, place) for place in z.tolist()], axis=-1)
        is_magnetic = model.kind.components == ("H_y",)
        return squares.sum(axis=0) * (eps > 0 if is_magnetic else eps), np.maximum(eps, 1e-30)

    return density


def _permittivity(case: Case, across: list[Array], z: float) -> Array:
    """Of the dielectrics, and 0 in a metal."""
    device = case.device
    section = section_at(device.body, z) if device.body.length else device.left
    profiles = columns_of(section) or [section]
    eps = np.array(
        [p.eps(case.energy_ev[0]).real[np.searchsorted(p.edges, across[0])] for p in profiles]
    )
    return np.maximum(eps[np.searchsorted(section.edges, across[1])].T if across[1:] else eps[0], 0)
