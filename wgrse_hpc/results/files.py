"""Writing files so that nothing is lost: no silent overwrite, no half file, no second writer."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from wgrse_hpc.errors import WgrseError

_PATIENCE_S = 2.0  # for the ranks of a job that has just been killed


def check_writable(path: Path, overwrite: bool, advice: str = "") -> None:
    if path.exists() and not path.is_file():
        raise WgrseError(f"{path} is a folder or a device; name a file")
    if path.exists() and not overwrite:
        raise WgrseError(f"{path} exists; {advice}--overwrite (overwrite=True) replaces it")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise WgrseError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(folder, os.W_OK):
        raise WgrseError(f"{path}: the folder {path.parent} is not writable")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, which becomes `path` only once it is whole and on the disk."""
    target = path.resolve()
    draft = target.with_name(f".{target.stem}.draft{target.suffix}")
    try:
        yield draft
        _sync(draft)
        draft.replace(target)
        with suppress(OSError):  # not every file system syncs folders
            _sync(target.parent)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        draft.unlink(missing_ok=True)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def cannot_write(path: Path, error: Exception) -> WgrseError:
    number = getattr(error, "errno", None)
    if number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return WgrseError(f"cannot write {path}: the disk or quota is full ({os.strerror(number)})")
    return WgrseError(f"cannot write {path}: {os.strerror(number) if number else error}")


def check_room(draft: Path, size: int) -> None:
    """Meets a full disk here, because HDF5 does not recover from one."""
    with draft.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)


class Lock(NamedTuple):
    """Its file holds a fresh token, by which another host can tell that it sees the same folder."""

    path: Path
    token: bytes


@contextmanager
def locked(path: Path) -> Iterator[Lock]:
    """The system holds the lock for this process, so it ends with the process."""
    target = path.resolve()
    marker = target.with_name(f".{target.name}.lock")
    deadline = time.monotonic() + _PATIENCE_S
    while (descriptor := _try_lock(marker)) is None:
        if time.monotonic() > deadline:
            raise WgrseError(f"{path} is being written by another job")
        time.sleep(0.05)
    try:
        token = os.urandom(16)
        with suppress(OSError):  # a full disk is reported when the result is laid out
            marker.write_bytes(token)
        yield Lock(marker, token)
    finally:
        marker.unlink(missing_ok=True)
        os.close(descriptor)


def _try_lock(marker: Path) -> int | None:
    descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.path.samestat(os.fstat(descriptor), marker.stat()):  # its holder may have removed it
            return descriptor
    except (BlockingIOError, FileNotFoundError):
        pass
    except OSError:  # some cluster file systems have no locks
        return descriptor
    os.close(descriptor)
    return None
