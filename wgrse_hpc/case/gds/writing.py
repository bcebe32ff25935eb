"""Writes one cell, on the usual grid of 1 nm."""

from collections.abc import Sequence
from pathlib import Path

import gdstk

from wgrse_hpc.case.pins import Pin
from wgrse_hpc.units import Array

_PIN_LAYER, _PIN_NM = (1, 10), 50.0  # a pin of SiEPIC's is a path, which reaches so far each way
_MOST_VERTICES = 8000  # that a GDSII record holds


def write_cell(
    path: Path,
    name: str,
    layers: Sequence[list[Array]],
    pins: Sequence[tuple[Pin, float]],
    oasis: bool,
) -> None:
    """Each layer's polygons are merged. All places are x + i y, in nm."""
    library = gdstk.Library(name)
    cell = library.new_cell(name)
    for number, polygons in enumerate(layers, 1):
        drawn = [gdstk.Polygon((points / 1000).tolist()) for points in polygons]
        cell.add(*gdstk.boolean(drawn, [], "or", 1e-3, number))
    for (label, at, facing, *_), width in pins:
        # In a list, gdstk would take NumPy's complex numbers for real ones.
        ends = [complex(at + way * _PIN_NM * facing) / 1000 for way in (-1, 1)]
        pin = gdstk.FlexPath(ends, width / 1000, simple_path=True)
        cell.add(pin.set_layers(_PIN_LAYER[0]).set_datatypes(_PIN_LAYER[1]))
        cell.add(
            gdstk.Label(label, complex(at) / 1000, layer=_PIN_LAYER[0], texttype=_PIN_LAYER[1])
        )
    if oasis:
        library.write_oas(path)
    else:
        library.write_gds(path, _MOST_VERTICES)
