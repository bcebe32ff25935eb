"""Dense spectra against CAMFR, and how their cost grows with length and points."""

import math
import time
from collections.abc import Iterator

import numpy as np

from benchmarks import peers
from benchmarks.measure import Finding, best_seconds, run, run_peer, sweep
from wgrse_hpc import Spectrum, solve
from wgrse_hpc.scattering.blocks import Block, power


def against_camfr() -> Iterator[Finding]:
    camfr = {}
    for device, name, settings, expected in (
        ("hole", "hole_3eV", peers.CAMFR_HOLE_1E6, 2e-6),
        ("cavity", "cavity_1p245eV", peers.CAMFR_CAVITY_1E5, 1e-5),
    ):
        camfr[device], error = run_peer("camfr", name, settings, tries=3)
        yield Finding(f"CAMFR, {device}: seconds for one frequency", camfr[device])
        yield Finding(f"CAMFR, {device}: its error", error, at_most=expected)
    for device, start, stop, points, target in (
        ("hole", 2.7, 3.3, 1000, 50),
        ("cavity", 1.23, 1.26, 10_001, 3000),
        ("cavity", 1, 5, 20_001, 250),
    ):
        case, label = sweep(device, start, stop, points), f"{device}, {start} to {stop} eV"
        ours = run(case, tries=2 if points > 20_000 else 3)
        gain = camfr[device] * points / ours.seconds
        yield Finding(f"{label}: seconds for {points} points", ours.seconds)
        yield Finding(f"{label}: CAMFR's cost per point over ours", gain, at_least=target)
        yield Finding(f"{label}: error at 50 points", spot_check(ours.spectrum), at_most=1e-6)
    gain = ours.seconds / run(case, 2, tries=2).seconds
    yield Finding(f"{label}: speed-up on 2 ranks", gain, at_least=1.7)


def spot_check(spectrum: Spectrum, points: int = 50) -> float:
    """The error at random points, against direct solves at a thousandth of the tolerance."""
    rows = np.random.default_rng(0).choice(len(spectrum.done), points, replace=False)
    direct = {
        "solver.tolerance": spectrum.case.solver.tolerance / 1000,
        "solver.interpolate": False,
    }
    truth = solve(spectrum.case.at_energies(spectrum.energy_ev[rows]).updated(direct))
    return float(np.nanmax(np.abs(truth.S - spectrum.S[rows])))


def kernel() -> Iterator[Finding]:
    """Doubling mirror-symmetric blocks, which is where a wide band spends most time."""
    rng, large = np.random.default_rng(0), np.ones((1000, 1000), complex)
    peak = 8 * len(large) ** 3 / best_seconds(lambda: large @ large)
    yield Finding("A large matrix product: Gflop/s", peak / 1e9)
    count, rank, doublings = 400, 40, 6
    reflection, through = 0.005 * rng.normal(size=(2, count, rank, rank, 2)) @ [1, 1j]
    reflection, through = (m + m.swapaxes(1, 2) for m in (reflection, through + 0.4 * np.eye(rank)))
    seconds = best_seconds(
        lambda: power(Block(reflection, through, reflection), 2**doublings, True)
    )
    # For each parity: a symmetric factorisation, a triangular solve and a symmetric product.
    flops = count * doublings * 2 * (4 / 3 + 4 + 4) * rank**3
    yield Finding(f"Star products at rank {rank}: share of that", flops / seconds / peak, 0.5)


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
