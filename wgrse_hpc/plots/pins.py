"""A layout with pins, in its own x and y: how it is solved, or where it cannot be."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.pins import Pin
from wgrse_hpc.device.areas import Area, as_rows, rings_of
from wgrse_hpc.network import network_of
from wgrse_hpc.network.sketches import Unsolvable
from wgrse_hpc.plots.style import literal, panels
from wgrse_hpc.units import Array

_LEAD = 0.06  # of the cell's size, to which each pin's guide is drawn
_TORN = 6.0  # times the usual step across a field's grid; so wide a one spans a fork's seam


def cell(case: Case) -> Figure:
    """Equal chains have one colour."""
    assert (layout := case.pinned)
    figure, (axis,) = panels(1, 1, (9, 6.5))
    for layer in layout.layers():
        _fill(axis, layer, facecolor="0.85", edgecolor="0.5", alpha=0.6)
    for guide in layout.guides:
        _fill(axis, guide.area([guide.core], _LEAD * layout.size), fill=False, linestyle=":")
        mark_pin(axis, guide.pin, _LEAD * layout.size)
    try:
        network = network_of(case)
    except Unsolvable as refusal:
        axis.plot(*as_rows(refusal.at) / 1000, "o", color="C3", fillstyle="none", markersize=22)
        title = f"Refused: {refusal.cause}"
    else:
        for member in (member for member in network.members if not member.is_undone):
            colour = f"C{network.chains.index(member.chain) % 10}"
            _fill(axis, member.area, facecolor=colour, edgecolor="none", alpha=0.7)
        for cut in network.cuts:
            ends = cut.at + 0.8j * cut.facing * np.ptp(layout.guides[0].core) * np.array([-1, 1])
            axis.plot(*as_rows(ends).T / 1000, color="black", linewidth=1)
        title = network.description().capitalize()
    axis.autoscale_view()
    axis.margins(0.06)
    axis.set(aspect=1, xlabel="The layout's x (µm)", ylabel="y (µm)")
    axis.set_title(literal(title), wrap=True, fontsize=10)
    return figure


def mark_pin(axis: Any, pin: Pin, length_nm: float) -> None:
    start, end = (as_rows(pin.at + way * length_nm * pin.facing) / 1000 for way in (0, 1))
    axis.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": "C3"})
    sideways = "left" if pin.facing.real > 0.5 else "right" if pin.facing.real < -0.5 else "center"
    upwards = "bottom" if pin.facing.imag > 0.5 else "top" if pin.facing.imag < -0.5 else "center"
    axis.text(*end, f" {pin.name} ", color="C3", ha=sideways, va=upwards)


def draw(axis: Any, case: Case, places: Array, data: Array, ink: str, **shown: Any) -> Any:
    """Values [across, z] at these places of the layout, under its outlines."""
    assert case.pinned
    steps = np.abs(np.diff(places, axis=0))
    seams = np.flatnonzero((steps > _TORN * np.median(steps)).any(axis=1)) + 1
    for rows in np.split(np.arange(len(places)), seams):
        x, y = np.moveaxis(as_rows(places[rows]), -1, 0) / 1000
        image = axis.pcolormesh(x, y, data[rows], shading="gouraud", rasterized=True, **shown)
    for layer in case.pinned.layers():
        _fill(axis, layer, fill=False, edgecolor=ink)
    axis.set(aspect=1, xlabel="The layout's x (µm)", ylabel="y (µm)", facecolor="0.6")
    return image


def _fill(axis: Any, area: Area, **style: Any) -> None:
    rings = [Path(as_rows([*ring, ring[0]]) / 1000, closed=True) for ring in rings_of(area)]
    if rings:
        axis.add_patch(PathPatch(Path.make_compound_path(*rings), linewidth=0.6, **style))
