"""Runs `finite_elements` in a process of its own, and finds its best settings for a case."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.measure import python
from wgrse_hpc.units import Array


def solved(path: Path, order: int, levels: int) -> tuple[float, Array]:
    """Its seconds and its S, with so many levels of refinement at corners."""
    reply = json.loads(
        python("-m", "benchmarks.finite_elements", path, order, levels).splitlines()[-1]
    )
    return reply["seconds"], reply["S_re"] + 1j * np.array(reply["S_im"])


def error_of(s: Array, truth: Array) -> float:
    return float(np.minimum(abs(s - truth), abs(s + truth)).max())  # each has its own signs


def cheapest_seconds(
    path: Path, truth: Array, tolerance: float, settings: Iterable[tuple[int, int]]
) -> float:
    """At the first order and levels among the `settings` that err by under the tolerance."""
    for order, levels in settings:
        seconds, s = solved(path, order, levels)
        if error_of(s, truth) < tolerance:
            return min(seconds, solved(path, order, levels)[0])
    raise RuntimeError(f"NGSolve did not reach {tolerance:g} on {path}")
