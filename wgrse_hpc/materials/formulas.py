"""Dispersion formulas with the user's own coefficients."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wgrse_hpc.materials.models import Energies, Material
from wgrse_hpc.units import HC_EV_NM, Array


@dataclass(frozen=True)
class Formula(Material):
    range_nm: tuple[float, float] | None

    @property
    def range_ev(self) -> tuple[float, float]:
        if self.range_nm is None:
            return 0.0, math.inf
        return HC_EV_NM / self.range_nm[1], HC_EV_NM / self.range_nm[0]


def _per_um2(energy_ev: Energies) -> Any:
    """1/λ², with λ in µm."""
    return (np.asarray(energy_ev) * (1e3 / HC_EV_NM)) ** 2


@dataclass(frozen=True)
class Sellmeier(Formula):
    """ε = A + Σ B λ² / (λ² − C), with C in µm²."""

    a: float
    b: tuple[float, ...]
    c_um2: tuple[float, ...]

    def eps(self, energy_ev: Energies) -> Any:
        inverse = _per_um2(energy_ev)
        with np.errstate(all="ignore"):
            # An unused term would be 0 / 0 at its resonance.
            terms = (b / (1 - c * inverse) for b, c in zip(self.b, self.c_um2) if b)
            return self.a + sum(terms) + 0j * inverse

    @property
    def poles_ev(self) -> Array:
        squares = [c for b, c in zip(self.b, self.c_um2) if b and c > 0]
        return HC_EV_NM / (1e3 * np.sqrt(squares))

    def __str__(self) -> str:
        return "Sellmeier formula"


@dataclass(frozen=True)
class Cauchy(Formula):
    """n = A + B / λ² + C / λ⁴, with λ in µm."""

    a: float
    b_um2: float
    c_um4: float

    def eps(self, energy_ev: Energies) -> Any:
        inverse = _per_um2(energy_ev)
        return (self.a + self.b_um2 * inverse + self.c_um4 * inverse**2) ** 2 + 0j

    def __str__(self) -> str:
        return "Cauchy formula"


@dataclass(frozen=True)
class DrudeLorentz(Formula):
    """ε = ε∞ + Σ W / (E₀² − E² − iγE) over `terms` of (W, E₀, γ) in eV. Drude's has E₀ = 0."""

    eps_inf: float
    terms: tuple[tuple[float, float, float], ...]

    def eps(self, energy_ev: Energies) -> Any:
        energy = np.asarray(energy_ev)
        total = self.eps_inf + 0j * energy
        with np.errstate(all="ignore"):
            for weight, centre, damping in self.terms:
                if weight:  # an unused term would be 0 / 0 at its resonance
                    total = total + weight / (centre**2 - energy**2 - 1j * damping * energy)
        return total

    @property
    def poles_ev(self) -> Array:
        return np.array(
            [centre for weight, centre, damping in self.terms if weight and not damping]
        )

    def __str__(self) -> str:
        return "Drude-Lorentz formula"
