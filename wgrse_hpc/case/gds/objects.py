"""Writes a cell of gdstk, gdsfactory or KLayout to a file, from which it is read like any other."""

from pathlib import Path
from typing import Any

from wgrse_hpc.errors import WgrseError


def written(cell: Any, folder: Path) -> tuple[Path, str | None]:
    """Its file, and its name there unless it is the only top cell."""
    path = folder / "cell.gds"
    if type(cell).__module__ == "gdstk" and hasattr(cell, "dependencies"):
        import gdstk

        # A cell has no unit of its own. It is drawn in µm, and not yet rounded to any grid.
        library, path = gdstk.Library(unit=1e-6, precision=1e-12), path.with_suffix(".oas")
        library.add(cell, *cell.dependencies(True)).write_oas(path)
        return path, cell.name
    write = getattr(cell, "write_gds", None) or getattr(cell, "write", None)
    if not callable(write) or hasattr(cell, "read") and not hasattr(cell, "name"):
        raise WgrseError(
            f"a {type(cell).__name__} is neither a path nor a cell of gdstk, gdsfactory or KLayout"
        )
    write(str(path))
    return path, None
