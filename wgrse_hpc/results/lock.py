"""Keeps a second job from writing a result file, on this node or another.

The system's `flock` ends with its process, but on GPFS, and on Lustre with `localflock`, other
nodes do not see it. So a job also writes a claim into the lock's file, and has a heartbeat change
that file. A claim from another node holds until its heart has stopped, whatever `flock` says: on
NFSv3 that of a crashed node never ends. On SMB it would keep the heartbeat out, and is not used.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from wgrse_hpc.environment import host_name
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.parallel import sidecar
from wgrse_hpc.results import heartbeat

_PATIENCE_S = 2.0  # for the ranks of a job that has just been killed
_SILENCE_S = 10.0  # after which a job on another node is taken for dead: twenty heartbeats
_SETTLING_S = 0.2  # for a rival that found the same dead claim to have written its own
_POLL_S = 0.05  # a tenth of a heartbeat
_LONGEST_CLAIM = 1024  # bytes that are read of a lock's file


class Lock(NamedTuple):
    """Its file starts with a fresh token, by which another host can tell that it sees the same."""

    path: Path
    token: bytes


@contextmanager
def locked(path: Path) -> Iterator[Lock]:
    target = path.resolve()
    marker = target.with_name(f".{target.name}.lock")
    deadline = time.monotonic() + _PATIENCE_S
    while (taken := _try_lock(marker)) is None:
        if time.monotonic() > deadline:
            raise WgrseError(
                f"{path} is being written by another job{_where(marker)}; if that has surely "
                f"ended, delete {marker}"
            )
        time.sleep(_POLL_S)
    descriptor, claim = taken
    with ExitStack() as held:
        held.callback(os.close, descriptor)
        held.callback(_release, marker, claim)
        # With a descriptor of its own, so that it has no share in the `flock`.
        with suppress(OSError), marker.open("r+b") as file:
            held.callback(sidecar.end, sidecar.start(heartbeat.__file__, file.fileno(), len(claim)))
        yield Lock(marker, claim)


def _node() -> bytes:
    """Two lines that name this running system, within which `flock` can be trusted."""
    boot = ""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return f"{host_name()}\n{boot}\n".encode()


def _try_lock(marker: Path, is_contested: bool = False) -> tuple[int, bytes] | None:
    """The descriptor that holds the `flock`, and the claim.

    Args:
        is_contested: whether a rival may just have found the same dead claim.
    """
    is_new = not marker.exists()
    try:
        # Of several nodes that create the file at once, one succeeds.
        descriptor = os.open(marker, os.O_RDWR | (os.O_CREAT | os.O_EXCL) * is_new, 0o666)
    except (FileExistsError, FileNotFoundError):  # another job has just come or gone
        return None
    with ExitStack() as undo:
        undo.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            has_flock = True
        except BlockingIOError:
            if is_new:  # a rival has been quicker, and would wait for this empty file to change
                marker.unlink(missing_ok=True)
            elif not is_contested and _has_crashed(marker) and _is_open(marker, descriptor):
                marker.unlink(missing_ok=True)  # a new file has a new `flock`
                return _try_lock(marker, True)
            return None
        except OSError:  # some cluster file systems have no locks
            has_flock = False
        if has_flock and _contents(marker) is None:  # it keeps every other descriptor out
            fcntl.flock(descriptor, fcntl.LOCK_UN)
            has_flock = False
        node = _node() if has_flock else f"{host_name()}\nwithout flock\n".encode()
        claim = node + os.urandom(16).hex().encode() + b"\n"
        if not (is_new or _is_abandoned(marker, has_flock)) or not _is_open(marker, descriptor):
            return None
        with suppress(OSError):  # a full disk is reported when the result is laid out
            os.pwrite(descriptor, claim, 0)
            os.ftruncate(descriptor, len(claim))
            os.fsync(descriptor)
            if is_contested or not is_new:
                time.sleep(_SETTLING_S)
                if _contents(marker) != claim:
                    return None
        undo.pop_all()
        return descriptor, claim


def _has_crashed(marker: Path) -> bool:
    """Whether the job that holds the `flock` was on another system, and has fallen silent."""
    claim = _contents(marker)
    return bool(claim and not claim.startswith(_node()) and _is_abandoned(marker, False))


def _is_abandoned(marker: Path, has_flock: bool) -> bool:
    """It is watched, since the clocks of two nodes may differ."""
    first = _contents(marker)
    if first is None:
        return False
    if has_flock and first.startswith(_node()):
        return True
    deadline = time.monotonic() + _SILENCE_S
    while _contents(marker) == first:
        if time.monotonic() > deadline:
            return True
        time.sleep(_POLL_S)
    return False


def _is_open(marker: Path, descriptor: int) -> bool:
    """Its last holder may have removed the file that was opened."""
    try:
        return os.path.samestat(os.fstat(descriptor), marker.stat())
    except OSError:
        return False


def _contents(marker: Path) -> bytes | None:
    """Opened afresh, which makes NFS ask its server."""
    try:
        with marker.open("rb") as file:
            return file.read(_LONGEST_CLAIM)
    except OSError:
        return None


def _where(marker: Path) -> str:
    host, found, _ = (_contents(marker) or b"").partition(b"\n")
    name = host.decode(errors="replace")
    return f", on {name}" if found and name.isascii() and name.isprintable() else ""


def _release(marker: Path, claim: bytes) -> None:
    """A job that was suspended for long may find another's claim. On a full disk there is none."""
    if claim.startswith((_contents(marker) or b"")[: len(claim)]):
        marker.unlink(missing_ok=True)
