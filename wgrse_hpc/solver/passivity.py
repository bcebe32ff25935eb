"""A passive device cannot give out more power than it takes in."""

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.model import leads
from wgrse_hpc.units import Array


def excess_gain(case: Case, energies: Array, values: Array) -> Array | float:
    """By how much the largest singular value of S exceeds 1, as [point]; or 0 if it may.

    Args:
        values: [point, ..., row, port], with S in the first rows.
    """
    if not values.shape[-1]:
        return 0.0
    amplifies = any(np.any(np.imag(m.eps(energies)) < 0) for m in case.device.materials)
    # Ports that absorb or leak are not orthogonal in power.
    ports = (lead for e in energies[[0, -1]] for lead in leads.leads(case, e))
    if amplifies or any(np.abs(lead.n_eff.imag).max(initial=0) > 1e-13 for lead in ports):
        return 0.0
    s = np.nan_to_num(values[..., : values.shape[-1], :], nan=0.0, posinf=0.0, neginf=0.0)
    powers = s.conj().swapaxes(-1, -2) @ s
    largest = np.abs(powers).sum(axis=-1).max(axis=-1)  # a bound, which mostly suffices
    doubtful = np.isfinite(largest) & (largest > 1 + 0.1 * case.solver.tolerance)
    excess = np.zeros(largest.shape)
    excess[doubtful] = np.sqrt(np.linalg.eigvalsh(powers[doubtful])[:, -1]) - 1
    return excess.reshape(len(values), -1).max(axis=1)
