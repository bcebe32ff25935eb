"""How this process was started. Safe to import before numpy and MPI."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
# A process on its own needs no daemon and no search for networks, which take Open MPI 0.4 s.
_ALONE = {
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_orte_create_session_dirs": "0",  # all such processes would share one, and remove it
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
}
# Open MPI sets these as it starts. An mpiexec or a job that inherited them would fail in silence.
_LEFT_BY_OPEN_MPI = (
    "OMPI_APP_CTX_NUM_PROCS",
    "OMPI_MCA_ess",
    "OMPI_MCA_orte_ess_num_procs",
    "OMPI_MCA_orte_precondition_transports",
    "OMPI_MCA_pmix",
    "ORTE_SCHIZO_DETECTION",
)


def launched_rank() -> int | None:
    """This process's rank, if mpiexec or srun started it."""
    return next((int(os.environ[name]) for name in _RANK_VARIABLES if name in os.environ), None)


def host_name() -> str:
    return os.uname().nodename


def slurm_tasks() -> int:
    """How many copies of this process srun started."""
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


@contextmanager
def quick_mpi_start() -> Iterator[None]:
    """For an import that may start MPI. It leaves the environment as child processes need it."""
    if launched_rank() is not None:
        if int(os.environ.get("SLURM_STEP_NUM_NODES", 1)) > 1 and _has_mpich_wheel():
            os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")  # its UCX start-up can hang
        yield
        return
    for name in _ALONE.keys() - os.environ.keys():
        os.putenv(name, _ALONE[name])
    try:
        yield
    finally:
        for name in {*_ALONE, *_LEFT_BY_OPEN_MPI} - os.environ.keys():
            os.unsetenv(name)


def _has_mpich_wheel() -> bool:
    """A site's own MPICH may be built for one network only, so it is left as it is."""
    return any(any(Path(folder).glob("mpich-*.dist-info")) for folder in sys.path)


def largest_transfer() -> int:
    """Bytes in one MPI message or HDF5 write; both fail at 2 GiB."""
    return int(os.environ.get("WGRSE_MAX_TRANSFER_BYTES", 2**30))


def launched_size() -> int:
    """How many processes the launcher says that it started."""
    return max(slurm_tasks(), *(int(os.environ.get(name, 1)) for name in _SIZE_VARIABLES))
