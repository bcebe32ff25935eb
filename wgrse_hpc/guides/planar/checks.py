"""Refuses the planar cases that cannot be answered, before any work."""

from itertools import pairwise

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.geometry import cladding_along, layer_count
from wgrse_hpc.device.outline import outline
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.kind import USE_NUMERICAL
from wgrse_hpc.guides.planar.analytic.basis import obstacle
from wgrse_hpc.guides.planar.analytic.graded import step_count
from wgrse_hpc.guides.planar.price import elements_expected
from wgrse_hpc.guides.resolution import Resolution, aimed_digits
from wgrse_hpc.materials.models import Material
from wgrse_hpc.modal.ports import WEAK_ABSORPTION
from wgrse_hpc.units import Array, spoken, wavenumber

_FEW_EDGES = 100  # that are worth going through one by one
# A cell that is too large for these is refused; refinement may stop at finer ones.
_CHECKED_DIGITS = 5


def check_geometry(case: Case) -> None:
    if not outline(case.device).extent or _densest(case) <= 0:
        raise WgrseError("waveguide.core: there is no guided mode, as nothing here can guide one")
    _check_width(case)


def check_basis(case: Case) -> None:
    _check_width(case)
    if case.solver.basis == "numerical":
        _check_cells(case)
    elif problem := obstacle(case):
        raise WgrseError(f'solver.basis = "analytic" cannot do {problem}; {USE_NUMERICAL}')


def _eps(case: Case, material: Material) -> Array:
    return np.atleast_1d(material.eps(case.energy_ev))


def check_options(case: Case) -> None:
    for beam in case.beams:
        _check_beam(case, beam)
    if case.radiates:
        _check_far_field(case)
    if case.solver.guided_only:
        _check_guided_only(case)


def _check_beam(case: Case, beam: Beam) -> None:
    place, device = f"beams.{beam.name}.side = {beam.side!r}", case.device
    if beam.is_axial:
        media = getattr(device, beam.side).materials
        problem = "that lead must be one uniform medium, with x_nm = [-inf, inf]"
    else:
        media = cladding_along(device, beam.faces[0]).materials
        problem = "the endless medium there must be the same all along the device and its leads"
    if len(media) > 1:
        raise WgrseError(f"{place}: {problem}")
    eps = _eps(case, media[0])
    if np.abs(eps.imag).max() > WEAK_ABSORPTION or eps.real.min() <= 0:
        raise WgrseError(
            f"{place}: the beam would start in {case.place_of(media[0])}, which absorbs or is a "
            "metal; choose another side, or add lossless = true"
        )
    sizes = {"waist_nm": beam.waist_nm, "x_nm": beam.x_nm, "z_nm": beam.z_nm}
    for key, size in sizes.items():
        if abs(size) * _waves_per_nm(case) > limits.FAR_FIELD_WAVELENGTHS:
            raise WgrseError(
                f"beams.{beam.name}.{key} = {size:g}: above the limit of "
                f"{limits.FAR_FIELD_WAVELENGTHS} wavelengths"
            )


def _check_far_field(case: Case) -> None:
    length = case.device.body.length
    if length * _waves_per_nm(case) > limits.FAR_FIELD_WAVELENGTHS:
        raise WgrseError(
            f"device.layers: the device is {length:g} nm long, above the far field's limit of "
            f"{limits.FAR_FIELD_WAVELENGTHS} wavelengths"
        )
    if layer_count(case.device.body) > 5 * limits.LAYERS:
        raise WgrseError(
            f"device.layers: the far field's limit is {5 * limits.LAYERS} layers, with all periods"
        )
    for face in (0, -1):
        cladding_along(case.device, face)


def _waves_per_nm(case: Case) -> float:
    """In the densest endless medium."""
    media = (
        lead.materials[face] for lead in (case.device.left, case.device.right) for face in (0, -1)
    )
    densest = max(_eps(case, medium).real.max() for medium in media)
    return float(wavenumber(case.energy_ev.max()) * np.sqrt(max(densest, 0)) / (2 * np.pi))


def _densest(case: Case) -> float:
    return max(_eps(case, material).real.max() for material in case.device.materials)


def _optical_width(case: Case) -> float:
    """∫ n dx across the device, with the densest material that each x has anywhere along it."""
    shape = outline(case.device)
    low, high = shape.extent or (0, 0)
    if case.device.cells or len(shape.edges) > _FEW_EDGES:
        return float(np.sqrt(max(_densest(case), 0)) * (high - low))
    return sum(
        (b - a) * max(_eps(case, m).real.max(initial=0) for m in shape.materials(a, b)) ** 0.5
        for a, b in pairwise(shape.edges)
    )


def _check_width(case: Case) -> None:
    """A rough bound, which stops a width in the wrong unit before anything is sized to it."""
    edges, top = outline(case.device).extent or (0, 0), float(case.energy_ev.max())
    width = edges[-1] - edges[0]
    if wavenumber(top) * _optical_width(case) / 2 > limits.NUMERICAL_ORDER:
        raise WgrseError(
            f"waveguide.thickness_nm and sections span {width:g} nm, which at {spoken(top)} needs "
            f"matrices of order above the limit of {limits.NUMERICAL_ORDER}; check their units, "
            f"and those of sweep.{case.quantity}"
        )
    steps = sum(step_count(layer, top, 3) for layer in case.device.graded)
    if steps > limits.LAYERS / 10:
        raise WgrseError(
            f"device.layers: the graded layers need over {limits.LAYERS // 10} steps at "
            f"{top:g} eV, which is the limit; check their length_nm"
        )


def _check_cells(case: Case) -> None:
    second = Resolution(min(aimed_digits(case.solver.tolerance), _CHECKED_DIGITS), 1)
    for cell in case.device.cells:
        count = elements_expected(case, cell, float(case.energy_ev.max()), second)
        if count > limits.CELL_ELEMENTS:
            raise WgrseError(
                f"device.layers: {cell.length:g} nm of shapes or grading with no uniform stretch "
                f"need about {count:.0f} elements, above the limit of {limits.CELL_ELEMENTS}; "
                "check their units, or give them fewer vertices"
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
