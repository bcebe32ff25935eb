"""The plane waves of the endless medium on one side of the guide.

Where that medium changes along z, as at a facet, they are the waves of that stack of media.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.geometry import Device, cladding_along
from wgrse_hpc.device.sections import Section
from wgrse_hpc.materials.models import is_metal
from wgrse_hpc.units import Array, wavenumber


class PlaneWaves(NamedTuple):
    """For each direction, the wave that comes in against it with unit amplitude at z = 0.

    In each run of one medium it is w (left exp(iq(end - z)) + right exp(iq(z - start))).
    """

    q: Array  # [direction, run]
    left: Array
    right: Array | None
    bounds: Array  # [run + 1]; the two outer runs have no length here
    kx: Array  # [direction]

    def at(self, run: int, z: Array) -> tuple[Array, Array | None]:
        """The part that goes left and the part that goes right, each [direction, z]."""
        q = self.q[:, run, None]
        left = _times_wave(self.left[:, run], q, self.bounds[run + 1] - z)
        if self.right is None:
            return left, None
        return left, _times_wave(self.right[:, run], q, z - self.bounds[run])


def _times_wave(amplitude: Array, q: Array, distance: Array) -> Array:
    """A wave that is absent may be one that would overflow."""
    return amplitude[:, None] * np.exp(1j * (q * (amplitude != 0)[:, None]) * distance)


class EndlessMedia:
    """Those below (`face` 0) or above (-1) a device, at one energy.

    Angles are in radians from the face's normal towards +z, in the medium that they point to.

    Attributes:
        media: the runs of one material along z, as a section whose edges are values of z.
        eps: [run].
        weights: w, [run]: 1 in TE, and 1/ε in TM.
    """

    def __init__(self, device: Device, polarization: str, energy_ev: float, face: int) -> None:
        self.face, self.length, self.k0 = face, device.body.length, wavenumber(energy_ev)
        self.media: Section = cladding_along(device, face)
        self.eps = self.media.eps(energy_ev)
        self.is_tm = polarization == "TM"
        self.weights = 1 / self.eps if self.is_tm else np.ones(len(self.eps))

    def run_of(self, z: Array | float) -> Array:
        return np.searchsorted(self.media.edges, z)

    def index(self, end: int) -> float:
        """Of the medium at the left (0) or the right (-1) end; 0 if no wave travels in it."""
        return 0.0 if is_metal(self.eps[end]) else math.sqrt(self.eps[end].real)

    def wavenumbers(self, angles: Array) -> Array:
        return self.k0 * np.where(angles > 0, self.index(-1), self.index(0))

    def waves(self, angles: Array) -> PlaneWaves:
        """The waves that come in against the directions `angles` [direction].

        By reciprocity, ∫ wave u dz along the face is the amplitude B(θ) that the field u radiates.
        They are scaled by √(Re(w kx) k cos θ / 2π), so that its power is ∫ |B|² dθ.
        """
        end = np.where(angles > 0, -1, 0)
        along = self.wavenumbers(angles) * np.sin(angles)
        kx_squared = (self.wavenumbers(angles) * np.cos(angles)) ** 2
        kx = np.sqrt(kx_squared + 1j * self.k0**2 * self.eps[end].imag)
        density = (self.weights[end] * kx).real * np.sqrt(kx_squared) / (2 * np.pi)
        scale = np.sqrt(np.maximum(density, 0))[:, None]
        if len(self.eps) == 1:
            return PlaneWaves(along[:, None], scale, None, np.zeros(2), kx)
        bounds = np.array([self.media.edges[0], *self.media.edges, self.media.edges[-1]])
        q = np.sqrt(self.k0**2 * (self.eps - self.eps[end, None]) + along[:, None] ** 2)
        q = np.where(q.imag < 0, -q, q)
        left, right = np.zeros((2, *q.shape), complex)
        ahead, widths = angles > 0, np.diff(bounds)
        left[ahead], right[ahead] = from_right(q[ahead], self.weights, widths)
        mirrored = from_right(q[~ahead, ::-1], self.weights[::-1], widths[::-1])
        right[~ahead], left[~ahead] = (part[:, ::-1] for part in mirrored)
        scale = scale * (np.exp(-1j * along * bounds[end]) / self.weights[end])[:, None]
        return PlaneWaves(q, scale * self.weights * left, scale * self.weights * right, bounds, kx)

    def _angle(self, end: int, kx_squared: float) -> float:
        return math.acos(math.sqrt(min(max(kx_squared / self.index(end) ** 2, 0), 1)))


def from_right(q: Array, weights: Array, widths: Array) -> tuple[Array, Array]:
    """Fresnel's amplitudes in a stack, for a unit wave that comes in from the right.

    Args:
        q: the wavenumbers along z, [direction, run], with Im q >= 0.
        weights, widths: [run].

    Returns:
        The parts that go left, at each run's end, and right, at its start; each [direction, run].
    """
    admittance, delay = weights * q, np.exp(1j * q * widths)
    reflection, transmission = np.zeros((2, *q.shape), complex)  # at each run's start
    for before, run in pairwise(range(q.shape[1])):
        returned = reflection[:, before] * delay[:, before] ** 2
        behind, here = admittance[:, before] * (1 - returned), admittance[:, run] * (1 + returned)
        reflection[:, run] = (here - behind) / (here + behind)
        transmission[:, run] = 2 * admittance[:, run] / (here + behind)
    left = np.ones(q.shape, complex)
    left[:, :-1] = np.cumprod((transmission * delay)[:, :0:-1], axis=1)[:, ::-1]
    return left, left * delay * reflection
