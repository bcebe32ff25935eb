"""A lead's ports: the modes that a user would call guided, with their complex n_eff.

They are found in the guide without its wafer and its losses, where they can be counted, and are
followed from there as both are switched on. So they need no guess, and keep their numbers.
"""

import cmath
import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from wgrse_hpc.basis.roots import follow
from wgrse_hpc.basis.slab import Slab
from wgrse_hpc.case.sections import Section
from wgrse_hpc.units import Array, wavenumber

# Up to this |Im ε|, power and the modes' normalisation agree to its square.
WEAK_ABSORPTION = 1e-4
_EIGHTH_TURN = cmath.exp(-0.25j * math.pi)


def is_metal(eps: complex) -> bool:
    """Poor conductors, such as titanium, count too."""
    return eps.real <= 0.25 * abs(eps)


def outward_rate(square: complex) -> complex:
    """The root that decays, or else travels, away from the guide. Its cut is the expansion's."""
    return cmath.sqrt(1j * square) * _EIGHTH_TURN


class Ports:
    """A section at one energy. Lengths are in units of 1/k0.

    The bare guide is the layers `first` to `last`, with those two taken as endless.
    """

    def __init__(
        self, section: Section, energy_ev: float, polarization: str, wafers: bool = True
    ) -> None:
        self._section, self._energy, self._polarization = section, energy_ev, polarization
        self._tm = polarization == "TM"
        self._eps = eps = [complex(material.eps(energy_ev)) for material in section.materials]
        self._lossless = [-abs(value) if is_metal(value) else value.real for value in eps]
        k0, top = wavenumber(energy_ev), len(eps) - 1
        self._widths = [0.0, *(k0 * (high - low) for low, high in pairwise(section.edges)), 0.0]
        self.first, self.last = (self._buffer(-1), self._buffer(1)) if wafers else (0, top)
        self._leaks = (self.first, self.last) != (0, top)
        self.bare = Slab(
            self._lossless[self.first : self.last + 1],
            self._widths[self.first + 1 : self.last],
            self._tm,
        )
        self._densest = max((self.first, self.last), key=self._lossless.__getitem__)
        self._absorption = max(abs(value.imag) for value in eps)
        self.countable = not (self._leaks or self.bare.plasmonic)
        self.countable &= self._absorption <= WEAK_ABSORPTION

    @property
    def count(self) -> int:
        """If it is `countable`, the bare guide's Prüfer angle gives this, and its cut-offs."""
        return self.bare.count if self.countable else len(self.n_eff)

    @property
    def n_eff(self) -> Array:
        """Complex, [port]."""
        return self._modes[0]

    def cladding_rates(self, face: int) -> Array:
        """Each port falls as exp(-rate k0 |x|) in the endless medium below (0) or above (-1)."""
        return self._modes[1][:, face]

    def anchor(self, port: int) -> tuple[float, complex]:
        """An x where the mode is strong, and the phase of its value at the guide's lowest
        interface over its value there."""
        square, rates = self.n_eff[port] ** 2, self._modes[1][port]
        layers = range(len(self._eps))
        upward = self._shot(self._eps, square, rates[0], layers[:-1])[2]
        downward = self._shot(self._eps, square, rates[1], layers[:0:-1])[2][::-1]
        # Each shot is spoilt only beyond the mode, where the other one is tiny.
        best = max(range(self.first, self.last), key=lambda i: (upward[i] + downward[i]).real)
        edges, outer = self._section.edges, self._section.cladding_edges
        lowest = next((i for i, edge in enumerate(edges) if edge not in outer), self.first)
        shot = upward if lowest <= best else downward
        return edges[best], cmath.exp(1j * (shot[lowest] - shot[best]).imag)

    def _buffer(self, way: int) -> int:
        """The layer that parts the guide from a wafer or a mirror; else the endless one."""
        edges, eps = self._section.edges, self._lossless
        end = len(edges) if way > 0 else 0
        thickness = {}
        for layer in range(1, len(edges))[::way]:
            inner, outer = edges[layer - 1 : layer + 1][::way]
            denser_beyond = eps[layer + way] > max(eps[layer], 0)
            if way * outer > 0 and outer in self._section.cladding_edges and denser_beyond:
                thickness[layer] = abs(outer - inner)
                if thickness[layer] >= abs(inner):
                    return layer
        # Thin ones belong to the guide, unless nothing else keeps it from the endless medium.
        below_end = [layer for layer in thickness if eps[layer] < eps[end]]
        return max(below_end, key=thickness.__getitem__, default=end)

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        """n_eff [port], and the rates in the two endless media, [port, face]."""
        decays = self.bare.decays
        unchanged = not self._leaks and not self._absorption
        roots: Sequence[complex | None] = (
            list(decays) if unchanged else follow(self._mismatch, decays)
        )
        found = []
        for decay, root in zip(decays, roots):
            if self.countable or (root is not None and self._is_bound(root)):
                root = decay if root is None or root.real <= 0 else root
                rates = [self._rate(self._eps, root, layer) for layer in (0, len(self._eps) - 1)]
                found.append((cmath.sqrt(self._light_line(self._eps) + root**2), *rates))
        table = np.array(found, complex).reshape(-1, 3)
        return self._with_film_plasmons(table[:, 0], table[:, 1:])

    def _with_film_plasmons(self, n_eff: Array, rates: Array) -> tuple[Array, Array]:
        """A metal film that lies on the guide has a bound plasmon on its far side too."""
        edges, outer = self._section.edges, self._section.cladding_edges
        films = [
            layer
            for layer, inner in ((self.first, self.first), (self.last, self.last - 1))
            if 0 < layer < len(edges) and self._lossless[layer] < 0 and edges[inner] not in outer
        ]
        if not (self._tm and films):
            return n_eff, rates
        whole, whole_rates = Ports(self._section, self._energy, "TM", wafers=False)._modes
        new = np.abs(whole[:, None] - n_eff).min(axis=1, initial=1) > 1e-9
        n_eff, rates = np.append(n_eff, whole[new]), np.vstack([rates, whole_rates[new]])
        falling = np.argsort(-n_eff.real)
        return n_eff[falling], rates[falling]

    def _is_bound(self, root: complex) -> bool:
        """Above the bare guide's light line, and travelling more than it decays."""
        square = self._light_line(self._eps) + root**2
        return root.real > abs(root.imag) and square.real > 0

    def _light_line(self, eps: list[complex]) -> complex:
        return eps[self._densest] if self._lossless[self._densest] > 0 else 0j

    def _rate(self, eps: list[complex], root: complex, layer: int) -> complex:
        """A mode is named by its rate in the densest cladding, which is smooth through cut-off."""
        gap = self._light_line(eps) - eps[layer]
        return outward_rate(gap + root**2) if gap else root

    def _mismatch(self, root: complex, share: float) -> complex:
        """Zero at a mode, with this share of the losses and of the wafers' reflections."""
        eps = [a + share * (b - a) for a, b in zip(self._lossless, self._eps)]
        square, top = self._light_line(eps) + root**2, len(eps) - 1
        below = self._admittance(eps, root, share, range(self.first + 1))
        above = self._admittance(eps, root, share, range(top, self.last - 1, -1))
        u, flux = 1 + 0j, below
        for layer in range(self.first + 1, self.last):
            u, flux, _ = self._cross(eps[layer], square, self._widths[layer], u, flux)
        return flux + above * u

    def _admittance(
        self, eps: list[complex], root: complex, share: float, inward: range
    ) -> complex:
        """w u'/u at the inner face of the last of these layers, with u' towards the guide."""
        buffer = inward[-1]
        rate = self._rate(eps, root, buffer)
        own = rate / eps[buffer] if self._tm else rate
        if len(inward) == 1:
            return own
        square = self._light_line(eps) + root**2
        u, flux, _ = self._shot(eps, square, self._rate(eps, root, inward[0]), inward[:-1])
        echo = share * (own * u - flux) / (own * u + flux)
        echo *= cmath.exp(-2 * rate * self._widths[buffer])
        return own * (1 - echo) / (1 + echo)

    def _shot(
        self, eps: list[complex], square: complex, rate: complex, layers: range
    ) -> tuple[complex, complex, list[complex]]:
        """From an endless medium through these layers: u, w u', and log u at each edge."""
        u, flux = 1 + 0j, rate / eps[layers[0]] if self._tm else rate
        growth, logarithms = 0.0, [0j]
        for layer in layers[1:]:
            u, flux, gain = self._cross(eps[layer], square, self._widths[layer], u, flux)
            size = abs(u) + abs(flux) + 1e-300
            u, flux, growth = u / size, flux / size, growth + gain + math.log(size)
            logarithms.append(growth + cmath.log(u or 1e-300))
        return u, flux, logarithms

    def _cross(
        self, eps: complex, square: complex, width: float, u: complex, flux: complex
    ) -> tuple[complex, complex, float]:
        """u and w u' after a layer, with their growth taken out and given as a logarithm."""
        weight, phase = 1 / eps if self._tm else 1, cmath.sqrt(square - eps) * width
        if phase.real < 1:
            even, odd, growth = cmath.cosh(phase), cmath.sinh(phase), 0.0
        else:
            rising, falling = cmath.exp(1j * phase.imag), cmath.exp(-phase - phase.real)
            even, odd, growth = (rising + falling) / 2, (rising - falling) / 2, phase.real
        reach = width * (odd / phase if phase else 1)
        new_flux = even * flux + (square - eps) * reach * weight * u
        return even * u + reach * flux / weight, new_flux, growth


@lru_cache(maxsize=512)
def ports_of(section: Section, energy_ev: float, polarization: str) -> Ports:
    return Ports(section, energy_ev, polarization)
