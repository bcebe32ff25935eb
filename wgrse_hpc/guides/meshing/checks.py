"""Refuses a device that cannot guide, or whose meshes would be too large."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.outline import outline
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.resolution import Resolution, aimed_digits
from wgrse_hpc.units import spoken, wavenumber

_FEW_EDGES = 100  # that are worth going through one by one
# A cell that is too large for these is refused; refinement may stop at finer ones.
_CHECKED_DIGITS = 5


def check_geometry(case: Case) -> None:
    if not outline(case.device).extent or _densest(case) <= 0:
        raise WgrseError("waveguide.core: there is no guided mode, as nothing here can guide one")
    check_width(case)


def _densest(case: Case) -> float:
    return max(np.max(np.real(material.eps(case.energy_ev))) for material in case.device.materials)


def _optical_width(case: Case) -> float:
    """∫ n dx across the device, with the densest material that each x has anywhere along it."""
    shape = outline(case.device)
    low, high = shape.extent or (0, 0)
    if case.device.cells or len(shape.edges) > _FEW_EDGES:
        return float(np.sqrt(max(_densest(case), 0)) * (high - low))
    return sum(
        (b - a)
        * max(np.max(np.real(m.eps(case.energy_ev)), initial=0) for m in shape.materials(a, b))
        ** 0.5
        for a, b in pairwise(shape.edges)
    )


def check_width(case: Case) -> None:
    """A rough bound, which stops a width in the wrong unit before anything is sized to it."""
    edges, top = outline(case.device).extent or (0, 0), float(case.energy_ev.max())
    width = edges[-1] - edges[0]
    if wavenumber(top) * _optical_width(case) / 2 > limits.NUMERICAL_ORDER:
        raise WgrseError(
            f"waveguide.{case.core_key} and sections span {width:g} nm, which at {spoken(top)} "
            f"needs matrices of order above the limit of {limits.NUMERICAL_ORDER}; check their "
            f"units, and those of sweep.{case.quantity}"
        )


def check_cells(case: Case, elements: Callable[[Cell, float, Resolution], float]) -> None:
    """`elements` says how many a cell will have at an energy."""
    second = Resolution(min(aimed_digits(case.solver.tolerance), _CHECKED_DIGITS), 1)
    for cell in case.device.cells:
        count = elements(cell, float(case.energy_ev.max()), second)
        if count > limits.CELL_ELEMENTS:
            raise WgrseError(
                f"device.layers: {cell.length:g} nm of shapes or grading with no uniform stretch "
                f"need about {count:.0f} elements, above the limit of {limits.CELL_ELEMENTS}; "
                "check their units, or give them fewer vertices"
            )
