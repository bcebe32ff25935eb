"""Reads GDSII and OASIS files."""

import gzip
import json
import os
import signal
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wgrse_hpc import limits
from wgrse_hpc.case.gds.objects import written
from wgrse_hpc.case.shipped import EXAMPLE_PREFIX, examples_folder
from wgrse_hpc.errors import WgrseError

_GZIP = b"\x1f\x8b"
_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE)


def read_layer(path: Path, cell: str | None, layer: Sequence[int]) -> list[list[list[float]]]:
    """The polygons of one layer of a layout, through all its references and arrays.

    Args:
        path: a GDSII or OASIS file, gzipped or not.
        cell: the name of the cell to draw; by default the only top cell.
        layer: its number and its datatype.

    Returns:
        Each polygon as rows of [x, z] in nm, which are the layout's y and x. Polygons may overlap
        each other, but none overlaps itself.
    """
    polygons = ask(path, "polygons", cell, list(layer))
    return [[point[::-1] for point in points] for points in polygons]


def layout_path(name: str, folder: Path) -> Path:
    """A name such as "example:y_branch.gds" is that of a shipped file."""
    shipped = name.startswith(EXAMPLE_PREFIX)
    return examples_folder() / name.removeprefix(EXAMPLE_PREFIX) if shipped else folder / name


def ask(path: Path, question: str, *arguments: Any) -> Any:
    """What the function of that name in `gds.contents` finds in the file."""
    if not path.is_file():
        raise WgrseError(f"cannot read {path}: no such file")
    try:
        with tempfile.TemporaryDirectory() as scratch:
            return _read_apart(_unpacked(path, Path(scratch)), question, arguments)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise WgrseError(f"{path}: it is damaged: {error}") from None
    except OSError as error:
        raise WgrseError(f"cannot read {path}: {error.strerror}") from None
    except WgrseError as error:
        raise WgrseError(f"{path}: {error}") from None


@contextmanager
def cell_in_a_file(data: Any) -> Iterator[None]:
    """While it lasts, a cell that a program has put into a case's [layout] is a file."""
    table = data.get("layout") if isinstance(data, dict) else None
    plain = str | int | float | list | dict | None
    keys = [
        k
        for k in ("cell", "file")
        if isinstance(table, dict) and not isinstance(table.get(k), plain)
    ]
    if not keys or table is None:
        yield
        return
    with tempfile.TemporaryDirectory() as scratch:
        try:
            path, name = written(table.pop(keys[0]), Path(scratch))
        except WgrseError as error:
            raise WgrseError(f"layout.{keys[0]}: {error}") from None
        table.pop("contents", None)
        table.update({"file": str(path)} | ({"cell": name} if name else {}))
        yield


def _unpacked(path: Path, scratch: Path) -> Path:
    too_large = f"it is larger than the limit of {limits.LAYOUT_BYTES >> 20} MiB"
    if path.stat().st_size > limits.LAYOUT_BYTES:
        raise WgrseError(too_large)
    with path.open("rb") as file:
        if file.read(len(_GZIP)) != _GZIP:
            return path
    with gzip.open(path) as packed, (scratch / "layout").open("wb") as plain:
        while block := packed.read(2**20):
            if plain.tell() + len(block) > limits.LAYOUT_BYTES:
                raise WgrseError(f"unpacked, {too_large}")
            plain.write(block)
    return scratch / "layout"


def _read_apart(path: Path, question: str, arguments: Sequence[Any]) -> Any:
    """In a process of its own, since gdstk trusts its input and a damaged file can crash it."""
    seconds = limits.LAYOUT_SECONDS + path.stat().st_size // limits.LAYOUT_BYTES_A_SECOND
    request = {"path": str(path), "question": question, "arguments": arguments, "seconds": seconds}
    reader = subprocess.run(
        [sys.executable, "-P", "-m", "wgrse_hpc.case.gds"],
        input=json.dumps(request),
        # Each BLAS thread would reserve memory, which counts towards the reader's limit.
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        errors="replace",
    )
    if reader.returncode == -signal.SIGXCPU:
        raise WgrseError(f"it is damaged, or takes longer to read than the limit of {seconds} s")
    if -reader.returncode in _CRASHES or "MemoryError" in reader.stderr:
        raise WgrseError(
            "it is damaged, or takes more memory to read than the limit of "
            f"{limits.LAYOUT_MEMORY_BYTES >> 30} GiB"
        )
    if reader.returncode:
        cause = reader.stderr.strip().rpartition("\n")[2] or f"code {reader.returncode}"
        raise WgrseError(f"it may be damaged, for reading it failed: {cause}")
    if isinstance(reply := json.loads(reader.stdout), str):
        raise WgrseError(reply)
    return reply
