"""Chooses the grids of a strip device, and fits its reduced spaces to an interval of energies."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Discretisation, Sharing
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.strip.basis import StripBasis
from wgrse_hpc.guides.strip.grid import Parity, grid_of
from wgrse_hpc.guides.strip.mesh import Mesher
from wgrse_hpc.guides.strip.ports.lead import rough_modes, suits
from wgrse_hpc.guides.strip.ports.port_set import StripPorts, within
from wgrse_hpc.guides.strip.price import priced
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.guides.strip.snapshots import Fitting
from wgrse_hpc.units import wavenumber

_DIGITS_PER_LEVEL = 0.7  # fewer than in a line's basis, since here each digit doubles the order
_SNAPSHOT_DIGITS_PER_DIGIT = 1.4  # many weak functions are left out, and their energies add up
_WIDTH_PER_ENERGY = 0.1  # relative; of an interval for which one more energy's snapshots are taken
_MOST_SURVEYED = 4  # sections whose modes say in which classes there may be resonances


class StripDiscretisation(Discretisation):
    setup_seconds = 0.01

    def __init__(
        self,
        case: Case,
        low: float,
        high: float,
        resolution: Resolution,
        needs: FieldNeeds,
        ports_of: Callable[[Section, float], StripPorts],
    ) -> None:
        self._case, self._low, self._high, self._needs = case, low, high, needs
        self._ports_of, device = ports_of, case.device
        self.reference, self._reach = device.left, max(device.body.length, needs.length_nm)
        aim = resolution.first_digits + _DIGITS_PER_LEVEL * resolution.level
        # An error of n_eff piles up along the device.
        piling = math.log10(1 + wavenumber(high) * device.body.length / 4)
        self._digits = _SNAPSHOT_DIGITS_PER_DIGIT * aim + 0.2 + 0.2 * min(piling, 1.5)
        mesh_digits = aim + 1 + piling
        rates = [ports_of(lead, low).decay_rates() for lead in (device.left, device.right)]
        slowest = 0.7 * wavenumber(low) * np.abs(np.concatenate(rates)).min(initial=1)
        mesher, window = Mesher(device.sections, high, mesh_digits), (needs.x_nm, needs.y_nm)
        self.axes = mesher.open_axes(self._reach, window, aim + 0.5, slowest)
        self.unknowns = 3 * self.axes[0].size * self.axes[1].size
        self.mesh_nodes = [element.low for element in self.axes[1].unfolded().mesh]
        width = math.log(high / low) / _WIDTH_PER_ENERGY * math.sqrt(self._digits / 3.5)
        count = 1 + (high > low * (1 + 1e-9)) * math.ceil(width + 1e-9)
        self._energies = tuple(
            (
                (high + low) / 2
                - (high - low) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)
            ).tolist()
        )
        self._spaces: list[ReducedSpace] = []
        self._parities = self._classes()
        price = priced(
            mesher.edges, self.unknowns, self._digits, len(device.uniform_sections), count
        )
        self.order = len(self._parities) * price.order
        self.preparing_seconds = len(self._parities) * price.seconds
        self.preparing_bytes = price.bytes

    def prepare(self, sharing: Sharing) -> None:
        if self._spaces:
            return
        device, inside = self._case.device, self._needs.inside
        for parity in self._parities:
            grid = grid_of(*self.axes, parity)
            fitting = Fitting(device, grid, self._energies, self._ports_of, self._reach, inside)
            self._spaces.append(fitting.space(self._digits, sharing))
        self.order = sum(space.order for space in self._spaces)

    def at(self, energy_ev: float) -> StripBasis:
        return StripBasis(self._spaces, energy_ev, self.reference, self._ports_of)

    def _classes(self) -> list[Parity]:
        """Those of the ports. Resonances may lie in that of any section's modes."""
        device, case = self._case.device, self._case
        every = list(product(self.axes[0].parities, self.axes[1].parities))
        ends = [
            self._ports_of(lead, e)
            for lead in (device.left, device.right)
            for e in (self._low, self._high)
        ]
        used = [mode.grid.parity for ports in ends for mode in ports.lead.modes]
        if self._needs.inside and not (used and device.ports.modes):
            sections = device.uniform_sections[:_MOST_SURVEYED]
            modes = (mode for section in sections for mode in rough_modes(section, self._high))
            used += [mode.grid.parity for mode in modes if suits(mode, case.polarization)]
        return [parity for parity in every if any(within(own, parity) for own in used)] or every
