"""Round guides: rings about the axis, at one azimuthal order."""

from wgrse_hpc.device.geometry import PortChoice
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.kind import Kind
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.round.basis import RoundDiscretisation
from wgrse_hpc.guides.round.ports.port_set import RoundPorts, cutoffs_of, ports_of
from wgrse_hpc.guides.round.rings import Light


class Round(Kind):
    name = "round"
    how_to_guide = (
        "waveguide.core must have a higher index than the cladding, and be wide enough for this "
        "azimuthal_order. For a mode that leaks, set device.modes and device.n_eff_near; for a "
        "cavity without ports, use wgrse resonances"
    )

    def check_geometry(self) -> None:
        pass

    def ports(self, section: Section, energy_ev: float, choice: PortChoice) -> RoundPorts:
        return ports_of(section, energy_ev, Light.of(self.case), choice)

    def cutoffs(self, section: Section, probes: tuple[float, ...]) -> list[float]:
        return cutoffs_of(section, Light.of(self.case), probes)

    def discretised(
        self, low: float, high: float, resolution: Resolution, needs: FieldNeeds
    ) -> RoundDiscretisation:
        return RoundDiscretisation(self.case, low, high, resolution, needs)

    def sampler(self, solution, x_nm):
        raise NotImplementedError
