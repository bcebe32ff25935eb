"""Where the power goes. Radiation and absorption are both integrated from the field."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import cast

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.accuracy.model import Model
from wgrse_hpc.analysis.light import Light, Stretch, converged, lit_case
from wgrse_hpc.basis.elements import gauss
from wgrse_hpc.basis.numerical import NumericalBasis
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.units import HC_EV_NM, Array, wavenumber

_PANEL_POINTS = 16
_ANGLES_AT_ONCE = 4096
_REACH_WAVELENGTHS = 1e6  # the absorber must hold for waves that leave almost along the leads


@dataclass(frozen=True, eq=False)
class Pattern:
    """Angles are from the guide's normal, in that cladding, and positive towards +z."""

    power: float
    peak_angle_deg: float
    angle_deg: Array
    power_per_deg: Array


@dataclass(frozen=True, eq=False)
class FarField:
    """Fractions of the incoming power."""

    reflected: float
    transmitted: float
    absorbed: float
    up: Pattern
    down: Pattern
    error: float
    energy_ev: float
    mode: int
    side: str

    @property
    def radiated(self) -> float:
        return self.up.power + self.down.power

    @property
    def directionality(self) -> float:
        """The share of the radiation that goes up."""
        return self.up.power / self.radiated if self.radiated else math.nan

    @property
    def total(self) -> float:
        """It comes to 1 only if the four parts are right."""
        return self.reflected + self.transmitted + self.radiated + self.absorbed


class _Cladding:
    """The plane waves that leave through one face (0 below, -1 above), as a quadrature in angle."""

    def __init__(self, case: Case, face: int) -> None:
        energy, self.face = float(case.energy_ev[0]), face
        eps = case.device.left.eps(energy).real
        own, other = max(eps[face], 0.0), max(eps[-1 - face], 0.0)
        light = wavenumber(energy) * math.sqrt(own)
        length = case.device.body.length
        if light * length > 2 * np.pi * limits.FAR_FIELD_WAVELENGTHS:
            raise WgrseError(
                f"the device is {length:g} nm long, above the far field's limit of "
                f"{limits.FAR_FIELD_WAVELENGTHS} wavelengths"
            )
        # The pattern is singular at grazing, and at the other cladding's critical angle.
        singular = [np.pi / 2, *([math.asin(math.sqrt(other / own))] if other < own else [])]
        near = [
            angle + side * 0.1 * 3.0 ** -np.arange(10) for angle in singular for side in (-1, 1)
        ]
        even = np.linspace(0, np.pi / 2, 12 + math.ceil(light * length / 8))
        bounds = np.unique(np.clip(np.concatenate([even, singular, *near]), 0, np.pi / 2))
        panels = np.array(list(pairwise(np.concatenate([-bounds[:0:-1], bounds]))))
        nodes, weights = gauss(_PANEL_POINTS)
        half = np.diff(panels) / 2
        self.angles = (panels[:, :1] + half * (nodes + 1)).ravel()
        self.weights = (half * weights).ravel()
        self.along = light * np.sin(self.angles)
        weight = 1 / own if case.polarization == "TM" else 1.0
        self.density = weight * (light * np.cos(self.angles)) ** 2 / (2 * np.pi)

    def pattern(self, per_radian: Array) -> Pattern:
        degrees, peak = np.degrees(self.angles), int(np.argmax(per_radian))
        best = degrees[peak]
        if 0 < peak < len(degrees) - 1:
            around = slice(peak - 1, peak + 2)
            curvature, slope, _ = np.polyfit(degrees[around] - best, per_radian[around], 2)
            best -= slope / (2 * curvature) if curvature < 0 else 0
        return Pattern(
            float(self.weights @ per_radian), float(best), degrees, np.radians(per_radian)
        )


def far_field(case: Case, energy_ev: float, *, mode: int = 1, side: str = "left") -> FarField:
    case = lit_case(case, energy_ev, mode, side)
    claddings = [_Cladding(case, 0), _Cladding(case, -1)]
    tolerance = max(case.solver.tolerance, 1e-5)
    latest: list[Pattern] = []

    def powers(model: Model) -> Array:
        light = Light(model, mode, side)
        latest[:] = [cladding.pattern(_radiation(light, cladding)) for cladding in claddings]
        back, onward = (
            light.leaving[end] for end in (side, "left" if side == "right" else "right")
        )
        return np.array([back.sum(), onward.sum(), _absorbed(light), *(p.power for p in latest)])

    reach = _REACH_WAVELENGTHS * HC_EV_NM / energy_ev + 100 * case.device.body.length
    values, error = converged(case, powers, tolerance, (), reach)
    if error > tolerance:
        message = (
            f"the powers' tolerance {tolerance:g} was not reached: the estimate is {error:.1e}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    reflected, transmitted, absorbed = values[:3].tolist()
    return FarField(
        reflected, transmitted, absorbed, latest[1], latest[0], error, energy_ev, mode, side
    )


def _radiation(light: Light, cladding: _Cladding) -> Array:
    """Power per radian, from the Fourier transform of the field along the cladding's face."""
    space = cast(NumericalBasis, light.frame.basis).space
    on_face = light.frame.states.vectors[space.faces[cladding.face]]
    parts = [
        _transform(light, on_face, cladding.along[first : first + _ANGLES_AT_ONCE])
        for first in range(0, len(cladding.along), _ANGLES_AT_ONCE)
    ]
    return cladding.density * np.abs(np.concatenate(parts)) ** 2


def _transform(light: Light, on_face: Array, along: Array) -> Array:
    wave = along[:, None]

    @lru_cache(maxsize=6)
    def kernels(roots: bytes, length: float) -> tuple[Array, Array]:
        kappa = np.frombuffer(roots, complex)
        forward = _overlap(1j * (kappa - wave), 0 * wave, length)
        return forward, _overlap(-1j * wave, 1j * kappa, length)

    total = np.zeros(len(along), complex)
    for stretch in light.stretches():
        kappa, values = stretch.modes.kappa, on_face @ stretch.modes.field
        if stretch.side:
            sign = 1 if stretch.side == "right" else -1
            pair = sign * 1j / (kappa - wave), -sign * 1j / (kappa + wave)
        else:
            pair = kernels(kappa.tobytes(), stretch.length)
        inside = pair[0] @ (values * stretch.forward) + pair[1] @ (values * stretch.backward)
        total += np.exp(-1j * along * stretch.start) * inside
    return total


def _absorbed(light: Light) -> float:
    energy = light.model.high
    if not any(np.imag(material.eps(energy)) for material in light.model.case.device.materials):
        return 0.0
    return math.fsum(
        _absorbed_in(light, stretch) for stretch in light.stretches() if not stretch.side
    )


def _absorbed_in(light: Light, stretch: Stretch) -> float:
    """∫ (u* Im K u - u'* Im B u') dz, with the weak form's matrices K and B."""
    basis = cast(NumericalBasis, light.frame.basis)
    stiffness, mass = basis.pencil(stretch.section, absorbers=False)
    assert mass is not None
    if not stiffness.imag.any() and not mass.imag.any():
        return 0.0
    shapes, kappa = light.frame.states.vectors @ stretch.modes.field, stretch.modes.kappa
    of_field = shapes.conj().T @ stiffness.imag @ shapes
    of_slope = (shapes * kappa).conj().T @ mass.imag @ (shapes * kappa)
    mine, other = -1j * kappa.conj()[:, None], 1j * kappa
    alike = (of_field - of_slope) * _overlap(mine + other, 0 * other, stretch.length)
    opposed = (of_field + of_slope) * _overlap(mine, other, stretch.length)
    waves = (stretch.forward, stretch.backward)
    return float(sum(a.conj() @ (alike @ a + opposed @ b) for a, b in (waves, waves[::-1])).real)


def _overlap(first: Array, second: Array, length: float) -> Array:
    """∫ exp(first z + second (length - z)) dz, without overflow or cancellation."""
    swap = first.real > second.real
    slower, gap = np.where(swap, first, second), np.where(swap, second - first, first - second)
    gap = np.where(gap == 0, -1e-30, gap)
    return np.exp(slower * length) * np.expm1(gap * length) / gap
