"""Starts a script beside a rank, for work that must go on while the rank holds Python's lock."""

import signal
import subprocess
import sys

from wgrse_hpc.parallel import stop


def start(script: str, descriptor: int, *arguments: object) -> subprocess.Popen[bytes]:
    """The script inherits `descriptor`, which is also its first argument.

    It may import only the standard library, and must end when its standard input does.
    """
    # The child inherits this mask, so that it outlives a signal to the whole job.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, stop.SIGNALS)
    try:
        return subprocess.Popen(
            [sys.executable, "-I", "-S", script, *map(str, (descriptor, *arguments))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[descriptor],
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def end(process: subprocess.Popen[bytes]) -> None:
    process.kill()  # a fork of the rank may keep its input open
    process.communicate()
