"""Strip guides: modes, gratings, tapers and layouts."""

import json
import math
import os
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

from benchmarks.measure import REFERENCES, Finding, Run, ask, best_seconds, run
from benchmarks.working_time import working_time
from wgrse_hpc import Case, load_case

STRIP = REFERENCES / "strip"
_CASES = Path(__file__).with_name("cases")


def reference_values(name: str) -> tuple[complex, complex]:
    point = json.loads((STRIP / f"strip_{name}.json").read_text())["points"][0]
    r, t = (complex(point["S_re"][row][0], point["S_im"][row][0]) for row in (0, 1))
    return r, t


def up_to_sign(found: complex, truth: complex) -> float:
    return min(abs(found - truth), abs(found + truth))


def layout_case(name: str) -> Case:
    """$WGRSE_LAYOUTS may name a folder with a coupler_3d.toml and a y_branch_3d.toml."""
    folder = os.environ.get("WGRSE_LAYOUTS")
    return load_case(Path(folder, f"{name}_3d.toml") if folder else f"example:strip_{name}")


def _apodized(periods: int) -> Case:
    ramps = ({"from": "plain", "to": end, "profile": "bump"} for end in ("wide", "narrow"))
    period = [{"section": ramp, "length_nm": 159} for ramp in ramps]
    layers = [{"repeat": periods, "layers": period}]
    return load_case("example:strip_bragg", {"device.layers": layers})


def _large_case(name: str) -> Case:
    band = {"start": 1500, "stop": 1600, "points": 51}
    match name:
        case "100 periods" | "1000 periods":
            repeat = {"device.layers[0].repeat": int(name.split()[0])}
            return load_case("example:strip_bragg", repeat)
        case "30 apodized periods":
            return _apodized(30)
        case "300 apodized periods":
            widths = {"sections.wide.width_nm": 540, "sections.narrow.width_nm": 460}
            narrower = {"start": 1520, "stop": 1580, "points": 401}
            return _apodized(300).updated(widths | {"sweep.wavelength_nm": narrower})
        case "y_branch" | "coupler":
            return layout_case(name)
        case "coupler, 51 wavelengths":
            return layout_case("coupler").updated({"sweep.wavelength_nm": band})
    return load_case(_CASES / f"{name}.toml")


@cache
def _on_one_rank(name: str) -> Run:
    return run(_large_case(name))


def _judged(what: str, case: Case, done: Run, seconds: float = math.inf) -> Iterator[Finding]:
    yield Finding(f"{what}: seconds", done.seconds, at_most=seconds)
    error = done.spectrum.error.max()
    yield Finding(f"{what}: estimated error", error, at_most=case.solver.tolerance)
    yield Finding(f"{what}: GiB", done.peak_bytes / 2**30, at_most=2)
    plan = ask("plan", case, "--ranks", 1, "--cores-per-node", 1)
    yield Finding(f"{what}: planned over measured time", plan["seconds"] / done.seconds, 0.5, 2)
    share = plan["memory_per_rank_bytes"] / done.peak_bytes
    yield Finding(f"{what}: planned over measured memory", share, 0.5, 2)


def _timed(name: str, seconds: float = math.inf) -> Iterator[Finding]:
    return _judged(name, _large_case(name), _on_one_rank(name), seconds)


def _ratio(name: str, other: str, at_most: float) -> Finding:
    ratio = _on_one_rank(name).seconds / _on_one_rank(other).seconds
    return Finding(f"{name}: over the time of {other}", ratio, at_most=at_most)


def small_devices() -> Iterator[Finding]:
    modes = load_case(STRIP / "strip_modes.toml")
    yield Finding(
        "Three modes at 1e-6: seconds", best_seconds(partial(ask, "modes", modes), 5), at_most=2
    )
    for name, target in (("gap", 3), ("taper", 5), ("long_taper", 15)):
        case = load_case(STRIP / f"strip_{name}.toml")
        done = run(case, tries=3)
        yield from _judged(name, case, done, target)
        found = map(up_to_sign, done.spectrum.S[0, :2, 0], reference_values(name))
        yield Finding(f"{name}: error", max(found), at_most=1e-3)
    case = case.updated({"device.layers[0].length_nm": 100_000})
    yield from _judged("A taper ten times as long", case, run(case), 5 * done.seconds)


def gratings() -> Iterator[Finding]:
    """All at 401 wavelengths."""
    yield from _timed("100 periods", 40)
    yield from _timed("1000 periods")
    yield _ratio("1000 periods", "100 periods", 3)


def apodized_gratings() -> Iterator[Finding]:
    """Nearly every layer has a width of its own."""
    yield from _timed("30 apodized periods")
    yield from _timed("300 apodized periods", 90)


def layouts() -> Iterator[Finding]:
    for name, seconds in (("y_branch", 35), ("coupler", 15)):
        yield from _timed(name, seconds)
        through = abs(_on_one_rank(name).spectrum.S[0, -1, 0]) ** 2
        yield Finding(f"{name}: power from the first port into the last", through)
    yield from _timed("coupler, 51 wavelengths")
    yield _ratio("coupler, 51 wavelengths", "coupler", 4)
    yield from _timed("mmi_spectrum", 65)


def splitter_rotator() -> Iterator[Finding]:
    yield from _timed("splitter_rotator", 180)


def two_ranks() -> Iterator[Finding]:
    names = "100 periods", "y_branch", "coupler", "mmi_spectrum", "1000 periods"
    for name in (*names, "coupler, 51 wavelengths", "300 apodized periods", "splitter_rotator"):
        speed_up = _on_one_rank(name).seconds / run(_large_case(name), 2).seconds
        yield Finding(f"{name}: speed-up on two ranks", speed_up, at_least=1.7)


def many_ranks() -> Iterator[Finding]:
    """A projection, since the ranks may have to share cores."""
    case = layout_case("y_branch")
    alone = working_time(case, 1).projected
    for ranks, target in ((8, 5), (32, 12)):
        busiest, projected = working_time(case, ranks)
        yield Finding(
            f"y_branch on {ranks} ranks: one rank's work over the busiest's", alone / busiest
        )
        yield Finding(f"y_branch on {ranks} ranks: projected speed-up", alone / projected, target)
