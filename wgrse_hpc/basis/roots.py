"""Follows the complex roots of an equation as a parameter goes from 0 to 1."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise

_SHORTEST_STEP = 2.0**-12
_MOST_STEPS = 600
_COINCIDENT = 1e-9

Equation = Callable[[complex, float], complex]


def follow(equation: Equation, starts: Iterable[complex]) -> list[complex | None]:
    """The roots at 1, in the order of those at 0. None stands for one that is lost on the way."""
    roots = {index: complex(root) for index, root in enumerate(starts)}
    count, slopes = len(roots), dict.fromkeys(roots, 0j)
    share, step = 0.0, 1.0
    for _ in range(_MOST_STEPS):
        if share == 1 or not roots:
            return [roots.get(index) for index in range(count)]
        step = min(step, 1 - share)
        guesses = {index: root + step * slopes[index] for index, root in roots.items()}
        found, failed = _step(equation, share + step, roots, guesses)
        if failed is None:
            slopes = {index: (found[index] - roots[index]) / step for index in roots}
            roots, share, step = found, share + step, 2 * step
        elif step > _SHORTEST_STEP:
            step /= 2
        else:
            del roots[failed]
    return [None] * count


def _step(
    equation: Equation, share: float, old: dict[int, complex], guesses: dict[int, complex]
) -> tuple[dict[int, complex], int | None]:
    """The new roots, and the first that cannot be trusted to continue its old one."""
    found: dict[int, complex] = {}
    for index, guess in guesses.items():
        root = _secant(equation, share, guess, list(found.values()))
        if root is None or abs(root - guess) > 0.1 * abs(guess) + 0.002:
            return found, index
        found[index] = root
    for first, second in pairwise(old):
        before, now = old[first] - old[second], found[first] - found[second]
        if abs(now + before) < abs(now - before):  # a close pair, found in the other order
            found[first], found[second], now = found[second], found[first], -now
        if abs(before) > _COINCIDENT and abs(now - before) > 0.4 * abs(before):
            return found, second
    return found, None


def _secant(
    equation: Equation, share: float, guess: complex, known: list[complex]
) -> complex | None:
    """The `known` roots are divided out, so that none is found twice."""

    def value(at: complex) -> complex:
        return equation(at, share) / math.prod(at - root for root in known)

    scale = abs(guess) + 1e-3
    try:
        last, now = guess + 1e-7 * scale, guess + 1e-13j * scale
        last_value = value(last)
        for _ in range(60):
            now_value = value(now)
            if now_value == last_value:
                return now if abs(now - last) < 1e-9 * scale else None
            move = now_value * (now - last) / (now_value - last_value)
            last, last_value, now = now, now_value, now - move
            if abs(move) < 1e-14 * scale + 1e-15:
                return now
    except (OverflowError, ZeroDivisionError, ValueError):
        pass
    return None
