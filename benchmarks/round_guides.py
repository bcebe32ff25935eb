"""Round guides: one wavelength, sweeps, a long grating and a pillar's resonance."""

import json
from collections.abc import Iterator
from functools import partial

from benchmarks.measure import REFERENCES, Finding, ask, best_seconds, python, run
from wgrse_hpc import load_case

_DEVICES = ("cone", "facet", "gap", "grooves", "m0", "m2", "metal", "smf")
_POINTS = 401
# The most accurate of 27 to 35 tries each: modes, and the radius of the wall and its PML in µm.
_CAMFR = {"facet": (40, 1.5, 0.4), "gap": (100, 8, 0.05), "grooves": (60, 1.5, 0.3)}


def _timed(solver: str, name: str, *settings: float) -> tuple[float, float]:
    """The best seconds of three fresh processes, and the error of r."""
    words = ("-m", "benchmarks.round_solves", solver, REFERENCES / f"round/fibre_{name}.toml")
    replies = [json.loads(python(*words, *settings).splitlines()[-1]) for _ in range(3)]
    return min(reply["seconds"] for reply in replies), replies[0]["error"]


def against_peers() -> Iterator[Finding]:
    """NGSolve's seconds are those that the references record, on this kind of machine."""
    for name in _DEVICES:
        path = REFERENCES / f"round/fibre_{name}.toml"
        known = json.loads(path.with_suffix(".json").read_text())
        (seconds, error), theirs = _timed("wgrse", name), known["seconds"]
        what = f"{name}: NGSolve's time over our {seconds:.2f} s"
        yield Finding(what, theirs / seconds, at_least=1)
        yield Finding(f"{name}: error of r", error, at_most=1e-6)
        middle = known["points"][0]["wavelength_nm"]
        band = {"start": 0.95 * middle, "stop": 1.05 * middle, "points": _POINTS}
        swept = run(load_case(path, {"sweep.wavelength_nm": band}))
        what = f"{name}: the same for each point of a sweep, of {swept.seconds:.1f} s"
        yield Finding(what, _POINTS * theirs / swept.seconds, at_least=20)
        yield Finding(f"{name}: GiB of that sweep", swept.peak_bytes / 2**30, at_most=1)
        if name in _CAMFR:
            theirs, error = _timed("camfr", name, *_CAMFR[name])
            yield Finding(
                f"{name}: CAMFR's time, for an error of {error:.0e}, over ours", theirs / seconds
            )


def long_devices() -> Iterator[Finding]:
    grating = run(load_case("example:fibre_grating"))
    yield Finding(
        "Fibre grating, 10,000 periods at 2001 points: seconds", grating.seconds, at_most=20
    )
    yield Finding("Its GiB", grating.peak_bytes / 2**30, at_most=1)
    for name, target in (("pillar", 10), ("vcsel", float("inf"))):
        case = load_case(REFERENCES / f"round/fibre_{name}.toml")
        seconds = best_seconds(partial(ask, "resonances", case), tries=2)
        yield Finding(f"{name}: seconds for all its resonances", seconds, at_most=target)
