"""From guesses of a section's modes to the modes of a grid, by shift and invert."""

import math

import numpy as np
import scipy.linalg

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.strip.grid import Fields, Grid, dots, joined
from wgrse_hpc.guides.strip.ports.mode import Mode, of_unit_power, overlaps
from wgrse_hpc.guides.strip.resolvent import Resolvent
from wgrse_hpc.modal.grouping import best_pairs, clusters
from wgrse_hpc.modal.krylov import dominant_vector
from wgrse_hpc.modal.pencil import orthonormal
from wgrse_hpc.units import Array, wavenumber

_CLUSTER = 0.01  # modes whose heights above the light line differ by less are found together
_OFF_THE_MODE = 3e-8  # in n_eff², so that the resolvent is never singular
_SETTLED = 1e-10  # in n_eff²
_MOST_ITERATIONS = 20


def refined(
    grid: Grid,
    section: Section,
    energy_ev: float,
    guesses: list[Mode],
    lowest: float,
    eigensolver: str,
) -> list[Mode | None]:
    """For each guess, which may be of another grid, the mode that is nearest to it, with its sign.

    Args:
        lowest: the light line, as n_eff².
        eigensolver: as for `dominant_vector`.
    """
    k0, found = wavenumber(energy_ev), list[Mode | None]([None] * len(guesses))
    heights = np.log([max((guess.square - lowest).real, 1e-9) for guess in guesses])
    for group in clusters(heights, _CLUSTER):
        own = [guesses[index] for index in group]
        modes = _nearest_modes(grid, section, energy_ev, own, eigensolver)
        likeness = overlaps(modes, own, k0).T
        for index, place, row in zip(group, best_pairs(np.abs(likeness)), likeness):
            if place >= 0:
                sign = np.full((1, 1), math.copysign(1, row[place].real))
                found[index] = modes[place]._replace(fields=modes[place].fields.mixed(sign))
    return found


def _nearest_modes(
    grid: Grid, section: Section, energy_ev: float, guesses: list[Mode], eigensolver: str
) -> list[Mode]:
    k0, squares = wavenumber(energy_ev), [guess.square for guess in guesses]
    resolvent = Resolvent(
        grid, section, energy_ev, k0**2 * (complex(np.mean(squares)) + _OFF_THE_MODE)
    )
    fields = resolvent(joined([guess.currents(grid, k0) for guess in guesses]))
    if len(guesses) > 1:  # a Krylov space would hold only one of two equal modes
        return iterated(resolvent, section, energy_ev, fields)

    def inverted(vector: Array) -> Array:
        return resolvent(grid.b_form(section, energy_ev, grid.fields(vector[None]))).flat[0]

    vector = dominant_vector(inverted, fields.flat[0], eigensolver)
    return (
        [] if vector is None else _ritz_modes(grid, section, energy_ev, grid.fields(vector[None]))
    )


def iterated(
    resolvent: Resolvent,
    section: Section,
    energy_ev: float,
    fields: Fields,
    within: float = _SETTLED,
) -> list[Mode]:
    """As many modes as there are `fields`, nearest to the resolvent's shift, by inverse
    iteration."""
    grid, before = resolvent.grid, np.zeros(len(fields.x))
    for _ in range(_MOST_ITERATIONS):
        fields = resolvent(grid.b_form(section, energy_ev, fields))
        fields = grid.fields(np.linalg.qr(fields.flat.T)[0].T)
        modes = _ritz_modes(grid, section, energy_ev, fields)
        squares = np.sort([mode.square for mode in modes])
        if np.abs(squares - before).max() < within:
            break
        before = squares
    return modes


def _ritz_modes(grid: Grid, section: Section, energy_ev: float, fields: Fields) -> list[Mode]:
    k0, mass = wavenumber(energy_ev), dots(fields, grid.b_form(section, energy_ev, fields))
    values, vectors = scipy.linalg.eig(-grid.a_form(section, energy_ev, fields), mass)
    fields = fields.mixed(orthonormal(vectors + 0j, mass))
    return [
        of_unit_power(grid, fields.some([i]), value / k0**2, k0) for i, value in enumerate(values)
    ]
