"""Printing and saving what the commands find."""

import csv
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc.errors import WgrseError
from wgrse_hpc.results import files

Row = Mapping[str, Any]
PICTURES = (".png", ".svg", ".pdf")
TABLES = (".csv", ".json")


def note(text: str) -> None:
    with suppress(BrokenPipeError):
        print(f"wgrse: {text}", file=sys.stderr, flush=True)


def check_output(path: Path | None, suffixes: Sequence[str], overwrite: bool) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise WgrseError(f"{path}: the extension should be one of {', '.join(suffixes)}")
    files.check_writable(path, overwrite)


def print_lines(lines: Iterable[tuple[str, str]]) -> None:
    for label, text in lines:
        print(f"{label:<12} {text}")


def print_table(rows: Sequence[Row], styles: Mapping[str, str]) -> None:
    """`styles` names the columns, and gives the format of each one's numbers."""
    cells = [list(styles)]
    cells += [[_cell(row[k], style) for k, style in styles.items()] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for line in cells:
        print("  ".join(cell.rjust(width) for cell, width in zip(line, widths)))


def _cell(value: Any, style: str) -> str:
    return "-" if value is None else value if isinstance(value, str) else format(value, style)


def as_json(value: Any) -> str:
    return json.dumps(_plain(value), allow_nan=False)


def case_as_json(case: Mapping[str, Any]) -> str:
    """JSON has no infinity, so an endless edge becomes the word that a case may hold instead."""
    return json.dumps(json.loads(json.dumps(case), parse_constant=lambda word: word[:-5].lower()))


def _plain(value: Any) -> Any:
    """JSON has no NaN, so that becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def save_table(path: Path, rows: Sequence[Row]) -> None:
    with files.replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".json":
            file.write(as_json(rows))
            return
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
