"""Refines a bent section's modes to the tolerance, and lists them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.bends.following import BentSpace, Followed, Modes, settled
from wgrse_hpc.guides.mode_shapes import ModeShapes
from wgrse_hpc.guides.mode_table import ModeTable
from wgrse_hpc.units import Array

_LOSS_ACCURACY = 0.01  # relative, of Im n_eff
_UNKNOWN_LOSS = 1e-11  # an Im n_eff that is not worth another level
_LEVELS_FOR_LOSS = 3  # beyond which only the tolerance is pursued
_GROUP_STEP = 1e-5  # relative

_Level = list[tuple[BentSpace, Modes]]  # for each symmetry class


class BentMode(NamedTuple):
    number: int  # of the straight mode that it continues
    space: Any
    n_eff: complex
    vector: Array  # with vᵀ B v = 1


class Description(NamedTuple):
    shapes: ModeShapes
    te_fraction: Array | None = None
    effective_area_um2: Array | None = None


def table_of(
    case: Case,
    curvature: float,
    classes: Sequence[Followed],
    digits: Sequence[float],
    is_port: Array,
    described: Callable[[list[BentMode]], Description],
) -> ModeTable:
    """At the case's one energy.

    Args:
        digits: of the levels that may be tried.
        is_port: of each straight mode.
    """
    energy, classes = float(case.energy_ev[0]), [own for own in classes if len(own.numbers)]
    coarse = [(own.space, own.modes) for own in classes]
    level, errors, imag_errors = _refined(coarse, curvature, energy, digits, case.solver.tolerance)
    numbers = np.array([number for own in classes for number in own.numbers], int)
    rank, n_eff = np.argsort(numbers), _n_eff(level)
    if all(np.imag(material.eps(energy)) >= 0 for material in case.device.materials):
        n_eff.imag = np.maximum(n_eff.imag, 0)  # any gain is an error of the mesh
    vectors = [(space, vector) for space, modes in level for vector in modes.vectors]
    found = [BentMode(numbers[i], vectors[i][0], n_eff[i], vectors[i][1]) for i in rank]

    def at(other_ev: float) -> Array:
        guesses = zip(coarse, _moved(coarse, curvature, other_ev))
        each = [(s, settled(s, curvature, other_ev, own, m.loads)) for (s, m), own in guesses]
        return _n_eff(each)[rank]

    return ModeTable(
        n_eff=n_eff[rank],
        error=errors[rank],
        imag_error=imag_errors[rank],
        group_index=_group_indices(case, level, curvature)[rank],
        is_port=is_port[numbers[rank]],
        unknowns=max((space.size for space, _ in level), default=0),
        method="followed in curvature by inverse iteration",
        at=at,
        mismatch_db=np.array([loss for own in classes for loss in own.mismatch_db])[rank],
        numbers=numbers[rank],
        left_out=tuple(sorted({*range(len(is_port))} - {*numbers.tolist()})),
        **described(found)._asdict(),
    )


def _refined(
    level: _Level, curvature: float, energy: float, digits: Sequence[float], tolerance: float
) -> tuple[_Level, Array, Array]:
    """With the errors of n_eff, and of its imaginary part."""
    errors = imag_errors = np.zeros(0)
    for count, aim in enumerate(digits if level else (), 1):
        coarser, level = level, []
        for old, (squares, vectors, *_) in coarser:
            space = old.finer(np.sqrt(squares), aim)
            loads = space.loads_from(old, vectors)
            level.append((space, settled(space, curvature, energy, squares, loads)))
        changes = _n_eff(level) - _n_eff(coarser)
        errors = np.maximum(np.abs(changes), 10**-aim)  # two levels may have almost one mesh
        imag_errors = np.maximum(np.abs(changes.imag), _UNKNOWN_LOSS / 10)
        allowed = np.maximum(_LOSS_ACCURACY * np.abs(_n_eff(level).imag), _UNKNOWN_LOSS)
        has_losses = count >= _LEVELS_FOR_LOSS or np.all(imag_errors <= allowed)
        if errors.max() <= tolerance and has_losses:
            break
    return level, errors, imag_errors


def _n_eff(level: _Level) -> Array:
    return np.sqrt(np.array([square for _, modes in level for square in modes.squares], complex))


def _moved(level: _Level, curvature: float, energy_ev: float) -> list[Array]:
    """Their n_eff² at a nearby energy. A Rayleigh quotient is stationary in their shapes."""
    found = []
    for space, modes in level:
        stiffness, loads = space.forms(curvature, energy_ev, modes.vectors)
        found.append(stiffness.diagonal() / np.sum(loads * modes.vectors, axis=1))
    return found


def _group_indices(case: Case, level: _Level, curvature: float) -> Array:
    """n + E dn/dE."""
    energy = float(case.energy_ev[0])
    lows, highs = zip(*(material.range_ev for material in case.device.materials))
    low, high = np.clip(energy * (1 + _GROUP_STEP * np.array([-1, 1])), max(lows), min(highs))
    below, above = (np.sqrt(np.hstack([[], *_moved(level, curvature, e)])) for e in (low, high))
    return np.real(_n_eff(level) + energy * (above - below) / (high - low or np.nan))
