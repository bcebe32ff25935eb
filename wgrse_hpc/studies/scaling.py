"""Time against ranks and against basis size, from real runs; and a projection from their costs."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.jobs.forecast import forecast
from wgrse_hpc.parallel import launch
from wgrse_hpc.results.hdf5 import load_spectrum
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.studies.convergence import Row, case_of_size

_WEAK_POINTS = 16  # on each rank, at most
_MOST_PROJECTED = 1024  # ranks; a model fitted on a few says nothing of more


def measure(case: Case, ranks: Sequence[int], sizes: Sequence[int]) -> Iterator[Row]:
    """Strong scaling, weak scaling, the projection, and the time of one point against size."""
    one = case.combination(0)
    sized = [case_of_size(one.at_energies([case.middle_energy_ev]), size) for size in sizes]
    for variant in (case, *sized):
        check_case(variant)
    counts = sorted({1, *ranks})
    strong = [_run(case, count) for count in counts]
    yield from _series("strong", strong)
    # Interpolation shares work between points, so weak scaling is defined for direct solves.
    some = case.energy_ev[:: -(-len(case.energy_ev) // _WEAK_POINTS)]
    direct = one.updated({"solver.interpolate": False})
    yield from _series("weak", [_run(direct.at_energies(np.tile(some, n)), n) for n in counts])
    yield from _projected(case, strong)
    yield from (_row("size", _run(variant, 1)) for variant in sized)


def collect(paths: Sequence[Path]) -> list[Row]:
    """The same table from the result files of runs made elsewhere, such as by a job array."""
    runs = sorted(map(_finished, paths), key=lambda run: (run.basis_size.max(), run.info["ranks"]))
    rows: list[Row] = []
    by_case: dict[str, list[Spectrum]] = {}
    for run in runs:
        by_case.setdefault(json.dumps(run.case_data), []).append(run)
    for alike in by_case.values():
        if len(alike) > 1:
            rows += _series("strong", alike)
            rows += _projected(alike[0].case, alike)
    return rows + [
        _row("size", alike[0]) for alike in by_case.values() if len(by_case) > 1 or not rows
    ]


def _finished(path: Path) -> Spectrum:
    run = load_spectrum(path)
    if not run.done.all() or run.info["points_solved"] != len(run.done):
        raise WgrseError(f"{path} was not computed in one run, so its time is not that of the job")
    return run


def _run(case: Case, ranks: int) -> Spectrum:
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "case.json"), Path(folder, "result.h5")
        source.write_text(json.dumps(case.to_dict()))
        arguments = ["-m", "wgrse_hpc", "run", str(source), "-o", str(output), "--threads", "1"]
        reply = launch.captured(ranks, [*arguments, "--quiet"])
        if reply.returncode:
            raise WgrseError(f"the run on {ranks} rank(s) failed: {' '.join(reply.stderr.split())}")
        return load_spectrum(output)


def _seconds(run: Spectrum) -> float:
    return float(run.info["seconds"].sum(axis=1).max())


def _oversubscribed(run: Spectrum) -> bool:
    return bool(run.info["ranks"] > run.info["cores"])


def _row(study: str, run: Spectrum) -> Row:
    row: dict[str, Any] = {
        "study": study,
        "ranks": run.info["ranks"],
        "points": len(run.done),
        "size": int(run.basis_size.max()),
        "order": int(run.order.max()),
        "seconds": _seconds(run),
        "speedup": None,
        "efficiency": None,
        "note": "more ranks than cores: not a speed-up" if _oversubscribed(run) else "measured",
    }
    return row | dict(zip(run.info["phases"], run.info["seconds"].mean(axis=0).tolist()))


def _series(study: str, runs: list[Spectrum]) -> list[Row]:
    """Against the first run, which has the fewest ranks."""
    rows = [_row(study, run) for run in runs]
    for row, run in zip(rows, runs):
        if not _oversubscribed(run):
            work = row["points"] / rows[0]["points"]
            row["speedup"] = work * rows[0]["seconds"] / row["seconds"]
            row["efficiency"] = row["speedup"] * rows[0]["ranks"] / row["ranks"]
    return rows


def _projected(case: Case, runs: list[Spectrum]) -> Iterator[Row]:
    """The schedule played out with tasks that are scaled to the first run's measured time.

    Set-up and writing are taken not to shrink. The network is left out.
    """
    first = _row("projection", runs[0])
    expected = forecast(case, runs[0].energy_ev)
    fixed = first["other"] + first["write"]
    pace = (first["seconds"] - fixed) / expected.makespan(first["ranks"])
    measured = max((run.info["ranks"] for run in runs if not _oversubscribed(run)), default=1)
    for ranks in (2**power for power in range(measured.bit_length(), _MOST_PROJECTED.bit_length())):
        seconds = fixed + pace * expected.makespan(ranks)
        speedup = first["seconds"] / seconds
        projected = {
            "ranks": ranks,
            "seconds": seconds,
            "speedup": speedup,
            "efficiency": speedup * first["ranks"] / ranks,
            "note": "projection: not measured",
        }
        yield first | dict.fromkeys(runs[0].info["phases"]) | projected
