"""The modes of a bent section, followed from those of the straight one as its curvature grows.

They lie among the states of the absorbers, and pass each other, so they cannot be sorted out
afterwards. A coarse mesh serves for following them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.device.turns import LEAST_STRETCH
from wgrse_hpc.guides.bends.margins import airy_width, airy_widths, scaled_length
from wgrse_hpc.modal.grouping import best_pairs
from wgrse_hpc.units import Array, wavenumber

MOST_LOSS_DB = 10.0  # by radiation in 90 degrees, of a mode that is listed
_ALIKE = 0.9  # the least overlap of a mode with itself a step before
_RELATED = 0.3  # and at the very end
_FIRST_STEP, _LEAST_STEP = 1 / 4, 1 / 128  # of the curvature
_MOST_MISSES = 4  # of the least steps, in a row
_MOST_ITERATIONS = 10
_ON_THE_WAY, _SETTLED = 1e-5, 1e-12  # changes of n_eff² at which an iteration stops
_OFF_THE_MODE = 3e-8  # in n_eff², so that the resolvent is never singular
_FAINTEST_DIGITS = 13.0  # of an Im n_eff that round-off leaves
_E_FOLDS = math.log(10) / 2  # of a field, for each digit of its power
_SEEN_E_FOLDS = 4.0  # of a tail, that a picture can show
_SURE_LOSS = 1e-3  # an Im n_eff that is above the error of any coarse mesh
_FARTHEST = 300.0  # decay lengths of a mode, beyond which even a gentle bend changes nothing


class Margins(NamedTuple):
    """From a section's outermost edges, in nm."""

    outer: float  # real
    scaled: float
    inner: float


class BentSpace(ABC):
    """A section's functions, in which its modes obey A v = n_eff² B v. Vectors are rows."""

    size: int

    @abstractmethod
    def forms(self, curvature: float, energy_ev: float, vectors: Array) -> tuple[Array, Array]:
        """A among the vectors, and B times them."""

    @abstractmethod
    def resolvent(
        self, curvature: float, energy_ev: float, n_eff2: complex
    ) -> Callable[[Array], Array]:
        """(A - n_eff² B)⁻¹, up to a factor."""

    @abstractmethod
    def finer(self, n_eff: Array, digits: float) -> "BentSpace":
        """One like it, for so many digits of these modes."""

    @abstractmethod
    def loads_from(self, other: Any, vectors: Array) -> Array:
        """About B times another space's vectors."""


class Modes(NamedTuple):
    squares: Array  # n_eff², [mode]
    vectors: Array  # with vᵀ B v = 1
    loads: Array  # B times those
    is_settled: Array

    def some(self, chosen: Array) -> "Modes":
        return Modes(*(part[chosen] for part in self))


class Followed(NamedTuple):
    """One symmetry class of a bent section, on its coarse mesh."""

    space: BentSpace
    modes: Modes
    numbers: Array  # of the straight modes that they continue
    mismatch_db: Array


def margins_of(
    n_eff: Array,
    lines: tuple[float, float, float],
    edges: tuple[float, float],
    k0: float,
    curvature: float,
    digits: float,
) -> Margins:
    """The outer one is real up to the caustic. A tiny loss is then a small flux, and not a small
    difference of large numbers.

    Args:
        lines: the greatest n_eff of what can leave on the outer side and on the inner one, and the
            least index of all.
    """
    outer, inner, least = lines
    top, lowest = float(n_eff.real.max()), float(n_eff.real.min())
    decay = k0 * math.sqrt(max(abs(lowest**2 - max(outer, inner) ** 2), 1e-6))
    width = min(airy_width(k0 * least, curvature), _FARTHEST / decay / airy_widths(digits))
    caustic = (top / outer - 1) / curvature + edges[0]
    fastest = k0 * math.sqrt(max(top**2 - outer**2, 1e-12))
    # On the way to a caustic, a mode decays at two thirds of its first rate.
    real = min(
        caustic, width * airy_widths(_FAINTEST_DIGITS), 1.5 * _E_FOLDS * _FAINTEST_DIGITS / fastest
    )
    # Light that leaks inwards comes back from its own caustic.
    inside = max((1 - lowest / inner) / curvature - edges[1], 0) + width * airy_widths(digits)
    inside = inside if lowest < inner else min(inside, (_E_FOLDS * digits + 1) / decay)
    inside = min(inside, (1 - LEAST_STRETCH) / curvature - edges[1])
    return Margins(max(real, body_of(decay, k0)), scaled_length(width, digits), inside)


def body_of(decay: float, k0: float) -> float:
    """The real margin in which a mode's field is known, if its tail falls at this rate."""
    return min(_SEEN_E_FOLDS / decay, 2 * math.pi / k0)


def loss_db_per_90_deg(n_eff: Array, energy_ev: float, curvature: float) -> Array:
    return 20 / np.log(10) * wavenumber(energy_ev) * np.pi / 2 / curvature * n_eff.imag


def followed(
    space: BentSpace, squares: Array, loads: Array, numbers: Array, curvature: float, energy: float
) -> Followed:
    """From the straight modes' n_eff² and their loads on that space."""
    straight = modes = settled(space, 0.0, energy, squares, loads, _ON_THE_WAY**2)
    kept, done, step, slopes = np.arange(len(squares)), 0.0, _FIRST_STEP, 0 * modes.squares
    misses = np.zeros(len(kept), int)
    while done < 1 and len(kept):
        step = min(step, 1 - done)
        guessed = modes._replace(squares=modes.squares + step * slopes)
        found, is_same, is_found = _stepped(space, (done + step) * curvature, energy, guessed)
        if not is_same.all() and step > _LEAST_STEP:
            step /= 2
            continue
        # One that is not found may be passing another mode, and be itself again a little later.
        slopes = np.where(is_same, (found.squares - modes.squares) / step, slopes * ~is_found)
        for part, guess in zip(found, guessed):
            part[~is_found] = guess[~is_found]
        misses = np.where(is_found, 0, misses + 1)
        radiated = np.sqrt(found.squares) - np.sqrt(straight.squares[kept])
        is_lost = loss_db_per_90_deg(radiated, energy, curvature) > MOST_LOSS_DB
        stays = (misses <= _MOST_MISSES) & ~(is_lost & (radiated.imag > _SURE_LOSS))
        modes, slopes, kept, misses = found.some(stays), slopes[stays], kept[stays], misses[stays]
        done, step = done + step, step * (2 if is_same.all() else 1)
    if len(kept):
        before = modes
        for _ in range(1 + 2 * misses.any()):  # the end may lie just where two modes pass
            modes = settled(space, curvature, energy, modes.squares, modes.loads)
        stays = modes.is_settled & (_likeness(modes, before).diagonal() > _RELATED)
        modes, kept = modes.some(stays), kept[stays]
    own = straight.some(kept)
    return Followed(space, modes, numbers[kept], -10 * np.log10(_likeness(modes, own).diagonal()))


def _likeness(first: Modes, second: Modes) -> Array:
    """The power that passes from each of one set into each of the other."""
    return np.abs((first.vectors @ second.loads.T) * (first.loads @ second.vectors.T))


def _stepped(
    space: BentSpace, curvature: float, energy: float, guessed: Modes
) -> tuple[Modes, Array, Array]:
    """The modes; which of them are much like their guesses; and which like any mixture of those."""
    found = settled(space, curvature, energy, guessed.squares, guessed.loads, _ON_THE_WAY)
    likeness = _likeness(found, guessed)
    is_same = found.is_settled & (np.abs(likeness.diagonal() - 1) < 1 - _ALIKE)
    # Modes that were nearly equal, as in two guides, are mixed by the least curvature.
    is_mixed = found.is_settled & ~is_same & (np.abs(likeness.sum(axis=1) - 1) < 1 - _ALIKE)
    rank, mixed = np.arange(len(likeness)), np.flatnonzero(is_mixed)
    rank[mixed] = mixed[np.argsort(-found.squares.real[mixed])]
    return found.some(rank), is_same, is_same | is_mixed


def settled(
    space: BentSpace,
    curvature: float,
    energy: float,
    guesses: Array,
    loads: Array,
    aim: float = _SETTLED,
) -> Modes:
    """By inverse iteration, each at its own shift. Rayleigh and Ritz's method keeps them apart."""
    resolvents = [space.resolvent(curvature, energy, n + _OFF_THE_MODE) for n in guesses.tolist()]
    squares, before = guesses, loads
    for count in range(_MOST_ITERATIONS):
        vectors = np.vstack([solve(load[None]) for solve, load in zip(resolvents, loads)])
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        stiffness, loads = space.forms(curvature, energy, vectors)
        values, mixing = scipy.linalg.eig(stiffness, mass := vectors @ loads.T)
        mixing = mixing / np.sqrt(np.sum(mixing * (mass @ mixing), axis=0) + 0j)
        rank = best_pairs(np.abs(before @ vectors.T @ mixing))
        vectors, loads = mixing[:, rank].T @ vectors, mixing[:, rank].T @ loads
        changes, squares = np.abs(values[rank] - squares), values[rank]
        if count and changes.max() < aim:
            break
    return Modes(squares, vectors, loads, changes < max(aim, _ON_THE_WAY))
