"""Reads the files that hold shapes: GDSII and OASIS layouts, and pixel maps."""

import gzip
import json
import os
import signal
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from wgrse_hpc import limits
from wgrse_hpc.delimited import split_rows
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.text import read_text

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
    if not path.is_file():
        raise WgrseError(f"cannot read {path}: no such file")
    try:
        with tempfile.TemporaryDirectory() as scratch:
            polygons = _read_apart(_unpacked(path, Path(scratch)), cell, layer)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise WgrseError(f"{path}: it is damaged: {error}") from None
    except OSError as error:
        raise WgrseError(f"cannot read {path}: {error.strerror}") from None
    except WgrseError as error:
        raise WgrseError(f"{path}: {error}") from None
    return [[point[::-1] for point in points] for points in polygons]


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


def _read_apart(path: Path, cell: str | None, layer: Sequence[int]) -> list[list[list[float]]]:
    """In a process of its own, since gdstk trusts its input and a damaged file can crash it."""
    seconds = limits.LAYOUT_SECONDS + path.stat().st_size // limits.LAYOUT_BYTES_A_SECOND
    request = {"path": str(path), "cell": cell, "layer": list(layer), "seconds": seconds}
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


def read_pixels(path: Path) -> list[list[float]]:
    """Rows of fractions. Titles, comments and a spreadsheet's empty margins are passed over."""
    try:
        rows = [row for row in split_rows(read_text(path, "cp1252")) if not row.comment]
        # A title may hold a number, but no row of pixels holds mostly words.
        first = next(
            (i for i, row in enumerate(rows) if 2 * row.numbers > len(row.filled)), len(rows)
        )
        rows = rows[first:]
        while rows and not rows[-1].numbers:
            rows.pop()
        if not rows:
            raise WgrseError("it holds no rows of numbers")
        margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
        width = len(rows[0].filled)
        if width * len(rows) > limits.PIXELS:
            raise WgrseError(f"more than the limit of {limits.PIXELS} pixels")
        values = []
        for row in rows:
            if len(row.filled) != width:
                raise WgrseError(
                    f"line {row.line} has {len(row.filled)} values, and line {rows[0].line} "
                    f"has {width}"
                )
            values.append([row.number(margin + column) for column in range(width)])
            if wrong := [value for value in values[-1] if not 0 <= value <= 1]:
                raise WgrseError(f"line {row.line}: {wrong[0]:g} is not a fraction from 0 to 1")
    except WgrseError as error:
        raise WgrseError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    return values
