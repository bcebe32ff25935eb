"""The phase of one entry of S along a sweep, and its derivatives, by differences."""

from typing import NamedTuple

import numpy as np

from wgrse_hpc.units import HBAR_C_EV_NM, HC_EV_NM, THZ_PER_EV, Array

UNFOLLOWED = "too few points to follow the phase: the group delay may be wrong"
_WIDEST_STEP = 2.0  # radians between two points, beyond which the phase is not followed


class Phase(NamedTuple):
    """At the points that have one, each once and by rising energy."""

    energy_ev: Array
    angle: Array  # unwrapped
    followed: bool  # whether no turn can have been missed
    undefined: Array  # next to a zero of a reflection, where the phase jumps

    def radians(self, energies: Array) -> Array:
        return self._at(energies, self.angle)

    def delay_fs(self, energies: Array) -> Array:
        """dφ/dω at `energies`, [point]; NaN at those that have none."""
        if len(self.angle) < 2:
            return self._at(energies, None)
        slope = np.gradient(self.angle, 2 * np.pi * THZ_PER_EV * self.energy_ev)
        return self._at(energies, np.where(self.undefined, np.nan, 1000 * slope))

    def dispersion_ps_per_nm(self, energies: Array) -> Array:
        """The slope of that delay against the vacuum wavelength, likewise."""
        if len(self.angle) < 4:
            return self._at(energies, None)
        e = self.energy_ev
        inner = 2 * np.diff(np.diff(self.angle) / np.diff(e)) / (e[2:] - e[:-2])
        inner[self.undefined[1:-1]] = np.nan
        first = inner[0] + (inner[0] - inner[1]) * (e[1] - e[0]) / (e[2] - e[1])
        last = inner[-1] + (inner[-1] - inner[-2]) * (e[-1] - e[-2]) / (e[-2] - e[-3])
        ps_per_ev = np.concatenate([[first], inner, [last]]) / (2 * np.pi * THZ_PER_EV)
        return self._at(energies, -ps_per_ev * e**2 / HC_EV_NM)

    def _at(self, energies: Array, values: Array | None) -> Array:
        found = np.full(len(energies), np.nan)
        if values is not None:
            known = np.isin(energies, self.energy_ev)
            found[known] = values[np.searchsorted(self.energy_ev, energies[known])]
        return found


def follow(
    energies: Array, entry: Array, error: Array, n_eff: Array, length_nm: float, reflected: bool
) -> Phase:
    """The arrays are [point]; `n_eff` is that of the incoming mode."""
    known = np.flatnonzero(np.isfinite(entry))
    rows = known[np.unique(energies[known], return_index=True)[1]]
    angle, undefined = np.unwrap(np.angle(entry[rows])), np.zeros(len(rows), bool)
    if len(rows) < 2:
        return Phase(energies[rows], angle, True, undefined)
    # A step of nearly a whole turn looks small, so the plain guide's own is checked too.
    plain = n_eff[rows] * energies[rows] / HBAR_C_EV_NM * length_nm * (1 + reflected)
    jumps = np.abs(np.diff(angle)) > _WIDEST_STEP
    if reflected:
        undefined = np.append(jumps, False) | np.append(False, jumps)
        undefined |= np.abs(entry[rows]) <= 10 * np.nan_to_num(error[rows])
    followed = np.diff(plain).max() < np.pi and (reflected or np.mean(jumps) <= 0.02)
    return Phase(energies[rows], angle, bool(followed), undefined)
