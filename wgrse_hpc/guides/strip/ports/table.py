"""All guided modes of a strip's section, refined to a tolerance."""

import math

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.mode_table import ModeTable
from wgrse_hpc.guides.strip.ports.lead import Grids, Request, modes_at, suits
from wgrse_hpc.guides.strip.ports.mode import Mode, rayleigh
from wgrse_hpc.modal.krylov import method_of
from wgrse_hpc.units import Array, wavenumber

_FEWEST_DIGITS, _MOST_DIGITS = (
    4.5,
    9.5,
)  # past the second, round-off in the tiny elements takes over
_LEAST_ERROR = 0.4  # of the aim; where corners are weak, two levels may have almost one mesh
_GROUP_STEP = 1e-5  # relative


def mode_table(
    section: Section, request: Request, tolerance: float, data_range: tuple[float, float]
) -> ModeTable:
    """At the request's one energy. The error is the difference of the last two levels."""
    energy, digits = (
        request.span[0],
        min(max(0.4 - math.log10(tolerance), _FEWEST_DIGITS), _MOST_DIGITS - 1),
    )
    every = request._replace(polarization="both", most=None)
    modes = modes_at(Grids(section, energy, digits), energy, every)
    errors = np.full(len(modes), np.inf)
    while errors.max(initial=0) > tolerance and digits + 1 <= _MOST_DIGITS:
        digits += 1
        finer = Grids(section, energy, digits).refined(modes, energy, request.eigensolver)
        pairs = [(old, new) for old, new in zip(modes, finer) if new]
        modes, errors = (
            [new for _, new in pairs],
            np.array([abs(new.n_eff - old.n_eff) for old, new in pairs]),
        )
    errors = np.maximum(errors, _LEAST_ERROR * 10**-digits)
    ports = [i for i, mode in enumerate(modes) if suits(mode, request.polarization)][: request.most]
    rank = ports + [i for i in range(len(modes)) if i not in ports]
    modes, k0 = [modes[i] for i in rank], wavenumber(energy)

    def sample(x: Array, y: Array) -> Array:
        found = (mode.grid.sampled(mode.fields, x, y) for mode in modes)
        parts = [(e_x, e_y, 1j * k0 * mode.n_eff * w) for mode, (e_x, e_y, w) in zip(modes, found)]
        return k0**0.5 * np.array(parts)[:, :, 0]

    return ModeTable(
        n_eff=np.array([mode.n_eff for mode in modes], complex),
        error=errors[rank],
        group_index=np.array([_group_index(mode, section, energy, data_range) for mode in modes]),
        te_fraction=np.array([mode.te_fraction() for mode in modes]),
        effective_area_um2=np.array([mode.effective_area_nm2(k0) / 1e6 for mode in modes]),
        is_port=np.arange(len(modes)) < len(ports),
        unknowns=max((mode.grid.size for mode in modes), default=0),
        method=method_of(request.eigensolver),
        sample=sample,
    )


def _group_index(
    mode: Mode, section: Section, energy_ev: float, data_range: tuple[float, float]
) -> float:
    """n + E dn/dE. A Rayleigh quotient is stationary, so the mode's shape need not follow."""
    low, high = np.clip(energy_ev * (1 + _GROUP_STEP * np.array([-1, 1])), *data_range).tolist()
    below, above = (rayleigh(mode, section, energy).n_eff.real for energy in (low, high))
    return mode.n_eff.real + energy_ev * (above - below) / (high - low or math.nan)
