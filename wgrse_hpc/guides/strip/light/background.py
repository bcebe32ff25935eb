"""The flat media around a strip, and their plane waves.

They are layers across x, as a wafer has; or else uniform media that follow each other along z, as
at a facet. All that differs from them acts as a current k0² Δε E.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from wgrse_hpc.device.geometry import Device, cladding_along
from wgrse_hpc.device.outline import outline
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.slants import reach_of
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.guides.radiation.media import from_right
from wgrse_hpc.guides.strip.reduced.spans import lagrange
from wgrse_hpc.guides.strip.section.mesher import edges_of
from wgrse_hpc.guides.strip.segments.extent import all_sections
from wgrse_hpc.guides.strip.segments.slanted import STEEPEST
from wgrse_hpc.units import Array, wavenumber

X, Y, Z = np.eye(3)
_SPARE_NODES = 7  # beyond those that a wave's phase needs, for about seven digits


class Background(NamedTuple):
    media: Section
    is_layered: bool  # across x; or else they follow each other along z


@lru_cache(maxsize=4)
def background_of(device: Device) -> Background | None:
    """None if it changes both ways, or differs between the two sides."""
    sections = all_sections(device)
    for profiles in map(columns_of, sections):
        ends = {(profile.materials[0], profile.materials[-1]) for profile in profiles}
        if len(ends) > 1 or profiles[0][:2] != profiles[-1][:2]:
            return None
    outer = {columns_of(section)[0][:2] for section in sections}
    if len(outer) == 1:
        return Background(Section(*outer.pop()), True)
    if any(edges for edges, _ in outer):
        return None
    runs = cladding_along(device, 0)
    return Background(Section(runs.edges, (*(p.materials[0] for p in columns_of(runs)),)), False)


class StackWaves(NamedTuple):
    """Those that come in along -n. In TE u is E, and in TM it is H. All are [TE or TM, wave, place]
    or broadcast to that, and their slopes are along n."""

    u: Array
    slopes: Array
    squares: Array  # of the wavenumber along n
    ratios: Array  # of the first medium's ε to that at each place


def stack_waves(media: Section, energy_ev: float, way: int, q: Array, places: Array) -> StackWaves:
    """For the wavenumbers `q` along its faces, with n pointing up (1) or down (-1) the stack."""
    eps, edges = media.eps(energy_ev)[::way] + 0j, way * np.array(media.edges or [0.0])[::way]
    eps = eps.repeat(2 - bool(media.edges))
    squares = wavenumber(energy_ev) ** 2 * np.append(eps[:-1], eps[-1].real) - q[:, None] ** 2
    normal = np.sqrt(squares + 1e-30j * np.abs(squares).max())
    normal = np.where(normal.imag < 0, -normal, normal)
    bounds, depths = np.array([edges[0], *edges, edges[-1]]), way * places
    runs, found = np.searchsorted(edges, depths), []
    own, entry = normal[:, runs], np.exp(-1j * normal[:, -1:] * edges[-1])
    for weights in (np.ones(len(eps)), 1 / eps):
        down, up = (entry * part[:, runs] for part in from_right(normal, weights, np.diff(bounds)))
        down = down * np.exp(1j * own * (bounds[runs + 1] - depths))
        up = up * np.exp(1j * own * np.maximum(depths - bounds[runs], 0))
        found.append([down + up, 1j * own * (up - down)])
    u, slopes = np.swapaxes(found, 0, 1)
    return StackWaves(u, slopes, squares[:, runs], eps[-1].real / eps[runs])


def parts_of(waves: StackWaves, q: Array, k: float) -> Array:
    """The E of unit waves as [part, wave, place]: in TE along n × d, and in TM along d and along n,
    if they leave in the direction d along the faces."""
    tm = waves.ratios / k
    return np.array([waves.u[0], 1j * tm * waves.slopes[1], -q[:, None] * tm * waves.u[1]])


def axes_of(directions: Array, normal: Array) -> Array:
    """Of those three parts, [TE or TM, part, wave, axis], for unit `directions` [wave, axis]."""
    along: Array = directions - np.outer(directions @ normal, normal)
    along /= np.linalg.norm(along, axis=1)[:, None]
    none = 0 * along
    return np.array([[np.cross(normal, along), none, none], [none, along, none + normal]])


def polarizations(directions: Array, normal: Array) -> Array:
    """Of the waves that leave in those directions, [TE or TM, wave, axis]."""
    te = axes_of(directions, normal)[0, 0]
    return np.array([te, np.cross(te, directions)])


def layered_fields(
    media: Section, energy_ev: float, way: int, k: float, directions: Array, x: Array
) -> Array:
    """Of the waves that come in against those directions, [TE or TM, wave, axis, x]."""
    q = k * np.hypot(directions[:, 1], directions[:, 2])
    parts = parts_of(stack_waves(media, energy_ev, way, q, x), q, k)
    return np.einsum("pkwa,kwx->pwax", axes_of(directions, way * X), parts)


class Nodes:
    """Chebyshev's, between each two `bounds`, from which waves up to the wavenumber k follow."""

    def __init__(self, bounds: list[float], k: float) -> None:
        self._bounds, halves = np.array(bounds), np.diff(bounds) / 2
        self._units = [chebpts1(_SPARE_NODES + math.ceil(1.25 * k * half)) for half in halves]
        each = zip(pairwise(bounds), self._units)
        self.places = np.concatenate([(a + b + (b - a) * unit) / 2 for (a, b), unit in each])

    def weights(self, places: Array) -> Array:
        """As [..., node]."""
        flat, stops = places.ravel(), np.cumsum([0, *map(len, self._units)])
        found, pieces = np.zeros((len(flat), stops[-1])), np.searchsorted(self._bounds[1:-1], flat)
        for number, ((low, high), unit) in enumerate(zip(pairwise(self._bounds), self._units)):
            own = pieces == number
            t = np.clip((2 * flat[own] - low - high) / (high - low), -1.05, 1.05)
            found[own, stops[number] : stops[number + 1]] = lagrange(unit, t)
        return found.reshape(*places.shape, -1)


def core_nodes(
    device: Device, energy_ev: float, more: Sequence[Iterable[float]] = ((), ())
) -> tuple[Nodes, Nodes]:
    """Along x and along y, over all that differs from the background, and `more`."""
    background, sections = background_of(device), all_sections(device)
    assert background
    (x, y), media = edges_of(sections), background.media
    k = wavenumber(energy_ev) * np.sqrt(np.abs(media.eps(energy_ev)))
    heights = [*x.corners, *more[0]] or [0.0]
    low, high = min(heights) - 1e-3, max(heights) + 1e-3
    faces = [face for face in media.edges if low < face < high] * background.is_layered
    reach = max(map(reach_of, sections)) * math.hypot(1, STEEPEST) + 1e-3
    sides = [*(outline(device).extent or y.places), *more[1]]
    across = wavenumber(energy_ev) * math.sqrt(media.eps(energy_ev).real.max())
    return Nodes([low, *faces, high], k.max()), Nodes(
        [min(sides) - reach, max(sides) + reach], across
    )
