"""Writes a device as a cell of a layout, as it is seen from above."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.case.pins import Pin
from wgrse_hpc.device.bends import in_true_plane
from wgrse_hpc.device.cells import Slice, is_curved
from wgrse_hpc.device.geometry import SIDES, layer_count, leaves_between, slices_in
from wgrse_hpc.device.slants import middles
from wgrse_hpc.device.strips import ENDLESS, Column, Span
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.jobs.common_case import CaseSource, common_case
from wgrse_hpc.materials.models import Material
from wgrse_hpc.model.leads import leads
from wgrse_hpc.parallel.team import ALONE
from wgrse_hpc.results import files
from wgrse_hpc.results.port_names import arm_names
from wgrse_hpc.units import Array

SUFFIXES = ".gds", ".oas"
_SAG_NM = 0.1  # of a bent side from its arc; a tenth of the usual grid
_CURVE_SIDES = 64

Film = tuple[Span, Material]


def check_drawable(case: Case) -> None:
    case.refuse_pins("writing a layout")
    if case.guide_kind == "round" or case.device.graded:
        raise WgrseError("only a strip or a planar guide in the numerical basis has a layout")
    if not 0 < layer_count(case.device.body) <= limits.LAYERS:
        raise WgrseError(f"device.layers: a layout needs 1 to {limits.LAYERS}, with all periods")
    if not all(isinstance(own, Material) for cell in case.device.cells for own in cell.media):
        raise WgrseError("device.layers: a layout cannot hold graded heights, materials or pixels")


def write_layout(
    case: CaseSource, path: str | PathLike[str], *, overwrite: bool = False
) -> list[dict[str, Any]]:
    """As one GDSII or OASIS cell, with the file's name and with SiEPIC's pins on [1, 10].

    Each material between two heights gets a layer, from [1, 0] on; what surrounds the guide gets
    none. Returns for each its `layer`, its `material` in words, and in a strip its `x_nm`.
    """
    from wgrse_hpc.case.gds.writing import write_cell  # gdstk is slow to load

    case, path = common_case(ALONE, case).one_device(), Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise WgrseError(f"{path}: the extension should be one of {', '.join(SUFFIXES)}")
    check_drawable(case)
    files.check_writable(path, overwrite)
    body, drawn = case.device.body, defaultdict[Film, list[Array]](list)
    row = [
        (piece, start, _vertex_places(piece))
        for start, leaf in leaves_between(body, 0, body.length)
        for piece in slices_in(leaf)
    ]
    # All at once, so that neighbours meet exactly.
    centres, beside = in_true_plane(body, np.arange(2), np.concatenate([a + z for _, a, z in row]))
    stops = np.cumsum([len(z) for *_, z in row])
    frames = zip(np.split(centres, stops), np.split(beside - centres, stops))
    for (piece, _, z), (middle, across) in zip(row, frames):
        walls = [middle + across * curve.at(z) for curve in piece.curves]
        for medium, low, high in zip(piece.media[1:], walls, walls[1:]):
            for film in _films(medium, piece.media[0], piece.media[-1]):  # type: ignore[arg-type]
                drawn[film].append(np.append(low, high[::-1]))
    pins = [*_pins(case, centres[[0, -1]], (beside - centres)[[0, -1]])]
    name = "".join(letter if letter.isalnum() and letter.isascii() else "_" for letter in path.stem)
    with files.replacing(path) as draft:
        write_cell(draft, name, [*drawn.values()], pins, path.suffix.lower() == ".oas")
    return [
        {"layer": [number, 0], "material": str(material)}
        | ({"x_nm": [*span]} if case.guide_kind == "strip" else {})
        for number, (span, material) in enumerate(drawn, 1)
    ]


def _vertex_places(piece: Slice) -> Array:
    length, count = (
        piece.end - piece.start,
        _CURVE_SIDES if any(map(is_curved, piece.curves)) else 1,
    )
    for curvature, _ in piece.turn.bends(piece.start, piece.end) if piece.turn else ():
        count = max(count, int(length * (abs(curvature) / (8 * _SAG_NM)) ** 0.5) + 1)
    shares = np.linspace(0, 1, count + 1)
    if any(curve.kind == "arc" for curve in piece.curves):  # whose ends go as a root
        shares = np.sin(np.pi / 2 * shares) ** 2
    return piece.start + length * shares


def _films(medium: Material, *around: Material) -> Iterator[Film]:
    """Where it differs from what lies on either side of the guide."""
    if not isinstance(medium, Column):
        yield from [(ENDLESS, medium)] * (medium not in around)
        return
    profiles = [own.profile for own in (medium, *around) if isinstance(own, Column)]
    faces = np.unique([0.0, *(edge for profile in profiles for edge in profile.edges)])
    rows = ([p.materials[np.searchsorted(p.edges, x)] for p in profiles] for x in middles(faces))
    bounds, first = [ENDLESS[0], *faces.tolist(), ENDLESS[1]], 0
    for material, run in groupby(None if own in others else own for own, *others in rows):
        last = first + len([*run])
        yield from [((bounds[first], bounds[last]), material)] if material else []
        first = last


def _pins(case: Case, centres: Array, normals: Array) -> Iterator[tuple[Pin, float]]:
    """With their widths. Unless a layout names them, they count clockwise, as gdsfactory's do."""
    names, count = arm_names(case), 0
    for end, (side, ports) in enumerate(zip(SIDES, leads(case, case.middle_energy_ev))):
        middle, across = centres[end], normals[end]
        for arm, (low, high) in [*enumerate(ports.core_spans)][:: 1 - 2 * end]:
            count += 1
            name = names[side][arm] if names[side] and all(names[side]) else f"o{count}"
            yield (
                Pin(name or "", middle + across * (low + high) / 2, across * 1j * (1 - 2 * end)),
                high - low,
            )
