"""Reads a pixel map from a table of numbers."""

from pathlib import Path

from wgrse_hpc import limits
from wgrse_hpc.delimited import split_rows
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.text import read_text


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
