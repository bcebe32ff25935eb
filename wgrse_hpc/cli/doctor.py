import os
import shutil
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.environment import host_name
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.jobs.libraries import versions
from wgrse_hpc.modal import slepc
from wgrse_hpc.parallel import hosts, launch, mpi, resources
from wgrse_hpc.parallel.queue import Queue
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results import files, hdf5
from wgrse_hpc.results.lock import Lock, locked
from wgrse_hpc.scattering import star_kernel

_FULL_STACK = (
    "On Debian, `scripts/wgrse --sudo doctor` in a clone installs SLEPc and parallel HDF5. "
    "Elsewhere, build them on your MPI as docs/install.md says."
)
_COUNT_RANKS = "from mpi4py import MPI; w = MPI.COMM_WORLD; w.rank or print(w.size)"


def add_arguments(parser: options.Parser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(),
        metavar="PATH",
        help="under mpiexec or srun, the result file or folder to check; default: this folder",
    )


def run(arguments: options.Arguments) -> None:
    if not options.is_rank():
        output.print_lines(_stack(_try_two_ranks()))
        return
    team = inputs.world()
    hosts.check_same_program(team)
    stacks = team.allgather((host_name(), _stack("started by a launcher")))
    lines = [
        *stacks[0][1],
        ("Hosts", f"{hosts.listed([host for host, _ in stacks])}; all run the same wgrse-hpc"),
        *dict.fromkeys(
            (label, f"on {host}: {text}")
            for host, stack in stacks
            for label, text in stack
            if (label, text) not in stacks[0][1]
        ),
        ("Output", _try_folder(team, arguments.output)),
        ("Queue", _try_queue(team)),
    ]
    if team.rank == 0:
        output.print_lines(lines)


def _try_folder(team: Team, path: Path) -> str:
    def claim() -> Lock:
        is_folder = path.is_dir() or not path.suffix
        probe = (path if is_folder else path.parent) / f"doctor-{os.getpid()}"
        files.check_writable(probe, overwrite=True)
        return held.enter_context(locked(probe))

    with ExitStack() as held:
        lock = team.on_root(claim)
        blind = hosts.blind_to(team, *lock)
    if blind:
        return f"{lock.path.parent} is NOT shared with {hosts.listed(blind)}: one rank will write"
    return f"{lock.path.parent} is writable by all ranks"


def _try_queue(team: Team) -> str:
    queue = Queue(team, team.size)
    queue.next()
    start = time.perf_counter()
    queue.next()
    slowest = max(team.allgather(time.perf_counter() - start))
    queue.free()
    if queue.obstacle:
        return f"{queue.obstacle}: ranks will take tasks in turn"
    if team.size == 1:
        return "one rank needs none"
    return f"all ranks reach the dispatcher, within {1000 * slowest:.1f} ms"


def _stack(launching: str) -> list[tuple[str, str]]:
    try:
        library = mpi.library_version()
    except WgrseError as error:
        library = str(error)
    missing, parallel = slepc.why_unusable(), hdf5.is_parallel()
    found, memory = versions("lapack", False), resources.usable_memory()
    lacking = star_kernel.why_unusable()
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
        ("Kernel", f"left out, which slows dense spectra: {lacking}" if lacking else "compiled"),
        (
            "Machine",
            f"{resources.usable_cores()} cores; {memory.source} is {memory.bytes / 2**30:.3g} GiB",
        ),
        ("SLURM", shutil.which("sbatch") or "not found"),
    ]
    return lines + [("To get more", _FULL_STACK)] * bool(missing or not parallel)


def _try_two_ranks() -> str:
    try:
        reply = launch.captured(2, ["-c", _COUNT_RANKS], timeout=30)
    except (WgrseError, subprocess.TimeoutExpired) as error:
        return str(error)
    if reply.stdout.split() == ["2"]:
        return f"{reply.args[0]} starts ranks"
    return f"{reply.args[0]} does NOT start ranks that see each other; is it of another MPI?"
