"""Round guides: rings about the axis, at one azimuthal order."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from wgrse_hpc.device.geometry import PortChoice
from wgrse_hpc.device.sections import Section
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.adjoint.numbers import is_followed
from wgrse_hpc.guides.dipoles import LitByDipoles
from wgrse_hpc.guides.far_field import Radiation
from wgrse_hpc.guides.kind import Kind
from wgrse_hpc.guides.meshing.checks import check_cells, check_geometry
from wgrse_hpc.guides.mode_shapes import ModeShapes
from wgrse_hpc.guides.radiation.checks import check_far_field
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.round.beams import AxialBeam, beam_to_beam, check_beams
from wgrse_hpc.guides.round.dipoles import RingSource, families
from wgrse_hpc.guides.round.discretisation import RoundDiscretisation, elements_expected
from wgrse_hpc.guides.round.far_field import RoundEmission
from wgrse_hpc.guides.round.field import RoundSampler
from wgrse_hpc.guides.round.ports import notes
from wgrse_hpc.guides.round.ports.port_set import RoundPorts, cutoffs_of, ports_of
from wgrse_hpc.guides.round.ports.shapes import shapes_of
from wgrse_hpc.guides.round.rings import Light
from wgrse_hpc.guides.variation import Adjoint, Variation
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import Array


class Round(Kind):
    name, across = "round", "r"
    field_unit_name = "/radius"
    has_axis = has_aperture = True
    dipole_floor = 0.1
    how_to_guide = (
        "waveguide.core must have a higher index than the cladding, and be wide enough for this "
        "azimuthal_order; a mode whose tail is over 10^4 wavelengths long counts as cut off. "
        "For a mode that leaks, set device.modes and device.n_eff_near; for a "
        "cavity without ports, use wgrse resonances"
    )

    def check_geometry(self) -> None:
        check_geometry(self.case)

    def ports(self, section: Section, energy_ev: float, choice: PortChoice) -> RoundPorts:
        if choice.arms:
            raise WgrseError(
                'device.ports = "arms": that is for planar guides; a round one has no arms'
            )
        return ports_of(section, energy_ev, Light.of(self.case), choice)

    def cutoffs(self, section: Section, probes: tuple[float, ...]) -> list[float]:
        return cutoffs_of(section, Light.of(self.case), probes)

    def discretised(
        self, low: float, high: float, resolution: Resolution, needs: FieldNeeds
    ) -> RoundDiscretisation:
        return RoundDiscretisation(self.case, low, high, resolution, needs)

    @property
    def components(self) -> tuple[str, ...]:
        return "E_r", "E_phi", "E_z"

    @property
    def field_unit(self) -> float:
        return 1 / self.case.device.half_thickness

    def sampler(
        self, solution: FieldSolution, x_nm: Array, y_nm: Array | None = None
    ) -> RoundSampler:
        return RoundSampler(solution, x_nm)

    def check_basis(self) -> None:
        super().check_basis()
        check_geometry(self.case)
        check_cells(self.case, lambda *at: elements_expected(self.case, *at))

    def check_options(self) -> None:
        case, device = self.case, self.case.device
        if case.solver.guided_only:
            self.refuse("solver.guided_only")
        if not case.radiates:
            return
        check_beams(case)
        check_far_field(case)
        for lead in (device.left, device.right):
            rates = self.ports(lead, case.middle_energy_ev, device.ports).decay_rates()
            if np.any(rates.real < np.abs(rates.imag)):
                self.refuse("[beams], the far field or output.radiation together with leaky ports")

    def mode_shapes(self, section: Section, energy_ev: float) -> ModeShapes:
        ports = self.ports(section, energy_ev, self.case.device.ports)
        n_eff = np.append(ports.used_n_eff, ports.other_bound)
        return shapes_of(section, energy_ev, Light.of(self.case), n_eff)

    def slips(self) -> Iterator[str]:
        return notes.stray_first_ports(self.case)

    def port_notes(self) -> Iterator[str]:
        return notes.port_notes(self.case)

    def leaving(self, solution: FieldSolution, resolution: Resolution) -> Array:
        emission = self.emission(resolution, None)
        amplitudes = emission.amplitudes(solution, np.eye(len(solution.s_matrix)))
        powers = [emission.powers(amplitudes)] * self.case.radiation
        return np.vstack([emission.into_beams(amplitudes), *powers])

    def lit_by_dipoles(self, solution: FieldSolution) -> LitByDipoles:
        driven = partial(families, Light.of(self.case))
        return LitByDipoles(solution, self.case.dipoles, driven, partial(RingSource, solution))

    def beam_pair_needs(self, needs: FieldNeeds, tolerance: float) -> FieldNeeds:
        case, digits = self.case, 1 - math.log10(tolerance)
        beams = (AxialBeam(case, beam, float(case.energy_ev.min())) for beam in case.beams)
        return needs._replace(x_nm=(max(beam.radius_nm(digits) for beam in beams),))

    def between_beams(self, solution: FieldSolution, resolution: Resolution) -> Array:
        case, energy_ev = self.case, solution.basis.energy_ev
        return beam_to_beam(solution, [AxialBeam(case, beam, energy_ev) for beam in case.beams])

    def radiation(
        self,
        solution: FieldSolution,
        inputs: Array,
        resolution: Resolution,
        na: float | None = None,
    ) -> Radiation:
        emission = self.emission(resolution, na)
        side = "left" if inputs[: solution.left_ports].any() else "right"
        return emission.radiation(emission.amplitudes(solution, inputs), side)

    def adjoint(self, variation: Variation) -> Adjoint | None:
        from wgrse_hpc.guides.round.adjoint import RoundAdjoint  # few runs need it

        own = self.case, variation.jacobian
        is_known = is_followed(*own) and not self.case.beams
        return RoundAdjoint(*own, len(variation.names)) if is_known else None

    def emission(self, resolution: Resolution, na: float | None) -> RoundEmission:
        return RoundEmission(self.case, resolution.angle_tolerance, na)
