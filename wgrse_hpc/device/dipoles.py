"""Point emitters, and the room that each has in its own medium."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Device, Graded, leaves_between, section_at
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.slants import reach_of
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.materials.models import Material

_SAMPLES = 17  # of a slice's cross-sections
_HALVINGS = 16  # of the distance along z, at which more are taken
_BETWEEN_SAMPLES = 0.9  # of the distance to the nearest; a curved wall may come so much closer
_OBLIQUE_WALL = 2.7  # times its reach in a cross-section, for the steepest outline that may slant


class Dipole(NamedTuple):
    """In a planar guide it is a line source. In a round one its x is the radius, and it points
    along r, φ and z."""

    name: str
    x_nm: float
    y_nm: float
    z_nm: float
    along: tuple[complex, ...]  # of length 1
    medium: Material
    clearance_nm: float  # within which there is no other medium


def surroundings(
    device: Device, x: float, y: float, z: float, farthest: float, energy_ev: float
) -> tuple[Material, float]:
    """The medium at that place, and the distance to any other, if that is less than `farthest`."""
    own = section_at(device.body, z) if device.body.length else device.left
    profile = (columns_of(own) or [own])[np.searchsorted(own.edges, y) * bool(columns_of(own))]
    medium = profile.materials[np.searchsorted(profile.edges, x)]
    tensor, clearance = medium.tensor(energy_ev), farthest
    for section, distance, is_in_a_cell in _sections_near(device, z, farthest):
        profiles = columns_of(section)
        slant = reach_of(section) * (_OBLIQUE_WALL if device.cells else 1) if profiles else 0
        sideways = _distances(section, y) - slant if profiles else [0.0]
        for profile, aside in zip(profiles or [section], np.maximum(sideways, 0)):
            for material, above in zip(profile.materials, _distances(profile, x)):
                away = math.hypot(distance, aside, above) * _BETWEEN_SAMPLES**is_in_a_cell
                if away < clearance and not np.allclose(material.tensor(energy_ev), tensor, 1e-12):
                    clearance = away
    return medium, clearance


def _distances(section: Section, place: float) -> np.ndarray:
    """To each of its materials."""
    bounds = np.array([-math.inf, *section.edges, math.inf])
    return np.maximum(np.maximum(bounds[:-1] - place, place - bounds[1:]), 0)


def _sections_near(
    device: Device, z: float, farthest: float
) -> Iterator[tuple[Section, float, bool]]:
    """Each with its distance along z, and whether it is only a sample of some that vary."""
    yield from ((device.left, z, False), (device.right, device.body.length - z, False))
    offsets = np.outer([-farthest, farthest], 0.5 ** np.arange(_HALVINGS)).ravel()
    for start, leaf in leaves_between(device.body, z - farthest, z + farthest):
        assert not isinstance(leaf, Graded)  # only the analytic basis has those
        if not isinstance(leaf, Cell):
            assert isinstance(leaf.section, Section)
            yield leaf.section, max(start - z, z - start - leaf.length, 0), False
            continue
        for piece in leaf.slices:
            low, high = max(piece.start, z - start - farthest), min(piece.end, z - start + farthest)
            places = np.append(np.linspace(low, high, _SAMPLES), z - start + np.append(0, offsets))
            for place in np.unique(np.clip(places, low, high)).tolist() if low < high else ():
                yield piece.section_at(place), abs(start + place - z), not piece.is_uniform
