"""Reads the files that hold shapes: GDS layouts and pixel maps."""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wgrse_hpc import limits
from wgrse_hpc.delimited import split_rows
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.text import read_text


def read_gds(
    path: Path, cell_name: str | None, layer: Sequence[int], origin_nm: Sequence[float]
) -> list[list[list[float]]]:
    """The layer's polygons, through all references and arrays, as [x, z] in nm."""
    cell = _chosen_cell(_library(path), cell_name)
    present, counts = _contents(cell, (layer[0], layer[1]), {}, 0)
    if not counts:
        listed = ", ".join(str(list(pair)) for pair in sorted(present)[:40]) or "none"
        raise WgrseError(
            f"cell {cell.name!r} of {path} has no layer {list(layer)}; it has {listed}"
        )
    if counts > limits.VERTICES:
        raise WgrseError(
            f"{path}: layer {list(layer)} has {counts} vertices, more than the limit of "
            f"{limits.VERTICES}"
        )
    polygons = cell.get_polygons(layer=layer[0], datatype=layer[1])
    return [(polygon.points - origin_nm)[:, ::-1].round(6).tolist() for polygon in polygons]


def _library(path: Path) -> Any:
    import gdstk

    if not path.is_file():
        raise WgrseError(f"cannot read {path}: no such file")
    if path.stat().st_size > limits.LAYOUT_BYTES:
        raise WgrseError(f"{path} is larger than the limit of {limits.LAYOUT_BYTES >> 20} MiB")
    with path.open("rb") as file:
        if file.read(4) != b"\0\6\0\2":
            raise WgrseError(f"{path} is not a GDSII file")
    try:
        with warnings.catch_warnings(), _quiet():
            warnings.simplefilter("ignore")
            return gdstk.read_gds(path, unit=1e-9)
    except (OSError, RuntimeError, MemoryError) as error:
        raise WgrseError(f"{path} is damaged: {error}") from None


@contextmanager
def _quiet() -> Iterator[None]:
    """gdstk also prints its errors, from C."""
    sys.stderr.flush()
    saved = os.dup(2)
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)


def _chosen_cell(library: Any, name: str | None) -> Any:
    cells = {cell.name: cell for cell in library.cells}
    listed = ", ".join(sorted(cells)[:40])
    if name is not None:
        if name not in cells:
            raise WgrseError(f"there is no cell {name!r}; {suggestion(name, cells)} (of {listed})")
        return cells[name]
    # KLayout keeps its own notes in a top cell.
    tops = [cell for cell in library.top_level() if not cell.name.startswith("$$$")]
    if not tops:
        used = {
            r.cell_name for c in library.cells if not c.name.startswith("$$$") for r in c.references
        }
        tops = [
            cell for key, cell in cells.items() if key not in used and not key.startswith("$$$")
        ]
    if len(tops) != 1:
        raise WgrseError(
            f"the layout has {len(tops)} top cells; name one with cell = ..., of {listed}"
        )
    return tops[0]


def _contents(
    cell: Any, layer: tuple[int, int], known: dict[str, Any], depth: int
) -> tuple[set[tuple[int, int]], int]:
    """The layers present, and the vertices on one: counted before any array is written out."""
    if isinstance(cell, str):
        raise WgrseError(f"the layout refers to a cell {cell!r} that it does not hold")
    if depth > 4 * limits.NESTING:
        raise WgrseError(f"the layout's cells nest deeper than the limit of {4 * limits.NESTING}")
    if cell.name not in known:
        polygons = [*cell.polygons, *(piece for path in cell.paths for piece in path.to_polygons())]
        present = {(polygon.layer, polygon.datatype) for polygon in polygons}
        count = sum(
            polygon.size * max(polygon.repetition.size, 1)
            for polygon in polygons
            if (polygon.layer, polygon.datatype) == layer
        )
        for reference in cell.references:
            layers, inner = _contents(reference.cell, layer, known, depth + 1)
            present, count = present | layers, count + inner * max(reference.repetition.size, 1)
        known[cell.name] = present, count
    return known[cell.name]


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
