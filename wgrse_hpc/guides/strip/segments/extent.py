"""How far a strip device reaches across the guide, and what its cells hold."""

from functools import lru_cache

import numpy as np

from wgrse_hpc.device.geometry import Device
from wgrse_hpc.device.outline import outline
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.strip.section.mesher import edges_of

_ROOM = 0.3  # of the way that the outermost wall moves; so much stays free beyond it


@lru_cache(maxsize=4)
def all_sections(device: Device) -> list[Section]:
    """With some from within each slice of a cell, which show its extent and its symmetry."""
    inside = (
        piece.section_at(piece.start + share * (piece.end - piece.start))
        for cell in device.cells
        for piece in cell.slices
        for share in (0.0, 0.29, 0.5, 1.0)
    )
    return list(dict.fromkeys([*device.sections, *inside]))


@lru_cache(maxsize=4)
def mirror_planes(device: Device) -> tuple[bool, bool]:
    """Whether the whole device has one in x, and one in y."""
    x, y = edges_of(all_sections(device))
    return x.plane is not None, y.plane is not None and not device.turns_aside


@lru_cache(maxsize=4)
def room_to_move(device: Device) -> list[tuple[float, ...]]:
    """The places along x and along y that the real elements must reach."""
    if not device.cells:
        return [(), ()]
    each = [edges_of([section]) for section in all_sections(device) if section.edges]
    found: list[tuple[float, ...]] = []
    for along in (0, 1):
        lows, highs = ([edges[along].places[end] for edges in each] or [0.0] for end in (0, -1))
        if along and (extent := outline(device).extent):
            lows, highs = [*lows, extent[0]], [*highs, extent[1]]
        low, high = min(lows) - _ROOM * np.ptp(lows), max(highs) + _ROOM * np.ptp(highs)
        found.append((float(low), float(high)))
    return found
