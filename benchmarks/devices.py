"""Tapers and apodized gratings, and how well `wgrse plan` foretells a run."""

from collections.abc import Iterator

from benchmarks import ranks
from benchmarks.measure import Finding, analytic, ask, error_of, reference, run, sweep
from wgrse_hpc import Case, load_case


def apodized(periods: int) -> Case:
    """No two of its periods are alike."""
    period = "device.layers[0].layers[0].section.profile"
    changes = {"device.layers[0].repeat": periods, period: "linear"}
    return load_case("example:apodized", changes).at_energies([0.8])


def varying_layers() -> Iterator[Finding]:
    for name in ("taper_3eV", "apodized_0p8eV", "soi_air_0p8eV_tm"):
        case, truth = reference(name)
        ours = run(case.updated({"solver.tolerance": 1e-5}), tries=3)
        yield Finding(f"{name} at 1e-5: seconds", ours.seconds, at_most=2)
        yield Finding(f"{name} at 1e-5: error", error_of(ours.spectrum, truth), at_most=1e-5)
    short, long = (run(apodized(periods), tries=3) for periods in (100, 1000))
    solving = [each.spectrum.info["seconds"].sum() for each in (short, long)]
    label = "1000 distinct periods"
    yield Finding(f"{label}: seconds", long.seconds)
    yield Finding(f"{label} over 100: time without start-up", solving[1] / solving[0], at_most=13)
    yield Finding(f"{label} over 100: memory", long.peak_bytes / short.peak_bytes, at_most=1.1)
    gain = long.seconds / run(apodized(1000), 2, tries=3).seconds
    yield Finding(f"{label}: speed-up on 2 ranks", gain, at_least=1.6)


def plans() -> Iterator[Finding]:
    one = reference("hole_3eV")[0]
    cases = {
        "cavity, 1 to 1.5 eV": sweep("cavity", 1, 1.5, 3001),
        "gold bar": load_case("example:gold_bar"),
        "grating in TM": load_case("example:grating_tm"),
        "taper": load_case("example:taper"),
        "300 distinct periods": apodized(300),
        "16 layers, N = 300": ranks.layers(16),
        "hole, N = 1500, dense": analytic(one, 1500, compress=False),
        "cavity, N = 4000": analytic(reference("cavity_1p245eV")[0], 4000, compress=True),
    }
    for label, case in cases.items():
        plan = ask("plan", case, "--cores-per-node", 1)
        ours = run(case)
        memory = plan["memory_per_rank_bytes"] / ours.peak_bytes
        yield Finding(f"{label}: planned memory over measured", memory, 0.75, 1.25)
        yield Finding(
            f"{label}: planned time over measured", plan["seconds"] / ours.seconds, 0.5, 2
        )
