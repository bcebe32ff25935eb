"""Reads measured n and k from delimited text, as instruments and spreadsheets save it."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from wgrse_hpc.errors import WgrseError
from wgrse_hpc.text import read_text
from wgrse_hpc.units import HC_EV_NM, LIGHT_NM_THZ

TO_NM: dict[str, Callable[[float], float]] = {
    "nm": lambda value: value,
    "um": lambda value: value * 1e3,
    "m": lambda value: value * 1e9,
    "angstrom": lambda value: value / 10,
    "ev": lambda value: HC_EV_NM / value,
    "thz": lambda value: LIGHT_NM_THZ / value,
    "cm-1": lambda value: 1e7 / value,
}
_UNIT_WORDS = {
    "nm": r"nm|nanomet(?:er|re)s?",
    "um": r"[uμ]m|microns?|micromet(?:er|re)s?",
    "m": r"(?<=[(\[])m(?=[)\]])",
    "angstrom": r"å|angstroms?",
    "ev": r"ev",
    "thz": r"thz",
    "cm-1": r"cm\^?-1|1/cm",
}
_QUANTITY_WORDS = {
    "k": r"k|κ|kappa|extinction|im|imag|imaginary",
    "n": r"n|index|re|real",
    "axis": r"wl|wavelengths?|lambda|λ|energy|e|freq|frequency|wavenumber",
}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|NV|[A-Z/0]+[!?])|%|!|//")  # but not a spreadsheet's #DIV/0!


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells)


def read_table(path: Path, unit: str | None) -> dict[str, list[list[float]]]:
    """Rows of [wavelength in nm, value] under "n" and "k", by rising wavelength."""
    text = read_text(path, legacy_encoding="cp1252")
    lines = unicodedata.normalize("NFKC", text).replace("\u2212", "-").split("\n")
    try:
        rows = max((_split(lines, mark) for mark in ";\t, |"), key=_numeric_rows)
        found: dict[str, dict[float, float]] = {"n": {}, "k": {}}
        _check_decimal_marks(rows)
        for header, block in _blocks(rows):
            _read_block(header, block, unit, found)
        if len(found["n"]) < 2:
            raise WgrseError("expected at least two rows of wavelength or energy, n and k")
    except (WgrseError, csv.Error) as error:
        raise WgrseError(f"{path}: {error}") from None
    return {name: [[*row] for row in sorted(column.items())] for name, column in found.items()}


def _split(lines: list[str], delimiter: str) -> list[_Row]:
    rows = []
    for number, line in enumerate(lines, 1):
        line = " ".join(line.split()) if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(_Row(number, cells))
    margin = min(
        (next(i for i, c in enumerate(r.cells) if c) for r in rows if r.numbers), default=0
    )
    return [_Row(r.line, r.cells[margin:]) for r in rows if r.cells[margin:]]


def _numeric_rows(rows: list[_Row]) -> int:
    return sum(row.numbers >= 2 for row in rows) + sum(
        row.numbers == len(row.cells) >= 2 for row in rows
    )


def _check_decimal_marks(rows: list[_Row]) -> None:
    cells = [(r.line, c) for r in rows if r.numbers > 1 for c in r.cells if _NUMBER.fullmatch(c)]
    comma = next((cell for cell in cells if "," in cell[1]), None)
    point = next((cell for cell in cells if "." in cell[1]), None)
    if comma and point:
        raise WgrseError(
            f"line {comma[0]} has {comma[1]!r} and line {point[0]} has {point[1]!r}; "
            "use one decimal mark and no thousands separator"
        )


def _blocks(rows: list[_Row]) -> Iterator[tuple[list[_Row], list[_Row]]]:
    """Each run of data rows, with the text rows that label its columns."""
    header: list[_Row] = []
    block: list[_Row] = []
    for row in rows:
        labels = not row.numbers and {"n", "k"} & {_quantity(cell) for cell in row.cells}
        comment = _COMMENT.match(row.cells[0])
        if labels and len(row.cells) > 1 and not (comment and block):
            if block:
                yield header, block
            header, block = [row], []
        elif comment:
            continue
        elif _NUMBER.fullmatch(row.cells[0]) and (block or row.numbers > 1):
            block.append(row)
        elif row.numbers > 1 or (row.numbers and len(row.cells) == _width(header, block)):
            if header or block:
                block.append(row)
        elif not block and (not header or len(row.cells) > 1 or _unit(row.cells[0])):
            header = [*header, row] if header and _has_n_or_k(header[0]) else [row]
    if block:
        yield header, block


def _width(header: list[_Row], block: list[_Row]) -> int:
    """Of the table so far; 0 if it has not begun."""
    rows = block or [row for row in header if _has_n_or_k(row)]
    return len(rows[0].cells) if rows else 0


def _has_n_or_k(row: _Row) -> bool:
    return any(_quantity(cell) in ("n", "k") for cell in row.cells)


def _has_word(pattern: str, label: str) -> bool:
    return bool(re.search(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", label.lower()))


def _unit(label: str) -> str | None:
    return next((unit for unit, words in _UNIT_WORDS.items() if _has_word(words, label)), None)


def _quantity(label: str) -> str | None:
    if _has_word(r"eps|epsilon|ε|permittivity|err|error|std|sigma|uncertainty", label):
        return None
    if _unit(label):
        return "axis"
    return next((name for name, words in _QUANTITY_WORDS.items() if _has_word(words, label)), None)


def _labels(header: list[_Row], width: int) -> list[str]:
    """One label for each column; spaces may have split a label into several cells."""
    cells = header[0].cells
    if len(cells) > width:
        labels: list[str] = []
        for cell in filter(_quantity, cells):
            if labels and _quantity(cell) == _quantity(labels[-1]):
                labels[-1] += " " + cell
            else:
                labels.append(cell)
        cells = labels
    if len(cells) != width:
        raise WgrseError(
            f"line {header[0].line} names {len(header[0].cells)} columns, "
            f"but the rows below it have {width}"
        )
    return cells


def _columns(header: list[_Row], first: _Row) -> tuple[dict[str, int], str | None]:
    """Which column holds what, and the unit that the header gives."""
    width = len(first.cells)
    if not header or not _has_n_or_k(header[0]):
        if header and len(header[0].cells) == width:
            raise WgrseError(
                f"line {header[0].line}: no column of {header[0].cells} is labelled n or k"
            )
        if width > 3:
            raise WgrseError(f"there are {width} columns and no header to say which are n and k")
        return dict(zip(["axis", "n", "k"], range(width))), None
    labels = _labels(header, width)
    quantities = [_quantity(label) for label in labels]
    if quantities.count("n") > 1 or quantities.count("k") > 1:
        raise WgrseError(f"line {header[0].line}: several columns of {labels} could be n or k")
    columns = {name: quantities.index(name) for name in ["axis", "n", "k"] if name in quantities}
    columns.setdefault("axis", 0)
    unlabelled = len(set(columns.values())) < min(first.numbers, 3)
    if unlabelled or quantities[columns["axis"]] in ("n", "k"):
        raise WgrseError(
            f"line {header[0].line}: label the columns {labels} as wavelength or energy, n and k"
        )
    if labels[columns["axis"]].lower() == "wl" and len(columns) == 2:
        return columns, "refractiveindex.info"
    below = " ".join(cell for row in header[1:] for cell in row.cells)
    return columns, _unit(labels[columns["axis"]]) or _unit(below)


def _resolve_unit(stated: str | None, given: str | None) -> str:
    if stated == "refractiveindex.info":  # that site's CSV is always in micrometres
        return given or "um"
    if stated and given and stated != given:
        raise WgrseError(f"the header says {stated}, but the case says unit = {given!r}")
    unit = stated or given
    if unit is None:
        raise WgrseError(
            "the unit of the wavelength or energy column cannot be told; put it in the header, "
            f'as in "wavelength (nm)", or write unit = "nm" beside file (one of {", ".join(TO_NM)})'
        )
    return unit


def _read_block(
    header: list[_Row], block: list[_Row], unit: str | None, found: dict[str, dict[float, float]]
) -> None:
    width = len(block[0].cells)
    columns, stated = _columns(header, block[0])
    to_nm = TO_NM[_resolve_unit(stated, unit)]
    for row in block:
        if not max(columns.values()) < len(row.cells) <= width:
            raise WgrseError(f"line {row.line} has {len(row.cells)} values; expected {width}")
        values = {name: _number(row, name, index) for name, index in columns.items()}
        wavelength = to_nm(values.pop("axis"))
        for name, value in values.items():
            if found[name].setdefault(wavelength, value) != value:
                raise WgrseError(f"line {row.line} gives a second {name} for {wavelength:g} nm")


def _number(row: _Row, name: str, index: int) -> float:
    cell = row.cells[index]
    if not _NUMBER.fullmatch(cell):
        raise WgrseError(f"line {row.line}: {cell!r} is not a number")
    value = float(cell.replace(",", "."))
    if not math.isfinite(value) or value < 0 or (value == 0 and name == "axis"):
        what = "a wavelength or energy" if name == "axis" else f"{name} (loss is k > 0)"
        raise WgrseError(f"line {row.line}: {cell!r} is out of range for {what}")
    return value
