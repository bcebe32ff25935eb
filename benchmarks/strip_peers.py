"""Strip guides beside MEOW and NGSolve."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import Finding, python, run
from benchmarks.strips import STRIP, layout_case, reference_values, up_to_sign
from wgrse_hpc import Case, load_case

_MEOW = "meow-sim==0.15.0"  # it needs a newer NumPy than Debian's PETSc does, so it lives apart
_TAPER = [[-0.25, -1], [0.25, -1], [0.25, 0]]
_POLYGONS = {
    "gap": [[*_TAPER, [-0.25, 0]], [[-0.25, 0.1], [0.25, 0.1], [0.25, 1], [-0.25, 1]]],
    "taper": [[*_TAPER, [0.45, 1], [0.45, 2], [-0.45, 2], [-0.45, 1], [-0.25, 0]]],
    "long_taper": [[*_TAPER, [1, 10], [1, 12], [-1, 12], [-1, 10], [-0.25, 0]]],
}
# The most accurate of those tried that take under about a minute.
_MEOW_KEYS = "length", "cells", "modes", "step", "margin", "passive"
_MEOW_SETTINGS = {
    "gap": (0.1, 1, 120, 0.02, 0.4, True),
    "taper": (1, 10, 8, 0.01, 0.5, False),
    "long_taper": (10, 40, 4, 0.02, 0.5, False),
}
_NGSOLVE_SETTINGS = {"gap": (3, 300), "taper": (3, 250), "long_taper": (2, 100)}  # order, step
_NGSOLVE_ON_LAYOUTS = {"y_branch": (2, 200), "coupler": (2, 280)}  # each needs over 10 GiB
_WALLS = {"gap": (100, 250, 2.445), "taper": (1000, 450, 2.722), "long_taper": (10000, 1000, 2.82)}
_CHORD_NM = 0.7  # by which NGSolve's straight sides may miss a layout's wall


def _meow(polygons: Any, settings: tuple[Any, ...]) -> tuple[float, list[complex]]:
    """Its seconds, and the transmission of the first two modes."""
    folder = Path(sys.prefix, "meow")
    if not (folder / "ready").exists():
        python("-m", "venv", folder)
        subprocess.run(
            [folder / "bin/pip", "install", "-q", _MEOW], check=True, capture_output=True
        )
        (folder / "ready").touch()
    task = json.dumps(dict(zip(_MEOW_KEYS, settings)) | {"polygons": polygons})
    words = [str(folder / "bin/python"), "-P", str(Path(__file__).with_name("strip_meow.py")), task]
    reply = json.loads(subprocess.check_output(words, text=True).splitlines()[-1])
    return reply["seconds"], [complex(*own) for own in reply["t"]]


def _by_meow(name: str) -> tuple[float, float]:
    """Its seconds, and the error of t."""
    seconds, (t, _) = _meow(_POLYGONS[name], _MEOW_SETTINGS[name])
    return seconds, min(up_to_sign(own, reference_values(name)[1]) for own in (t, t.conjugate()))


def _ngsolve(settings: tuple[int, int], **task: Any) -> tuple[float, complex, complex]:
    """Its seconds, r and t."""
    usual = {"parted_from": -1e9, "is_gap": False, "is_odd": False, "guesses": [2.445, 2.445]}
    task = usual | task | dict(zip(("order", "step_nm"), settings))
    reply = json.loads(python("-m", "benchmarks.strip_ngsolve", json.dumps(task)).splitlines()[-1])
    return reply["seconds"], complex(*reply["r"]), complex(*reply["t"])


def _by_ngsolve(name: str) -> tuple[float, float]:
    length, wall, n_eff = _WALLS[name]
    walls = {"z": [0, length], "inner": [0, 0], "outer": [250, wall]}
    seconds, *found = _ngsolve(
        _NGSOLVE_SETTINGS[name], **walls, guesses=[2.445, n_eff], is_gap=name == "gap"
    )
    return seconds, max(map(up_to_sign, found, reference_values(name)))


def _walls_of(case: Case) -> dict[str, Any]:
    """Of the upper half of a layout with one or two cores, as NGSolve is given them."""
    layout = case.layout
    assert layout
    sides = np.vstack([np.hstack([own, np.roll(own, 1, axis=0)]) for own in layout.layers[0]])
    z_0, y_0, z_1, y_1 = (sides[sides[:, 0] != sides[:, 2]] - [layout.start, 0, layout.start, 0]).T
    z, walls = np.unique([z_0, z_1]), []
    for at in np.minimum(z + 1e-6, z[-1] - 1e-6):
        y = (y_0 + (y_1 - y_0) * (at - z_0) / (z_1 - z_0))[(z_0 < at) != (z_1 < at)]
        walls.append([y[y > 0].min() if len(y) > 2 else np.nan, y.max()])
    inner, outer = np.transpose(walls)
    parted = int(np.argmax(np.isfinite(inner)))
    inner[:parted] = outer[:parted] * inner[parted] / outer[parted]
    kept = sorted({0, parted, len(z) - 1})
    while True:
        misses = np.max([abs(np.interp(z, z[kept], w[kept]) - w) for w in (inner, outer)], axis=0)
        if misses.max() < _CHORD_NM:
            break
        kept = sorted([*kept, int(misses.argmax())])
    found = {"z": z[kept].tolist(), "inner": inner[kept].tolist(), "outer": outer[kept].tolist()}
    return found | {"parted_from": z[parted] if parted else -1e9}


def against_peers() -> Iterator[Finding]:
    for name in _POLYGONS:
        ours = run(load_case(STRIP / f"strip_{name}.toml")).seconds
        for peer, solved in (("MEOW", _by_meow), ("NGSolve", _by_ngsolve)):
            seconds, error = solved(name)
            what = f"{name}: {peer}'s {seconds:.0f} s, for an error of {error:.0e}, over ours"
            yield Finding(what, seconds / ours, at_least=1)


def layouts_by_ngsolve() -> Iterator[Finding]:
    """The power that `strips.layouts` reports, in those of its devices that are layouts."""
    for name in (name for name in ("y_branch", "coupler") if layout_case(name).layout):
        walls = _walls_of(layout_case(name))
        seconds, _, even = _ngsolve(_NGSOLVE_ON_LAYOUTS[name], **walls)
        power = abs(even) ** 2 / 2
        if name == "coupler":
            more, _, odd = _ngsolve(_NGSOLVE_ON_LAYOUTS[name], **walls, is_odd=True)
            seconds, power = seconds + more, abs(even - odd) ** 2 / 4
        yield Finding(f"{name}: that power by NGSolve, in {seconds:.0f} s", power)


def layouts_by_meow() -> Iterator[Finding]:
    """Likewise."""
    for name in ("y_branch", "coupler"):
        if not (layout := layout_case(name).layout):
            continue
        length, polygons = (layout.end - layout.start) / 1000, []
        for points in layout.layers[0]:
            z, y = (points - [layout.start, 0]).T / 1000
            polygons.append(np.transpose([y, z + (z > length - 1e-6) - (z < 1e-6)]).tolist())
        seconds, (even, odd) = _meow(polygons, (length, 50, 4, 0.025, 0.6, True))
        power = abs(even) ** 2 / 2 if name == "y_branch" else abs(even - odd) ** 2 / 4
        yield Finding(f"{name}: that power by MEOW, in {seconds:.0f} s", power)
