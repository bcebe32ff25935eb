"""Strip guides: cross-sections of rectangles, in three dimensions."""

import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.device.geometry import SIDES, PortChoice
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.dipoles import Emitted
from wgrse_hpc.guides.discretisation import Discretisation
from wgrse_hpc.guides.economy import Economy
from wgrse_hpc.guides.far_field import Radiation
from wgrse_hpc.guides.kind import Kind
from wgrse_hpc.guides.mode_table import ModeTable
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution, aimed_digits, field_needs
from wgrse_hpc.guides.strip import checks
from wgrse_hpc.guides.strip.discretisation import StripDiscretisation
from wgrse_hpc.guides.strip.field import StripSampler
from wgrse_hpc.guides.strip.light.responses import Responses
from wgrse_hpc.guides.strip.ports import notes
from wgrse_hpc.guides.strip.ports.bent import bent_table
from wgrse_hpc.guides.strip.ports.choice import Request
from wgrse_hpc.guides.strip.ports.port_set import StripPorts, lead_and_arms, ports_of
from wgrse_hpc.guides.strip.ports.table import mode_table
from wgrse_hpc.guides.strip.segments.extent import mirror_planes
from wgrse_hpc.guides.strip.segments.families import likeness
from wgrse_hpc.guides.variation import Adjoint, Variation
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import Array

_LEAST_PORT_DIGITS, _MOST_PORT_DIGITS = 5.0, 8.0  # of the ports' n_eff


def _responses(solution: FieldSolution) -> Responses:
    """The variants of a scan share them."""
    return solution.expansion.recall(Responses, lambda: Responses(solution))


class Strip(Kind):
    name, across = "strip", "xy"
    how_to_guide = (
        "waveguide.core must have a higher index than its claddings, and be wide and thick enough "
        "to lie above the modes of any slab beside it. For a mode that leaks, set "
        "device.n_eff_near"
    )
    field_tolerance = 3e-2  # a field is right only to the root of the error of S
    field_unit_name = "/√(width × thickness)"
    # A fit costs as much as many solves, and beside it the joins of a dense sweep cost nothing.
    economy = Economy(
        close_ratio=1.08,
        most_close=33,  # more would be interpolated
        interval_factor=3.0,
        segment_factor=0.1,
        phase_share=0.38,
        searches_together=False,
        reduction_share=0.01,
        probes=3,  # its modes are followed along the sweep, which meets every cut-off
        whole_variants=2.7,
        variant_cost=0.03,
        radiating_share=0.01,  # its round-off would hide fainter tails of a resonance in any case
        gains_by_threads=False,
        pilot_order=200,
        task_entries=2**22,
        ranks_solve_leads=True,
    )
    is_fitted = has_te_fraction = is_sized_by_unknowns = has_aperture = True
    pole_tolerance = 1e-3  # which gives Q to a tenth at worst
    sharp_pole_share = 1.0  # an atom more of width moves a pole farther
    fewest_digits, fewest_pole_digits = 2.5, 3.0  # its meshes aim a digit higher
    study_digits, study_tolerances = (2.0, 2.5, 3.0, 3.5, 4.0), (3e-6, 1e-4)

    @property
    def components(self) -> tuple[str, ...]:
        return "E_x", "E_y", "E_z"

    def check_geometry(self) -> None:
        checks.check_geometry(self.case)

    def ports(self, section: Section, energy_ev: float, choice: PortChoice) -> StripPorts:
        """Only the modes that make the device's own ports are followed, whatever the `choice`."""
        return ports_of(section, energy_ev, self._request(), self.case.device.ports)

    def cutoffs(self, section: Section, probes: tuple[float, ...]) -> Sequence[float]:
        """Of a lead and its arms, and not of an arm's section, which need not be solved again."""
        device = self.case.device
        if section not in (device.left, device.right):
            return []
        lead, arms = lead_and_arms(section, self._request(), device.ports)
        found = [
            energy for guide in (lead, *(arm.lead for arm in arms)) for energy in guide.cutoffs
        ]
        return [energy for energy in found if probes[0] < energy < probes[-1]]

    def discretised(
        self, low: float, high: float, resolution: Resolution, needs: FieldNeeds
    ) -> StripDiscretisation:
        return self.refined(None, low, high, resolution, needs)

    def refined(
        self,
        coarser: Discretisation | None,
        low: float,
        high: float,
        resolution: Resolution,
        needs: FieldNeeds,
    ) -> StripDiscretisation:
        assert isinstance(coarser, StripDiscretisation | None)

        def own_ports(section: Section, energy_ev: float) -> StripPorts:
            device = self.case.device
            if section not in (device.left, device.right):  # it has no ports, so spare the search
                section = Section((), section.materials[:1])
            return self.ports(section, energy_ev, device.ports)

        return StripDiscretisation(self.case, low, high, resolution, needs, own_ports, coarser)

    def sampler(
        self, solution: FieldSolution, x_nm: Array, y_nm: Array | None = None
    ) -> StripSampler:
        assert y_nm is not None
        return StripSampler(solution, x_nm, y_nm)

    @property
    def field_unit(self) -> float:
        guide = self.case.plain["waveguide"]
        return (guide["thickness_nm"] * guide["width_nm"]) ** -0.5

    @property
    def n_eff_error(self) -> float:
        return 10 ** -self._request().digits

    def check_basis(self) -> None:
        super().check_basis()
        checks.check_geometry(self.case)
        top, second = (
            float(self.case.energy_ev.max()),
            Resolution(aimed_digits(self.case.solver.tolerance, self.fewest_digits), 1),
        )
        self.check_options()
        for segment in self.discretised(
            top, top, second, field_needs(self.case)
        ).partition.segments:
            checks.check_axes(*segment.axes)

    def likeness(self) -> Hashable:
        device = self.case.device
        return device.body if self.case.needs_field else likeness(device)

    def check_options(self) -> None:
        if self.case.solver.guided_only:
            self.refuse("solver.guided_only")
        if self.case.radiates:
            checks.check_light(self.case)

    def leaving(self, solution: FieldSolution, resolution: Resolution) -> Array:
        responses = _responses(solution)
        rows = [responses.beams[beam] for beam in self.case.beams]
        return np.array(rows + (responses.radiated if self.case.radiation else []))

    def hidden_error(self, solution: FieldSolution) -> float:
        responses = _responses(solution)
        imbalance = responses.imbalance(solution.s_matrix) if self.case.radiation else 0.0
        return max(imbalance, responses.beyond_the_mesh)

    def emitted(self, solution: FieldSolution, resolution: Resolution) -> Emitted:
        return _responses(solution).emitted()

    def radiation(
        self,
        solution: FieldSolution,
        inputs: Array,
        resolution: Resolution,
        na: float | None = None,
    ) -> Radiation:
        responses, side = _responses(solution), SIDES[not inputs[: solution.left_ports].any()]
        beams = [abs(responses.beams[beam] @ inputs[:, 0]) ** 2 for beam in self.case.beams]
        return responses.far_from_ports(inputs).radiation(side, na, beams)

    def dipole_radiation(
        self, solution: FieldSolution, resolution: Resolution, na: float | None
    ) -> Radiation:
        return _responses(solution).far_from(*self.case.dipoles).radiation("left", na, [])

    def field_of(
        self, solution: FieldSolution, source: Beam | Dipole, across: Sequence[Array], z: Array
    ) -> Array:
        return _responses(solution).field(source, across[0], across[1], z).reshape(-1, len(z))

    def beam_pair_needs(self, needs: FieldNeeds, tolerance: float) -> FieldNeeds:
        if len({beam.is_axial for beam in needs.beams}) > 1:
            self.refuse("a circuit model with beams both at a facet and from above or below")
        return FieldNeeds(beams=needs.beams, beam_pairs=True)

    def between_beams(self, solution: FieldSolution, resolution: Resolution) -> Array:
        return _responses(solution).between_beams()

    def adjoint(self, variation: Variation | None) -> Adjoint:
        from wgrse_hpc.guides.strip.adjoint.derivatives import StripAdjoint  # few runs need it

        return StripAdjoint(self.case, variation)

    def adjoint_by_bias(self) -> Adjoint:
        return self.adjoint(None)

    def port_notes(self) -> Iterator[str]:
        return notes.port_notes(self.case)

    def mode_table(self, section: Section, energy_ev: float) -> ModeTable:
        lows, highs = zip(*(material.range_ev for material in self.case.device.materials))
        request = self._request_at(energy_ev)
        return mode_table(section, request, self.case.solver.tolerance, (max(lows), min(highs)))

    def bent_modes(self, section: Section, energy_ev: float, curvature: float) -> ModeTable:
        return bent_table(self.case, self._request_at(energy_ev), curvature)

    def _request_at(self, energy_ev: float) -> Request:
        self.check_geometry()
        ports = self.case.device.ports
        most = None if ports.arms else ports.modes
        return self._request()._replace(span=(energy_ev, energy_ev), most=most)

    def _request(self) -> Request:
        case = self.case
        digits = min(
            max(1 - math.log10(case.solver.tolerance), _LEAST_PORT_DIGITS), _MOST_PORT_DIGITS
        )
        span = float(case.energy_ev.min()), float(case.energy_ev.max())
        planes = mirror_planes(case.device)
        choices = case.solver.eigensolver, planes, case.device.ports.n_eff_near
        return Request(span, case.polarization, None, digits, *choices)
