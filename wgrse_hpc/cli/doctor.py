import shutil
import subprocess

from wgrse_hpc.cli import options, output
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.parallel import launch, mpi, resources
from wgrse_hpc.results import hdf5
from wgrse_hpc.scattering import slepc
from wgrse_hpc.sweep.stack import versions

_FULL_STACK = (
    "On Debian, `scripts/wgrse --sudo doctor` in a clone installs SLEPc and parallel HDF5. "
    "Elsewhere, build them on your MPI as docs/install.md says."
)
_COUNT_RANKS = "from mpi4py import MPI; w = MPI.COMM_WORLD; w.rank or print(w.size)"


def add_arguments(parser: options.Parser) -> None:
    pass


def run(arguments: options.Arguments) -> None:
    launching = "started by a launcher" if options.is_rank() else _try_two_ranks()
    try:
        library = mpi.library_version()
    except WgrseError as error:
        library = str(error)
    missing, parallel = slepc.why_unusable(), hdf5.is_parallel()
    found, memory = versions("lapack", False), resources.usable_memory()
    scalapack = "with" if slepc.has_scalapack() else "without"
    lines = [
        (
            "wgrse-hpc",
            "{wgrse-hpc} on Python {python}, numpy {numpy}, scipy {scipy}".format(**found),
        ),
        ("MPI", f"{library}; {launching}"),
        (
            "Eigensolver",
            f"lapack; SLEPc is left out: {missing}"
            if missing
            else f"slepc (SLEPc {slepc.version()}, complex, {scalapack} ScaLAPACK)",
        ),
        ("HDF5", f"{'mpio' if parallel else 'serial: one rank writes'}; h5py {found['h5py']}"),
        ("BLAS", found["blas"]),
        (
            "Machine",
            f"{resources.usable_cores()} cores; {memory.source} is {memory.bytes / 2**30:.3g} GiB",
        ),
        ("SLURM", shutil.which("sbatch") or "not found"),
    ]
    output.print_lines(lines + [("To get more", _FULL_STACK)] * bool(missing or not parallel))


def _try_two_ranks() -> str:
    try:
        reply = launch.captured(2, ["-c", _COUNT_RANKS], timeout=30)
    except (WgrseError, subprocess.TimeoutExpired) as error:
        return str(error)
    if reply.stdout.split() == ["2"]:
        return f"{reply.args[0]} starts ranks"
    return f"{reply.args[0]} does NOT start ranks that see each other; is it of another MPI?"
