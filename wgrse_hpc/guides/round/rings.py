"""A round section, and the light that goes round it."""

import math
from bisect import bisect
from typing import NamedTuple

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.sections import Section
from wgrse_hpc.units import Array


class Rings(NamedTuple):
    """At one energy, from the axis outwards. The last ring is endless."""

    radii: tuple[float, ...]  # in nm, between the rings
    eps: Array  # [ring]
    axial_eps: Array  # which E_z feels

    @property
    def is_lossless(self) -> bool:
        return not (self.eps.imag.any() or self.axial_eps.imag.any())


def rings_of(section: Section, energy_ev: float) -> Rings:
    inner = bisect(section.edges, 0.0)
    return Rings(
        section.edges[inner:], section.eps(energy_ev)[inner:], section.axial_eps(energy_ev)[inner:]
    )


class Light(NamedTuple):
    """E_r and E_z go as cos mφ, and E_φ as sin mφ; at m = 0 none depends on φ."""

    m: int
    polarization: str  # "both"; at m = 0 also "TE" or "TM"

    @classmethod
    def of(cls, case: Case) -> "Light":
        assert case.azimuthal_order is not None
        return cls(case.azimuthal_order, case.polarization)

    @property
    def swirl_direction(self) -> tuple[float, float]:
        """The r and φ parts of the one transverse field that is no gradient. Above m = 0 it is
        the circular component that a weakly guided HE mode consists of."""
        return (math.sqrt(0.5), -math.sqrt(0.5)) if self.m else (0.0, 1.0)

    @property
    def swirl_order(self) -> int:
        """Of the Bessel functions in that component."""
        return abs(self.m - 1)

    @property
    def turn(self) -> float:
        """∫ cos² mφ dφ, which the weak forms leave out."""
        return math.pi if self.m else 2 * math.pi
