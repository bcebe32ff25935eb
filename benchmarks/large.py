"""N = 20000, and arrays past 2 GiB. These want 24 GiB of memory, and minutes each."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Finding, analytic, ask, error_of, reference, run
from wgrse_hpc.parallel import launch


def compressed() -> Iterator[Finding]:
    for name in ("hole_1eV", "hole_3eV", "hole_5eV", "cavity_1p24567eV"):
        case, truth = reference(name)
        ours = run(analytic(case, 20_000, compress=True), threads=2)
        seconds, error = (60, 5e-8) if name == "hole_1eV" else (np.inf, np.inf)
        yield Finding(f"{name}, N = 20000: order solved", int(ours.spectrum.order[0]))
        yield Finding(f"{name}, N = 20000: seconds", ours.seconds, at_most=seconds)
        yield Finding(f"{name}, N = 20000: GiB", ours.peak_bytes / 2**30)
        yield Finding(f"{name}, N = 20000: error", error_of(ours.spectrum, truth), at_most=error)


def dense() -> Iterator[Finding]:
    for name, size in (("cavity_1p24567eV", 1500), ("hole_3eV", 4000)):
        case, label = reference(name)[0], f"{name}, N = {size}"
        whole = run(
            analytic(case, size, False).updated({"solver.eigensolver": "lapack"}), threads=2
        )
        change = np.abs(run(analytic(case, size, True)).spectrum.S - whole.spectrum.S).max()
        arrays, most = whole.peak_bytes / (16 * size**2), 8 if "hole" in name else np.inf
        yield Finding(f"{label}: seconds, dense", whole.seconds)
        yield Finding(f"{label}: whole process, in N x N arrays", arrays, at_most=most)
        yield Finding(f"{label}: change of S by compression", change, at_most=1e-9)


def whole_problem(eigensolver: str, largest: int) -> Iterator[Finding]:
    """Uncompressed, on two ranks, from N = 1250 on."""
    (case, truth), measured = reference("double_hole_4p783eV"), []
    sizes = 1250 * 2 ** np.arange((largest // 1250).bit_length())
    for size in sizes.tolist():
        own = analytic(case, size, False).updated({"solver.eigensolver": eigensolver})
        label = f"Double hole, N = {size}"
        plan, whole = ask("plan", own, "--ranks", 2, "--cores-per-node", 2), run(own, 2)
        measured.append((whole.seconds, whole.peak_bytes))
        yield Finding(f"{label}, by {plan['eigensolver']}: seconds", whole.seconds, at_most=3600)
        yield Finding(f"{label}: GiB a rank", whole.peak_bytes / 2**30)
        planned = np.divide([plan["seconds"], plan["memory_per_rank_bytes"]], measured[-1])
        for what, ratio in zip(("time", "memory"), planned):
            yield Finding(f"{label}: planned over measured {what}", ratio, 0.5, 2)
        yield Finding(f"{label}: error", error_of(whole.spectrum, truth))
        change = np.abs(run(analytic(case, size, True), 2).spectrum.S - whole.spectrum.S).max()
        yield Finding(f"{label}: change of S by compression", change, at_most=1e-9)
    orders = np.polyfit(np.log(sizes[-3:]), np.log(measured[-3:]), 1)[0]
    for what, order in zip(("time", "memory"), orders):
        yield Finding(f"The power of N that its {what} goes as, from {sizes[-3]} on", order)


def modes() -> Iterator[Finding]:
    found = ask("modes", analytic(reference("hole_3eV")[0], 20_000, False), "--ranks", 2)
    label = "Guided modes, dense N = 20000, 2 ranks"
    yield Finding(f"{label}: seconds", found["seconds"])
    yield Finding(f"{label}: GiB a rank", max(found["peak_bytes"]) / 2**30)
    yield Finding(f"{label}: error of n_eff", max(mode["error"] for mode in found["modes"]))


def transfers() -> Iterator[Finding]:
    reply = launch.captured(2, ["-m", "benchmarks.transfers"])
    if reply.returncode:
        raise RuntimeError(reply.stderr)
    for what, wrong in zip(("Tree reduction and broadcast", "mpio write"), reply.stdout.split()):
        yield Finding(f"{what} of 2.25 GiB: wrong entries", int(wrong), at_most=0)
