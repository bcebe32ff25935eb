"""Work that a long task has finished, kept beside the result file until the task's points are
stored.

It only saves time: what is missing, damaged or of another version is worked out again.
"""

import hashlib
import time
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from wgrse_hpc.units import Array
from wgrse_hpc.version import __version__

SECONDS = 30.0  # that a task runs before it keeps anything, and between two states of one thing

_folder: Path | None = None
_task, _started, _saved = 0, 0.0, dict[str, float]()


def folder_of(output: Path) -> Path:
    return output.with_name(f"{output.name}.unfinished")


@contextmanager
def of_task(output: Path | None, task: int) -> Iterator[None]:
    """Inside, arrays are kept for the task whose first point has this number."""
    global _folder, _task, _started
    _folder, _task, _started = output and folder_of(output), task, time.monotonic()
    try:
        yield
    finally:
        _folder = None
        _saved.clear()


def discard(output: Path, task: int | None = None) -> None:
    """Those of one task, or of all. Nothing else in the folder is touched."""
    with suppress(OSError):
        for path in folder_of(output).glob(f"task{'*' if task is None else task}-*.np[zt]"):
            path.unlink()
        if task is None:
            folder_of(output).rmdir()


def digest(*contents: object) -> str:
    """A name for arrays and plain values."""
    hashed = hashlib.sha256(__version__.encode())
    for own in contents:
        hashed.update(own.tobytes() if isinstance(own, np.ndarray) else repr(own).encode())
    return hashed.hexdigest()[:24]


def is_due(name: str = "") -> bool:
    """Whether enough would be lost without it."""
    return _folder is not None and time.monotonic() - _saved.get(name, _started) >= SECONDS


def save(name: str, arrays: Sequence[Array]) -> None:
    assert _folder
    _saved[name], path = time.monotonic(), _path(name)
    with suppress(OSError):  # a full disk must not end the run before its result does
        _folder.mkdir(exist_ok=True)
        with path.with_suffix(".npt").open("wb") as file:
            np.savez(file, *arrays)
        path.with_suffix(".npt").replace(path)


def load(name: str) -> list[Array] | None:
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile):
        if _folder:
            with _path(name).open("rb") as file, np.load(file) as arrays:
                return [arrays[f"arr_{number}"] for number in range(len(arrays.files))]
    return None


def recalled(
    basis: str | None, what: object, make: Callable[[], Sequence[Array]]
) -> Sequence[Array]:
    """As it was kept for this `basis`, or else made now. Without a basis nothing is kept."""
    if basis is None or _folder is None:
        return make()
    if (found := load(name := digest(basis, what))) is not None:
        return found
    made = make()
    if is_due():
        save(name, made)
    return made


def _path(name: str) -> Path:
    assert _folder
    return _folder / f"task{_task}-{name}.npz"
