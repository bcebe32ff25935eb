"""The entries of a circuit model from beam to beam. A result holds none, so they are solved."""

import warnings

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import AccuracyWarning
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import Resolution, field_needs
from wgrse_hpc.interpolation import chebyshev
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.solver import intervals, refinement
from wgrse_hpc.solver.sampling import panel_count
from wgrse_hpc.units import Array

# A beam along the axis is made of waves that graze the claddings, for which they converge slowly.
_TIGHTEST, _TIGHTEST_ALONG_AXIS = 1e-5, 1e-4


def between_beams(spectrum: Spectrum) -> Array:
    """As [finished point, beam out, beam in]."""
    found, worst = [], 0.0
    axial = any(beam.is_axial for beam in spectrum.case.beams)
    tolerance = max(spectrum.case.solver.tolerance, _TIGHTEST_ALONG_AXIS if axial else _TIGHTEST)
    for part in spectrum.combinations():
        energies, count = part.energy_ev[part.done], len(part.beams)
        found.append(np.zeros((len(energies), count, count), complex))
        for task in intervals.divide(part.case, energies, part.modes) if len(energies) else ():
            with blas_threads(1):
                answer = _refined(part.case, energies[task], tolerance)
            found[-1][task], worst = answer.values, max(worst, answer.error.max())
    if worst > tolerance:
        message = f"the entries from beam to beam have an estimated error of {worst:.1e}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return np.concatenate(found)


def _refined(case: Case, energies: Array, tolerance: float) -> refinement.Answer:
    needs, latest = kind_of(case).beam_pair_needs(field_needs(case), tolerance), list[Model]()

    def evaluate(resolution: Resolution, active: Array) -> refinement.Level | None:
        model = Model(case, energies[active], resolution, "lapack", needs, (), *latest)
        if model.past_limits:
            return None
        latest[:] = [model]

        def at(energy: float) -> Array:
            solution = FieldSolution(model.expansion(energy), model.items)
            return model.kind.between_beams(solution, resolution)

        values, lost, sampled = chebyshev.interpolated(
            lambda some: np.array([at(energy) for energy in some.tolist()]),
            energies[active],
            panel_count(model),
            tolerance / 5,
            tolerance,
        )
        return refinement.Level(
            values, model, lost, sampled, fit_error=model.discretisation.fit_error
        )

    start = refinement.first_resolution(case, tolerance)
    floor = refinement.round_off(case, energies[-1])
    return refinement.refine(evaluate, len(energies), start, tolerance, floor)
