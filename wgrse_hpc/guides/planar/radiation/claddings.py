"""The plane waves of the endless medium on one side of the guide.

Where that medium changes along z, as at a facet, they are the waves of that stack of media.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import Device, cladding_along
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.ports.lead_modes import is_metal
from wgrse_hpc.guides.planar.ports.port_set import ports_of
from wgrse_hpc.units import Array, wavenumber

_LEAKAGE_WINDOW = 0.05  # in n_eff, on either side of a port's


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


class Cladding:
    """The endless medium below (`face` 0) or above (-1) a device, at one energy.

    Angles are in radians from its normal towards +z, in the medium at the end that they point to.

    Attributes:
        media: its runs of one material along z, as a section whose edges are values of z.
        eps: [run].
        weights: w, [run]: 1 in TE, and 1/ε in TM.
    """

    def __init__(self, device: Device, polarization: str, energy_ev: float, face: int) -> None:
        self.face, self.length, self.k0 = face, device.body.length, wavenumber(energy_ev)
        self.media: Section = cladding_along(device, face)
        self.eps = self.media.eps(energy_ev)
        self._tm = polarization == "TM"
        self.weights = 1 / self.eps if self._tm else np.ones(len(self.eps))
        self._leads = [
            (lead.eps(energy_ev), ports_of(lead, energy_ev, polarization, device.ports))
            for lead in (device.left, device.right)
        ]

    def change(self, edges: Array | None = None, eps: Array | None = None) -> None:
        """Moves the runs' edges or replaces their ε, in place. A derivative does so on a copy."""
        if edges is not None:
            self.media = self.media._replace(edges=tuple(edges))
        if eps is not None:
            self.weights, self.eps = self.weights * (self.eps / eps if self._tm else 1), eps

    def run_of(self, z: Array | float) -> Array:
        return np.searchsorted(self.media.edges, z)

    def index(self, end: int) -> float:
        """Of the medium at the left (0) or the right (-1) end; 0 if no wave travels in it."""
        return 0.0 if is_metal(self.eps[end]) else math.sqrt(self.eps[end].real)

    def wavenumbers(self, angles: Array) -> Array:
        return self.k0 * np.where(angles > 0, self.index(-1), self.index(0))

    def open_spans(self) -> list[tuple[float, float]]:
        """The angles of radiation. A leaky port's own leakage is counted with the port."""
        spans = []
        for way, end in ((-1, 0), (1, -1)):
            if not self.index(end):
                continue
            start = 0.0
            for low, high in sorted(self._leakage(end)):
                spans += [(way * start, way * low)] * (low > start)
                start = max(start, high)
            spans += [(way * start, way * math.pi / 2)] * (start < math.pi / 2)
        return sorted((min(span), max(span)) for span in spans)

    def critical_angles(self) -> list[float]:
        """Where a wave grazes some other medium, and the pattern has a branch point."""
        grazing = {
            eps[self.face].real - eps[layer].real
            for eps, ports in self._leads
            for layer in (0, ports.lead.first, ports.lead.last, -1)
        }
        grazing |= {eps[self.face].real for eps, _ in self._leads}
        angles = (
            way * self._angle(end, square)
            for way, end in ((-1, 0), (1, -1))
            for square in grazing
            if 1e-9 < square < self.index(end) ** 2 - 1e-9
        )
        return sorted(set(angles))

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
        left[ahead], right[ahead] = _from_right(q[ahead], self.weights, widths)
        mirrored = _from_right(q[~ahead, ::-1], self.weights[::-1], widths[::-1])
        right[~ahead], left[~ahead] = (part[:, ::-1] for part in mirrored)
        scale = scale * (np.exp(-1j * along * bounds[end]) / self.weights[end])[:, None]
        return PlaneWaves(q, scale * self.weights * left, scale * self.weights * right, bounds, kx)

    def _angle(self, end: int, kx_squared: float) -> float:
        return math.acos(math.sqrt(min(max(kx_squared / self.index(end) ** 2, 0), 1)))

    def _leakage(self, end: int) -> list[tuple[float, float]]:
        """The ranges of angles into which the leads' leaky ports radiate."""
        windows = []
        for eps, ports in self._leads:
            for n_eff in ports.n_eff.real[ports.n_eff.real**2 < eps[self.face].real]:
                half = min(_LEAKAGE_WINDOW, abs(n_eff - math.sqrt(ports.lead.bare.light_line)) / 2)
                low, high = (
                    self._angle(end, eps[self.face].real - (n_eff + side * half) ** 2)
                    for side in (-1, 1)
                )
                windows += [(low, high)] * (low < high)
        return windows


def _from_right(q: Array, weights: Array, widths: Array) -> tuple[Array, Array]:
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


cladding_of = lru_cache(maxsize=8)(Cladding)


def claddings_of(case: Case, energy_ev: float) -> list[Cladding]:
    """The lower and the upper."""
    return [cladding_of(case.device, case.polarization, energy_ev, face) for face in (0, -1)]
