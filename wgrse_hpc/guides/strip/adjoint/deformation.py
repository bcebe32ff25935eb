"""How the points of a strip device move, and how its materials change, with each of some variables.

Each plane moves as a whole along z, so that steps and corners are followed. Within it the walls
move along y, and the faces along x. All this comes from the drawings alone; nothing is meshed.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.adjoint.drawing import (
    STEP,
    DrawnRow,
    Layering,
    Placed,
    Shape,
    Unfollowed,
    are_close,
)
from wgrse_hpc.guides.strip.section.shear import hats
from wgrse_hpc.units import Array

CURVED_SAMPLES = 33  # along a slice; between them a half wave is linear to 1e-3
_JUMP, _EVEN = 0.1, 1e-5  # a relative change of a rate; and a rate that is only round-off
IN_A_LEAD = 1.0  # radians in the densest medium, within which any motion along z ends


class Stretch(NamedTuple):
    """All is linear between its z. The last axis of a rate counts the variables."""

    z: Array
    layerings: list[Layering]  # at each z, or one for all
    shape: Shape
    rates: Shape
    advance: Array  # the rate of each plane's z, [z, variable]
    refilled: dict[int, tuple[list[Layering], float]]  # for some variables: after which step

    @classmethod
    def at_rest(cls, placed: Placed, z: Array, variables: int) -> "Stretch":
        shape = placed.shape(z, layerings := placed.layerings(z))
        rates = Shape(*(np.zeros((*part.shape, variables)) for part in shape))
        return cls(z, layerings, shape, rates, np.zeros((len(z), variables)), {})

    @property
    def is_changed(self) -> Array:
        """Whether each variable changes its cross-section."""
        count = self.advance.shape[1]
        moved = [own.reshape(-1, count).any(axis=0) for own in self.rates]
        return np.any([*moved, np.isin(range(count), [*self.refilled])], axis=0)

    def at(self, z: Array) -> tuple[Shape, Shape, Array]:
        """Its shape, the rates of that, and its advance."""
        weights = hats(self.z, z)[0]
        shape, rates = (
            Shape(*(np.tensordot(weights, part, 1) for part in own))
            for own in (self.shape, self.rates)
        )
        return shape, rates, weights @ self.advance

    def eps_rates(self, z: Array, energy_ev: float) -> Iterator[tuple[int, Array]]:
        """For each variable that has any, as [z, band, column, 3, 3]."""
        for variable, (layerings, step) in self.refilled.items():
            old, new = (
                np.array([own.tensors(energy_ev) for own in each])
                for each in (self.layerings, layerings)
            )
            rates = np.broadcast_to((new - old) / step, (len(self.z), *old.shape[1:]))
            yield variable, np.tensordot(hats(self.z, z)[0], rates, 1)


@dataclass(frozen=True)
class Deformation:
    stretches: list[Stretch]  # in a row; the first and the last stand for the endless leads
    breaks: list[float]  # the z between them
    is_followed: Array  # [variable]; the others have no rates

    def at(self, z: float) -> Stretch:
        return self.stretches[bisect(self.breaks, z)]

    @cached_property
    def jumps(self) -> list[float]:
        """The breaks at which some rate is far from continuous."""
        found = []
        for z, (before, after) in zip(self.breaks, pairwise(self.stretches)):
            is_smooth = before.refilled.keys() == after.refilled.keys()
            for a, b in zip(before.rates[:2], after.rates[:2]):
                size = _JUMP * np.maximum(*(np.abs(own).max(initial=0) for own in (a, b)))
                is_smooth &= a.shape[1:] == b.shape[1:] and np.allclose(
                    a[-1], b[0], _JUMP, 1e-3 * size
                )
            found += [z] * (not is_smooth)
        return found

    def breaks_mirror(self, axis: int, energy_ev: float) -> Array:
        """Whether each variable does, for the device's plane in x (0) or in y (1)."""
        found = np.zeros(len(self.is_followed), bool)
        for stretch in self.stretches:
            heights, feet, leans, _ = stretch.rates
            odd = (
                [feet + feet[:, :, ::-1]]
                if axis
                else [heights + heights[:, ::-1], feet - feet[:, ::-1], leans]
            )
            for part in odd:
                found |= np.abs(part).reshape(-1, len(found)).max(axis=0, initial=0) > _EVEN
            for variable, rates in stretch.eps_rates(stretch.z, energy_ev):
                found[variable] |= not np.allclose(rates, np.flip(rates, 1 + axis), 0, _EVEN)
                found[variable] |= np.abs(rates[..., axis, [axis - 1, axis - 2]]).max() > _EVEN
        return found


class _Advance(NamedTuple):
    """Some z of one device, and the same places in another."""

    old: Array
    new: Array

    def forth(self, z: Array) -> Array:
        return z + np.interp(z, self.old, self.new - self.old)

    def back(self, z: Array) -> Array:
        return z - np.interp(z, self.new, self.new - self.old)


def deformation(row: DrawnRow, others: Sequence[tuple[DrawnRow, float]]) -> Deformation:
    """From the device that each variable gives after a small step, with that step."""
    advances, near = dict[int, _Advance](), STEP / row.k
    for variable, other in enumerate(others):
        with suppress(Unfollowed):
            advances[variable] = _advance(row, other[0])
    breaks = np.array(row.breaks)
    for variable, advance in advances.items():
        new = advance.back(np.array(others[variable][0].breaks))
        breaks = np.union1d(breaks, new[_distances(new, breaks) > near])
    stretches, rim = [], IN_A_LEAD / row.k
    for start, end in pairwise([-rim, *breaks.tolist(), breaks[-1] + rim]):
        placed, middle = row.at((start + end) / 2), np.full(1, (start + end) / 2)
        partners = {v: others[v][0].at(own.forth(middle)[0]) for v, own in advances.items()}
        is_plain = all(own.is_plain for own in (placed, *partners.values()))
        z = np.linspace(start, end, 2 if is_plain else CURVED_SAMPLES)
        stretches.append(stretch := Stretch.at_rest(placed, z, len(others)))
        for variable, partner in partners.items():
            moved, step = advances[variable].forth(z), others[variable][1]
            stretch.advance[:, variable] = (moved - z) / step
            is_same = partner.piece[2:] == placed.piece[2:] and (
                placed.piece.is_uniform or (partner.offset == placed.offset and all(moved == z))
            )
            try:
                if not is_same:
                    _compare(stretch, variable, partner, moved, step, row.energy_ev)
            except Unfollowed:
                del advances[variable]
    return Deformation(stretches, breaks.tolist(), np.isin(range(len(others)), [*advances]))


def _advance(row: DrawnRow, other: DrawnRow) -> _Advance:
    (steps, kinks), (new_steps, new_kinks) = row.corners, other.corners
    if len(steps) != len(new_steps):
        raise Unfollowed
    # A wall that only turns need not be followed, so one that parts from its twin is not.
    distances = np.abs(_Advance(steps, new_steps).forth(kinks)[:, None] - new_kinks)
    is_near = distances < STEP / row.k
    old, new = np.nonzero(is_near & (is_near.sum(0) == 1) & (is_near.sum(1) == 1)[:, None])
    return _Advance(np.sort([*steps, *kinks[old]]), np.sort([*new_steps, *new_kinks[new]]))


def _distances(values: Array, rising: Array) -> Array:
    """To the nearest of those."""
    above = np.searchsorted(rising, values)
    return np.min([np.abs(rising.take(above - n, mode="clip") - values) for n in (0, 1)], axis=0)


def _compare(
    stretch: Stretch, variable: int, partner: Placed, z: Array, step: float, energy_ev: float
) -> None:
    """Fills in that variable's rates."""
    layerings = partner.layerings(z)
    shape = partner.shape(z, layerings)
    if shape.feet.shape != stretch.shape.feet.shape:
        raise Unfollowed
    for rates, new, old in zip(stretch.rates, shape, stretch.shape):
        rates[..., variable] = (new - old) / step
    if [own.materials for own in layerings] != [own.materials for own in stretch.layerings]:
        each = (stretch.layerings, layerings)
        if not are_close(*(np.array([own.tensors(energy_ev) for own in some]) for some in each)):
            raise Unfollowed
        stretch.refilled[variable] = layerings, step
