"""Chooses the elements along x and along y. The error models only aim; two levels are compared."""

import cmath
import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.slants import reach_of
from wgrse_hpc.device.strips import columns_of, ingredients_of
from wgrse_hpc.fem1d import absorber
from wgrse_hpc.fem1d.elements import Element
from wgrse_hpc.guides.bends.margins import scaled_elements
from wgrse_hpc.guides.meshing.line import degree_for_phase
from wgrse_hpc.guides.strip.section.line import Axis
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import wavenumber

_GRADING = 0.2  # ratio of neighbouring elements on the way to a corner
_GROWTH = 3.0  # of the elements in an endless medium
_CORNER_STRENGTH = 0.02  # fitted to silicon and nitride strips
_MARGIN = 2.0  # radians, in the densest medium, from the last edge to an absorber
_WIDE_MARGIN = 12.0  # likewise, from which it is meshed for its own medium
_DILUTE = 0.8  # of the greatest wavenumber; below it, a guided mode has only its tail
_WIDE_GAP = 4.0  # e-folds of the fastest tail; a wider gap is meshed as two margins
_THINNEST = 1e-6  # radians across an element
_SAME_NM = 1e-7  # edges that are closer are mirror images
WEAKEST_DECAY = 1e-3  # √(n_eff² - ε) of a mode that counts as guided; its tail is 160 wavelengths


class WaveDigits(NamedTuple):
    """That waves need beyond those of n_eff."""

    inside: float = 0.0
    # Light that is radiated is weak, and does not cross an element again and again.
    in_margins: float = -1.5


USUAL_WAVES = WaveDigits()


class Edges(NamedTuple):
    """Of some sections, along one direction."""

    places: tuple[float, ...]  # rising
    corners: frozenset[float]  # those on which some edge ends
    plane: float | None  # about which every section is its own mirror image

    def outermost(self) -> "Edges":
        return Edges(tuple(sorted({self.places[0], self.places[-1]})), frozenset(), self.plane)


def edges_of(sections: Iterable[Section]) -> tuple[Edges, Edges]:
    """Along x, and along y."""
    sections = list(sections)
    profiles = list(
        dict.fromkeys(profile for section in sections for profile in columns_of(section))
    )
    found = []
    # A crystal that couples an axis to another breaks the mirror plane across it.
    unlike = {a for profile in profiles for m in profile.materials for a in m.coupled_axes}
    unlike |= {0} if any(map(reach_of, sections)) else set()
    for along, (lines, across) in enumerate(((profiles, True), (sections, False))):
        steps = [set(zip(line.edges, line.materials, line.materials[1:])) for line in lines]
        common = set.intersection(*steps) if across else set()
        corners = frozenset(step[0] for step in set.union(*steps) - common)
        places = tuple(sorted({edge for line in lines for edge in line.edges})) or (0.0,)
        middle = (places[0] + places[-1]) / 2
        is_even = along not in unlike and all(_is_even(line, middle) for line in lines)
        found.append(Edges(places, corners, middle if is_even else None))
    return found[0], found[1]


def _is_even(section: Section, plane: float) -> bool:
    offsets = np.add(section.edges, section.edges[::-1]) - 2 * plane
    return section.materials == section.materials[::-1] and bool(np.all(np.abs(offsets) < _SAME_NM))


class Mesher:
    """For an error of about 10^-digits in n_eff, at energies up to this one."""

    def __init__(
        self,
        sections: Iterable[Section],
        energy_ev: float,
        digits: float,
        waves: WaveDigits = USUAL_WAVES,
    ) -> None:
        self.waves = waves
        self.sections, self.digits, self.k0 = list(sections), digits, wavenumber(energy_ev)
        self.energy_ev = energy_ev
        materials = {material for section in self.sections for material in ingredients_of(section)}
        eps = sorted(
            (complex(material.eps(energy_ev)) for material in materials), key=lambda e: e.real
        )
        self.steepest = self.k0 * math.sqrt(max(eps[-1].real, 1))
        self.lightest = self.k0 * math.sqrt(max(eps[0].real, 1))
        self._fastest = self.k0 * math.sqrt(max(eps[-1].real - eps[0].real, 1e-4 * eps[-1].real))
        # The field at a corner goes as r^(ν - 1), where cos(νπ/2) = ±(a - b) / 2(a + b).
        dielectrics = [value for value in eps if value.real > 0] or eps
        contrasts = [
            (a - b) / (a + b + 1e-9j) for a in eps for b in (dielectrics[0], dielectrics[-1])
        ]
        exponent = min(cmath.acos(sign * c / 2).real for c in contrasts for sign in (1, -1))
        self.power = 2 * max(2 / math.pi * exponent, 0.4)
        self._strength = _CORNER_STRENGTH * min(max(map(abs, contrasts)), 2) ** 2 + 1e-12
        self.edges = edges_of(self.sections)
        self._profiles = {profile for section in self.sections for profile in columns_of(section)}

    def bound_axes(self, edges: tuple[Edges, Edges] | None = None) -> tuple[Axis, Axis]:
        """Real all the way out, to where even the weakest guided mode has died."""
        reach = (0.6 * self.digits + 2) / (self.k0 * WEAKEST_DECAY)
        x, y = (self.axis(along, (reach, reach), ((), ()), False) for along in edges or self.edges)
        return x, y

    def open_axes(
        self,
        length_nm: float,
        window: tuple[tuple[float, ...], ...],
        digits: float,
        slowest: float,
        coarser: tuple[Axis, Axis] | None = None,
        scaled_nm: tuple[float, float] = (0.0, 0.0),
    ) -> tuple[Axis, Axis]:
        """With absorbers, for light that travels so far, beyond real margins that hold the
        `window`. They go on from those of `coarser` axes, whose functions stay good here. Along y,
        zones of these lengths are scaled before them."""
        axes = []
        for along, (edges, wanted) in enumerate(zip(self.edges, window)):
            margins, lengths = [], []
            for face, way in ((0, -1), (-1, 1)):
                beyond = max((way * (place - edges.places[face]) for place in wanted), default=0)
                margins.append(max(_MARGIN / self.steepest, beyond))
                outgoing = self._outgoing(along, face, margins[-1], length_nm, digits, slowest)
                outgoing = outgoing._replace(scaled_nm=along * scaled_nm[face])
                before = coarser[along].unfolded() if coarser else Axis(())
                first = before.above if face else before.below
                added = absorber.wavenumbers(outgoing, digits, [2j / rate for rate in first])
                lengths.append((*first, *(2j / added).tolist()))
            margins = margins if edges.plane is None else 2 * [max(margins)]
            light, (low, high) = None if along else self.light_in_films(edges), margins
            axes.append(self.axis(edges, (low, high), (lengths[0], lengths[1]), True, light))
        scaled = (scaled_elements(length, self.steepest, digits + 0.5) for length in scaled_nm)
        below, above = scaled
        return axes[0], axes[1]._replace(scaled=(below * (axes[1].plane is None), above))

    def wavenumber_of(self, columns: Iterable[Material]) -> float:
        """The greatest in these."""
        materials = ingredients_of(Section((), tuple(columns)))
        return self.k0 * math.sqrt(max(abs(material.eps(self.energy_ev)) for material in materials))

    def wavenumber_between(self, low: float, high: float) -> float:
        """The greatest between those two heights."""
        eps = (
            abs(material.eps(self.energy_ev))
            for edges, materials, _ in self._profiles
            for material, (a, b) in zip(materials, pairwise([-math.inf, *edges, math.inf]))
            if a < high - _SAME_NM and low + _SAME_NM < b
        )
        return min(self.k0 * math.sqrt(max(eps, default=math.inf)), self.steepest)

    def light_in_films(self, edges: Edges) -> Callable[[float, float], float]:
        """For an `axis` along x: a thick cladding between a core and its wafer needs fewer
        functions than a core, and so does a wide margin."""
        first, last = edges.places[0], edges.places[-1]

        def light(low: float, high: float) -> float:
            is_wide = self.steepest * (high - low) > _WIDE_MARGIN
            is_inside = first < (low + high) / 2 < last
            return self.wavenumber_between(low, high) if is_inside or is_wide else self.steepest

        return light

    def _outgoing(
        self, along: int, face: int, margin: float, length_nm: float, digits: float, slowest: float
    ) -> absorber.OutgoingWaves:
        profiles = [columns_of(section) for section in self.sections]
        outer = (
            {m for columns in profiles for m in columns[face].materials}
            if along
            else {profile.materials[face] for columns in profiles for profile in columns}
        )
        lights = [
            self.k0 * math.sqrt(abs(material.eps(self.energy_ev)) + 0.01) for material in outer
        ]
        # A guided mode's tail holds all decay rates γ above its own. One that is reflected shifts
        # n_eff by about γ² / (k0² n_eff), times the tail's share of the light.
        decays = np.geomspace(min(slowest, 3 / margin), 6 / margin, 24)
        shifts = np.maximum(
            np.minimum(decays, self._fastest) ** 2 / (2 * self.k0 * self.steepest), 0.1
        )
        return absorber.OutgoingWaves(
            grazing=math.sqrt(2 * min(lights) / (length_nm + 2 / min(lights))),
            grazing_power=3.0,
            steepest=max(lights),
            corner_power=3.0,
            corner_distance=margin if len(outer) == 1 or along else 0.0,
            mode_decays=decays,
            mode_weights=shifts * 10 ** (self.digits - digits) * np.exp(-2 * margin * decays),
        )

    def axis(
        self,
        edges: Edges,
        margins: tuple[float, float],
        absorbers: tuple[tuple[complex, ...], tuple[complex, ...]],
        radiating: bool,
        light: Callable[[float, float], float] | None = None,
    ) -> Axis:
        """`light` gives the greatest wavenumber between two places, if it may be below the
        densest medium's."""
        places, corners, plane = edges
        if plane is not None:
            places = (plane, *(place for place in places if place > plane + _SAME_NM))

        def wavenumber_in(low: float, high: float) -> float:
            return light(low, high) if light else self.steepest

        def margin(edge: float, reach: float) -> list[Element]:
            k = wavenumber_in(*sorted((edge, edge + reach))) * radiating
            return self._margin(edge, reach, corners, k)

        mesh = [] if plane is not None else margin(places[0], -margins[0])
        for low, high in pairwise(places):
            ends = [end for end in (low, high) if end in corners]
            reach, k = (high - low) / max(len(ends), 1), wavenumber_in(low, high)
            if ends and k < _DILUTE * self.steepest and reach * self._fastest > _WIDE_GAP:
                mesh += [
                    e
                    for end in ends
                    for e in self._margin(end, reach if end == low else -reach, corners, k)
                ]
                continue
            cuts = {
                end + (1 if end == low else -1) * step
                for end in ends
                for step in self._steps(reach)
            }
            mesh += self._elements(sorted({low, high, *cuts}), corners, self.steepest, 0)
        mesh += margin(places[-1], margins[1])
        return Axis(tuple(mesh), () if plane is not None else absorbers[0], absorbers[1], plane)

    def _margin(
        self, edge: float, reach: float, corners: frozenset[float], k: float
    ) -> list[Element]:
        """For the tails of guided modes, and for waves of wavenumber k."""
        first = min(2 / self._fastest, abs(reach))
        count = math.ceil(math.log(abs(reach) / first, _GROWTH) - 0.3)
        steps = [
            *self._steps(first) * (edge in corners),
            *np.geomspace(abs(reach), first, count + 1),
        ]
        cuts = sorted({edge, *(edge + math.copysign(step, reach) for step in steps)})
        if not k or k >= _DILUTE * self.steepest or not count:
            return self._elements(cuts, corners, self.steepest * bool(k), edge)
        pairs = zip(
            self._elements(cuts, corners, 0, edge),
            self._elements(cuts, corners, self.steepest, edge),
        )
        return [
            tail._replace(
                degree=min(
                    max(
                        tail.degree,
                        degree_for_phase(
                            k * (tail.high - tail.low), self.digits + self.waves.in_margins
                        ),
                    ),
                    most.degree,
                )
            )
            for tail, most in pairs
        ]

    def _steps(self, width: float) -> list[float]:
        """The distances from a corner at which elements end, within this width."""
        steps = [width]
        while self.steepest * steps[-1] > _THINNEST and self.excess(steps[-1] / 4) > 0:
            steps.append(steps[-1] * _GRADING)
        return steps[1:]

    def excess(self, size: float) -> float:
        """The logarithm of a corner's error on this scale, over that which is allowed."""
        size = min(self.steepest * size, 3)
        return math.log(self._strength * 10**self.digits) + self.power * math.log(size)

    def corner_degree(self, excess: float, distance: float) -> int:
        """That removes this `excess` in an element, whose corner is so many of its widths away."""
        if distance < 1e-6:
            return math.ceil(math.exp(excess / (2 * self.power)) - 1e-9)
        return math.ceil((excess - 1) / (2 * math.acosh(1 + 2 * distance)))

    def _elements(
        self, cuts: list[float], corners: frozenset[float], k: float, tail_from: float
    ) -> list[Element]:
        """Their degrees follow waves of wavenumber k, or without one any tail; and the corners."""
        found = []
        for low, high in pairwise(cuts):
            width = high - low
            distance = min((max(low - at, at - high, 0) for at in corners), default=math.inf)
            degree = degree_for_phase(k * width, self.digits + self.waves.inside) if k else 1
            if not k:
                near = min(abs(low - tail_from), abs(high - tail_from))
                # A mode with a longer tail has less of its n_eff² at stake.
                spare = 2 * math.log10(max(self._fastest * near / 4, 1))
                degree = max(math.ceil((self.digits - spare) / 1.4), 2)
            if corners and (distance < 1e-9 or k or width * self.steepest < 10):
                degree = max(degree, self.corner_degree(self.excess(width), distance / width))
            found.append(Element(low, high, degree))
        return found
