"""What a user should know about the ports that a round lead turned out to have."""

from collections.abc import Iterator

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import first_few
from wgrse_hpc.guides.round.ports.port_set import RoundPorts, ports_of
from wgrse_hpc.guides.round.rings import Light, rings_of
from wgrse_hpc.units import wavenumber


def port_notes(case: Case) -> Iterator[str]:
    """Judged at the sweep's highest energy."""
    yield from stray_first_ports(case)
    for name, ports in _leads(case, float(case.energy_ev.max())):
        if ports.count:
            yield f"the ports of {name} are {first_few(ports.names[: ports.count], 8)}"


def stray_first_ports(case: Case) -> Iterator[str]:
    """A coating that is denser than the core guides modes of its own, and they come first."""
    device, energy = case.device, case.middle_energy_ev
    core = rings_of(device.plain, energy).eps[0].real
    for lead in () if device.ports.n_eff_near else {device.left, device.right}:
        rings = rings_of(lead, energy)
        densest = int(np.argmax(rings.eps.real))
        shell = 0 < densest < len(rings.radii) and rings.radii[densest] in lead.cladding_edges
        small = wavenumber(energy) * max(rings.radii, default=0) < limits.NUMERICAL_ORDER / 4
        if shell and small and rings.eps.real.min() > 0:
            n_eff = ports_of(lead, energy, Light.of(case), device.ports).n_eff.real
            if len(n_eff) and n_eff[0] ** 2 > core > rings.eps[1].real:
                yield (
                    f"port 1, with n_eff {n_eff[0]:.6g}, lives in the shell that ends at r = "
                    f"{rings.radii[densest]:g} nm, and not in the core. Make that shell endless, "
                    "or set device.modes and device.n_eff_near"
                )


def _leads(case: Case, energy_ev: float) -> Iterator[tuple[str, RoundPorts]]:
    device = case.device
    names = {device.left: "the left lead", device.right: "the right lead"}
    for section, name in names.items():
        ports = ports_of(section, energy_ev, Light.of(case), device.ports)
        yield name if len(names) > 1 else "each lead", ports
