"""Loads a layout with gdstk, and finds what gdstk passes over in it."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gdstk

from wgrse_hpc.errors import WgrseError

_GDSII, _OASIS = b"\0\6\0\2", b"%SEMI-OASIS\r\n"
_OASIS_END, _OASIS_END_BYTES = b"\2", 256  # the last record's type, and its fixed length
# Types of GDSII records.
_ENDLIB, _BGNSTR, _SREF, _AREF, _TEXT, _STRANS = 0x04, 0x05, 0x0A, 0x0B, 0x0C, 0x1A
_ABSOLUTE_MAG, _ABSOLUTE_ANGLE = 0x04, 0x02  # bits of STRANS
_ANY_ABSOLUTE = re.compile(rb"\x00\x06\x1a\x01[\x00-\xff][^\x00\x01]")


class Absolute(NamedTuple):
    """Which parts of a reference's transformation ignore those of the references above it."""

    magnification: bool = False
    angle: bool = False


class Library(NamedTuple):
    """gdstk's cells, in nm. `absolute` is by the name of a cell and the number of its reference."""

    cells: list[Any]
    absolute: dict[tuple[str, int], Absolute]
    grid_nm: float  # its database unit
    properties: list[Any]  # of the whole file


def read_library(path: Path) -> Library:
    """The format is told from the content."""
    raw = path.read_bytes()
    if not raw.startswith((_GDSII, _OASIS)):
        raise WgrseError("it is not a GDSII file, nor an OASIS file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if raw.startswith(_OASIS):
                _check_whole(path, raw)
            read = gdstk.read_oas if raw.startswith(_OASIS) else gdstk.read_gds
            library = read(path, unit=1e-9)
    except (OSError, RuntimeError) as error:
        raise WgrseError(f"it is damaged: {error}") from None
    cells, grid_nm = library.cells, float(f"{library.precision * 1e9:.9g}")
    if not 1e-9 <= grid_nm <= 1e9:
        raise WgrseError(f"it is damaged: its database unit is {grid_nm:g} nm")
    flags = _absolute_flags(raw) if raw.startswith(_GDSII) and _ANY_ABSOLUTE.search(raw) else ()
    absolute = {(cells[cell].name, index): own for cell, index, own in flags}
    return Library(cells, absolute, grid_nm, library.properties)


def _check_whole(path: Path, raw: bytes) -> None:
    """gdstk would return the part of an OASIS file that it could read."""
    if raw[-_OASIS_END_BYTES:][:1] != _OASIS_END or len(raw) < _OASIS_END_BYTES:
        raise WgrseError("it is damaged: its end is missing")
    if gdstk.oas_validate(path)[0] is False:
        raise WgrseError("it is damaged: its checksum is wrong")


def _absolute_flags(raw: bytes) -> Iterator[tuple[int, int, Absolute]]:
    """The number of the cell and of the reference, in the file's order, which gdstk keeps."""
    start, cell, reference, in_reference = 0, -1, -1, False
    while (kind := raw[start + 2]) != _ENDLIB:
        if kind == _BGNSTR:
            cell, reference = cell + 1, -1
        elif kind in (_SREF, _AREF, _TEXT):  # the elements that may have a STRANS
            in_reference = kind != _TEXT
            reference += in_reference
        elif kind == _STRANS and in_reference:
            bits = raw[start + 5]
            yield cell, reference, Absolute(bits & _ABSOLUTE_MAG > 0, bits & _ABSOLUTE_ANGLE > 0)
        start += int.from_bytes(raw[start : start + 2])
