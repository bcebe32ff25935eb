"""What the shared arguments stand for: a case, an energy and a team of ranks."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wgrse_hpc import environment
from wgrse_hpc.case.case import Case, load_case
from wgrse_hpc.case.shipped import EXAMPLE_PREFIX
from wgrse_hpc.cli.options import Arguments, asks_for_ranks, relaunch
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.jobs.common_case import read_on_root
from wgrse_hpc.parallel import launch
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results import hdf5
from wgrse_hpc.units import HC_EV_NM


def changes_of(arguments: Arguments) -> dict[str, Any]:
    return dict(map(_change, arguments.set))


def case_of(arguments: Arguments) -> Case:
    return load_case(arguments.case, changes_of(arguments))


def case_on(team: Team, arguments: Arguments, read: Callable[[Arguments], Case] = case_of) -> Case:
    return read_on_root(team, lambda: read(arguments))


def names_case(name: str) -> bool:
    """Rather than a result file."""
    return name.startswith(EXAMPLE_PREFIX) or Path(name).suffix.lower() in (".toml", ".json")


def case_in_any_file(arguments: Arguments) -> Case:
    """That of a case file, or the one that a result file keeps."""
    path = Path(arguments.case)
    if names_case(arguments.case) or not hdf5.is_hdf5(path):
        return case_of(arguments)
    return Case(hdf5.read_progress(path)[0]).updated(changes_of(arguments))


def _change(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise WgrseError(f"--set {text}: write KEY=VALUE, as in solver.tolerance=1e-9")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), value.strip()  # a word needs no quotes


def energy_of(arguments: Arguments, case: Case) -> float:
    if arguments.wavelength_nm:
        return HC_EV_NM / arguments.wavelength_nm
    return arguments.energy_ev or case.middle_energy_ev


def world() -> Team:
    if environment.launched_rank() is None and environment.slurm_tasks() > 1:
        raise WgrseError(
            "srun gave its tasks no MPI; add --mpi=pmix (Open MPI) or --mpi=pmi2 (MPICH)"
        )
    team = Team.world()
    if team.size == 1 and environment.launched_size() > 1:
        raise WgrseError(
            "the ranks cannot see each other: the launcher belongs to another MPI than mpi4py "
            f"does. Use {launch.mpiexec()}, or srun with --mpi=pmix or --mpi=pmi2"
        )
    return team


def on_ranks(arguments: Arguments, work: Callable[[Team], None]) -> int:
    if asks_for_ranks(arguments):
        return relaunch(arguments.ranks)
    work(world())
    return 0
