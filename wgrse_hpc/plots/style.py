"""What all pictures share. They are drawn without pyplot, so they need no display."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import Device, section_at
from wgrse_hpc.device.sections import Section
from wgrse_hpc.results import files
from wgrse_hpc.units import Array


def panels(
    rows: int, columns: int, size: tuple[float, float], **sharing: Any
) -> tuple[Figure, Any]:
    """A figure, and its axes in a flat array."""
    figure = Figure(size, dpi=130, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()


def literal(text: str) -> str:
    """A user's name, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    with files.replacing(path) as draft, matplotlib.rc_context({"agg.path.chunksize": 5000}):
        figure.savefig(draft)


def symbol_of(component: str) -> str:
    """Its name, as it is typeset."""
    return component.replace("phi", r"\varphi")


def sections_along(device: Device, z: Array) -> Iterator[Section]:
    for position in z:
        if 0 <= position < device.body.length:
            yield section_at(device.body, position)
        else:
            yield device.left if position < 0 else device.right


def mark_dipoles(axis: Any, case: Case, across: str, unit: float) -> None:
    """On a view along z, whose other axis is their attribute of that name."""
    for dipole in case.dipoles:
        place = dipole.z_nm / unit, getattr(dipole, across)
        axis.plot(
            *place,
            "*",
            color="C1",
            markeredgecolor="black",
            markersize=10,
            scalex=False,
            scaley=False,
        )
        axis.text(*place, f"  {dipole.name}", color="C1", clip_on=True, va="bottom")
