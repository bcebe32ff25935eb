"""Ports on the arms that leave a cell through its two sides, and run on into the absorbers.

Beyond a face nothing changes along x, so the modes of the section along z are orthogonal there. The
current -2i β w φ on the face sends such a mode φ in, and ∫ β w φ u dz is its amplitude in u.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.guides.planar.cells.space import CellSpace
from wgrse_hpc.guides.planar.ports.port_set import Ports
from wgrse_hpc.scattering.expansion import Modes
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array, wavenumber


class SideSource(NamedTuple):
    """Loads on the device's one cell, beyond whose ends the side arms' modes have died away."""

    on_cell: Array

    def driven(self, modes: Modes, z: Array, inside: float) -> tuple[Array, Array]:
        nothing = np.zeros((len(modes.kappa), len(z)))
        return nothing, nothing

    def loads(self, space: Any, start: float) -> Array:
        return self.on_cell


def with_side_ports(solution: FieldSolution, faces: Mapping[int, Ports]) -> Array:
    """As [out, in]: the left lead's ports, the right one's, and then each face's."""
    count = len(solution.s_matrix)
    lit = _cell_of(solution, np.eye(count), None)
    readers, passed = side_readers(solution, lit.solved.space, faces)
    from_ends = readers.T @ lit.traces[:, 0]
    own = [_cell_of(solution, np.zeros((count, 1)), SideSource(-2j * r)) for r in readers.T]
    among = readers.T @ np.transpose([cell.traces[:, 0, 0] for cell in own]) - passed
    return np.block([[solution.s_matrix, from_ends.T], [from_ends, among]])


def side_readers(
    solution: FieldSolution, space: CellSpace, faces: Mapping[int, Ports]
) -> tuple[Array, Array]:
    """What gives each port's amplitude from a cell's traces, [unknown, port]; and what that reads
    of the waves that its own currents send straight outwards, [port, port]."""
    k0, readers, echoes = wavenumber(solution.basis.energy_ev), [], []
    for face, ports in faces.items():
        n_eff, profiles = ports.lead.n_eff[ports.involved], ports.lead.profiles
        reader = np.zeros((space.count, len(n_eff)), complex)
        for panel, z, weights in space.on_faces():
            if panel.face == face:
                weighted = k0 * weights * profiles.weight_at(k0 * z)
                reader[panel.on_face] += (panel.values(z).T * weighted) @ ports.values(z) * n_eff
        distance = solution.basis.space.bounds[face] * (1 if face else -1)
        shifted = np.exp(-1j * k0 * n_eff * distance)[:, None] * ports.mixing
        readers.append(reader @ shifted)
        echoes.append(shifted.T @ shifted)
    return np.hstack(readers), scipy.linalg.block_diag(*echoes)


def _cell_of(solution: FieldSolution, inputs: Array, source: SideSource | None) -> CellField:
    (cell,) = (own for own in solution.parts(inputs, source) if not isinstance(own, LayerField))
    return cell
