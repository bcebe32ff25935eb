"""The power that the layers absorb, integrated from the field."""

import math
from collections.abc import Iterable

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.strips import ingredients_of
from wgrse_hpc.modal.ports import WEAK_ABSORPTION
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array


def absorbs_without_end(case: Case) -> bool:
    """In a lead or an endless medium, where no integral over the layers would hold it all."""
    device = case.device
    endless = [section.materials[face] for section in device.sections for face in (0, -1)]
    return any(
        np.abs(np.imag(material.eps(case.energy_ev))).max() > WEAK_ABSORPTION
        for material in (*endless, *ingredients_of(device.left), *ingredients_of(device.right))
    )


def absorbed(solution: FieldSolution, stretches: Iterable[LayerField | CellField]) -> float:
    """The fraction of the first input's power that these layers and cells absorb.

    It is the imaginary part of the weak form on the field: in TE, k0² ∫ Im ε |u|² dx dz.
    """
    return math.fsum(
        _in_cells(solution, each) if isinstance(each, CellField) else _in_layers(solution, each)
        for each in stretches
    )


def _in_cells(solution: FieldSolution, stretch: CellField) -> float:
    total, basis = 0.0, solution.basis
    for element, values in stretch.solved.in_elements(stretch.traces[:, :, 0]):
        matrix = element.matrix(basis.energy_ev, basis.polarization == "TM")
        total -= np.vdot(values, matrix.imag @ values).real if np.iscomplexobj(matrix) else 0
    return total


def _in_layers(solution: FieldSolution, stretch: LayerField) -> float:
    """∫ (u* Im K u - u'* Im B u') dz, with the weak form's matrices K and B."""
    section, length, energy = stretch.section, stretch.part.length, solution.basis.energy_ev
    if stretch.side or not any(np.imag(m.eps(energy)) for m in ingredients_of(section)):
        return 0.0
    stiffness, mass = solution.basis.pencil(section, absorbers=False)
    assert mass is not None
    shapes, kappa = solution.expansion.states.vectors @ stretch.modes.field, stretch.modes.kappa
    of_field = shapes.conj().T @ stiffness.imag @ shapes
    of_slope = (shapes * kappa).conj().T @ mass.imag @ (shapes * kappa)
    mine, other = -1j * kappa.conj()[:, None], 1j * kappa
    alike = (of_field - of_slope) * overlap(mine + other, 0 * other, length)
    opposed = (of_field + of_slope) * overlap(mine, other, length)
    waves = (stretch.forward[:, :, 0], stretch.backward[:, :, 0])
    return float(sum(np.vdot(a, alike @ a + opposed @ b) for a, b in (waves, waves[::-1])).real)


def overlap(first: Array, second: Array, length: float) -> Array:
    """∫ exp(first z + second (length - z)) dz from 0 to `length`.

    The rates are broadcast together. The larger exponential is factored out, so that nothing
    overflows or cancels.
    """
    swap = first.real > second.real
    slower, gap = np.where(swap, first, second), np.where(swap, second - first, first - second)
    gap = np.where(gap == 0, -1e-30, gap)
    return np.exp(slower * length) * np.expm1(gap * length) / gap
