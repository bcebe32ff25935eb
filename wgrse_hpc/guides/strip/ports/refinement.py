"""From guesses of a section's modes to the modes of a grid, as a set that is checked."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.strip.ports.arnoldi import Arnoldi
from wgrse_hpc.guides.strip.ports.grids import Grids
from wgrse_hpc.guides.strip.ports.mode import (
    Mode,
    core_bounds,
    overlaps,
    ritz_modes,
    shares_within,
)
from wgrse_hpc.guides.strip.ports.survey import LEAST_HEIGHT, count_above, is_countable, surveyed
from wgrse_hpc.guides.strip.section.form import b_form
from wgrse_hpc.guides.strip.section.grid import Fields, Grid, Parity, dots, joined
from wgrse_hpc.guides.strip.section.line import quadrature
from wgrse_hpc.guides.strip.section.sparse import resolvent_of
from wgrse_hpc.modal.grouping import clusters
from wgrse_hpc.modal.krylov import RESIDUAL, dominant_vector
from wgrse_hpc.modal.pencil import orthonormal
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, spoken, wavenumber

DEGENERATE = 1e-9  # in n_eff; of modes that are closer, round-off would decide the order
_CLUSTER = 0.003  # modes whose heights above the light line differ by less are found together
_OFF_THE_MODE = 3e-8  # in n_eff², so that the resolvent is never singular
_MOST_STEPS = 20  # of Arnoldi's, from a guess
_SHARING = 4  # modes, for which building a resolvent then costs about as much as solving
_ALIKE = 0.3  # of a guess's power, that the modes must carry for it to count as confirmed
_JUST_BELOW = 1e-4  # of the last mode's height, where the modes are counted
_ORTHONORMAL = 1e-4  # the most by which an overlap may be off; converged modes have 1e-7


@phase("basis")
def refined(
    grids: Grids,
    energy_ev: float,
    guesses: Sequence[Mode],
    eigensolver: str,
    every: bool = False,
    counts: bool = True,
) -> list[Mode]:
    """The guided modes that these guesses lead to, with any signs.

    They are distinct and orthonormal. Where modes can be counted, none is missing from a class
    above the last that was guessed; or at all, if `every` one is wanted.

    Args:
        guesses: of any grid, or of a nearby energy.
        eigensolver: as for `dominant_vector`.
        counts: False if the guesses are known to be all that is wanted.
    """
    parities = grids.parities if every else dict.fromkeys(guess.grid.parity for guess in guesses)
    found = []
    for parity in parities:
        in_class = [guess for guess in guesses if guess.grid.parity == parity]
        found += _Class(grids, parity, energy_ev, eigensolver).modes(in_class, every, counts)
    return found


@phase("basis")
def carried_over(grids: Grids, energy_ev: float, coarser: Sequence[Mode]) -> list[Mode]:
    """All modes of a coarser grid on these, well enough for their n_eff, by one solve each.

    What the coarser grid lacks is mostly fine detail, which any nearby shift restores. So a few
    neighbours share a resolvent, and Rayleigh and Ritz's method then parts them.
    """
    k0, found = wavenumber(energy_ev), []
    for parity in dict.fromkeys(mode.grid.parity for mode in coarser):
        grid, in_class = grids.of(parity), [mode for mode in coarser if mode.grid.parity == parity]
        in_class.sort(key=lambda mode: mode.n_eff2.real)
        fields = []
        for some in (
            in_class[start : start + _SHARING] for start in range(0, len(in_class), _SHARING)
        ):
            shift = k0**2 * complex(np.mean([mode.n_eff2 for mode in some]) + _OFF_THE_MODE)
            resolvent = resolvent_of(grid, grids.section, energy_ev, shift)
            fields.append(resolvent(joined([mode.currents(grid, k0) for mode in some])))
        found += ritz_modes(grid, grids.section, energy_ev, joined(fields))
    return found


def unconfirmed(guesses: Sequence[Mode], modes: Sequence[Mode], k0: float) -> list[Mode]:
    """Those that are like no mixture of the modes."""
    shares = np.sum(np.abs(_likeness(modes, guesses, k0)) ** 2, axis=0)
    return [guess for guess, share in zip(guesses, shares) if share < _ALIKE]


def _likeness(modes: Sequence[Mode], guesses: Sequence[Mode], k0: float) -> Array:
    """Their overlaps, [mode, guess], allowing for the long tails that absorbers cut short."""
    found = overlaps(modes, guesses, k0)
    for row, mode in zip(found, modes):
        if mode.grid.y.axis.above:
            inside = abs(dots(mode.fields[:2], mode.loads_on(mode.grid, k0))[0, 0])
            # With under a tenth of its power inside, it is a state of the absorbers.
            scale = 1 / min(inside, 1) if inside > 0.1 else 0
            row *= [1 if guess.grid.y.axis == mode.grid.y.axis else scale for guess in guesses]
    return found


class _Class:
    """One symmetry class of a section, at one energy."""

    def __init__(self, grids: Grids, parity: Parity, energy_ev: float, eigensolver: str) -> None:
        self._grid: Grid = grids.of(parity)
        self._section, self._energy, self._eigensolver = grids.section, energy_ev, eigensolver
        self._k0, self._lowest = wavenumber(energy_ev), grids.light_line(parity, energy_ev)
        self._countable = not grids.leaks and is_countable(grids.section, energy_ev)

    def modes(self, guesses: list[Mode], every: bool, counts: bool) -> list[Mode]:
        found = self._from(guesses)
        if self._countable and counts:
            height = min((mode.n_eff2.real for mode in found), default=0) - self._lowest
            if every or len(found) < len(guesses):
                height = 0
            floor = self._lowest + max((1 - _JUST_BELOW) * height, LEAST_HEIGHT)
            count = count_above(self._grid, self._section, self._energy, floor)
            if count != len(found):
                survey = surveyed(self._grid, self._section, self._energy)
                found = self._from(list(islice(survey, max(count, 0))))
            if count != len(found):
                self._refuse(f"{count} mode(s) of one symmetry, but {len(found)} were found")
        found = self._untied(found)
        excess = overlaps(found, found, self._k0) - np.eye(len(found))
        if np.abs(excess).max(initial=0) > _ORTHONORMAL:
            self._refuse("modes that could not be told apart, as at an exceptional point")
        return found

    def _refuse(self, what: str) -> None:
        raise WgrseError(
            f"at {spoken(self._energy)} a section has {what}; change the wavelength or a width a "
            "little"
        )

    def _from(self, guesses: list[Mode]) -> list[Mode]:
        heights = np.array([guess.n_eff2 - self._lowest for guess in guesses], complex)
        heights.real = np.maximum(heights.real, LEAST_HEIGHT)
        found = list[Mode]()
        for group in clusters(np.log(heights), _CLUSTER) if guesses else ():
            together = [guesses[index] for index in group]
            shift = self._lowest + heights[group].mean() + _OFF_THE_MODE
            modes = self._nearest(together[0], shift) if len(together) == 1 else []
            if unconfirmed(together, modes, self._k0) or not self._are_guided(modes):
                modes = self._spanning(together, shift)
            found = self._merged(found, modes)
        return found

    def _are_guided(self, modes: list[Mode]) -> bool:
        return all(mode.n_eff2.real > self._lowest + LEAST_HEIGHT for mode in modes)

    def _nearest(self, guess: Mode, shift: complex) -> list[Mode]:
        """The one mode that stands out at this n_eff², if any does."""
        grid, section, energy = self._grid, self._section, self._energy
        resolvent = resolvent_of(grid, section, energy, self._k0**2 * shift)

        def inverted(vector: Array) -> Array:
            return resolvent(b_form(grid, section, energy, grid.fields(vector[None]))).flat[0]

        start = resolvent(guess.currents(grid, self._k0)).flat[0]
        vector = dominant_vector(inverted, start, self._eigensolver)
        return (
            [] if vector is None else ritz_modes(grid, section, energy, grid.fields(vector[None]))
        )

    def _spanning(self, guesses: list[Mode], shift: complex) -> list[Mode]:
        """The guided modes near this n_eff² that the guesses are mixtures of. A Krylov space from
        one vector would hold only one of two equal modes."""
        loads = joined([guess.currents(self._grid, self._k0) for guess in guesses])
        arnoldi = Arnoldi(self._grid, self._section, self._energy, shift, loads)
        modes, count = list[Mode](), 0
        for squares, residuals, vectors in arnoldi.steps(_MOST_STEPS):
            settled = (residuals < RESIDUAL) & (squares.real > self._lowest + LEAST_HEIGHT)
            if settled.sum() > count:
                modes, count = arnoldi.modes(vectors[:, settled]), settled.sum()
                shares = np.sum(np.abs(_likeness(modes, guesses, self._k0)) ** 2, axis=1)
                modes = [mode for mode, share in zip(modes, shares) if share > _ALIKE / 2]
                if len(modes) >= len(guesses) and not unconfirmed(guesses, modes, self._k0):
                    break
        return modes

    def _merged(self, known: list[Mode], new: list[Mode]) -> list[Mode]:
        """Two guesses may have led to one mode."""
        shares = shares_within(new, known, self._k0)
        both = [*known, *(mode for mode, share in zip(new, shares) if share < 0.9)]
        if np.any((shares > _ORTHONORMAL**2) & (shares < 0.9)):
            fields = joined([mode.fields for mode in both])
            return ritz_modes(self._grid, self._section, self._energy, fields)
        return both

    def _untied(self, modes: list[Mode]) -> list[Mode]:
        """Any mixture of degenerate modes is one too. Those are chosen that differ most in their
        polarization, and then in their place, so that every solve has the same."""
        found = []
        for group in (
            clusters(np.array([mode.n_eff for mode in modes]), DEGENERATE) if modes else ()
        ):
            first, fields = modes[group[0]], joined([modes[index].fields for index in group])
            if len(group) > 1:
                values, vectors = np.linalg.eig(self._moments(fields))
                fields = fields.mixed(
                    orthonormal(vectors[:, np.argsort(values)], np.eye(len(group)))
                )
            found += [first._replace(fields=fields.some([i])) for i in range(len(group))]
        return found

    def _moments(self, fields: Fields) -> Array:
        """∫ (E_y E_y′ + f e · e′), with a small f that is different everywhere across the cores."""
        (x, x_weights), (y, y_weights) = (
            quadrature(line.axis) for line in (self._grid.x, self._grid.y)
        )
        along_x, along_y = (
            np.clip((places - low) / (high - low), 0, 1) ** 2
            for places, (low, high) in zip((x, y), core_bounds(self._section))
        )
        place, weights = 0.03 * along_x[:, None] + 0.1 * along_y, np.outer(x_weights, y_weights)
        e_x, e_y, _ = self._grid.sampled(fields, x, y)
        return dots((e_x, e_y), (place * weights * e_x, (1 + place) * weights * e_y))
