"""Layouts whose pins face any way, beside the finite elements that made their references."""

import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gdstk
import numpy as np

from benchmarks.measure import REFERENCES, Finding, ask, best_seconds, run
from benchmarks.strip_stacks import KIT_STACKS
from wgrse_hpc import Case, load_case, solve, survey_layout

_PINS = REFERENCES / "pins"
_KIT_CELLS = {
    "SOI220nm_1550nm_TE_STRIP_90_Degree_Bend": "strip",
    "SOI220nm_1550nm_TE_RIB_90_Degree_Bend": "silicon",
    "SiN300nm_1550nm_TE_STRIP_90_Degree_Bend": "nitride",
    "L_turn_bend": "niobate",
    "U_bend_racetrack": "niobate",
    "SOI220nm_1550nm_TE_STRIP_Waveguide_Crossing": "strip",
}


def _known(name: str) -> Any:
    return json.loads((_PINS / f"{name}.json").read_text())


def _in_silicon(cell: gdstk.Cell, pins: list[tuple[float, float, int]], sweep: Any) -> Case:
    listed = [
        {"name": f"o{number}", "at_um": [x, y], "facing_deg": facing}
        for number, (x, y, facing) in enumerate(pins, 1)
    ]
    layers = [{"layer": [0, 0], "material": {"n": 3.476}, "x_nm": [0, 220]}]
    layout = {"cell": cell, "cladding": {"n": 1.444}, "layers": layers, "pins": listed}
    tables = {"layout": layout, "device": {"modes": 1}, "sweep": {"wavelength_nm": sweep}}
    return Case(tables | {"polarization": "TE"})


def add_drop_ring() -> Case:
    """R = 10 µm, with gaps of 200 nm."""
    turns = np.exp(2j * np.pi * np.arange(361) / 720)
    half = np.append(10.25 * turns, 9.75 * turns[::-1])
    buses = (gdstk.rectangle((-11, y - 0.25), (11, y + 0.25)) for y in (-10.7, 10.7))
    cell = gdstk.Cell("ring").add(gdstk.Polygon(half), gdstk.Polygon(-half), *buses)
    pins = [(x, y, 180 * (x < 0)) for y in (-10.7, 10.7) for x in (-11.0, 11.0)]
    return _in_silicon(cell, pins, {"start": 1500, "stop": 1600, "points": 10_001})


def spiral() -> Case:
    """Of 1 cm: two square spirals 5 µm apart, joined in the middle, with Euler bends of 5 µm."""
    z = np.linspace(0, 1, 201)
    headings = np.pi * np.where(z < 0.5, z**2, 0.5 - (1 - z) ** 2)
    corner = np.append(0, np.cumsum(np.exp(0.5j * (headings[1:] + headings[:-1]))))
    corner *= 9.35 / corner[-1].real
    outline = np.append(
        *((corner + 0.25 * side * np.exp(1j * headings))[:: -int(side.imag)] for side in (-1j, 1j))
    )
    cell, at, way = gdstk.Cell("spiral"), 0j, 1 + 0j
    for side in (60, 60, *np.arange(125, 265, 10).repeat(2)[:27].tolist()):
        end = at + way * (side - 9.35 * (1 + bool(at)))
        straight = np.array([at, end, end, at]) + 0.25j * way * np.array([-1, -1, 1, 1])
        for points in (straight, end + way * outline):
            cell.add(gdstk.Polygon(points), gdstk.Polygon(-points))
        at, way = end + way * corner[-1], 1j * way
    facing = round(np.degrees(np.angle(way)))
    ends = [(at.real, at.imag, facing), (-at.real, -at.imag, facing + 180)]
    return _in_silicon(cell, [(round(x, 3), round(y, 3), own) for x, y, own in ends], [1550])


def planar() -> Iterator[Finding]:
    """Without start-up, at 1e-4."""
    for name in ("bend", "tee", "crossing", "half_ring", "ring", "mzi"):
        case = load_case(_PINS / f"{name}.toml")
        seconds = best_seconds(partial(solve, case), 1) / len(case.energy_ev)
        yield Finding(f"{name}: seconds a wavelength", seconds)
        gain = _known(name)["seconds"] / seconds
        yield Finding(f"{name}: NGSolve's recorded seconds over those", gain, at_least=1)


def _timed(what: str, case: Case, seconds: float, ranks: int = 1) -> Iterator[Finding]:
    done = run(case, ranks)
    yield Finding(f"{what}: seconds", done.seconds, at_most=seconds)
    error = np.nanmax(done.spectrum.error)
    yield Finding(f"{what}: estimated error", error, at_most=case.solver.tolerance)
    yield Finding(f"{what}: greatest transmission", np.nanmax(done.spectrum.transmission()))
    yield Finding(f"{what}: GiB", done.peak_bytes / 2**30, at_most=4)
    plan = ask("plan", case, "--ranks", ranks, "--cores-per-node", ranks)
    yield Finding(f"{what}: planned over measured time", plan["seconds"] / done.seconds, 0.5, 2)


def junctions() -> Iterator[Finding]:
    for name, seconds in (("half_ring_3d", 20), ("crossing_3d", 90)):
        yield from _timed(name, load_case(_PINS / f"{name}.toml"), seconds)


def networks() -> Iterator[Finding]:
    for what, case, seconds in (("A spiral", spiral(), 300), ("A ring", add_drop_ring(), 180)):
        yield from _timed(what, case, seconds)
        yield from _timed(f"{what} on two ranks", case, seconds / 1.7, 2)


def kits() -> Iterator[Finding]:
    """$WGRSE_KITS names a folder with the bends and crossings of the kits cspdk and lxt_pdk_gf."""
    folder = os.environ.get("WGRSE_KITS", "")
    for name, stack in _KIT_CELLS.items() if folder else ():
        file, layers = str(Path(folder, f"{name}.gds")), KIT_STACKS[stack]
        pins = survey_layout(file, layer=layers[-1]["layer"]).pins
        layout = {"file": file, "cladding": "SiO2", "layers": layers, "pins": pins}
        tables = {"layout": layout, "device": {"modes": 1}, "solver": {"tolerance": 1e-2}}
        case = Case(tables | {"polarization": "TE", "sweep": {"wavelength_nm": [1550]}})
        yield from _timed(name, case, float("inf"))
