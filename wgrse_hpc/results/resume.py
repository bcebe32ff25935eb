"""Takes up an unfinished result file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.changes import FILE_KEYS
from wgrse_hpc.case.origins import pin_origins
from wgrse_hpc.case.tables.validation import brief
from wgrse_hpc.device.polygons import signed_area
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.results import hdf5
from wgrse_hpc.units import Array

_HARMLESS = ("eigensolver", *FILE_KEYS)  # a file's contents are compared, not its name
_ADDED = re.compile(r"layout\.contents\.(ports|labels\[\d+\]\.depth)")  # older results lack these


def has_straight_lines(path: Path) -> bool:
    """Whether its tables were joined so, as they then must be for its other points."""
    return bool(hdf5.read_progress(path)[0]["solver"].get("tables") == "linear")


def with_straight_lines(case: Case) -> Case:
    return case.updated({"solver.tables": "linear"}) if case.between_rows else case


def progress_of(path: Path, case: Case) -> tuple[Array, Array]:
    """The file's energies and which of them are done, if it was made from this case."""
    if differences := changes_since(path, case):
        more = f"; and {len(differences) - 3} more" if len(differences) > 3 else ""
        raise WgrseError(
            f"cannot resume {path}, since the case has changed: {'; '.join(differences[:3])}{more}"
        )
    return hdf5.read_progress(path)[1:]


def changes_since(path: Path, case: Case) -> list[str]:
    """From the case that the file was made from."""
    stored = hdf5.read_progress(path)[0]
    pin_origins(stored)
    return list(_differences(stored, case.to_dict(), ""))


def _differences(old: Any, new: Any, place: str) -> Iterator[str]:
    if place.endswith(".polygons_nm") and old and new is not None:
        # An older result may hold a path of no width, which paints nothing and is now left out.
        old, new = ([points for points in own if _has_area(points)] for own in (old, new))
        if ".contents." in place and _vertices(old) == _vertices(new):
            return  # merged outlines, whose order means nothing
    if old is None and _ADDED.fullmatch(place):
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key in dict.fromkeys([*old, *new]):
            if key not in _HARMLESS or place in ("sections", "materials", "beams", "dipoles"):
                yield from _differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new)):
            yield from _differences(pair[0], pair[1], f"{place}[{index}]")
    elif old != new:
        was, now = ("absent" if value is None else brief(value) for value in (old, new))
        yield f"{place} was {was} and is now {now}"


def _vertices(polygons: list[list[list[float]]]) -> list[list[float]]:
    return sorted(point for points in polygons for point in points)


def _has_area(points: list[list[float]]) -> bool:
    return abs(signed_area(np.array(points))) > 5e-7
