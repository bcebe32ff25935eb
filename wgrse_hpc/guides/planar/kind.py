"""Planar guides: layers across x that are endless in y, in TE or in TM."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.device.geometry import PortChoice
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.adjoint.numbers import is_followed
from wgrse_hpc.guides.dipoles import LitByDipoles
from wgrse_hpc.guides.discretisation import Discretisation
from wgrse_hpc.guides.far_field import Radiation
from wgrse_hpc.guides.kind import Kind
from wgrse_hpc.guides.meshing.checks import check_geometry
from wgrse_hpc.guides.mode_shapes import ModeShapes
from wgrse_hpc.guides.mode_table import ModeTable
from wgrse_hpc.guides.planar import checks, slips
from wgrse_hpc.guides.planar.dipoles import LineSource, families
from wgrse_hpc.guides.planar.discretisations import AnalyticDiscretisation, NumericalDiscretisation
from wgrse_hpc.guides.planar.field import PlanarSampler
from wgrse_hpc.guides.planar.ports.cutoffs import cutoffs_of
from wgrse_hpc.guides.planar.ports.notes import port_notes
from wgrse_hpc.guides.planar.ports.port_set import Ports, ports_of
from wgrse_hpc.guides.planar.ports.shapes import shapes_of
from wgrse_hpc.guides.planar.radiation.beam_pairs import beam_to_beam
from wgrse_hpc.guides.planar.radiation.beam_source import BeamSource
from wgrse_hpc.guides.planar.radiation.claddings import claddings_of
from wgrse_hpc.guides.planar.radiation.far_field import radiation_of
from wgrse_hpc.guides.planar.radiation.patterns import leaving
from wgrse_hpc.guides.planar.side_ports import with_side_ports
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.variation import Adjoint, Variation
from wgrse_hpc.scattering.field_grid import on_grid
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import Array


class Planar(Kind):
    name, across = "planar", "x"
    has_side_ports = True
    how_to_guide = (
        "waveguide.core must have a higher index than both claddings, and be thick enough. Put a "
        "denser wafer beyond a buffer, as in below = [{ material = ..., thickness_nm = ... }, "
        "{ material = ... }]"
    )

    def __init__(self, case: Case) -> None:
        self.case, self.refinable = case, case.solver.basis == "numerical"

    def check_geometry(self) -> None:
        check_geometry(self.case)

    def ports(self, section: Section, energy_ev: float, choice: PortChoice) -> Ports:
        return ports_of(section, energy_ev, self.case.polarization, choice)

    def cutoffs(self, section: Section, probes: tuple[float, ...]) -> list[float]:
        return cutoffs_of(section, self.case.polarization, probes)

    def discretised(
        self, low: float, high: float, resolution: Resolution, needs: FieldNeeds
    ) -> Discretisation:
        if self.refinable:
            return NumericalDiscretisation(self.case, low, high, resolution, needs)
        return AnalyticDiscretisation(self.case, high, resolution)

    @property
    def components(self) -> tuple[str, ...]:
        return ("E_y" if self.case.polarization == "TE" else "H_y",)

    def sampler(
        self, solution: FieldSolution, x_nm: Array, y_nm: Array | None = None
    ) -> PlanarSampler:
        return PlanarSampler(solution, x_nm)

    def check_basis(self) -> None:
        checks.check_basis(self.case)

    def check_options(self) -> None:
        checks.check_options(self.case)

    def mode_shapes(self, section: Section, energy_ev: float) -> ModeShapes:
        ports = self.ports(section, energy_ev, self.case.device.ports)
        return shapes_of(ports, energy_ev, self.case.polarization == "TM")

    def bent_modes(self, section: Section, energy_ev: float, curvature: float) -> ModeTable:
        from wgrse_hpc.guides.planar.ports.bent import bent_table  # few runs need it

        ports = self.ports(section, energy_ev, self.case.device.ports)
        return bent_table(self.case, ports, energy_ev, curvature)

    def slips(self) -> Iterator[str]:
        return slips.slips_of(self.case)

    def port_notes(self) -> Iterator[str]:
        return port_notes(self.case)

    def leaving(self, solution: FieldSolution, resolution: Resolution) -> Array:
        return leaving(self.case, solution, resolution.angle_tolerance)

    def lit_by_dipoles(self, solution: FieldSolution) -> LitByDipoles:
        return LitByDipoles(solution, self.case.dipoles, families, partial(LineSource, solution))

    def with_side_ports(self, solution: FieldSolution) -> Array:
        device, energy_ev = self.case.device, solution.basis.energy_ev
        faces = zip(device.side_faces, device.leads[2:])
        return with_side_ports(
            solution, {face: self.ports(lead, energy_ev, device.ports) for face, lead in faces}
        )

    def radiation(
        self,
        solution: FieldSolution,
        inputs: Array,
        resolution: Resolution,
        na: float | None = None,
    ) -> Radiation:
        return radiation_of(self.case, solution, inputs, resolution.angle_tolerance)

    def field_of(
        self, solution: FieldSolution, source: Beam | Dipole, across: Sequence[Array], z: Array
    ) -> Array:
        if isinstance(source, Dipole):
            return super().field_of(solution, source, across, z)
        beyond = max(-z.min(), z.max() - self.case.device.body.length, 0)
        currents = BeamSource(
            solution, claddings_of(self.case, solution.basis.energy_ev), source, beyond
        )
        dark = np.zeros((len(solution.s_matrix), 1))
        return on_grid(solution, dark, self.sampler(solution, *across), z, currents)

    def between_beams(self, solution: FieldSolution, resolution: Resolution) -> Array:
        claddings = claddings_of(self.case, solution.basis.energy_ev)
        return beam_to_beam(solution, claddings, self.case.beams, resolution.digits)

    def adjoint(self, variation: Variation) -> Adjoint | None:
        from wgrse_hpc.guides.planar.adjoint import PlanarAdjoint  # few runs need it

        own = self.case, variation.jacobian
        return PlanarAdjoint(*own, len(variation.names)) if is_followed(*own) else None
