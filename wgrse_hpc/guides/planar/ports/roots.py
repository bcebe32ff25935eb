"""All complex modes of a multilayer within a box, counted by the argument principle."""

import cmath
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.planar.ports.multilayer import Multilayer, outward_rate
from wgrse_hpc.units import Array

_SECANT_STEPS = 600  # ten equal guides make a tenfold root, which each step nears by only 7%
_LARGEST_STEP = 1.5  # of the logarithm between two points of a contour; a turn is 6.3
# A search that does not settle, as at a root on a contour, ends in an error at these.
_MOST_POINTS = 400_000  # on one contour
_MOST_BOXES = 4000  # ends a search that cannot part its roots
_BESIDE_CUT = 1e-13  # relative; enough to be on one side of a branch cut despite round-off
# Contours crowd towards zero, where the branch point of the light line is.
_SCALES = 10.0 ** np.arange(-14, 20, 0.5)
_MARKS = np.concatenate([-_SCALES[::-1], _SCALES])


class LostRootError(ArithmeticError):
    """The roots that were found are not as many as were counted."""


class Box(NamedTuple):
    """A rectangle in the plane of decay², which is n_eff² less the light line."""

    left: float
    right: float
    low: float
    high: float

    def holds(self, square: complex) -> bool:
        return self.left <= square.real <= self.right and self.low <= square.imag <= self.high

    def halves(self) -> tuple["Box", "Box"]:
        """Off the middle, since lossless modes lie on the real axis."""
        if self.right - self.left > self.high - self.low:
            cut = self.left + 0.47 * (self.right - self.left)
            return self._replace(right=cut), self._replace(left=cut)
        cut = self.low + 0.47 * (self.high - self.low)
        return self._replace(high=cut), self._replace(low=cut)

    def contour(self) -> Array:
        """Points around it, anticlockwise, with the first again at the end."""
        across, up = (
            np.union1d(np.linspace(start, end, 7), _MARKS[(start < _MARKS) & (end > _MARKS)])
            for start, end in (self[:2], self[2:])
        )
        return np.concatenate(
            [
                across[:-1] + 1j * self.low,
                self.right + 1j * up[:-1],
                across[:0:-1] + 1j * self.high,
                self.left + 1j * up[::-1],
            ]
        )


def root_near(
    guide: Multilayer, guess: complex, known: Sequence[complex], floor: float = 0.0
) -> complex | None:
    """A mode's decay, by the secant method on the dispersion function.

    Args:
        guess: the decay to start from.
        known: decays that are divided out of the function, so that none is found twice.
        floor: as in `Multilayer.log_mismatch`.

    Returns:
        None if the search fails.
    """

    def logarithm(decay: complex) -> complex:
        divided = sum(cmath.log(decay - root or 1e-300) for root in known)
        return guide.log_mismatch(decay, floor) - divided

    scale = abs(guess) + 1e-2
    last, now = guess + 2e-7j * scale, guess + (1e-7 + 1e-7j) * scale
    try:
        last_value = logarithm(last)
        for _ in range(_SECANT_STEPS):
            value = logarithm(now)
            if value == last_value:
                break
            change = last_value - value
            move = (now - last) / (1 - cmath.exp(change)) if change.real < 300 else 0
            last, last_value, now = now, value, now - move
            if abs(move) < 1e-15 * (scale + 1):
                break
            if abs(move) > 1e3 * (scale + 1):
                return None
        # A steep function also makes short steps, so the value itself must have dropped.
        dropped = logarithm(now + 1e-6 * scale).real - logarithm(now).real > 4
    except (OverflowError, ZeroDivisionError, ValueError):
        return None
    return now if dropped else None


def all_roots(guide: Multilayer, box: Box, known: Sequence[complex]) -> list[complex]:
    """The `known` decays, followed by that of every other mode in the box.

    The secant method starts from the mean of the missing roots. Where it fails, the box is halved.

    Raises:
        LostRootError: if they cannot all be found.
    """
    found, waiting = list(known), list(_between_cuts(guide, box))
    for _ in range(_MOST_BOXES):
        if not waiting:
            return found
        box = waiting.pop()
        count, mean = _missing(guide, box, found)
        if count < 0:
            break
        if not count:
            continue
        root = root_near(guide, outward_rate(mean), found, box.left)
        if root is not None and _is_in(box, root):
            waiting.append(box)
            found.append(root)
            # A cluster's other members are at the same place.
            while count > 1 and (twin := root_near(guide, root, found, box.left)):
                if not _is_in(box, twin):
                    break
                found.append(twin)
                count -= 1
        else:
            waiting += box.halves()
    raise LostRootError


def _is_in(box: Box, decay: complex) -> bool:
    """The other root of decay² lies on another sheet."""
    return box.holds(decay * decay) and decay.real > decay.imag


def _between_cuts(guide: Multilayer, box: Box) -> Iterator[Box]:
    """Each endless medium has a branch cut straight upwards from its ε, as has the decay itself."""
    cuts = sorted({0.0, -guide.gaps[0].real, -guide.gaps[-1].real})
    inside = [cut for cut in cuts if box.left < cut < box.right]
    for left, right in pairwise([box.left, *inside, box.right]):
        left += _BESIDE_CUT * (1 + abs(left)) * (left in cuts)
        right -= _BESIDE_CUT * (1 + abs(right)) * (right in cuts)
        if left < right:
            yield box._replace(left=left, right=right)


def _missing(guide: Multilayer, box: Box, known: Sequence[complex]) -> tuple[int, complex]:
    """How many roots in the box are not `known`, and the mean of their s = decay².

    With f the dispersion function over Π(decay - known), the count is ∮ d(ln f) / 2πi, and the sum
    of the roots is ∮ s d(ln f) / 2πi. The contour is refined until ln f can be followed along it.
    """

    def logarithm(squares: Array) -> Array:
        decays = outward_rate(squares, np)
        values = guide.log_mismatch(decays, box.left, np)
        for root in known:
            values = values - np.log(decays - root + 1e-300)
        return values

    points = box.contour()
    values = logarithm(points)
    while len(points) < _MOST_POINTS:
        steps = np.diff(values)
        steps.imag = (steps.imag + math.pi) % (2 * math.pi) - math.pi
        middles = (points[:-1] + points[1:]) / 2
        turned = guide.phase_steps(outward_rate(points, np), box.left)
        coarse = (np.abs(steps) > _LARGEST_STEP) | (turned > _LARGEST_STEP)
        # A double root beside the middle of a step shows only in the steps next to it.
        coarse |= np.roll(coarse, 1) | np.roll(coarse, -1)
        coarse &= np.abs(np.diff(points)) > 1e-14 * (np.abs(middles) + 0.1)
        if not coarse.any():
            count = round(steps.imag.sum() / (2 * math.pi))
            return count, complex(middles @ steps / (2j * math.pi * (count or 1)))
        places = np.flatnonzero(coarse) + 1
        values = np.insert(values, places, logarithm(middles[coarse]))
        points = np.insert(points, places, middles[coarse])
    raise LostRootError
