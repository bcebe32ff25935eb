"""A section's guided modes from the basis's matrix, set beside the exact multilayer equation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse.linalg

from wgrse_hpc.accuracy.model import Model
from wgrse_hpc.accuracy.refinement import first_resolution
from wgrse_hpc.basis.protocol import Entries
from wgrse_hpc.basis.slab import Slab
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.jobs.checks import check_basis
from wgrse_hpc.jobs.common_case import common_case
from wgrse_hpc.jobs.slips import warn_of_slips
from wgrse_hpc.parallel import resources
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.scattering import slepc
from wgrse_hpc.units import HC_EV_NM, Array, wavenumber

_MATRIX_COPIES = 2.1  # the matrix and its LU factors


@dataclass(frozen=True, eq=False)
class GuidedModes:
    section: str
    energy_ev: float
    n_eff: Array  # complex, falling
    exact_n_eff: Array
    basis_size: int
    order: int
    method: str

    @property
    def error(self) -> Array:
        return np.abs(self.n_eff - self.exact_n_eff)


def section_case(case: Case, section: str, energy_ev: float) -> Case:
    """A guide that is this section throughout, at one energy."""
    case.section(section)
    layers = [{"section": section, "length_nm": HC_EV_NM / energy_ev / 50}]
    device = {"left": section, "right": section, "layers": layers}
    return case.updated({"device": device, "sweep": {"energy_ev": [energy_ev]}})


def guided_modes(case: Case, section: str, energy_ev: float, *, comm: Any = None) -> GuidedModes:
    """With a communicator, the matrix is built and held in pieces across its ranks."""
    team = Team(comm)
    case = section_case(common_case(team, case), section, energy_ev)
    warn_of_slips(case)
    shape = case.section(section)
    eps = shape.eps(energy_ev)
    if case.polarization == "TM" and np.any(eps.real <= 0):
        raise WgrseError(f"section {section!r} holds a metal; its TM modes are not supported")
    exact = Slab(shape, energy_ev, case.polarization)
    if not exact.count:
        raise WgrseError(f"section {section!r} guides no mode at {energy_ev:g} eV")
    check_basis(case)
    resolution = first_resolution(case)._replace(level=1)
    basis = Model(case, [energy_ev], resolution, "lapack").basis(energy_ev)
    spread = all(team.allgather(case.solver.eigensolver != "lapack" and slepc.has_scalapack()))
    if case.solver.eigensolver == "slepc" and not spread:
        raise WgrseError('solver.eigensolver = "slepc": no complex SLEPc with ScaLAPACK was found')
    share = resources.share_of(team)
    need = _MATRIX_COPIES * 16 * basis.order**2 * (share.ranks_on_node / team.size if spread else 1)
    if need > share.memory.bytes:
        raise WgrseError(
            f"a matrix of order {basis.order} and its factors need {need / 2**30:.3g} GiB on a "
            f"node, but {share.memory.source} is {share.memory.bytes / 2**30:.3g} GiB; use more "
            "nodes, or a smaller solver.size"
        )
    # The guided modes are the eigenvalues nearest to the top of their range.
    k0 = wavenumber(energy_ev)
    target = k0**2 * eps.real.max()
    with (
        blas_threads(share.cores if basis.order > 400 else 1),
        team.abort_on_failure(stoppable=True),
    ):
        entries = basis.shifted_entries(shape, target)  # spares the solver a copy
        if spread:
            offsets = slepc.smallest_eigenvalues(entries, basis.order, exact.count, comm)
        else:
            offsets = team.on_root(lambda: _arpack(entries, basis.order, exact.count))
    n_eff = np.sort(np.sqrt(target + offsets) / k0)[::-1]
    truth = np.array([exact.polished(n) for n in n_eff]) if eps.imag.any() else exact.n_eff + 0j
    method = f"SLEPc Krylov-Schur on ScaLAPACK, {team.size} rank(s)" if spread else "ARPACK, 1 rank"
    return GuidedModes(section, energy_ev, n_eff, truth, basis.size, basis.order, method)


def _arpack(entries: Entries, order: int, count: int) -> Any:
    everything, matrix = np.arange(order), np.empty((order, order), complex, order="F")
    for rows in np.array_split(everything, 1 + order**2 // 2**18):
        matrix[rows] = entries(rows, everything)
    if count >= order - 2:
        return sorted(np.linalg.eigvals(matrix), key=abs)[:count]
    return scipy.sparse.linalg.eigs(
        matrix, count, sigma=0, v0=np.ones(order), return_eigenvectors=False
    )
