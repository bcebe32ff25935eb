"""The effective index of a slab, which stands for a strip guide's height in a view from above."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from wgrse_hpc.materials.models import Energies, Material
from wgrse_hpc.units import HBAR_C_EV_NM, Array


@dataclass(frozen=True)
class SlabMode(Material):
    """ε = n_eff² of the first mode. Below its cut-off, that of the denser cladding."""

    thickness_nm: float
    layers: tuple[Material, Material, Material]  # the core, and the claddings below and above
    polarization: str

    def eps(self, energy_ev: Energies) -> Any:
        if np.ndim(energy_ev) == 0:
            return _at_one_energy(self, float(energy_ev))
        return self.solved(np.asarray(energy_ev))

    def solved(self, energy_ev: Array) -> Array:
        """As [energy]: by bisection without the losses, and then by secants with them."""
        eps = self._layers(energy_ev)
        low, high = 0 * energy_ev, np.sqrt(np.maximum(eps[0].real - eps[1:].real.max(axis=0), 0))
        for _ in range(55):  # a halving for each bit of a double, and two to spare
            middle = (low + high) / 2
            beyond = self._excess(middle, eps.real + 0j, energy_ev).real < 0
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        last, decay = low + 1e-4 + 0j, low + 0j
        for _ in range(12 * bool(eps.imag.any())):
            now, before = (self._excess(each, eps, energy_ev) for each in (decay, last))
            step = now * (decay - last) / np.where(now == before, np.inf, now - before)
            last, decay = decay, decay - step * (low > 0)
        return _denser(eps) + decay**2

    def fault(self, energy_ev: Array) -> str | None:
        eps = self._layers(energy_ev)
        if np.any(eps.real <= 0):
            return "a slab's materials must be dielectrics"
        unguided = eps[0].real <= eps[1:].real.max(axis=0)
        unguided |= self._excess(0 * energy_ev, eps.real + 0j, energy_ev).real <= 0
        return (
            f"the slab guides no mode at {energy_ev[unguided][0]:g} eV" if unguided.any() else None
        )

    def _layers(self, energy_ev: Array) -> Array:
        return np.array([layer.eps(energy_ev) + 0j * energy_ev for layer in self.layers])

    def _excess(self, decay: Array, eps: Array, energy_ev: Array) -> Array:
        """The phase across the core, less that of its two reflections. It falls with the decay.

        The first mode has k0 d q - Σ arctan(r γ / q) = 0, with q² = ε_core - n_eff² and, in each
        cladding, γ² = n_eff² - ε. The factor r is 1 in TE, and ε_core / ε in TM.

        Args:
            decay: γ in the denser cladding, [energy].
            eps: of the core and the two claddings, [3, energy].
        """
        square = _denser(eps) + decay**2
        across = np.sqrt(eps[0] - square) + 1e-30
        ratios = np.sqrt(square - eps[1:]) / across
        ratios = ratios * eps[0] / eps[1:] if self.polarization == "TM" else ratios
        with np.errstate(all="ignore"):
            phase = across * energy_ev / HBAR_C_EV_NM * self.thickness_nm
            return phase - np.arctan(ratios).sum(axis=0)

    @property
    def range_ev(self) -> tuple[float, float]:
        lows, highs = zip(*(layer.range_ev for layer in self.layers))
        return max(lows), min(highs)

    @property
    def kinks_ev(self) -> Array:
        return np.concatenate([layer.kinks_ev for layer in self.layers])

    @property
    def poles_ev(self) -> Array:
        return np.concatenate([layer.poles_ev for layer in self.layers])

    def __str__(self) -> str:
        return f"{self.polarization} slab of {self.thickness_nm:g} nm of {self.layers[0]}"


def _denser(eps: Array) -> Array:
    return np.where(eps[1].real >= eps[2].real, eps[1], eps[2])


@lru_cache(maxsize=4096)
def _at_one_energy(slab: SlabMode, energy_ev: float) -> complex:
    return complex(slab.solved(np.array([energy_ev]))[0])
