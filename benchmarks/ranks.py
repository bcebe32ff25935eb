"""What a second rank gains, and that a rank's memory stays flat."""

from collections.abc import Iterator

from benchmarks.measure import Finding, analytic, run, sweep
from wgrse_hpc import Case


def frequencies(points: int) -> Case:
    return analytic(sweep("hole", 1, 5, points), 300, compress=False)


def layers(count: int) -> Case:
    sections = {
        f"s{index}": [{"x_nm": [-90, 40], "material": {"eps": 1 + index / count}}]
        for index in range(count)
    }
    stack = [{"section": name, "length_nm": 50} for name in sections]
    return frequencies(2).at_energies([3]).updated({"sections": sections, "device.layers": stack})


def speed_ups() -> Iterator[Finding]:
    for label, case, target in (
        ("128 frequencies, N = 300", frequencies(128), 1.7),
        ("One frequency, 64 distinct layers, N = 300", layers(64), 1.6),
    ):
        one, two = (run(case, ranks, tries=3).seconds for ranks in (1, 2))
        yield Finding(f"{label}: seconds on 1 rank", one)
        yield Finding(f"{label}: speed-up on 2", one / two, at_least=target)


def flat_memory() -> Iterator[Finding]:
    for label, make in (("frequencies", frequencies), ("distinct layers", layers)):
        usual, tenfold = (run(make(count), 2).peak_bytes for count in (64, 640))
        yield Finding(f"64 {label}, N = 300: MiB a rank", usual / 2**20)
        yield Finding(f"640 {label} over 64: memory of a rank", tenfold / usual, at_most=1.1)


def syncing() -> Iterator[Finding]:
    """Writing, which includes the waits for the disk, where tasks are at their shortest."""
    case = sweep("hole", 1, 2, 1000).updated({"solver.interpolate": False})
    for ranks in (1, 2):
        info = run(case, ranks).spectrum.info
        waited = info["seconds"][:, info["phases"].index("write")].sum() / info["seconds"].sum()
        yield Finding(
            f"1000 direct points, {ranks} rank(s): share of writing and syncing",
            waited,
            at_most=0.05,
        )
