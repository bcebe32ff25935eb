"""The derivatives of S and of the beams' amplitudes by the numbers of a case.

By reciprocity a port's adjoint field is its own forward field, and a beam's is that of the beam
coming in. If a number changes the weak form by δa, then δS_ij = -(i/2) δa(u_i, u_j).
"""

import copy

import numpy as np

from wgrse_hpc.case.template import Place
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.guides.adjoint.fields import STEP
from wgrse_hpc.guides.adjoint.numbers import VariedNumbers
from wgrse_hpc.guides.adjoint.weak_form import WeakForm
from wgrse_hpc.guides.planar.radiation.beam_source import BeamSource
from wgrse_hpc.guides.planar.radiation.claddings import claddings_of
from wgrse_hpc.guides.planar.radiation.patterns import Cladding, FarWaves, far_waves, into_beam
from wgrse_hpc.guides.planar.stresses import PlanarStresses
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.guides.variation import Outputs, Slopes
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array


class PlanarAdjoint(VariedNumbers):
    def derivatives(
        self, solution: FieldSolution, outputs: Outputs, resolution: Resolution
    ) -> Slopes:
        claddings = claddings_of(self.case, solution.basis.energy_ev)
        ports = len(solution.s_matrix)
        chosen = [beam for beam in self.case.beams if beam.name in outputs.beams]
        values = np.vstack([solution.s_matrix, np.zeros((len(chosen), ports))])
        found = {place: np.zeros_like(values) for place in self.places}
        for row, beam in enumerate(chosen or [None], ports):  # type: ignore[list-item]
            source = BeamSource(solution, claddings, beam) if beam else None
            stretches = list(solution.parts(np.eye(ports, ports + bool(beam)), source))
            for place, change in (
                WeakForm(solution, self, PlanarStresses(solution), source)
                .changes(stretches)
                .items()
            ):
                found[place][:ports] = -0.5j * change[:ports, :ports]
                found[place][row : row + 1] = -0.5j * change[ports:, :ports][: len(values) - row]
            if beam:
                values[row], own = _of_beam(
                    solution, stretches, self, beam, resolution.angle_tolerance
                )
                for place, change in own:
                    if place in found:
                        found[place][row] += change[:ports]
        return self.by_variables(values, found)


def _of_beam(
    solution: FieldSolution,
    stretches: list[LayerField | CellField],
    numbers: VariedNumbers,
    beam: Beam,
    tolerance: float,
) -> tuple[Array, list[tuple[Place, Array]]]:
    """Its amplitude, and how its own weights change while the field stays."""
    energy, layout, ports = solution.basis.energy_ev, numbers.layout, len(solution.s_matrix)
    claddings = claddings_of(numbers.case, energy)

    def patterns(through: list[Cladding]) -> list[FarWaves]:
        return far_waves(solution, stretches, through, [beam], 0, tolerance)

    def with_cladding(face: int, **changes: object) -> Array:
        through = list(claddings)
        through[face] = copy.copy(through[face])
        through[face].change(**changes)  # type: ignore[arg-type]
        return into_beam(solution, patterns(through), beam)

    found, changes = patterns(claddings), []
    for key, step in (
        ("x_nm", 1e-2),
        ("z_nm", 1e-2),
        ("angle_deg", 1e-4),
        ("waist_nm", STEP * beam.waist_nm),
    ):
        terms = [term for term in numbers.beam_terms(beam, key) if term[0] in numbers.places]
        if terms:
            moved = (
                beam._replace(**{key: getattr(beam, key) + change}) for change in (step, -step)
            )
            ahead, behind = (into_beam(solution, found, each) for each in moved)
            changes += [(place, factor * (ahead - behind) / (2 * step)) for place, factor in terms]
    for face in beam.faces:
        media = claddings[face].media
        for index, edge in enumerate(media.edges):
            before = [
                term
                for layer, end in zip(layout.layers, layout.bounds[1:])
                if end < edge + 1e-5
                for term in layer.length_terms
                if term[0] in numbers.places
            ]
            if before:
                shift = 1e-3 * np.eye(len(media.edges))[index]
                ahead, behind = (
                    with_cladding(face, edges=media.edges + way * shift) for way in (1, -1)
                )
                changes += [(place, factor * (ahead - behind) / 2e-3) for place, factor in before]
        for place, slopes in numbers.cladding_slopes(energy, face, media.edges).items():
            step = 1e-5 / np.abs(slopes).max()
            ahead, behind = (
                with_cladding(face, eps=claddings[face].eps + way * step * slopes)
                for way in (1, -1)
            )
            changes.append((place, (ahead - behind) / (2 * step)))
    return into_beam(solution, found, beam)[:ports], changes
