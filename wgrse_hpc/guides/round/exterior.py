"""The functions beyond the last element: a few outgoing cylindrical waves.

Each is K_n(γ r) for one decay rate γ. Galerkin's method on them reflects a wave of any other rate
about as little as a perfectly matched discrete layer does a plane wave, and so the same rates
serve. Their integrals run along a ray r = R + s exp(iπ/4), on which all outgoing waves decay.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from wgrse_hpc.fem1d.elements import gauss, polynomials, shapes
from wgrse_hpc.lapack import checked
from wgrse_hpc.units import Array

OUTGOING = np.exp(0.25j * np.pi)  # the direction of that ray
_GROWTH = 3.0  # from one of the ray's elements to the next
_DEPENDENT = 1e-11  # a wave that the others match so well would only add round-off


class Ray:
    """Fine elements from the `radius` outwards, on which the waves are worked out.

    Args:
        direction: `OUTGOING`; or 1, if all waves are bound.
        rates: all γ that it must follow, in 1/nm.
        highest_order: of the Bessel functions.

    Attributes:
        r, weights: the points of a quadrature for ∫ … r dr, each [point].
    """

    def __init__(
        self, radius: float, direction: complex, rates: Array, highest_order: int, digits: float
    ) -> None:
        first = min(2 / np.abs(rates).max(), 2 * radius / (highest_order + 2))
        slowest = np.maximum((rates * direction).real, 0.05 * np.abs(rates)).min()
        reach = (1.2 * digits + 4) / slowest
        count = max(math.ceil(math.log(reach / first, _GROWTH)), 0) + 1
        bounds = radius + direction * np.append(0, first * _GROWTH ** np.arange(count))
        self._degree = degree = min(math.ceil(0.8 * digits) + 3, 16)
        nodes, weights = gauss(degree + 3)
        halves = np.diff(bounds)[:, None] / 2
        r = bounds[:-1, None] + halves * (nodes + 1)
        self.r, self.weights = r.ravel(), (r * halves * weights).ravel()
        legendre = polynomials(nodes, degree)
        self._values = legendre @ shapes(degree).value  # [node, function]
        self._slopes = legendre[:, :-1] @ shapes(degree).slope
        self._halves, self._radius = halves, radius
        self._unknowns = degree * np.arange(count)[:, None] + np.arange(degree + 1)
        self._mass = self._banded(self._values, r * halves * weights)
        self._turning = self._banded(self._values, halves * weights / r)
        self._stiffness = self._banded(self._slopes, r * weights / halves)

    def waves(self, order: int, rates: Array) -> tuple[Array, Array]:
        """Functions that span K_order(γ r) for these rates, which fall in size.

        Returns:
            Values and slopes, each [point, function]. The first is 1 at the radius, the others 0.
        """
        stiffness = self._stiffness + order**2 * self._turning
        waves = [self._wave(stiffness + rate**2 * self._mass) for rate in rates]
        # A smooth field that began with a steep wave would have to cancel it.
        first = waves[np.argmin(np.abs(np.log(np.abs(rates) * self._radius)))]
        scale = np.sqrt(np.abs(stiffness[2 * self._degree]))
        span = np.zeros((len(waves), len(first)), first.dtype)
        count = 1
        for steeper, wave in pairwise(waves):
            rest = scale * (wave - steeper)
            size = np.linalg.norm(rest)
            for _ in range(2):  # Gram and Schmidt's method needs a second pass
                rest -= (span[1:count].conj() @ rest) @ span[1:count]
            if (left := np.linalg.norm(rest)) > _DEPENDENT * size:
                span[count], count = rest / left, count + 1
        span /= scale
        span[0] = first
        local = span[:count].T[self._unknowns]  # [element, own function, wave]
        slopes = self._slopes @ local / self._halves[..., None]
        values, slopes = (self._values @ local).reshape(-1, count), slopes.reshape(-1, count)
        sizes = np.sqrt(
            np.abs(self.weights) @ (np.abs(slopes) ** 2 + np.abs(values / self._radius) ** 2)
        )
        sizes[0] = 1
        return values / sizes, slopes / sizes

    def _banded(self, table: Array, weights: Array) -> Array:
        """Σ weights [element, node] f g, stored as LAPACK's band solver wants it."""
        local = (table.T * weights[:, None]) @ table
        rows, columns = self._unknowns[:, :, None], self._unknowns[:, None, :]
        band = np.zeros((3 * self._degree + 1, self._unknowns.max() + 1), local.dtype, order="F")
        np.add.at(band, (2 * self._degree + rows - columns, columns), local)
        return band

    def _wave(self, band: Array) -> Array:
        """The solution that is 1 at the radius and 0 at the far end."""
        degree, wave = self._degree, np.zeros(band.shape[1], band.dtype)
        wave[1 : degree + 1] = -band[2 * degree + 1 :, 0]
        solve = lapack.zgbsv if np.iscomplexobj(band) else lapack.dgbsv
        wave[1:-1] = checked(solve(degree, degree, band[:, 1:-1], wave[1:-1], overwrite_ab=True))[2]
        wave[0] = 1
        return wave
