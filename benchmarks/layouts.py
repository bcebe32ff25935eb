"""Cells of a kit from their layouts, beside NGSolve. $WGRSE_LAYOUTS may name a folder of others."""

import os
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks import cells, ngsolve_runs
from benchmarks.measure import RESULTS, Finding, ask, best_seconds, run
from wgrse_hpc import load_case, solve

_TRUE_ORDER = 9  # of NGSolve, whose result then stands for the truth
_SETTINGS = list(product(range(5, _TRUE_ORDER + 1), (0, 2, 4)))  # its order and corner levels


def against_ngsolve() -> Iterator[Finding]:
    warnings.filterwarnings("ignore", "layout: ")  # remarks on the cells' pins
    if folder := os.environ.get("WGRSE_LAYOUTS"):
        paths = sorted(Path(folder).glob("*.toml"))
    else:
        (RESULTS / "cells").mkdir(exist_ok=True)
        paths = cells.write(RESULTS / "cells")
    for path in paths:
        truth, cases = (
            ngsolve_runs.solved(path, _TRUE_ORDER, 6)[1],
            [load_case(path) for _ in range(3)],
        )
        # A case keeps its meshes, so each try has its own.
        ours = min(best_seconds(partial(solve, case), tries=1) for case in cases)
        spectrum = solve(cases[0])
        ports = np.isfinite(spectrum.n_eff[0]).ravel()
        error = ngsolve_runs.error_of(spectrum.S[0][np.ix_(ports, ports)], truth)
        yield Finding(
            f"{path.stem}: error against NGSolve of order {_TRUE_ORDER}", error, at_most=1e-4
        )
        yield Finding(f"{path.stem}: seconds, with the estimate", ours)
        peer = ngsolve_runs.cheapest_seconds(path, truth, 1e-4, _SETTINGS)
        yield Finding(f"{path.stem}: NGSolve's time over ours", peer / ours, 1)


def y_branch() -> Iterator[Finding]:
    one = load_case("example:y_branch")
    band = one.updated({"sweep.wavelength_nm": {"start": 1500, "stop": 1600, "points": 101}})
    for label, case, target in (("one wavelength", one, 4), ("101 wavelengths", band, 20)):
        seconds = run(case, tries=2).seconds
        yield Finding(f"Y branch, {label}: seconds of the whole process", seconds, at_most=target)
        planned = ask("plan", case, "--cores-per-node", 1)["seconds"]
        yield Finding(f"Y branch, {label}: planned time over measured", planned / seconds, 0.5, 2)
