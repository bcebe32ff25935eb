"""Strips with slanted walls and crystals, beside upright ones and finite elements."""

import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measure import Finding, ask, best_seconds, run
from benchmarks.strips import STRIP
from wgrse_hpc import Case, load_case

_MODES = "slant_modes", "niobate_modes", "niobate_zcut_modes", "niobate_tilted_modes"
_DEVICES = "slant_gap", "slant_taper", "slant_mixing", "niobate_step"
_KITS = {"silicon": "SOI220nm_1550nm_TE_RIB_2x1_MMI.gds", "niobate": "mmi1x2_optimized1550.gds"}
_NIOBATE = {"ordinary": "LiNbO3-o", "extraordinary": "LiNbO3-e", "axis": [0, 1, 0]}
_SILICON = {"material": "Si", "sidewall_deg": 10, "width_at": "middle"}
KIT_STACKS: dict[str, list[dict[str, Any]]] = {
    "strip": [{"layer": [3, 0], "x_nm": [0, 220]} | _SILICON],
    "nitride": [{"layer": [203, 0], "x_nm": [0, 300]} | _SILICON | {"material": "Si3N4"}],
    "silicon": [
        {"layer": [5, 0], "x_nm": [0, 100]} | _SILICON,
        {"layer": [3, 0], "x_nm": [0, 220]} | _SILICON,
    ],
    "niobate": [
        {"layer": [3, 0], "x_nm": [0, 200], "material": _NIOBATE, "sidewall_deg": 13},
        {"layer": [2, 0], "x_nm": [200, 400], "material": _NIOBATE, "sidewall_deg": 13},
    ],
}


def _peer_seconds(name: str) -> float:
    """As recorded with the reference: without its start, and its search for the modes."""
    return float(json.loads((STRIP / f"{name}.json").read_text())["seconds"])


def _upright(case: Case) -> Case:
    """Isotropic too, but with no mirror plane in x either."""
    core = {"n": 2.17} if case.crystals else case.to_dict()["waveguide"]["core"]
    above = case.plain["waveguide"]["above"]["n"][0] + 0.001
    changes = {"sidewall_deg": 0, "core": core, "above": {"n": above}}
    return case.updated({f"waveguide.{key}": value for key, value in changes.items()})


def references() -> Iterator[Finding]:
    for name in _MODES:
        case = load_case(STRIP / f"{name}.toml")
        yield Finding(f"{name}: seconds", best_seconds(partial(ask, "modes", case), 2), at_most=2)
        yield Finding(f"{name}: NGSolve's recorded seconds", _peer_seconds(name))
    widths = {
        "parameters": {"w": 500},
        "sweep.parameters.w": {"start": 300, "stop": 790, "points": 50},
    }
    swept = load_case(STRIP / "slant_modes.toml", {"solver.tolerance": 1e-3})
    for angle in (0, 10):
        case = swept.updated(widths | {"waveguide.width_nm": "w", "waveguide.sidewall_deg": angle})
        seconds = best_seconds(partial(ask, "modes", case, "--sweep"), 1)
        yield Finding(f"50 widths, with walls at {angle} degrees: seconds", seconds, at_most=20)
    for name in _DEVICES:
        case = load_case(STRIP / f"{name}.toml")
        done, plain = run(case, tries=2), run(_upright(case), tries=2)
        yield Finding(f"{name}: seconds", done.seconds)
        yield Finding(f"{name}: over those if upright", done.seconds / plain.seconds, at_most=2)
        yield Finding(f"{name}: the finite elements' recorded seconds", _peer_seconds(name))
        yield Finding(f"{name}: GiB", done.peak_bytes / 2**30, at_most=4)
    drawn = load_case("example:strip_y_branch")
    biased = run(drawn.updated({"layout.layers[0].bias_nm": 7}))
    yield Finding(
        "A biased Y branch: over the drawn one", biased.seconds / run(drawn).seconds, at_most=1.1
    )


def kits() -> Iterator[Finding]:
    """$WGRSE_KITS names a folder with the 1x2 MMIs of the kits cspdk and lxt_pdk_gf."""
    folder = os.environ.get("WGRSE_KITS", "")
    for kit, name in _KITS.items() if folder else ():
        layout = {"file": str(Path(folder, name)), "cladding": "SiO2", "layers": KIT_STACKS[kit]}
        tables = {"layout": layout, "device": {"modes": 1}, "solver": {"tolerance": 1e-2}}
        done = run(Case(tables | {"polarization": "TE", "sweep": {"wavelength_nm": [1550]}}))
        yield Finding(f"The {kit} MMI: seconds", done.seconds)
        yield Finding(f"The {kit} MMI: power in one arm", abs(done.spectrum.S[0, 2, 0]) ** 2)
        yield Finding(f"The {kit} MMI: estimated error", done.spectrum.error[0], at_most=1e-2)
        yield Finding(f"The {kit} MMI: GiB", done.peak_bytes / 2**30, at_most=4)
