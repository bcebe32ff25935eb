"""The directions in which a planar device radiates."""

import math
from functools import lru_cache

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import Device
from wgrse_hpc.guides.planar.ports.port_set import ports_of
from wgrse_hpc.guides.radiation.media import EndlessMedia
from wgrse_hpc.units import Array

_LEAKAGE_WINDOW = 0.05  # in n_eff, on either side of a port's


class Cladding(EndlessMedia):
    """Those below (`face` 0) or above (-1) a planar device, into which its ports may leak."""

    def __init__(self, device: Device, polarization: str, energy_ev: float, face: int) -> None:
        super().__init__(device, polarization, energy_ev, face)
        self._leads = [
            (lead.eps(energy_ev), ports_of(lead, energy_ev, polarization, device.ports))
            for lead in (device.left, device.right)
        ]

    def change(self, edges: Array | None = None, eps: Array | None = None) -> None:
        """Moves the runs' edges or replaces their ε, in place. A derivative does so on a copy."""
        if edges is not None:
            self.media = self.media._replace(edges=tuple(edges))
        if eps is not None:
            self.weights, self.eps = self.weights * (self.eps / eps if self.is_tm else 1), eps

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


cladding_of = lru_cache(maxsize=8)(Cladding)


def claddings_of(case: Case, energy_ev: float) -> list[Cladding]:
    """The lower and the upper."""
    return [cladding_of(case.device, case.polarization, energy_ev, face) for face in (0, -1)]
