"""The main job, from Python."""

import warnings
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from wgrse_hpc.case.case import Case, as_case
from wgrse_hpc.errors import AccuracyWarning
from wgrse_hpc.parallel.mpi import Team
from wgrse_hpc.results.hdf5 import load_spectrum
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.results.summary import Summary
from wgrse_hpc.sweep.run import Job, run


def solve(
    case: Case | Mapping[str, Any] | str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    comm: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Spectrum:
    """Compute a case's spectrum, and store it in `output` if that is given.

    With an mpi4py communicator, all its ranks must call this, and all get the spectrum.
    A missed tolerance gives an AccuracyWarning.
    """
    team = Team(comm)
    path = None if output is None else Path(output)
    job = Job(
        team.together(lambda: as_case(case)), path, resume, overwrite, threads, None, progress
    )
    in_memory = run(job, team)
    spectrum = team.by_leader(lambda: load_spectrum(path) if path else in_memory)
    assert spectrum is not None
    if shortfall := Summary([spectrum]).shortfall():
        warnings.warn(shortfall, AccuracyWarning, stacklevel=2)
    return spectrum
