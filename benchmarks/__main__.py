import argparse
import json
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks import (
    bends,
    census,
    design,
    devices,
    error_against_time,
    large,
    layouts,
    light,
    pins,
    queue,
    ranks,
    round_guides,
    shapes,
    spectra,
    strip_peers,
    strip_stacks,
    strips,
)
from benchmarks.measure import RESULTS, Finding

USUAL = {
    "spectra": spectra.against_camfr,
    "kernel": spectra.kernel,
    "gratings": devices.gratings,
    "start": devices.start_up,
    "length": spectra.length_and_points,
    "peers": error_against_time.compare,
    "ngsolve": shapes.against_ngsolve,
    "layouts": layouts.against_ngsolve,
    "y_branch": layouts.y_branch,
    "tapers": shapes.tapers,
    "pixels": shapes.pixels,
    "resonances": shapes.resonances,
    "round": round_guides.against_peers,
    "fibres": round_guides.long_devices,
    "strips": strips.small_devices,
    "gradients": design.gradients,
    "optimize": design.optimised,
    "strip_design": design.strips,
    "ranks": ranks.speed_ups,
    "queue": queue.balance,
    "syncing": ranks.syncing,
    "memory": ranks.flat_memory,
    "devices": devices.varying_layers,
    "plan": devices.plans,
}
LONG: dict[str, Callable[[], Iterator[Finding]]] = {
    "strip_peers": strip_peers.against_peers,
    "strip_stacks": strip_stacks.references,
    "bends": bends.everything,
    "pins": pins.planar,
    "pin_junctions": pins.junctions,
    "pin_networks": pins.networks,
    "pin_kits": pins.kits,
    "beams": light.beams,
    "grating_coupler": light.grating_coupler,
    "purcell": light.purcell,
    "census": census.generic_kit,
    "strip_kits": strip_stacks.kits,
    "strip_gratings": strips.gratings,
    "strip_apodized": strips.apodized_gratings,
    "strip_layouts_by_meow": strip_peers.layouts_by_meow,
    "strip_layouts_by_ngsolve": strip_peers.layouts_by_ngsolve,
    "strip_layouts": strips.layouts,
    "strip_rotator": strips.splitter_rotator,
    "strip_two_ranks": strips.two_ranks,
    "strip_many_ranks": strips.many_ranks,
    "compressed": large.compressed,
    "dense": large.dense,
    "whole_problem": partial(large.whole_problem, "lapack", 20_000),
    "whole_problem_by_slepc": partial(large.whole_problem, "slepc", 10_000),
    "modes": large.modes,
    "transfers": large.transfers,
}


def main() -> int:
    studies = USUAL | LONG
    parser = argparse.ArgumentParser(prog="scripts/benchmark")
    parser.add_argument(
        "studies",
        nargs="*",
        metavar="STUDY",
        help=f"default: {' '.join(USUAL)}; long ones, run only by name: {' '.join(LONG)}",
    )
    names = parser.parse_args().studies or list(USUAL)
    if unknown := set(names) - set(studies):
        parser.error(f"unknown study {unknown.pop()!r}; known: {' '.join(studies)}")
    RESULTS.mkdir(exist_ok=True)
    missed = 0
    for name in names:
        print(f"\n{name}", flush=True)
        findings = []
        for finding in studies[name]():
            print(f"  {finding}", flush=True)
            findings.append(finding._asdict())
            missed += not finding.met
        (RESULTS / f"{name}.json").write_text(json.dumps(findings, indent=1))
    print(f"\n{missed} target(s) missed. The figures are also in {RESULTS}/.")
    return int(missed > 0)


raise SystemExit(main())
