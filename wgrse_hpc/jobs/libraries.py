"""Which libraries are in use."""

import platform

import numpy as np
import scipy

from wgrse_hpc.modal import slepc
from wgrse_hpc.parallel import mpi
from wgrse_hpc.parallel.threads import blas_libraries
from wgrse_hpc.results import hdf5
from wgrse_hpc.version import __version__


def versions(eigensolver: str, with_mpi: bool) -> dict[str, str]:
    return {
        "wgrse-hpc": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "blas": ", ".join(blas_libraries()) or "unknown",
        "h5py": hdf5.version(),
        "mpi": mpi.library_version() if with_mpi else "not used",
        "slepc": slepc.version() if eigensolver == "slepc" else "not used",
    }
