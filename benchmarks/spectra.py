"""Dense spectra against CAMFR, and how their cost grows with length and points."""

import math
import time
from collections.abc import Iterator

import numpy as np

from benchmarks import peers
from benchmarks.measure import Finding, run, run_peer, sweep
from wgrse_hpc import Spectrum, solve


def against_camfr() -> Iterator[Finding]:
    camfr = {}
    for device, name, settings, expected in (
        ("hole", "hole_3eV", peers.CAMFR_HOLE_1E6, 2e-6),
        ("cavity", "cavity_1p245eV", peers.CAMFR_CAVITY_2E5, 4e-5),
    ):
        camfr[device], error = run_peer("camfr", name, settings, tries=3)
        yield Finding(f"CAMFR, {device}: seconds for one frequency", camfr[device])
        yield Finding(f"CAMFR, {device}: its error", error, at_most=expected)
    for device, start, stop, points, target in (
        ("hole", 2.7, 3.3, 1000, 50),
        ("cavity", 1.23, 1.26, 10_001, 2000),
        ("cavity", 1, 5, 20_001, 300),
    ):
        case, label = sweep(device, start, stop, points), f"{device}, {start} to {stop} eV"
        ours = run(case, tries=1 if points > 20_000 else 3)
        gain = camfr[device] * points / ours.seconds
        yield Finding(f"{label}: seconds for {points} points", ours.seconds)
        yield Finding(f"{label}: CAMFR's cost per point over ours", gain, at_least=target)
        yield Finding(f"{label}: error at 50 points", _spot_check(ours.spectrum), at_most=1e-6)
    yield Finding(
        f"{label}: speed-up on 2 ranks", ours.seconds / run(case, 2).seconds, at_least=1.7
    )


def _spot_check(spectrum: Spectrum) -> float:
    rows = np.random.default_rng(0).choice(len(spectrum.done), 50, replace=False)
    direct = {"solver.tolerance": 1e-9, "solver.interpolate": False}
    truth = solve(spectrum.case.at_energies(spectrum.energy_ev[rows]).updated(direct))
    return float(np.nanmax(np.abs(truth.S - spectrum.S[rows])))


def length_and_points() -> Iterator[Finding]:
    seconds = {}
    for periods in (100, 1000, 10_000):
        mirrors = {f"device.layers[{index}].repeat": periods for index in (0, 1)}
        case = sweep("cavity", 1.23, 1.26, 20).updated(mirrors | {"solver.interpolate": False})
        truth = solve(case.updated({"solver.tolerance": 1e-8}))
        start = time.perf_counter()
        spectrum = solve(case)
        seconds[periods] = (time.perf_counter() - start) / 20
        label, error = f"{periods} periods in each mirror", np.abs(spectrum.S - truth.S).max()
        yield Finding(f"{label}: seconds for a direct solve", seconds[periods])
        yield Finding(f"{label}: error against a run at 1e-8", error, at_most=1e-6)
    # Both the number of star products and the order grow as the logarithm.
    allowed = (math.log(10_000) / math.log(100)) ** 2
    yield Finding("10000 periods over 100: time", seconds[10_000] / seconds[100], at_most=allowed)
    few, many = (run(sweep("cavity", 1.23, 1.26, points)) for points in (10_001, 200_000))
    stored = sum(a.nbytes for a in vars(many.spectrum).values() if isinstance(a, np.ndarray))
    yield Finding("200000 points: seconds", many.seconds)
    growth = (many.peak_bytes - few.peak_bytes) / stored
    yield Finding(
        "200000 points: memory beyond 10001 points', over the results'", growth, at_most=1
    )
