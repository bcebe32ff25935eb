"""Writes a cell of gdstk, gdsfactory or KLayout to a file, from which it is read like any other."""

from pathlib import Path
from typing import Any

from wgrse_hpc import limits
from wgrse_hpc.errors import WgrseError


def written(cell: Any, folder: Path) -> tuple[Path, str | None]:
    """Its file, and its name there unless it is the only top cell."""
    path = folder / "cell.gds"
    if _is_gdstk(cell):
        import gdstk

        # A cell has no unit of its own. It is drawn in µm, and not yet rounded to any grid.
        library, path = gdstk.Library(unit=1e-6, precision=1e-12), path.with_suffix(".oas")
        copies: dict[int, Any] = {}
        _plain_copy(cell, copies, 0)
        library.add(*copies.values()).write_oas(path)
        return path, cell.name
    write = getattr(cell, "write_gds", None) or getattr(cell, "write", None)
    if not callable(write) or hasattr(cell, "read") and not hasattr(cell, "name"):
        raise WgrseError(
            f"a {type(cell).__name__} is neither a path nor a cell of gdstk, gdsfactory or KLayout"
        )
    write(str(path))
    return path, None


def fingerprint(cell: Any) -> tuple[Any, ...]:
    """The same for equal cells in different processes, as their `repr` is not."""
    if not _is_gdstk(cell):
        return type(cell).__name__, str(getattr(cell, "name", ""))
    return cell.name, cell.bounding_box(), sorted(cell.area(True).items())


def _is_gdstk(cell: Any) -> bool:
    return type(cell).__module__ == "gdstk" and hasattr(cell, "dependencies")


def _plain_copy(cell: Any, copies: dict[int, Any], depth: int) -> Any:
    """With its paths as the polygons that gdstk draws, and a name of its own for each sub-cell.

    gdstk's files would change the width and the ends of paths, and keep one cell of each name.
    """
    import gdstk

    if depth > limits.LAYOUT_NESTING:
        raise WgrseError(f"its cells nest deeper than the limit of {limits.LAYOUT_NESTING}")
    if id(cell) in copies:
        return copies[id(cell)]
    copy = copies[id(cell)] = gdstk.Cell(f"{cell.name}#{len(copies)}" if depth else cell.name)
    copy.add(*cell.polygons, *cell.labels, *(own for p in cell.paths for own in p.to_polygons()))
    for reference in cell.references:
        if reference.magnification != 1:  # which some paths' widths do not follow
            copy.add(*reference.get_polygons(), *reference.get_labels())
            continue
        own = reference.copy()
        if _is_gdstk(reference.cell):
            own.cell = _plain_copy(reference.cell, copies, depth + 1)
        copy.add(own)
    return copy
