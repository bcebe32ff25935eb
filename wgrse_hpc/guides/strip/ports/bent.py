"""The modes of a bent strip."""

import math
from collections.abc import Callable
from copy import copy
from functools import lru_cache, partial

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.slants import reach_of
from wgrse_hpc.device.strips import cladding_eps
from wgrse_hpc.guides.bends.following import BentSpace, body_of, followed, margins_of
from wgrse_hpc.guides.bends.table import BentMode, Description, table_of
from wgrse_hpc.guides.mode_shapes import ModeShapes
from wgrse_hpc.guides.mode_table import ModeTable
from wgrse_hpc.guides.strip.checks import check_axes
from wgrse_hpc.guides.strip.ports.choice import Request, in_order, suits
from wgrse_hpc.guides.strip.ports.grids import Grids
from wgrse_hpc.guides.strip.ports.mode import Mode, of_unit_power, with_usual_sign
from wgrse_hpc.guides.strip.ports.survey import SURVEY_DIGITS, rough_modes
from wgrse_hpc.guides.strip.section.form import a_form, b_form
from wgrse_hpc.guides.strip.section.grid import Grid
from wgrse_hpc.guides.strip.section.line import WHOLE, Axis
from wgrse_hpc.guides.strip.section.sparse import resolvent_of
from wgrse_hpc.units import Array, wavenumber

_COARSE_DIGITS, _MOST_DIGITS = 3.0, 8.5
_FAINT_LOSS, _TAIL_DIGITS = 2e-5, 10.0  # in Im n_eff; so that a loss of 1e-9 has two digits
_SLOWEST_SHARE = 0.3  # of a straight mode's decay rate, which a bend lowers on its outer side
_SPARE_DIGITS = 0.3  # that save a level where a mode radiates much


class _BentGrid(BentSpace):
    """Of one parity about a mirror plane in x."""

    def __init__(
        self,
        grids: Grids,
        parity: int,
        n_eff: Array,
        curvature: float,
        energy: float,
        digits: float,
    ) -> None:
        self._section, axes = grids.section, _axes(grids, parity, n_eff, curvature, energy, digits)
        self._finer = partial(_BentGrid, grids, parity, curvature=curvature, energy=energy)
        self.grid = lru_cache(maxsize=2)(
            partial(Grid, axes[0], axes[1], (parity, WHOLE), grids.shear)
        )
        self.size, self._plain = self.grid(0.0).size, self.grid(0.0)

    def finer(self, n_eff: Array, digits: float) -> "_BentGrid":
        return self._finer(n_eff, digits=digits)

    def forms(self, curvature: float, energy_ev: float, vectors: Array) -> tuple[Array, Array]:
        at = self.grid(curvature), self._section, energy_ev, self._plain.fields(vectors)
        return -a_form(*at) / wavenumber(energy_ev) ** 2, b_form(*at).flat

    def resolvent(
        self, curvature: float, energy_ev: float, n_eff2: complex
    ) -> Callable[[Array], Array]:
        beta2 = wavenumber(energy_ev) ** 2 * n_eff2
        solve = resolvent_of(self.grid(curvature), self._section, energy_ev, beta2)

        def response(loads: Array) -> Array:
            """With no load on w, which follows from e in every mode."""
            given = self._plain.fields(loads)
            return solve(given._replace(w=0 * given.w)).flat

        return response

    def loads_from(self, other: "_BentGrid", vectors: Array) -> Array:
        fields = (other._plain.fields(vector[None]) for vector in vectors)
        return self.loads_of([Mode(1.0, other._plain, own) for own in fields])

    def loads_of(self, modes: list[Mode]) -> Array:
        return np.vstack([mode.currents(self._plain, 1.0).flat for mode in modes])


def _axes(
    grids: Grids, parity: int, n_eff: Array, curvature: float, energy_ev: float, digits: float
) -> list[Axis]:
    """Along x and along y, for these modes."""
    k0, mesher = wavenumber(energy_ev), grids.mesher(grids.section, energy_ev, digits)
    mesher.edges = x, y = mesher.edges[0], mesher.edges[1]._replace(plane=None)
    cladding = math.sqrt(max(cladding_eps(grids.bare, energy_ev), 1))
    lines = (grids.bare_light_line(own, energy_ev) for own in grids.parities if own[0] == parity)
    line, reach = max(math.sqrt(max(lines)), cladding), reach_of(grids.drawn)
    ends = y.places[0] - reach, y.places[-1] + reach
    margins = margins_of(n_eff, (line, line, cladding), ends, k0, curvature, digits + 0.5)
    in_cladding, sideways = (k0 * np.sqrt(np.abs(n_eff**2 - n**2)) for n in (cladding, line))
    clear = body_of(in_cladding.min(), k0)
    window = (
        (x.places[0] - clear, x.places[-1] + clear),
        (ends[0] - margins.outer, ends[1] + margins.inner),
    )
    # What the absorbers reflect of a tail passes for loss, so a faint loss needs better ones.
    for_tails = copy(mesher)
    if digits > _COARSE_DIGITS and np.abs(n_eff.imag).min() < _FAINT_LOSS:
        for_tails.digits = _TAIL_DIGITS + digits / 4
    travel, slowest = margins.outer + margins.scaled, _SLOWEST_SHARE * sideways.min()
    frame = for_tails.open_axes(travel, window, digits, slowest, None, (margins.scaled, 0.0))

    def light(along: int, low: float, high: float) -> float:
        """Radiation goes up, down and outwards, but on the inner side there are only tails."""
        places = mesher.edges[along].places
        if places[0] < (low + high) / 2 < places[-1] or grids.leaks:
            return mesher.steepest
        return float(in_cladding.max() * (high <= places[0]) if along else k0 * cladding)

    axes = []
    for along, (edges, axis) in enumerate(zip((x, y), frame)):
        mesh = axis.unfolded().mesh
        reaches = edges.places[0] - mesh[0].low, mesh[-1].high - edges.places[-1]
        own = mesher.axis(edges, reaches, axis[1:3], True, partial(light, along))
        axes.append(own._replace(scaled=axis.scaled))
    check_axes(*axes)
    return axes


def bent_table(case: Case, request: Request, curvature: float) -> ModeTable:
    """Of the case's left lead."""
    section, energy, k0 = case.device.left, request.span[0], wavenumber(request.span[0])
    rough = request.nearest(section, energy) if request.near else rough_modes(section, energy)
    straight = in_order([*rough])
    ports = [mode for mode in straight if suits(mode, request.polarization)][: request.most]
    straight = ports + [mode for mode in straight if all(mode is not port for port in ports)]
    grids, classes = request.grids(section, SURVEY_DIGITS), []
    for parity in dict.fromkeys(mode.grid.parity[0] for mode in straight):
        numbers = np.flatnonzero([mode.grid.parity[0] == parity for mode in straight])
        own = [straight[number] for number in numbers]
        n_eff = np.array([mode.n_eff for mode in own])
        coarse = _BentGrid(grids, parity, n_eff, curvature, energy, _COARSE_DIGITS)
        classes.append(followed(coarse, n_eff**2, coarse.loads_of(own), numbers, curvature, energy))
    aim = _SPARE_DIGITS - math.log10(case.solver.tolerance)
    digits = np.arange(np.clip(aim, _COARSE_DIGITS + 1, _MOST_DIGITS - 1), _MOST_DIGITS + 0.1)

    def as_mode(found: BentMode) -> Mode:
        grid = found.space.grid(curvature)
        mode = of_unit_power(grid, grid.fields(found.vector[None]), found.n_eff**2, k0)
        return with_usual_sign(mode, section)

    def described(found: list[BentMode]) -> Description:
        modes = [*map(as_mode, found)]
        shapes = ModeShapes(
            lambda x, y: np.stack([mode.sampled(k0, x, y) for mode in modes], axis=1),
            lambda: np.array([mode.core_share(grids.section, energy) for mode in modes]),
        )
        areas = np.array([mode.effective_area_nm2(k0) / 1e6 for mode in modes])
        return Description(shapes, np.array([mode.te_fraction() for mode in modes]), areas)

    is_port = np.arange(len(straight)) < len(ports)
    return table_of(case, curvature, classes, digits.tolist(), is_port, described)
