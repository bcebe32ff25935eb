"""What dipoles give off, in a guide whose field can be sampled at a point.

A dipole's power is the imaginary part of its own field at its place. The real part is endless
there, but the imaginary one is smooth, so it is interpolated from a few places nearby along z.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.scattering.field_grid import on_grid
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.scattering.sources import Current, DrivenSolution, PointSampler
from wgrse_hpc.units import Array, wavenumber

FAMILIES = 2  # of fields that a dipole may drive apart, as it does a round guide's cos and sin
_NODES_PER_DIGIT = 1.3  # over half the clearance, where each gains a factor of 4 at the least
NEAREST_NODE = 1 / 7  # of the near zone; the two that would be nearer still are left out
_LOSSLESS = 1e-13  # Im ε; its own medium would otherwise absorb without bound


class Emitted(NamedTuple):
    """In units of each dipole's power in its endless medium."""

    powers: Array  # [dipole]
    amplitudes: Array  # [dipole, family, port]

    def rows(self, floor: float) -> Array:
        """As [dipole × family, port and one more], scaled so that an absolute error in them is a
        relative one in the power, down to the `floor`."""
        sizes = np.maximum(self.powers + floor, 1e-300)[:, None, None]
        logarithms = np.log(sizes).repeat(FAMILIES, 1)
        return np.dstack([self.amplitudes / sizes**0.5, logarithms]).reshape(
            len(sizes) * FAMILIES, -1
        )

    @classmethod
    def of_rows(cls, rows: Array, floor: float) -> "Emitted":
        """Those of some points, [point, ...]."""
        rows = rows.reshape(len(rows), -1, FAMILIES, rows.shape[-1])
        sizes = np.exp(rows[..., :1, -1:].real)
        return cls(sizes[..., 0, 0] - floor, rows[..., :-1] * sizes**0.5)


def check_dipoles(case: Case) -> None:
    for dipole in case.dipoles:
        place, eps = case.place_of(dipole.medium), np.atleast_1d(dipole.medium.eps(case.energy_ev))
        if len(dipole.medium.parts) > 1:
            raise WgrseError(
                f"dipoles.{dipole.name}: it cannot lie in a crystal yet, as {place} is"
            )
        if np.abs(eps.imag).max() > _LOSSLESS or eps.real.min() <= 0:
            raise WgrseError(
                f"dipoles.{dipole.name}: it lies in {place}, which absorbs, amplifies or is a "
                "metal, so its power has no limit; move it, or add lossless = true"
            )


def wavenumber_at(dipole: Dipole, energy_ev: float) -> float:
    return wavenumber(energy_ev) * math.sqrt(np.real(dipole.medium.eps(energy_ev)))


def near_zone_nm(dipole: Dipole, k: float) -> float:
    """The radius within which no mesh follows its field, for the densest medium's k."""
    return min(dipole.clearance_nm, 1 / k)


class LitByDipoles:
    """The real and the imaginary part of each dipole's direction are sources of their own.

    Args:
        families: of a dipole, the parts of its direction that drive each, [family, axis].
        sampler: measures its field along some real directions, [direction, axis], in units of
            which the imaginary part is 1 in its endless medium.
    """

    def __init__(
        self,
        plain: FieldSolution,
        dipoles: Sequence[Dipole],
        families: Callable[[Dipole], Array],
        sampler: Callable[[Dipole, Array], PointSampler],
    ) -> None:
        self._dipoles, self._currents, self._amounts = dipoles, list[Current](), list[Array]()
        for dipole in dipoles:
            directions = np.vstack([families(dipole).real, families(dipole).imag])
            used = directions.any(axis=1)
            self._currents.append(Current(sampler(dipole, directions[used]), dipole.z_nm))
            self._amounts.append(np.kron([[1], [1j]], np.eye(FAMILIES))[used])
        self.solution = DrivenSolution(plain, self._currents)

    def inputs(self, number: int) -> Array:
        """Of the `solution`, for that dipole, [input, family]."""
        amplitudes = np.zeros((self.solution.channels, FAMILIES), complex)
        amplitudes[self.solution.places[number]] = self._amounts[number]
        return self.solution.inputs(amplitudes)

    def emitted(self, k: float, digits: float) -> Emitted:
        """`k` is that of the densest medium."""
        half = 1 + math.ceil(_NODES_PER_DIGIT * digits / 2)
        nodes = np.delete(chebpts1(2 * half), [half - 1, half])
        weights = chebvander(0, len(nodes) - 1)[0] @ np.linalg.inv(
            chebvander(nodes, len(nodes) - 1)
        )
        solution, powers = self.solution, np.zeros(len(self._dipoles))
        units = solution.inputs(np.eye(solution.channels))
        for number, (dipole, (sampler, z)) in enumerate(zip(self._dipoles, self._currents)):
            places = z + near_zone_nm(dipole, k) / 2 * nodes
            for own, inputs in enumerate(units.T[solution.places[number]]):
                field = on_grid(solution, inputs[:, None], sampler, places)[own]
                powers[number] += field.imag @ weights
        each = zip(solution.places, self._amounts)
        return Emitted(powers, np.array([(solution.emitted[:, at] @ own).T for at, own in each]))
