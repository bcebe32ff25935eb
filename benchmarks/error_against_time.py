"""One frequency: error against time for both of our bases, CAMFR and a-FMM."""

import timeit
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from benchmarks import peers
from benchmarks.measure import RESULTS, Finding, analytic, error_of, reference, run_peer
from wgrse_hpc import Case, solve
from wgrse_hpc.units import Array

_DEVICES = {"hole_3eV": "Hole at 3 eV", "cavity_1p245eV": "Cavity at 1.245 eV"}


def compare() -> Iterator[Finding]:
    figure = Figure(figsize=(9, 4), layout="constrained")
    for axis, (name, title) in zip(figure.subplots(1, 2, sharey=True), _DEVICES.items()):
        for solver, points in _curves(name).items():
            axis.loglog(*np.transpose(points), "o-", label=solver, markersize=4)
            for seconds, error in points:
                yield Finding(f"{title}, {solver}: error after {seconds:.3f} s", error)
        axis.set(title=title, xlabel="Time on one core (s)")
        axis.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Largest error of S")
    figure.axes[0].legend(loc="lower right")
    figure.savefig(RESULTS / "error_against_time.png", dpi=110)


def _curves(name: str) -> dict[str, list[tuple[float, float]]]:
    case, truth = reference(name)
    tolerances, sizes = (1e-2, 1e-4, 1e-6, 1e-8), (50, 100, 200, 400, 800, 1600, 3200)
    curves = {
        "wgrse, numerical": [
            _ours(case.updated({"solver.tolerance": t}), truth) for t in tolerances
        ],
        "wgrse, analytic": [_ours(analytic(case, size, True), truth) for size in sizes],
    }
    for peer, label in (("camfr", "CAMFR"), ("afmm", "a-FMM")):
        ladder = peers.SETTINGS[peer, name.split("_")[0]]
        curves[label] = [run_peer(peer, name, settings, tries=1) for settings in ladder]
    return curves


def _ours(case: Case, truth: Array) -> tuple[float, float]:
    """As for the peers, without start-up. Each try gets a new case, so that little is cached."""
    error = error_of(solve(case, threads=1), truth)
    return min(timeit.repeat(lambda: solve(case.updated({}), threads=1), number=1, repeat=2)), error
