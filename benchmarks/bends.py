"""Bent modes and bends, beside the finite elements that made their references."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.measure import REFERENCES, Finding, ask, best_seconds, run
from wgrse_hpc import Case, load_case, solve

_BENDS = REFERENCES / "bends"
_PLANAR = {"bend_planar_te": 1e-4, "euler_planar_tm": 1e-5}  # tolerances that their centres allow


def _known(name: str) -> Any:
    return json.loads((_BENDS / f"{name}.json").read_text())


def _quarter(case: Case, radius_um: float, euler: float = 0.0) -> Case:
    bend = {"section": "plain", "bend_radius_um": radius_um, "angle_deg": 90, "euler": euler}
    return case.updated({"polarization": "TE", "device": {"modes": 1, "layers": [bend]}})


def bent_modes() -> Iterator[Finding]:
    for name in ("bent_si_modes", "bent_nitride_modes", "bent_rib_modes"):
        known, case = _known(name), load_case(_BENDS / f"{name}.toml")
        asked = partial(ask, "modes", case, "--bend-radius-nm", known["bend_radius_nm"])
        yield Finding(f"{name}: seconds", best_seconds(asked, 2), at_most=3)
        yield Finding(f"{name}: NGSolve's recorded seconds", known["seconds"])


def strips() -> Iterator[Finding]:
    silicon, niobate = (load_case(_BENDS / f"{own}_bend.toml") for own in ("strip", "niobate"))
    nitride = silicon.updated(
        {"waveguide": load_case("example:strip_bend_loss").plain["waveguide"]}
    )
    euler, band = _quarter(silicon, 5, 0.5), {"start": 1500, "stop": 1600, "points": 51}
    seconds = {}
    for what, case, target in (
        ("strip_bend", silicon, 5),
        ("A silicon Euler bend of 5 µm", euler, 10),
        ("The same at 51 wavelengths", euler.updated({"sweep.wavelength_nm": band}), 40),
        ("A niobate Euler bend of 80 µm", _quarter(niobate, 80, 0.5), 60),
        (10, _quarter(nitride, 10), float("inf")),
        (100, _quarter(nitride, 100), float("inf")),
    ):
        done = run(case.updated({"solver.tolerance": 1e-3}))
        seconds[what] = done.seconds
        what = what if isinstance(what, str) else f"A nitride arc of {what} µm"
        yield Finding(f"{what}: seconds", done.seconds, at_most=target)
        yield Finding(f"{what}: estimated error", done.spectrum.error.max(), at_most=1e-3)
        yield Finding(f"{what}: GiB", done.peak_bytes / 2**30, at_most=2)
    yield Finding("The arc of 100 µm over that of 10 µm", seconds[100] / seconds[10], at_most=2)


def planar() -> Iterator[Finding]:
    """Without start-up. NGSolve has the lowest order that is as accurate."""
    for name, tolerance in _PLANAR.items():
        path, changes = _BENDS / f"{name}.toml", {"solver.tolerance": tolerance}
        seconds = best_seconds(lambda: solve(load_case(path, changes)))  # noqa: B023
        peer = min(own["seconds"] for own in _known(name)["orders"] if own["change"] < tolerance)
        yield Finding(f"{name}: seconds", seconds)
        yield Finding(f"{name}: NGSolve's recorded seconds over those", peer / seconds, at_least=1)


def everything() -> Iterator[Finding]:
    for study in (bent_modes, strips, planar):
        yield from study()
