"""SOPRA's two formats: .MAT records between stars, which TFCalc shares, and .nk on an even grid."""

import re
from typing import Any

import numpy as np

from wgrse_hpc.delimited import Row, number
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.axes import wavelength_nm
from wgrse_hpc.materials.samples import Sample, as_table

_UNIT_CODES = {1: "ev", 2: "um", 3: "cm-1", 4: "nm"}


def is_mat(text: str) -> bool:
    return bool(re.search(r"^\s*(VERSION\*\d|DATA1\*\d)", text, re.MULTILINE))


def read_mat(text: str) -> dict[str, Any]:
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
    return as_table(found)


def grid_unit(rows: list[Row]) -> str | None:
    """Of an .nk file: unit code, start, stop and count, and then rows of n and k alone."""
    data = _numeric(rows)
    if len(data) < 3 or data[0].numbers != 4 or any(row.numbers != 2 for row in data[1:]):
        return None
    return _UNIT_CODES.get(number(data[0].filled[0], data[0].line))  # type: ignore[call-overload]


def read_grid(rows: list[Row], unit: str) -> dict[str, Any]:
    first, *data = _numeric(rows)
    _, start, stop, count = (number(cell, first.line) for cell in first.filled)
    if len(data) not in (count, count + 1):  # the count is of the points or of the steps
        raise WgrseError(f"line {first.line} promises {count:g} steps, but {len(data)} rows follow")
    axis = [
        wavelength_nm(x, unit, first.line) for x in np.linspace(start, stop, len(data)).tolist()
    ]
    return as_table(
        {
            part: [Sample(x, number(r.filled[i], r.line), r.line) for x, r in zip(axis, data)]
            for i, part in enumerate("nk")
        }
    )


def _numeric(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row.numbers == len(row.filled)]
