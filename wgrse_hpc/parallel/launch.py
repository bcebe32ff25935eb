"""Starts ranks on this machine, and sees that they end with the command that started them."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from types import FrameType

from wgrse_hpc.errors import WgrseError
from wgrse_hpc.parallel import stop

LAUNCHED = "WGRSE_LAUNCHED"  # holds the width of the user's terminal, or 0 if there is none
_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_orte_execute_quiet": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",  # containers often forbid it
}


def mpiexec() -> str:
    """One in this environment comes first: the mpich wheel works with no other."""
    beside_python = Path(sys.executable).with_name("mpiexec")
    if beside_python.exists():
        return str(beside_python)
    plain = shutil.which("mpiexec")
    if plain is None:
        raise WgrseError("mpiexec was not found; `pip install mpich` provides one")
    return plain


def command(ranks: int, arguments: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """The words and the environment that run Python with `arguments` on these ranks."""
    columns = shutil.get_terminal_size().columns if sys.stderr.isatty() else 0
    environment = _OPEN_MPI | dict(os.environ) | {LAUNCHED: str(columns)}
    return [mpiexec(), "-n", str(ranks), sys.executable, *arguments], environment


def captured(
    ranks: int, arguments: Sequence[str], timeout: float | None = None
) -> subprocess.CompletedProcess[str]:
    """Runs Python on these ranks, and keeps what it prints."""
    words, environment = command(ranks, arguments)
    return subprocess.run(
        words,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        preexec_fn=die_with_parent,
    )


def run_on_ranks(ranks: int, arguments: Sequence[str]) -> int:
    """Returns the exit code."""
    words, environment = command(ranks, arguments)
    # In a session of its own, mpiexec does not see Ctrl-C, on which it would kill the ranks.
    job = subprocess.Popen(
        words,
        env=environment,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=die_with_parent,
    )
    received = []

    def forward(number: int, frame: FrameType | None) -> None:
        received.append(number)
        job.send_signal(signal.SIGTERM if received.count(signal.SIGINT) > 1 else signal.SIGUSR1)

    for number in stop.SIGNALS:
        signal.signal(number, forward)
    code = job.wait()
    if code and received:
        return stop.EXIT_CODE
    if code not in (0, 1, 2, 3, stop.EXIT_CODE):
        raise WgrseError(
            f"a rank was killed or did not start (mpiexec's code is {code}), perhaps for lack of "
            "memory; finished rows are kept for --resume"
        )
    return code


def die_with_parent() -> None:
    """A rank left behind by a killed job would keep the result file locked."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
