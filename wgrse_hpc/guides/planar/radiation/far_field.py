"""Where the power of one mode goes, that does not stay guided."""

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.far_field import Pattern, Radiation, pattern_of
from wgrse_hpc.guides.planar.radiation.absorption import absorbed, absorbs_without_end
from wgrse_hpc.guides.planar.radiation.claddings import claddings_of
from wgrse_hpc.guides.planar.radiation.patterns import FarWaves, far_waves, into_beam
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import Array

_FINER = 3.0  # than the power needs, for the peak and the picture


def radiation_of(case: Case, solution: FieldSolution, inputs: Array, tolerance: float) -> Radiation:
    parts, claddings = list(solution.parts(inputs)), claddings_of(case, solution.basis.energy_ev)
    found = far_waves(solution, parts, claddings, case.beams, _FINER, tolerance)
    down, up = (pattern_of(each.angles, each.weights, each.amplitudes) for each in found)
    way = 1 if inputs[: solution.left_ports].any() else -1
    return Radiation(
        down,
        up,
        facet=None if solution.leads[way > 0].edges else _beyond_facet(found, way),
        absorbed=None if absorbs_without_end(case) else absorbed(solution, parts),
        beams=[abs(into_beam(solution, found, beam)[0]) ** 2 for beam in case.beams],
    )


def _beyond_facet(patterns: list[FarWaves], way: int) -> Pattern:
    halves = []
    for each, sign in zip(patterns, (-1, 1)):
        onward = way * each.angles > 0
        from_axis = sign * (np.pi / 2 - way * each.angles[onward])
        halves.append((from_axis, each.weights[onward], each.amplitudes[onward]))
    angles, weights, amplitudes = (np.concatenate(column) for column in zip(*halves))
    rising = np.argsort(angles)
    return pattern_of(angles[rising], weights[rising], amplitudes[rising])
