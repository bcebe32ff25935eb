"""Splits delimited text into rows of cells and numbers, as instruments and spreadsheets save it."""

import csv
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

from wgrse_hpc import limits
from wgrse_hpc.errors import WgrseError

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# But not a spreadsheet's #DIV/0!
_COMMENT = re.compile(r"""\s*["']?(#(?!N/A|NV\b|[A-Z/0]+[!?])|%|!|//)+""")
_REMARK = re.compile(r"\s+(#\s|//|!\s|%\s*[^\W\d]).*")
_SAMPLE_LINES = 2000  # at each end of a file, on which every delimiter is tried


@dataclass(frozen=True)
class Row:
    """A line that is not empty. `text` is without the mark of a comment."""

    line: int
    text: str
    delimiter: str
    cells: list[str]
    comment: bool

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def numbers(self) -> int:
        return 0 if self.comment else sum(map(is_number, self.filled))

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    def number(self, index: int) -> float:
        return number(self.cell(index), self.line)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def number(cell: str, line: int) -> float:
    """Takes a decimal comma, and Fortran's D for an exponent."""
    if is_number(cell):
        value = float(cell.lower().replace(",", ".").replace("d", "e"))
        if abs(value) < float("inf"):
            return value
    raise WgrseError(f"line {line}: {cell[:40]!r} is not a number")


def split_rows(text: str) -> list[Row]:
    """Splits at whichever of semicolon, tab, comma, space and bar gives the most numbers."""
    lines = unicodedata.normalize("NFKC", text).replace("\u2212", "-").split("\n")
    if len(lines) > limits.TABLE_ROWS:
        raise WgrseError(f"more than the limit of {limits.TABLE_ROWS} rows")
    sample = lines[:_SAMPLE_LINES] + lines[_SAMPLE_LINES:][-_SAMPLE_LINES:]
    return _split(lines, max(";\t, |", key=lambda mark: _score(_split(sample, mark))))


def split_line(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    return [cell.strip("'") if cell.startswith("'") else cell for cell in cells]


def check_thousands(rows: list[Row], column: int) -> None:
    """Refuses 1.200 in this column where the other numbers have a decimal comma, and vice versa."""
    doubtful = [row for row in rows if _GROUPED.fullmatch(row.cell(column))]
    if not doubtful:
        return
    others = [
        (row.line, cell)
        for row in rows
        for index, cell in enumerate(row.cells)
        if is_number(cell) and not (index == column and _GROUPED.fullmatch(cell))
    ]
    marked = {mark: [entry for entry in others if mark in entry[1]] for mark in ".,"}
    for row in doubtful:
        own, other = ".," if "." in row.cell(column) else ",."
        if marked[other] and len(marked[other]) >= len(marked[own]):
            line, cell = marked[other][0]
            raise WgrseError(
                f"line {row.line} has {row.cell(column)!r} and line {line} has {cell!r}; "
                "use one decimal mark and no thousands separator"
            )


def _split(lines: list[str], delimiter: str) -> list[Row]:
    rows = []
    for count, line in enumerate(lines, 1):
        mark = _COMMENT.match(line) or (re.match(r"\s*;+", line) if delimiter != ";" else None)
        if mark:
            line = line[mark.end() :]
        elif line.lstrip()[:1].isdigit():
            line = _REMARK.sub("", line)
        cells = split_line(line, delimiter)
        if any(cells):
            rows.append(Row(count, line.strip(), delimiter, cells, bool(mark)))
    return rows


def _score(rows: list[Row]) -> int:
    return sum((row.numbers >= 2) + (row.numbers == len(row.filled) >= 2) for row in rows)
