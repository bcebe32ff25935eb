"""Tapers and apodized gratings, and how well `wgrse plan` foretells a run."""

import math
from collections.abc import Iterator
from typing import Any

from benchmarks import ranks
from benchmarks.measure import (
    Finding,
    analytic,
    ask,
    best_seconds,
    error_of,
    python,
    reference,
    run,
    sweep,
)
from benchmarks.spectra import spot_check
from wgrse_hpc import Case, load_case


def _teeth(section: Any, length: Any) -> list[dict[str, Any]]:
    return [{"section": name, "length_nm": length} for name in (section, "plain")]


_BUMP = _teeth({"from": "whole", "to": "cut", "profile": "bump"}, 148)


def apodized(periods: int) -> Case:
    """No two of its periods are alike, and each is solved."""
    period = "device.layers[0].layers[0].section.profile"
    changes = {"device.layers[0].repeat": periods, period: "linear", "solver.interpolate": False}
    return load_case("example:apodized", changes).at_energies([0.8])


def bragg_grating(period: list[dict[str, Any]], times: int) -> Case:
    """A silicon strip in oxide, seen from above."""
    oxide = {"n": 1.444}
    sections = {
        name: [{"x_nm": x, "material": oxide} for x in ([-250, depth - 250], [250 - depth, 250])]
        for name, depth in (("whole", 0), ("cut", 30))
    }
    return Case(
        {
            "waveguide": {"thickness_nm": 500, "core": {"n": 2.85}, "below": oxide, "above": oxide},
            "sections": sections,
            "device": {"layers": [{"repeat": times, "layers": period}]},
            "sweep": {"wavelength_nm": {"start": 1520, "stop": 1600, "points": 401}},
            "solver": {"tolerance": 1e-4},
        }
    )


def gratings() -> Iterator[Finding]:
    hole = {
        "center_nm": [0, 165],
        "radius_nm": "100 - (i - 39.5)**2 / 35",
        "material": {"n": 1.444},
    }
    seconds = []
    for label, period, times, target in (
        ("Apodized, 300 periods", _BUMP, 300, 6),
        ("Chirped, 300 periods", _teeth("cut", {"from": 145, "to": 151}), 300, math.inf),
        (
            "80 holes of varying radius",
            [{"section": "plain", "length_nm": 330, "shapes": [hole]}],
            80,
            math.inf,
        ),
    ):
        ours = run(bragg_grating(period, times), tries=2)
        seconds.append(ours.seconds)
        yield Finding(f"{label}: seconds", ours.seconds, at_most=target)
        yield Finding(f"{label}: error at 3 points", spot_check(ours.spectrum, 3), at_most=1e-4)
    long = run(bragg_grating(_BUMP, 3000))
    yield Finding("Apodized, 3000 periods: seconds", long.seconds)
    yield Finding("Apodized, 3000 periods over 300: time", long.seconds / seconds[0], at_most=10)
    yield Finding("Apodized, 3000 periods: estimate", long.spectrum.error.max(), at_most=1e-4)


def start_up() -> Iterator[Finding]:
    libraries = "import numpy, scipy.linalg, h5py, pydantic"
    ours = run(reference("hole_3eV")[0], tries=7).seconds
    yield Finding("One point of a small case: seconds", ours, at_most=0.7)
    yield Finding(
        "Loading numpy, SciPy, h5py and pydantic alone",
        best_seconds(lambda: python("-c", libraries), 7),
    )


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
        "300 apodized periods": bragg_grating(_BUMP, 300),
        "coupler": load_case("example:coupler"),
        "nanobeam": load_case("example:nanobeam"),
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
