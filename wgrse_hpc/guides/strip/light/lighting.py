"""What a strip's beams and dipoles ask of its meshes and of its row of spans."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.device.geometry import Chain, Device, Repeat
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.strip.light.background import core_nodes
from wgrse_hpc.guides.strip.light.beams import GaussianBeam
from wgrse_hpc.guides.strip.light.sources import Ball, BeamCurrents, FacetSheet, Source
from wgrse_hpc.guides.strip.segments.partition import Partition
from wgrse_hpc.guides.strip.segments.parts import Link
from wgrse_hpc.units import HC_EV_NM, wavenumber

_BALL = 1.5  # radians in the densest medium, of a dipole's radius at most
_BEYOND_A_BALL = 2.5  # likewise, out to an absorber
# Each level cuts a beam off elsewhere, so that the estimate sees what that costs.
_FACET_SHARES, _DIGITS_PER_LEVEL = (0.92, 1.0), 0.5
_FADING = 2  # vacuum wavelengths, and one more on each level
_IN_LEADS = 3  # likewise; light that grazes a lead shows a fit's fault only after such a way
_FITTED_BEAMS, _MORE_PER_LEVEL = 6, 3  # of many; the others are nearly mixtures of those


def real_parts(dipole: Dipole) -> list[tuple[Dipole, complex]]:
    """With real directions, and the factor of each. Their powers add."""
    each = ((np.real(dipole.along), 1), (np.imag(dipole.along), 1j))
    return [(dipole._replace(along=(*own.tolist(),)), factor) for own, factor in each if own.any()]


class Lighting:
    """Of one device on one level, for energies from `low` to `high`."""

    def __init__(
        self, device: Device, needs: FieldNeeds, resolution: Resolution, low: float, high: float
    ) -> None:
        self.device, self.needs, self.resolution = device, needs, resolution
        self._k, self._low, self._high = wavenumber(high) * device.largest_index(high), low, high
        self.source = lru_cache(maxsize=64)(self._source)

    def of(self, device: Device) -> "Lighting":
        """The same for another device."""
        return Lighting(device, self.needs, self.resolution, self._low, self._high)

    def beam(self, beam: Beam, energy_ev: float) -> GaussianBeam:
        first, level = self.resolution
        # The margins are the same on all levels. Along z, the light's phase averages a cut out.
        digits = first if beam.is_axial else first - 1 + _DIGITS_PER_LEVEL * level
        return GaussianBeam(self.device, beam, energy_ev, digits)

    def window(self, energy_ev: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The places along x and along y that the real elements must reach."""
        boxes = []
        for beam in (self.beam(own, energy_ev) for own in self.needs.beams if own.is_axial):
            boxes.append([(beam.middle, beam.radius), (beam.beam.y_nm, beam.y_radius)])
        k = wavenumber(energy_ev) * self.device.largest_index(energy_ev)
        for dipole in self.needs.dipoles:
            room = min(dipole.clearance_nm, _BALL / k) + _BEYOND_A_BALL / k
            boxes.append([(dipole.x_nm, room), (dipole.y_nm, room)])
        spans = np.reshape(boxes, (-1, 2, 2)).swapaxes(0, 1)
        x, y = (
            ((at - r).min(), (at + r).max()) if len(at) else () for at, r in spans.swapaxes(1, 2)
        )
        return x, y

    def fitted(self, energy_ev: float) -> list[Source]:
        """Those that the fit is shown: the dipoles, and the beams that are the least alike."""
        beams, most = self.needs.beams, _FITTED_BEAMS + _MORE_PER_LEVEL * self.resolution.level
        if len(beams) > most and not self.needs.beam_pairs:
            beams = _least_alike(beams, most, self._k / self.device.largest_index(self._high))
        parts = (part for dipole in self.needs.dipoles for part, _ in real_parts(dipole))
        return [self.source(own, energy_ev) for own in (*beams, *parts)]

    def row(
        self, partition: Partition, whole: bool, is_for_a_fit: bool = False
    ) -> tuple[Chain[Any], float]:
        """The device's links, with as much of its leads as the sources reach, and the z at which
        they start. Repeats are written out there, or if the `whole` is looked at, everywhere."""
        every = (*self.needs.beams, *self.needs.dipoles)
        reaches = [self.source(own, e).reach for own in every for e in {self._low, self._high}]
        reaches += [self.needs.z_nm] * bool(self.needs.z_nm)  # type: ignore[list-item]
        low, high = np.min(reaches or [(0, 0)]), np.max(reaches or [(0, 0)])
        # The fit must test the radiation in a lead until it has crossed the wide margins.
        width = max(
            (self.beam(b, self._low).radius for b in self.needs.beams if b.is_axial), default=0
        )
        if self.needs.dipoles or self.needs.radiation:
            width = max(width, (_IN_LEADS + self.resolution.level) * HC_EV_NM / self._low)
        leads = max(-low, width), max(high - self.device.body.length, width)
        links, start = partition.links(self.device, is_for_a_fit, leads)
        row = list[Any]()
        for node in _opened(links, start, [(-math.inf, math.inf)] if whole else [*set(reaches)]):
            row.append(node)
            if len(row) > limits.STRIP_PANELS:
                raise WgrseError(
                    "device.layers: beams and radiation are followed through at most "
                    f"{limits.STRIP_PANELS} layers, with all periods, which is the limit"
                )
        return Chain((*row,)), start

    def _source(self, own: Beam | Dipole, energy_ev: float) -> Source:
        if isinstance(own, Dipole):
            return Ball(own, min(own.clearance_nm, _BALL / self._k), energy_ev)
        beam = self.beam(own, energy_ev)
        if own.is_axial:
            return FacetSheet(beam, _FACET_SHARES[min(self.resolution.level, 1)])
        low, high = beam.middle - beam.radius, beam.middle + beam.radius
        if beam.grazing > 10**-self.resolution.digits:
            low, high = min(low, 0), max(high, self.device.body.length)
        fading = (_FADING + self.resolution.level) * HC_EV_NM / energy_ev
        return BeamCurrents(
            beam, core_nodes(self.device, energy_ev), energy_ev, (low, high), fading
        )


def _opened(node: Any, start: float, reaches: Sequence[tuple[float, float]]) -> Iterator[Any]:
    touched = [(low, high) for low, high in reaches if low <= start + node.length and start <= high]
    if isinstance(node, Link) or (isinstance(node, Repeat) and not touched):
        yield node
        return
    if isinstance(node, Repeat):
        first = node.times // 2
        items = [
            Repeat(node.body, n) if n > 1 else node.body for n in (first, node.times - first) if n
        ]
    else:
        items = node.items
    for item in items:
        yield from _opened(item, start, touched)
        start += item.length


def _least_alike(beams: Sequence[Beam], count: int, k0: float) -> tuple[Beam, ...]:
    waist = min(beam.waist_nm for beam in beams)
    sides = ("left", "right", "above", "below")
    points = np.array(
        [
            [b.x_nm / waist, b.y_nm / waist, b.z_nm / waist / (k0 * waist) ** b.is_axial]
            + [math.log(b.waist_nm), k0 * waist * math.radians(b.angle_deg) / 2]
            + [1e3 * sides.index(b.side), 1e3 * (b.polarization == "TM")]
            for b in beams
        ]
    )
    distances, chosen = -np.linalg.norm(points - points.mean(axis=0), axis=1), list[int]()
    while len(chosen) < count:
        chosen.append(int(distances.argmax()))
        own = np.linalg.norm(points - points[chosen[-1]], axis=1)
        distances = np.minimum(distances, own) if len(chosen) > 1 else own
    return tuple(beams[number] for number in dict.fromkeys(chosen))
