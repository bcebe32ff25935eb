"""What a layout's file holds, and a case to start from."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc.case.layout_device import LayoutDevice
from wgrse_hpc.case.layouts import ask, layout_path
from wgrse_hpc.device.geometry import SIDES

# Pins, floor plans, texts and the boxes around devices, as SiEPIC and gdsfactory number them.
_NO_GUIDES = {10, 63, 64, 66, 68, 81, 99, 733}
_STARTING_CASE = """\
# Seen from above, the TE mode of a thin guide is this planar problem's TM.
polarization = "TM"

[layout]
{source}
cladding = {{ n = 1.444 }}
# 2.848 is the effective index of 220 nm of silicon in oxide.
layers = [{{ layer = {layer}, material = {{ n = 2.848 }} }}]

[device]
modes = 1

[sweep]
wavelength_nm = [1550]
"""


@dataclass(frozen=True, eq=False)
class LayoutSurvey:
    """What a layout holds. Lengths are in nm, and points are the layout's [x, y]."""

    file: str
    grid_nm: float
    cells: list[str]
    top_cells: list[str]
    cell: str | None = None  # that the rest describes; None if there are several to choose from
    layers: list[dict[str, Any]] = field(default_factory=list)  # each: layer, polygons_nm
    labels: list[dict[str, Any]] = field(default_factory=list)  # each: text, layer, at_nm
    guide_layer: list[int] | None = None  # that the ports are on
    ports: list[dict[str, Any]] = field(default_factory=list)  # each: name, side, at_nm, width_nm
    notes: list[str] = field(default_factory=list)

    def case_text(self) -> str | None:
        """A case file that solves the cell as silicon in oxide."""
        import tomlkit

        if self.guide_layer is None:
            return None
        source = tomlkit.dumps({"file": self.file, "cell": self.cell}).strip()
        return _STARTING_CASE.format(source=source, layer=self.guide_layer)


def extent_of(layer: dict[str, Any]) -> list[list[float]] | None:
    """The least and the greatest [x, y] of one of a survey's layers."""
    if not layer["polygons_nm"]:
        return None
    points = np.vstack(layer["polygons_nm"])
    return [points.min(axis=0).tolist(), points.max(axis=0).tolist()]


def survey_layout(
    file: str | PathLike[str], cell: str | None = None, layer: list[int] | None = None
) -> LayoutSurvey:
    """The cells, layers, labels and ports of a GDSII or OASIS file.

    Args:
        cell: by default the only top cell.
        layer: the guides' number and datatype; by default [1, 0], or else the likeliest.
    """
    found = ask(layout_path(str(file), Path()), "survey", cell)
    layer = list(layer) if layer else _likeliest(found.get("layers", []))
    if layer and "cell" in found:
        table = {
            "file": str(file),
            "cell": found["cell"],
            "layers": [{"layer": layer, "material": {}}],
        }
        device = LayoutDevice(table, Path(), lambda *_: None)
        ends = device.ends
        ports = [
            {"name": name, "side": side, "at_nm": [ends.bounds[side], (low + high) / 2]}
            | {"width_nm": high - low}
            for side in SIDES
            for (low, high), name in zip(ends.arms(side), ends.names(side, ends.arms(side)))
        ]
        found |= {"guide_layer": layer, "ports": ports, "notes": device.notes()}
    return LayoutSurvey(str(file), **found)


def _likeliest(layers: list[dict[str, Any]]) -> list[int] | None:
    def rank(own: dict[str, Any]) -> tuple[bool, bool, int]:
        number, datatype = own["layer"]
        usual = number not in _NO_GUIDES and datatype == 0
        return own["layer"] == [1, 0], usual, sum(map(len, own["polygons_nm"]))

    drawn = [own for own in layers if own["polygons_nm"]]
    return max(drawn, key=rank)["layer"] if drawn else None
