"""All guided modes of a strip's section, refined to a tolerance."""

import math

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.mode_shapes import ModeShapes
from wgrse_hpc.guides.mode_table import ModeTable
from wgrse_hpc.guides.strip.ports.choice import Request, in_order, report_doubts, suits
from wgrse_hpc.guides.strip.ports.grids import Grids
from wgrse_hpc.guides.strip.ports.mode import Mode, overlaps, rayleigh, with_usual_sign
from wgrse_hpc.guides.strip.ports.refinement import carried_over, refined
from wgrse_hpc.guides.strip.ports.survey import SURVEY_DIGITS, is_countable, rough_modes
from wgrse_hpc.guides.strip.section.sparse import is_separable
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.modal.krylov import method_of
from wgrse_hpc.units import Array, wavenumber

_SMALL = 60_000  # unknowns of all rough modes, for which a level to spare costs about a second
_MANY_MODES = 12  # refining more, one by one, takes seconds
_MOST_DIGITS = 8.5  # past it, round-off in the tiny elements takes over
_IMAGINARY_ROUND_OFF = 1e-11  # what the absorbers leave of a lossless mode's Im n_eff
_COUNTED_DIGITS = 6.9
_SLOPE_DIGITS = 4.5  # which give the dispersion to a few ps/(nm km)
_GROUP_STEP = 1e-5  # relative


def mode_table(
    section: Section, request: Request, tolerance: float, data_range: tuple[float, float]
) -> ModeTable:
    """At the request's one energy. The error is the difference of the last two levels, and at
    least what the last one's mesh aims at."""
    energy, k0 = request.span[0], wavenumber(request.span[0])
    modes = rough = (
        request.nearest(section, energy) if request.near else [*rough_modes(section, energy)]
    )
    is_quick = sum(mode.grid.size for mode in rough) <= _SMALL and is_separable(section)
    spare = 0.4 if is_separable(section) else 0  # digits, that seldom save a level
    digits = min(max(spare - math.log10(tolerance), SURVEY_DIGITS + is_quick), _MOST_DIGITS - 1)
    grids = request.grids(section, digits)
    if digits > SURVEY_DIGITS or grids.leaks:
        modes = refined(grids, energy, rough, request.eigensolver, every=True)
    changes = np.full(len(modes), np.inf + 0j)
    while np.abs(changes).max(initial=0) > tolerance and digits + 1 <= _MOST_DIGITS:
        digits += 1
        coarser, grids = modes, request.grids(section, digits)
        modes, changes = _next_level(grids, coarser, request._replace(digits=digits), tolerance)
    report_doubts(grids, energy, rough, modes)
    # Two levels may have almost one mesh. At a wedge it is then little better than the coarser's.
    errors = np.maximum(np.abs(changes), 10**-digits * (1 if is_separable(section) else 9))
    losses = np.abs([mode.n_eff.imag for mode in modes])
    # A loss is a share of the field, which is known no better than n_eff itself.
    imag_errors = np.maximum(np.abs(changes.imag), np.minimum(errors, 1) * losses)
    imag_errors = np.maximum(imag_errors, _IMAGINARY_ROUND_OFF * (losses > 0))
    ports = [i for i, mode in enumerate(modes) if suits(mode, request.polarization)][: request.most]
    rank = ports + [i for i in range(len(modes)) if i not in ports]
    modes = [with_usual_sign(modes[i], section) for i in rank]

    def fields(x: Array, y: Array) -> Array:
        return np.stack([mode.sampled(k0, x, y) for mode in modes], axis=1)

    def at(other_ev: float) -> Array:
        coarse = request.grids(section, min(digits, _SLOPE_DIGITS))
        guesses = [rayleigh(mode, section, other_ev) for mode in rough]
        found = refined(coarse, other_ev, guesses, request.eigensolver, counts=False)
        partners = best_pairs(np.abs(overlaps(modes, found, k0)))
        return np.array([*(mode.n_eff for mode in found), np.nan])[partners]

    shapes = ModeShapes(
        fields, lambda: np.array([m.core_share(grids.section, energy) for m in modes])
    )
    return ModeTable(
        n_eff=np.array([mode.n_eff for mode in modes], complex),
        error=errors[rank],
        imag_error=imag_errors[rank],
        group_index=_group_indices(modes, section, energy, data_range),
        te_fraction=np.array([mode.te_fraction() for mode in modes]),
        effective_area_um2=np.array([mode.effective_area_nm2(k0) / 1e6 for mode in modes]),
        is_port=np.arange(len(modes)) < len(ports),
        unknowns=max((mode.grid.size for mode in modes), default=0),
        method=method_of(request.eigensolver),
        shapes=shapes,
        at=at,
    )


def _next_level(
    grids: Grids, coarser: list[Mode], request: Request, tolerance: float
) -> tuple[list[Mode], Array]:
    """The modes in order, and their changes. Many lossy ones are first tried all at once."""
    energy, k0 = request.span[0], wavenumber(request.span[0])
    if len(coarser) > _MANY_MODES and not (grids.leaks or is_countable(grids.section, energy)):
        modes = in_order(carried_over(grids, energy, coarser))
        if np.abs(changes := _changes(modes, coarser, k0)).max() <= tolerance:
            return modes, changes
    # A finer grid lifts no more modes over the light line than its coarser one's error can.
    counts = request.digits < _COUNTED_DIGITS or is_separable(grids.drawn)
    modes = in_order(refined(grids, energy, coarser, request.eigensolver, True, counts))
    return modes, _changes(modes, coarser, k0)


def _changes(modes: list[Mode], coarser: list[Mode], k0: float) -> Array:
    """Of each n_eff from that of its likeliest partner; without one, from the nearest."""
    before = np.array([*(mode.n_eff for mode in coarser), np.inf], complex)
    partners = best_pairs(np.abs(overlaps(modes, coarser, k0)))
    gaps = (mode.n_eff - before for mode in modes)
    return np.array([gap[i if i >= 0 else abs(gap).argmin()] for gap, i in zip(gaps, partners)])


def _group_indices(
    modes: list[Mode], section: Section, energy_ev: float, data_range: tuple[float, float]
) -> Array:
    """n + E dn/dE. A Rayleigh quotient is stationary, so the mode's shape need not follow."""
    low, high = np.clip(energy_ev * (1 + _GROUP_STEP * np.array([-1, 1])), *data_range).tolist()
    below, above = np.real(
        [[rayleigh(mode, section, e).n_eff for mode in modes] for e in (low, high)]
    )
    n_eff = np.array([mode.n_eff.real for mode in modes])
    return n_eff + energy_ev * (above - below) / (high - low or math.nan)
