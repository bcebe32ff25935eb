"""A Gaussian beam in three dimensions, as a sum of plane waves."""

import math
from functools import cached_property

import numpy as np

from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.geometry import Device
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.guides.radiation import angles
from wgrse_hpc.guides.strip.light.background import X, Y, Z, layered_fields, polarizations
from wgrse_hpc.guides.strip.light.directions import Rings, critical_cones, rings_over
from wgrse_hpc.units import Array, wavenumber

_WIDEST_SINE = 7.5  # over k w; beyond it a wave has under 1e-6 of the amplitude
_TAIL_STRENGTH = 12.0  # about (k w)² at a waist of half a wavelength; it only aims the mesh
WITHIN_THE_TAIL = 0.8  # a second radius, over the first, from which its effect is measured
_MOST_WIDENING = 3.0  # of the mesh, for that tail; beyond it the estimate says what is left


class GaussianBeam:
    """All its fields are of the beam that comes in, which is the conjugate of that which leaves.

    Args:
        digits: by which its amplitude has fallen where it is cut off.

    Attributes:
        middle, radius: where it meets the device: along z from above or below, and else along x.
        has_a_tail: whether that radius lies well beyond its Gaussian.
    """

    def __init__(self, device: Device, beam: Beam, energy_ev: float, digits: float) -> None:
        self.beam, self._energy = beam, energy_ev
        self.way = 1 if beam.side in ("above", "right") else -1
        lead = getattr(device, beam.side) if beam.is_axial else device.left
        self.media: Section = columns_of(lead)[0]
        self.k = wavenumber(energy_ev) * math.sqrt(self.media.eps(energy_ev)[-(self.way > 0)].real)
        self._normal, self._along = (self.way * Z, X) if beam.is_axial else (self.way * X, Z)
        self._waist = np.array([beam.x_nm, beam.y_nm, beam.z_nm])
        self.facet_nm = device.body.length * (self.way > 0) * beam.is_axial
        cosine = beam.axis @ self._normal
        self.distance = (self._waist - self.facet_nm * Z) @ self._normal / cosine
        self.middle = (self._waist - self.distance * beam.axis) @ self._along
        # Layers shift it, and send it back again.
        depth = 2 * np.abs(self.media.edges or [0]).max()
        width = beam.width_nm(self.k, abs(self.distance) + depth / cosine)
        self.y_radius = width * math.sqrt(math.log(10) * digits)
        self.radius = self.y_radius / cosine + depth * math.tan(math.acos(cosine))
        self._depth = depth
        # A narrow beam's waves end abruptly where they graze a facet, so its field there has a tail
        # that falls as 1/r². So has a port's, and what they share beyond a radius falls likewise.
        tail = math.sqrt(_TAIL_STRENGTH * self.grazing * 10**digits) / self.k * beam.is_axial
        self.has_a_tail = WITHIN_THE_TAIL * tail > self.y_radius
        widening = min(max(tail / self.y_radius, 1), _MOST_WIDENING)
        self.radius, self.y_radius = widening * self.radius, widening * self.y_radius

    @property
    def grazing(self) -> float:
        """About the amplitude of its waves that graze a face, and so trail far along it."""
        lightest = (
            wavenumber(self._energy) * np.sqrt(np.abs(self.media.eps(self._energy)[[0, -1]])).min()
        )
        off_axis = math.asin(min(lightest / self.k, 1)) - abs(math.radians(self.beam.angle_deg))
        return math.exp(-((self.k * self.beam.waist_nm * math.sin(off_axis) / 2) ** 2))

    def amplitudes(self, directions: Array) -> Array:
        """Of the waves that leave, [..., axis], for each unit of solid angle; with the phase of the
        origin, and of unit power."""
        return self._unscaled(directions) / self._norm

    def field(self, x: Array, y: Array, z: Array) -> Array:
        """In its background, [z, axis, x, y]."""
        if self.beam.is_axial:
            return np.array([self._on_a_plane(x, y, own, False) for own in z])
        along, fields = self.in_rings(x, y, np.abs(z - self.middle).max())
        return np.tensordot(np.exp(-1j * np.outer(z, along)), fields, 1)

    def in_rings(self, x: Array, y: Array, reach_nm: float) -> tuple[Array, Array]:
        """From above or below: each ring's wavenumber along z, and its field [ring, axis, x, y]."""
        rings = self._rings(reach_nm, np.abs(y - self.beam.y_nm).max())
        directions, found = rings.directions(self._normal, Z), []
        for own, weights in zip(directions, rings.weights):
            fields = self._waves(own, weights, x)
            found.append(
                np.tensordot(fields, np.exp(-1j * self.k * np.outer(own[:, 1], y)), (0, 0))
            )
        return self.k * np.sin(rings.tilts), math.sqrt(self.k) / (2 * np.pi) * np.array(found)

    def flux(self, x: Array, y: Array) -> Array:
        """On its facet, k0 H × n with n its way in, [axis, x, y]."""
        return self._on_a_plane(x, y, self.facet_nm, True)

    def passed_into(self, other: "GaussianBeam") -> complex:
        """By the background alone; at a facet, by a sheet that sends it both ways."""
        reach = np.linalg.norm(self._waist - other._waist) + other.radius + abs(other.distance)
        rings = self._rings(float(reach), float(reach))
        directions, weights = (
            rings.directions(self._normal, self._along).reshape(-1, 3),
            rings.weights.ravel(),
        )
        flat = np.outer(directions @ self._normal, self._normal) - directions
        squares = other.k**2 - self.k**2 * np.sum(flat**2, axis=1)
        is_open, out = squares > 0, other._normal
        normal = np.sqrt(squares[is_open])
        directions, weights = directions[is_open], weights[is_open]
        leaving = (self.k * flat[is_open] + np.outer(normal, out)) / other.k
        if self.beam.is_axial:
            place = self.facet_nm * self.way
            fields = (
                (weights * np.exp(-1j * normal * place))[:, None]
                * self.amplitudes(directions).conj()
                * [1, 1, -1]
            )
        else:
            place = self._depth + 1 / self.k
            fields = self._waves(directions, weights, np.full(1, place * other.way))[..., 0]
            if other.way == self.way:
                fields -= (weights * np.exp(-1j * normal * place))[:, None] * self.amplitudes(
                    directions
                ).conj()
        fields *= np.exp(-1j * normal * place)[:, None] * math.sqrt(self.k / other.k)
        return complex(np.vdot(other.amplitudes(leaving), fields))

    def _waves(self, directions: Array, weights: Array, x: Array) -> Array:
        """Each with its share of the beam, [wave, axis, x]."""
        vectors = weights[:, None] * self.amplitudes(directions).conj()
        shares = np.sum(polarizations(directions, self._normal) * vectors, axis=2)
        fields = layered_fields(self.media, self._energy, self.way, self.k, directions, x)
        return np.einsum("pw,pwax->wax", shares, fields)

    def _on_a_plane(self, x: Array, y: Array, z: float, as_flux: bool) -> Array:
        beyond = abs(z - self.facet_nm)
        rings = self._rings(
            np.abs(x - self.middle).max() + beyond, np.abs(y - self.beam.y_nm).max() + beyond
        )
        k = self.k * rings.directions(self._normal, X)
        vectors = (
            self.amplitudes(k / self.k) * (rings.weights * np.exp(1j * k[..., 2] * z))[..., None]
        )
        if as_flux:
            vectors = self.way * (k[..., 2:] * vectors - k * vectors[..., 2:])
        across = vectors.swapaxes(1, 2) @ np.exp(1j * k[..., 1, None] * y)
        field = np.einsum(
            "xr,ray->axy", np.exp(1j * np.outer(x, k[:, 0, 0])), across, optimize=True
        )
        return math.sqrt(self.k) / (2 * np.pi) * field.conj()

    def _unscaled(self, directions: Array) -> Array:
        axis = self.beam.axis
        electric, cosines = (
            Y if self.beam.polarization == "TE" else np.cross(Y, axis),
            directions @ axis,
        )
        exponents = (self.k * self.beam.waist_nm / 2) ** 2 * (cosines**2 - 1)
        sizes = np.exp(exponents - 1j * self.k * directions @ self._waist) * (cosines > 0)
        vectors = cosines[..., None] * electric - (directions @ electric)[..., None] * axis
        return sizes[..., None] * vectors

    @cached_property
    def _norm(self) -> float:
        rings = self._rings(0.0, 0.0)
        vectors = self._unscaled(rings.directions(self._normal, self._along))
        return math.sqrt(np.sum(rings.weights[..., None] * np.abs(vectors) ** 2))

    def _rings(self, along_nm: float, across_nm: float) -> Rings:
        """For a field that reaches so far from its middle."""
        tilt, own = (
            math.radians(self.beam.angle_deg),
            abs(self.distance) + self._depth + 2 * self.beam.waist_nm,
        )
        spread = math.asin(min(_WIDEST_SINE / (self.k * self.beam.waist_nm), 1))
        tilts = max(tilt - spread, -np.pi / 2), min(tilt + spread, np.pi / 2)
        turn = math.asin(min(math.sin(spread) / math.cos(tilt), 1))
        cones = critical_cones(self.media, self._energy, self.way)
        span = angles.Span(*tilts, 0.6 * self.k * (along_nm + own) + 6)
        return rings_over(span, turn, self.k * (across_nm + own), cones)
