"""Finds the guided modes of a section roughly, from the top down, and only as far as asked.

A mode's height is its n_eff² above the light line. The heights are searched band by band.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import Column, columns_of, ingredients_of
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.strip.ports.arnoldi import Arnoldi, random_loads
from wgrse_hpc.guides.strip.ports.grids import Grids, light_line
from wgrse_hpc.guides.strip.ports.mode import Mode, ritz_modes, shares_within
from wgrse_hpc.guides.strip.section.grid import Grid, grid_of, joined
from wgrse_hpc.guides.strip.section.mesher import WEAKEST_DECAY
from wgrse_hpc.guides.strip.section.sparse import resolvent_of
from wgrse_hpc.materials.models import Energies, Material
from wgrse_hpc.modal.grouping import clusters
from wgrse_hpc.units import Array, spoken, wavenumber

LEAST_HEIGHT = WEAKEST_DECAY**2
SURVEY_DIGITS = 3.5
_RESIDUAL = 1e-4  # a Rayleigh quotient then errs by its square, far less than the grid does
_WEAK_LOSS = 0.02  # of the contrast; less moves no mode far from where it is without loss
_MOST_STEPS = 60  # of Arnoldi's; each gains a factor of about 2 at a band's edge, and often more
# A counted band is cut until its heights differ by a factor of 2 and it holds a few modes; or until
# some cuts in a row have not parted its modes, which then converge together in a few steps.
_COUNTED_RATIO, _FEW_MODES, _VAIN_CUTS, _CLUSTER_RATIO = 2.0, 4, 4, 1.02
_WIDEST_CUT = 8.0  # ratio of the heights in the upper part
# An uncounted one is wide, with its shift where both edges converge alike. Even a mode on an edge
# stands out after so many steps.
_UNCOUNTED_RATIO, _SHIFT_OVER_LOW, _FEWEST_STEPS = 30.0, 6.0, 7
_PATIENCE, _EMERGING = 30, 0.05  # after so many steps, a greater residual is that of no mode
_APPROACH = 10.0  # a factor beyond a band's edges, within which Ritz values may yet enter it
_PLASMON_REACH = 100.0  # times the greatest ε of a dielectric; a gap of 1 nm in gold stays below it
_GROWING = 0.04  # of Re n_eff²; a mode that grows by more is one of a pair that carries no power


def rough_modes(section: Section, energy_ev: float) -> Iterator[Mode]:
    """By falling n_eff: all that are bound, and those that are so only without the wafer."""
    coarse = _coarse_grids(section, energy_ev)
    each = (
        _of_class(coarse, grid_of(*coarse.bound, p, coarse.shear), energy_ev)
        for p in coarse.parities
    )
    return heapq.merge(*each, key=lambda mode: -mode.n_eff2.real)


@lru_cache(maxsize=32)
def _coarse_grids(section: Section, energy_ev: float) -> Grids:
    return Grids(section, energy_ev, SURVEY_DIGITS)


def _of_class(coarse: Grids, grid: Grid, energy_ev: float) -> Iterator[Mode]:
    bound, section = list[Mode](), coarse.section
    if coarse.leaks:  # what was taken for a wafer may be a film, with modes above its own
        axes = coarse.mesher(section, energy_ev, SURVEY_DIGITS).bound_axes()
        whole = grid_of(*axes, grid.parity, grid.shear)
        endless = max(profile.eps(energy_ev)[[0, -1]].real.max() for profile in columns_of(section))
        eps = _permittivities(section, energy_ev).real
        if endless < eps.max() or eps.min() < 0:
            for mode in surveyed(whole, section, energy_ev):
                bound.append(mode)
                yield mode
    for mode in surveyed(grid, coarse.bare, energy_ev):
        if shares_within([mode], bound, wavenumber(energy_ev))[0] < 0.5:
            yield mode


def surveyed(grid: Grid, section: Section, energy_ev: float) -> Iterator[Mode]:
    """All that are bound in this class, by falling n_eff. The grid must be real."""
    if not section.edges:
        return
    eps = _permittivities(section, energy_ev)
    if eps.real.min() <= 0 or np.abs(eps.imag).max() > _WEAK_LOSS * np.ptp(eps.real):
        bands = _uncounted(grid, section, energy_ev)
    else:
        bands = _counted(grid, section, energy_ev)
    for modes in bands:
        yield from sorted(modes, key=lambda mode: -mode.n_eff2.real)


def is_countable(section: Section, energy_ev: float) -> bool:
    eps = _permittivities(section, energy_ev)
    return eps.real.min() > 0 and not eps.imag.any()


@lru_cache(maxsize=1024)
def count_above(grid: Grid, section: Section, energy_ev: float, n_eff2: float) -> int:
    """How many modes have a greater n_eff², in a countable section."""
    return resolvent_of(
        grid, section, energy_ev, wavenumber(energy_ev) ** 2 * n_eff2
    ).guided_count()


def _permittivities(section: Section, energy_ev: float) -> Array:
    return np.array([material.eps(energy_ev) for material in ingredients_of(section)], complex)


def _counted(grid: Grid, section: Section, energy_ev: float) -> Iterator[list[Mode]]:
    """The modes of each band. Any loss is left out to count and find them, and then put back."""
    lossless = section if is_countable(section, energy_ev) else _without_loss(section)
    lowest = light_line(grid, lossless, energy_ev)
    top = _permittivities(section, energy_ev).real.max() - lowest
    if top <= LEAST_HEIGHT:
        return
    every = count_above(grid, lossless, energy_ev, lowest + LEAST_HEIGHT)
    waiting = [(LEAST_HEIGHT, top, every, 0, 0)]
    while waiting:
        low, high, above_low, above_high, vain_cuts = waiting.pop()
        count = above_low - above_high
        if count <= 0:
            continue
        is_cluster = vain_cuts >= _VAIN_CUTS and high < _CLUSTER_RATIO * low
        if not (is_cluster or (count <= _FEW_MODES and high <= _COUNTED_RATIO * low)):
            # Most modes lie near the top, so a wide band is not cut in its geometric middle.
            middle = max(math.sqrt(low * high), high / _WIDEST_CUT)
            above = count_above(grid, lossless, energy_ev, lowest + middle)
            vain_cuts = vain_cuts + 1 if above in (above_low, above_high) else 0
            waiting.append((low, middle, above_low, above, vain_cuts))
            waiting.append((middle, high, above, above_high, vain_cuts))
            continue
        modes = _so_many_between(grid, lossless, energy_ev, lowest + low, lowest + high, count)
        if lossless is not section:
            modes = ritz_modes(grid, section, energy_ev, joined([mode.fields for mode in modes]))
        yield modes


@lru_cache(maxsize=256)
def _so_many_between(
    grid: Grid, section: Section, energy_ev: float, low: float, high: float, count: int
) -> list[Mode]:
    middle = (low + high) / 2
    arnoldi = Arnoldi(
        grid, section, energy_ev, middle, random_loads(grid, section, energy_ev, count)
    )
    for squares, residuals, vectors in arnoldi.steps(_MOST_STEPS):
        distances = np.abs(squares - middle) / (high - middle)
        nearest = np.argsort(np.where(residuals < _RESIDUAL, distances, np.inf))[:count]
        if np.all((residuals[nearest] < _RESIDUAL) & (distances[nearest] < 1 + _RESIDUAL)):
            return arnoldi.modes(vectors[:, nearest])
    raise WgrseError(
        f"at {spoken(energy_ev)} a section has {count} mode(s) with n_eff from {low**0.5:.7g} to "
        f"{high**0.5:.7g} by their count, but they were not found; are two of its edges too close?"
    )


@dataclass(frozen=True)
class _RealPart(Material):
    original: Material

    def eps(self, energy_ev: Energies) -> Any:
        return np.real(self.original.eps(energy_ev))

    def tensor(self, energy_ev: float) -> Array:
        return self.original.tensor(energy_ev).real

    @property
    def parts(self) -> tuple[Material, ...]:
        return tuple(map(_RealPart, self.original.parts))


def _without_loss(section: Section) -> Section:
    def real(column: Column) -> Column:
        materials = tuple(map(_RealPart, column.profile.materials))
        return replace(column, profile=column.profile._replace(materials=materials))

    return section._replace(
        materials=tuple(real(c) for c in section.materials if isinstance(c, Column))
    )


def _uncounted(grid: Grid, section: Section, energy_ev: float) -> Iterator[list[Mode]]:
    """The modes of each band, with metals or strong absorbers."""
    eps = _permittivities(section, energy_ev)
    high = _PLASMON_REACH * eps.real.max()
    if eps.real.min() > 0:  # no mode lies beyond the materials' own ε
        high = 1.1 * np.abs(eps - light_line(grid, section, energy_ev)).max()
    while high > LEAST_HEIGHT:
        yield _all_within(grid, section, energy_ev, high)
        high /= _UNCOUNTED_RATIO


@lru_cache(maxsize=256)
def _all_within(
    grid: Grid, section: Section, energy_ev: float, high: float, width: int = 2
) -> list[Mode]:
    """Those whose distance from the light line lies in the band that ends at `high`."""
    lowest, low = light_line(grid, section, energy_ev), high / _UNCOUNTED_RATIO
    shift = lowest + _SHIFT_OVER_LOW * low
    arnoldi = Arnoldi(
        grid, section, energy_ev, shift, random_loads(grid, section, energy_ev, width)
    )
    for step, (squares, residuals, vectors) in enumerate(arnoldi.steps(_MOST_STEPS), 1):  # noqa: B007
        heights = squares - lowest
        sizes = np.abs(heights)
        guided = (heights.real > LEAST_HEIGHT) & (squares.imag > -_GROWING * squares.real)
        inside = guided & (low < sizes) & (sizes <= high)
        found = inside & (residuals < _RESIDUAL)
        # A mode's Ritz value comes into the band from outside, and only as it converges.
        beside = guided & (low / _APPROACH < sizes) & (sizes < _APPROACH * high)
        pending = (inside & ~found) | (beside & (residuals > _EMERGING))
        if step >= _PATIENCE:  # those of a lossy continuum stray about, and never converge
            pending &= residuals < _EMERGING
        if step >= _FEWEST_STEPS + inside.sum() / width and not pending.any():
            break
    groups = clusters(squares[found], _RESIDUAL * low)
    if max(map(len, groups), default=0) >= width:  # there may be more of them
        return _all_within(grid, section, energy_ev, high, 2 * width)
    modes = arnoldi.modes(vectors[:, found])
    is_lossless = not _permittivities(section, energy_ev).imag.any()
    return [mode for mode in modes if not is_lossless or abs(mode.n_eff2.imag) < _RESIDUAL * low]
