"""The main job, from Python."""

import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from wgrse_hpc.errors import AccuracyWarning
from wgrse_hpc.jobs.common_case import CaseSource, common_case
from wgrse_hpc.jobs.run import Job, run
from wgrse_hpc.jobs.slips import warn_of_slips
from wgrse_hpc.parallel import stop
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results.hdf5 import load_spectrum
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.results.summary import Summary


def solve(
    case: CaseSource,
    output: str | PathLike[str] | None = None,
    *,
    comm: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    one_writer: bool = False,
) -> Spectrum:
    """Compute a case's spectrum, and store it in `output` if that is given.

    A missed tolerance gives an AccuracyWarning.

    Args:
        case: a Case, its data, or the path of its file.
        comm: an mpi4py communicator. All its ranks must call this, and all get the spectrum.
        resume: finish an `output` that was cut short.
        overwrite: replace an `output` that exists.
        threads: of BLAS, on each rank; by default as many as pay.
        progress: called on the first rank with the points done, and all points.
        one_writer: write from the first rank alone, even where HDF5 is parallel.
    """
    team = Team(comm)
    path = None if output is None else Path(output)
    job = Job(common_case(team, case), path, resume, overwrite, threads, None, progress, one_writer)
    warn_of_slips(job.case)
    in_memory = run(job, team)
    spectrum = team.on_root(lambda: load_spectrum(path) if path else in_memory)
    assert spectrum is not None
    if not spectrum.done.all():
        raise stop.Stopped
    if shortfall := Summary([spectrum]).shortfall():
        warnings.warn(shortfall, AccuracyWarning, stacklevel=2)
    return spectrum
