"""How this process was started. Safe to import before numpy and MPI."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
# A process on its own needs no daemon and no search for networks, which take Open MPI 0.4 s.
_ALONE = {
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
}


def launched_rank() -> int | None:
    """This process's rank, if mpiexec or srun started it."""
    return next((int(os.environ[name]) for name in _RANK_VARIABLES if name in os.environ), None)


def slurm_tasks() -> int:
    """How many copies of this process srun started."""
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


@contextmanager
def quick_mpi_start() -> Iterator[None]:
    added = [] if launched_rank() is not None else [k for k in _ALONE if k not in os.environ]
    os.environ.update({name: _ALONE[name] for name in added})
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def largest_transfer() -> int:
    """Bytes in one MPI message or HDF5 write; both fail at 2 GiB."""
    return int(os.environ.get("WGRSE_MAX_TRANSFER_BYTES", 2**30))


def launched_size() -> int:
    """How many processes the launcher says that it started."""
    return max(slurm_tasks(), *(int(os.environ.get(name, 1)) for name in _SIZE_VARIABLES))
