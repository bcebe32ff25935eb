"""What the two planar bases share: exact ports, and functions that have a value at each x."""

from abc import abstractmethod

import numpy as np

from wgrse_hpc.device.geometry import Device
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.ports.port_set import Ports, ports_of
from wgrse_hpc.scattering.basis import Basis
from wgrse_hpc.units import Array


class PlanarBasis(Basis):
    def __init__(self, device: Device, polarization: str, energy_ev: float) -> None:
        self.polarization, self.energy_ev, self._choice = polarization, energy_ev, device.ports
        self.mass_varies = polarization == "TM"

    @abstractmethod
    def values(self, x: Array) -> Array:
        """The basis functions, as [x, function]."""

    def ports(self, section: Section) -> Ports:
        return ports_of(section, self.energy_ev, self.polarization, self._choice)

    def port_signs(self, section: Section, modes: Array) -> Array:
        x, exact = self.ports(section).peaks()
        return np.where(((self.values(x) @ modes).diagonal() * exact.conj()).real < 0, -1, 1)
