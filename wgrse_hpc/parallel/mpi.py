"""Loads MPI, on first use."""

from functools import cache
from typing import Any

from wgrse_hpc.environment import quick_mpi_start
from wgrse_hpc.errors import WgrseError


@cache
def library() -> Any:
    try:
        with quick_mpi_start():
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise WgrseError(
            f"MPI does not load ({str(error).splitlines()[0]}); `pip install mpich` provides one"
        ) from None
    return MPI


def library_version() -> str:
    return " ".join(library().Get_library_version().splitlines()[0].split(",")[0].split())
