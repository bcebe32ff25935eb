"""What a strip radiates, from its currents k0² Δε E.

By reciprocity a direction's amplitude is (i/2) ∫ J·E of the background's wave that comes in against
it. In the endless leads that integral has a closed form for each mode.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.device.strips import ingredients_of
from wgrse_hpc.guides.far_field import Cone, Radiation, Sky, cone_of, pattern_of
from wgrse_hpc.guides.radiation import angles
from wgrse_hpc.guides.strip.light import background as flat
from wgrse_hpc.guides.strip.light.background import X, Y, Z
from wgrse_hpc.guides.strip.light.currents import Currents
from wgrse_hpc.guides.strip.light.directions import Rings, critical_cones, rings_over
from wgrse_hpc.guides.strip.light.lighting import Lighting
from wgrse_hpc.guides.strip.light.lit_row import LitRow, RowLight
from wgrse_hpc.guides.strip.section.line import WHOLE, line_of
from wgrse_hpc.guides.strip.section.resolvent import slab_modes
from wgrse_hpc.materials.models import is_metal
from wgrse_hpc.modal.ports import WEAK_ABSORPTION
from wgrse_hpc.units import Array, wavenumber

_LEAKAGE_WINDOW = 0.05  # in n_eff; what a guided mode sheds into a wafer is counted with that mode
_UNDAMPED = 1e-3  # Im over Re of a guided mode's wavenumber
_FELT = 1e-3  # the field of a slab's mode of unit power, which is about 1 where it lives
_FINER = 2.0  # than the power needs, for the peak and the picture


class Half(NamedTuple):
    """The light that goes up or down."""

    rings: Rings
    directions: Array  # [ring, direction, axis]
    indices: Array  # of the medium that each ring points into; 0 for a metal
    densities: Array  # power for each unit of solid angle, [TE or TM, ring, direction, column]

    def power(self, chosen: Array | bool = True) -> Array:
        """As [column]."""
        return np.einsum("rd,prdc->c", self.rings.weights * chosen, self.densities)


class FarLight:
    """Of some light in each class. Any `dipole` that makes it radiates too."""

    def __init__(
        self,
        lighting: Lighting,
        energy_ev: float,
        lights: Iterable[tuple[LitRow, RowLight]],
        dipole: Dipole | None = None,
    ) -> None:
        background, self._lights = flat.background_of(lighting.device), [*lights]
        assert background
        self._device, self._energy, (self._media, self._is_layered) = (
            lighting.device,
            energy_ev,
            background,
        )
        self._k0, self._eps = wavenumber(energy_ev), self._media.eps(energy_ev)
        self._currents = Currents(lighting, energy_ev, self._lights, dipole)
        # Light may be guided above the lighter of its claddings; the other may be a wafer.
        self._ends = np.where(is_metal(self._eps), 0, np.abs(self._eps.real))[[0, -1]] ** 0.5
        clads = np.sqrt(np.maximum(self._eps.real, 0))
        self._light_line = self._k0 * max(min(clads[:2]), min(clads[-2:]))

    def half(self, way: int, fineness: float = 1.0, na: float | None = None) -> Half:
        """Upwards (1) or downwards (-1)."""
        ends = self._ends[[-(way > 0)] * 2] if self._is_layered else self._ends
        k, currents = self._k0 * ends.max(), self._currents
        limits = [math.asin(min(na / index, 1)) if na and index else 0.0 for index in ends]
        cones = critical_cones(self._media, self._energy, way) if self._is_layered else []
        kinks = [0.0] * (not self._is_layered) + [
            s * (np.pi / 2 - a) for s, a in zip((-1, 1), limits) if a
        ]
        for side in () if self._is_layered else (-1, 1):
            kinks += [
                side * (np.pi / 2 - a) for a in critical_cones(self._media, self._energy, side)
            ]
        depth = 2 * np.abs(self._media.edges or [0]).max() * self._is_layered + currents.width_nm
        span = angles.Span(
            -np.pi / 2, np.pi / 2, fineness * (k * (currents.length_nm / 2 + depth) + 12)
        )
        rings = rings_over(
            span,
            np.pi / 2,
            fineness * (2 * k * depth + 6),
            cones + [a for a in limits[1:] if a],
            kinks,
        )
        directions, indices = rings.directions(way * X, Z), ends[(rings.tilts > 0) * 1]
        densities = np.zeros((2, *rings.turns.shape, currents.columns))
        for ring in np.flatnonzero(indices):
            k, own = self._k0 * indices[ring], directions[ring]
            vectors = (self._through_layers if self._is_layered else self._through_facets)(
                way, k, own
            )
            tm = np.cross(Y, own) / np.hypot(own[:, :1], own[:, 2:])
            amplitudes = np.einsum("pda,dac->pdc", [np.cross(own, tm), tm], vectors)
            densities[:, ring] = k / (4 * np.pi) ** 2 * np.abs(amplitudes) ** 2
        return Half(rings, directions, indices, densities)

    def radiation(self, side: str, na: float | None, beams: list[float]) -> Radiation:
        """Of its first column, which came from that `side`."""
        down, up = halves = [self.half(way, _FINER, na) for way in (-1, 1)]
        beyond = (self._device.left, self._device.right)[side == "left"]
        facet = (
            None
            if beyond.edges or self._is_layered and self._media.edges
            else _cone(halves, 1 if side == "left" else -1, na)
        )
        apart = float(self._in_other_modes()[0]), float(self._in_slabs()[0])
        absorbed = None if (each := self._absorbed()) is None else float(each[0])
        return Radiation(_sky(down, na), _sky(up, na), facet, absorbed, beams, *apart)

    def elsewhere(self) -> Array | None:
        """The power that neither ports nor free space get, [column]; None if that is not known."""
        absorbed = self._absorbed()
        return None if absorbed is None else absorbed + self._in_other_modes() + self._in_slabs()

    def _through_layers(self, way: int, k: float, directions: Array) -> Array:
        """Each direction's field, [direction, axis, column]."""
        x, k_z = self._currents.x, k * directions[0, 2]
        fields = flat.layered_fields(self._media, self._energy, way, k, directions, x)
        amplitudes = self._overlaps(fields, k * directions[:, 1], k_z)
        if k > self._light_line:
            lengthwise = self._leaks(self._currents.wavenumbers(_UNDAMPED), np.full(1, abs(k_z)))
            sideways = self._leaks(self._slabs()[0], k * np.hypot(*directions[:, 1:].T))
            amplitudes *= ~(lengthwise | sideways)[:, None]
        return np.einsum("pda,pdc->dac", flat.polarizations(directions, way * X), amplitudes)

    def _leaks(self, guided: Array, wavenumbers: Array) -> Array:
        windows = np.minimum(_LEAKAGE_WINDOW * self._k0, (guided - self._light_line) / 2)
        return np.any(np.abs(wavenumbers[:, None] - guided) < windows, axis=1)

    def _overlaps(self, fields: Array, k_y: Array, k_z: float) -> Array:
        """With waves [kind, wave, axis, x] that come in against these wavenumbers."""

        def along(z: Array) -> tuple[Array, Array, Array]:
            waves = np.exp(-1j * k_z * z)[None]
            return waves, -1j * k_z * waves, 0 * z + k_z**2

        summed = self._currents.along_z(along)[0]
        across = np.tensordot(np.exp(-1j * np.outer(k_y, self._currents.y)), summed, (1, 3))
        return np.einsum("pdax,dacx->pdc", fields, across)

    def _through_facets(self, _: int, k: float, directions: Array) -> Array:
        way, q = (1 if directions[0, 2] > 0 else -1), k * np.hypot(*directions[:1, :2].T)

        def along(z: Array) -> tuple[Array, Array, Array]:
            waves = flat.stack_waves(self._media, self._energy, way, q, z)
            slopes = waves._replace(u=way * waves.slopes, slopes=-way * waves.squares * waves.u)
            return (
                flat.parts_of(waves, q, k)[:, 0],
                flat.parts_of(slopes, q, k)[:, 0],
                waves.squares[0],
            )

        currents, (k_x, k_y, _) = self._currents, k * directions.T
        phases = np.exp(
            -1j * (k_x[:, None, None] * currents.x[:, None] + k_y[:, None, None] * currents.y)
        )
        across = np.tensordot(phases, currents.along_z(along), ((1, 2), (3, 4)))
        amplitudes = np.einsum("pkda,dkac->pdc", flat.axes_of(directions, way * Z), across)
        return np.einsum("pda,pdc->dac", flat.polarizations(directions, way * Z), amplitudes)

    def _slabs(self) -> tuple[Array, list[Callable[[Array], Array]]]:
        """The wavenumbers of the background's own guided modes. Each has a function from directions
        in the plane to its field of unit power against them, [direction, axis, x]."""
        if not (self._is_layered and len(self._media.edges) > 1):
            return np.zeros(0), []
        line = line_of(
            self._lights[0][0].ends[0].plane.grids((WHOLE, WHOLE)).placed.x.axis.unfolded(), WHOLE
        )
        modes, (on_c, on_d) = (
            slab_modes(line, self._media, self._energy),
            line.values(self._currents.x),
        )
        roots, split = np.sqrt(modes.squares + 0j), modes.tm.shape[1]
        bound = np.flatnonzero(
            (abs(roots.imag) < _UNDAMPED * roots.real) & (roots.real > self._light_line)
        )

        def field_of(number: int) -> Callable[[Array], Array]:
            q = roots[number].real
            if number >= split:
                return lambda d: (
                    np.cross(X, d)[..., None] * (on_c @ modes.te[:, number - split]) / q**0.5
                )
            normal, along = on_d @ modes.tm[:, number], -1j * q * on_c @ modes.lift[:, number]
            return lambda d: (X[:, None] * normal + d[..., None] * along) * q**0.5 / self._k0

        # Waves that graze a wafer look bound too, but have no field at the guide.
        near = [n for n in bound.tolist() if np.abs(field_of(n)(Z[None])).max() > _FELT]
        return roots[near].real, [*map(field_of, near)]

    def _in_slabs(self) -> Array:
        total, currents = np.zeros(self._currents.columns), self._currents
        for q, field in zip(*self._slabs()):
            span = angles.Span(
                -np.pi / 2, np.pi / 2, q * (currents.length_nm / 2 + currents.width_nm) + 12
            )
            for tilt, weight in zip(
                *map(np.ravel, angles.nodes_of(angles.panels([span], [span[:2]], [])))
            ):
                directions = np.sin(tilt) * Z + np.outer([-1, 1], np.cos(tilt) * Y)
                amplitudes = self._overlaps(
                    field(directions)[None], q * directions[:, 1], q * np.sin(tilt)
                )
                total += weight * q / (8 * np.pi) * np.sum(np.abs(amplitudes) ** 2, axis=(0, 1))
        return total

    def _in_other_modes(self) -> Array:
        """That the leads guide, though they are no ports."""
        total, slabs = np.zeros(self._currents.columns), self._slabs()[0]
        for row, light in self._lights:
            for side, (end, _, leaving) in enumerate(row.in_leads(light)):
                kappa, line = (
                    end.modes.kappa,
                    self._light_line if self._is_layered else self._k0 * self._ends[side],
                )
                is_guided = (abs(kappa.imag) < _UNDAMPED * kappa.real) & (
                    kappa.real > slabs.max(initial=line)
                )
                is_guided &= np.sum(np.abs(end.ports) ** 2, axis=1) * kappa.real < 0.1
                total += kappa.real[is_guided] @ np.abs(leaving[is_guided]) ** 2
        return total

    def _absorbed(self) -> Array | None:
        device = self._device
        endless = (
            *self._media.materials,
            *ingredients_of(device.left),
            *ingredients_of(device.right),
        )
        if any(abs(np.imag(material.eps(self._energy))) > WEAK_ABSORPTION for material in endless):
            return None
        is_lossy = any(np.imag(material.eps(self._energy)) for material in device.materials)
        return self._currents.absorbed() if is_lossy else np.zeros(self._currents.columns)


def _sky(half: Half, na: float | None) -> Sky:
    rings, densities = half.rings, half.densities[..., 0]
    per_radian = np.sum(rings.weights * densities, axis=(0, 2)) / rings.tilt_weights
    along = pattern_of(rings.tilts, rings.tilt_weights, np.sqrt(per_radian)[:, None])
    sines = half.indices[:, None] * np.hypot(half.directions[..., 1], half.directions[..., 2])
    collected = None if na is None else float(half.power(sines < na)[0])
    turns = np.degrees(rings.turns)
    return Sky(**vars(along), lateral_deg=turns, per_steradian=densities, collected=collected)


def _cone(halves: list[Half], way: int, na: float | None) -> Cone:
    """About the axis, into the lead that lies that way."""
    rings = halves[0].rings
    own = np.flatnonzero(way * rings.tilts > 0)[::-way]
    powers = sum(np.sum(half.rings.weights * half.densities[..., 0], axis=2) for half in halves)
    amplitudes, index = np.sqrt(powers / rings.tilt_weights).T[own], halves[0].indices[own[0]]
    aperture = None if na is None else math.asin(min(na / (index or 1), 1))
    return cone_of(
        np.pi / 2 - abs(rings.tilts[own]), rings.tilt_weights[own], amplitudes, 2 * np.pi, aperture
    )
