"""SOPRA's two formats: .MAT records between stars, which TFCalc shares, and .nk on an even grid."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgrse_hpc.delimited import Row, number
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.axes import wavelength_nm
from wgrse_hpc.materials.samples import Parts, Sample, as_parts

_UNIT_CODES = {1: "ev", 2: "um", 3: "cm-1", 4: "nm"}
_HEADER_NUMBERS = 4  # of an .nk file: the code of its unit, start, stop, and the count of steps


def is_mat(text: str) -> bool:
    return bool(re.search(r"^\s*(VERSION\*\d|DATA1\*\d)", text, re.MULTILINE))


def read_mat(text: str) -> Parts:
    """Records of DATA1*row*nm*n*k*."""
    if re.search(r"FORMAT\*(?!1\*)", text):
        raise WgrseError("only FORMAT*1, a table, is read; write a formula's terms in the case")
    found: dict[str, list[Sample]] = {"n": [], "k": []}
    for line, content in enumerate(text.split("\n"), 1):
        for record in content.split("COMMENT*")[0].split("DATA1*")[1:]:
            cells = [cell.strip() for cell in record.split("*")] + [""] * 3
            position, n, k = (number(cell, line) for cell in cells[1:4])
            for part, value in (("n", n), ("k", k)):
                found[part].append(Sample(wavelength_nm(position, "nm", line), value, line))
    promised = re.search(r"POINTS\*(\d{1,9})\*", text)
    if promised and int(promised[1]) > len(found["n"]) and "EOF" not in text:
        raise WgrseError(f"it is cut short: {len(found['n'])} of {promised[1]} points are there")
    return as_parts(found)


class Grid(NamedTuple):
    """The rows of an .nk file. The header is one line or four; n and k share a line or not."""

    unit: str
    header: list[Row]
    data: list[Row]
    stray: list[Row]  # text among the data, which may be a damaged row

    @property
    def steps(self) -> float:
        return _values(self.header)[-1][0]

    @property
    def is_whole(self) -> bool:
        return sum(row.numbers for row in self.data) == 2 * (self.steps + 1)


def find_grid(rows: list[Row]) -> Grid | None:
    """Lone numbers with a decimal comma look like two, so they are also tried unsplit."""
    found = [_grid(rows)]
    if rows and rows[0].delimiter == "," and not (found[0] and found[0].is_whole):
        unsplit = _grid([replace(row, cells=row.text.split()) for row in rows])
        # Unsplit, a table of whole numbers with commas between them would pass too.
        found.insert(0, unsplit if unsplit and unsplit.is_whole else None)
    return next(filter(None, found), None)


def _grid(rows: list[Row]) -> Grid | None:
    numeric = [row for row in rows if row.numbers == len(row.filled)]
    counts = [row.numbers for row in numeric]
    if counts[:_HEADER_NUMBERS] == [1] * _HEADER_NUMBERS:
        header, data = numeric[:_HEADER_NUMBERS], numeric[_HEADER_NUMBERS:]
    elif counts[:1] == [_HEADER_NUMBERS] and set(counts[1:]) in ({1}, {2}):
        header, data = numeric[:1], numeric[1:]
    else:
        return None
    unit = _UNIT_CODES.get(_values(header)[0][0])  # type: ignore[call-overload]
    if not unit or len(data) < 2 or data[0].numbers > 2:
        return None
    text = [row for row in rows if not row.comment and row.numbers < len(row.filled)]
    stray = [
        row
        for row in text
        if data[0].line < row.line < data[-1].line
        or (row.line > header[-1].line and row.numbers and len(row.filled) <= 2)
    ]
    return Grid(unit, header, data, stray)


def read_grid(grid: Grid) -> Parts:
    _, start, stop, _ = (value for value, _ in _values(grid.header))
    values, line = _values(grid.data), grid.header[-1].line
    if grid.stray and not grid.is_whole:
        raise WgrseError(f"line {grid.stray[0].line}: {grid.stray[0].text[:40]!r} is not n and k")
    for row in grid.data:
        if row.numbers != (expected := grid.data[0].numbers):
            raise WgrseError(f"line {row.line} has {row.numbers} values; expected {expected}")
    # Some who write the header on one line count the points, and not the steps between them.
    counts_points = len(grid.header) == 1 and len(values) == 2 * grid.steps
    if not (grid.is_whole or counts_points):
        raise WgrseError(
            f"line {line} promises {grid.steps:g} steps, which is {grid.steps + 1:g} pairs of n "
            f"and k, but {len(values) / 2:g} follow"
        )
    positions = np.linspace(start, stop, len(values) // 2).tolist()
    axis = [wavelength_nm(position, grid.unit, grid.header[0].line) for position in positions]
    return as_parts(
        {
            part: [Sample(x, *value) for x, value in zip(axis, values[first::2])]
            for first, part in enumerate("nk")
        }
    )


def _values(rows: list[Row]) -> list[tuple[float, int]]:
    """Each number, with its line."""
    return [(number(cell, row.line), row.line) for row in rows for cell in row.filled]
