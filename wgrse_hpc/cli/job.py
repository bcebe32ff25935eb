"""What `wgrse run` does on each rank: the sweep, its progress bar and its report."""

import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from wgrse_hpc.case.case import Case
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.cli.progress import progress_bar
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.jobs import run as running
from wgrse_hpc.jobs.forecast import expected_energies, forecast
from wgrse_hpc.jobs.slips import warn_if_plain, warn_of_slips
from wgrse_hpc.parallel import resources, stop
from wgrse_hpc.results import files, hdf5
from wgrse_hpc.results.summary import Summary

_MISSED_TOLERANCE = 3  # the exit code
_OTHER_FORMATS = (".toml", ".txt", ".npz", *output.TABLES, *output.PICTURES)


def carry_out(arguments: options.Arguments) -> int:
    """Returns the exit code."""
    case = None
    if not options.is_rank() and not arguments.ranks:
        case = inputs.case_of(arguments)
        if (ranks := _useful_ranks(case, arguments)) > 1:
            return options.relaunch(ranks)
    team = inputs.world()
    case = case or inputs.case_on(team, arguments)
    team.on_root(lambda: _check_outputs(arguments))
    warn_of_slips(case)
    warn_if_plain(case)
    with progress_bar(team.rank == 0 and not arguments.quiet, "points") as progress:
        running.run(_job(case, arguments, progress), team)
    # No rank may leave with a failure before the first has spoken: the launcher would kill it.
    return team.on_root(lambda: _report(arguments))


def _job(
    case: Case, arguments: options.Arguments, progress: Callable[[int, int], None] | None = None
) -> running.Job:
    switches = (arguments.resume, arguments.overwrite, arguments.threads, arguments.groups)
    return running.Job(case, arguments.output, *switches, progress, arguments.one_writer)


def _useful_ranks(case: Case, arguments: options.Arguments) -> int:
    _job(case, arguments).check()
    cores = max(resources.usable_cores() // (arguments.threads or 1), 1)
    if cores == 1:
        return 1
    expected = forecast(case, expected_energies(case))
    return expected.useful_ranks(cores, resources.usable_memory().bytes)


def _picture(arguments: options.Arguments) -> Path:
    return arguments.output.with_suffix(".png")


def _check_outputs(arguments: options.Arguments) -> None:
    suffix = arguments.output.suffix.lower()
    if suffix in _OTHER_FORMATS or re.fullmatch(r"\.s\d+p", suffix):
        raise WgrseError(
            f"-o {arguments.output}: the result is an HDF5 file; name it .h5. "
            "`wgrse export` and `wgrse plot` make other formats from it"
        )
    if arguments.plot and (arguments.overwrite or not arguments.output.exists()):
        files.check_writable(_picture(arguments), arguments.overwrite or arguments.resume)


def _report(arguments: options.Arguments) -> int:
    summary = Summary(hdf5.read_in_parts(arguments.output))
    lines = [*summary.lines(), ("Result", str(arguments.output))]
    if arguments.plot and summary.done == summary.points:
        from wgrse_hpc.plots.plot import plot

        plot(hdf5.load_spectrum(arguments.output), _picture(arguments), overwrite=True)
        lines.append(("Plot", str(_picture(arguments))))
    with suppress(BrokenPipeError):  # the exit code must still tell how the run ended
        output.print_lines(lines)
        sys.stdout.flush()
    if shortfall := summary.shortfall():
        output.note(f"warning: {shortfall}")
    if summary.done < summary.points:
        output.note(
            f"stopped with {summary.done} of {summary.points} points stored; --resume goes on"
        )
        return stop.EXIT_CODE
    return _MISSED_TOLERANCE if shortfall and arguments.strict else 0
