"""Writing files so that nothing is lost: no silent overwrite, and no half file."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wgrse_hpc.errors import WgrseError

_ACL = "system.posix_acl_access"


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
        if target.exists():
            _create_like(target, draft)
        yield draft
        _sync(draft)
        draft.replace(target)
        with suppress(OSError):  # not every file system syncs folders
            _sync(target.parent)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        draft.unlink(missing_ok=True)


def _create_like(old: Path, new: Path) -> None:
    """An empty file that is open to the same people, and that its owner can write."""
    status = old.stat()
    new.unlink(missing_ok=True)
    new.touch(0o600)
    # Not every user may give a file away, and not every file system has these.
    for owner in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.chown(new, *owner)
    with suppress(OSError, AttributeError):
        os.setxattr(new, _ACL, os.getxattr(old, _ACL))
    with suppress(OSError):
        new.chmod(stat.S_IMODE(status.st_mode) | stat.S_IRUSR | stat.S_IWUSR)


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
