"""Refuses the planar cases that cannot be answered, before any work."""

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import cladding_along
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.kind import USE_NUMERICAL
from wgrse_hpc.guides.meshing.checks import check_cells, check_width
from wgrse_hpc.guides.planar.analytic.basis import obstacle
from wgrse_hpc.guides.planar.analytic.graded import step_count
from wgrse_hpc.guides.planar.discretisations import elements_expected
from wgrse_hpc.guides.radiation.checks import check_beam, check_far_field
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array


def check_basis(case: Case) -> None:
    check_width(case)
    _check_steps(case)
    if case.solver.basis == "numerical":
        check_cells(case, lambda *at: elements_expected(case, *at))
    elif problem := obstacle(case):
        raise WgrseError(f'solver.basis = "analytic" cannot do {problem}; {USE_NUMERICAL}')


def _eps(case: Case, material: Material) -> Array:
    return np.atleast_1d(material.eps(case.energy_ev))


def check_options(case: Case) -> None:
    for beam in case.beams if not case.device.bends else ():
        faces = () if beam.is_axial else beam.faces
        runs = cladding_along(case.device, *faces) if faces else getattr(case.device, beam.side)
        check_beam(case, beam, runs.materials)
    if case.radiates:
        check_far_field(case)
    if case.solver.guided_only:
        _check_guided_only(case)


def _check_steps(case: Case) -> None:
    top = float(case.energy_ev.max())
    steps = sum(step_count(layer, top, 3) for layer in case.device.graded)
    if steps > limits.LAYERS / 10:
        raise WgrseError(
            f"device.layers: the graded layers need over {limits.LAYERS // 10} steps at "
            f"{top:g} eV, which is the limit; check their length_nm"
        )


def _check_guided_only(case: Case) -> None:
    device = case.device
    lossy = any(np.any(_eps(case, material).imag) for material in device.materials)
    if (
        case.polarization != "TE"
        or lossy
        or device.graded
        or device.cells
        or case.radiates
        or any(section.cladding_edges or not section.edges for section in device.sections)
        or {device.left, device.right} != {device.plain}
    ):
        raise WgrseError(
            "solver.guided_only = true needs TE, lossless materials, uniform layers, and the plain "
            "guide as both leads; and no stack, endless region, beam or output.radiation"
        )
