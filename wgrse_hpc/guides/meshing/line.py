"""Chooses the elements across the guide and their degrees, from models of their errors.

The models only aim. Accuracy is judged afterwards, by comparing one resolution with the next.
"""

import cmath
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Cell, Raster
from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.device.geometry import Device, leaves_between
from wgrse_hpc.device.outline import outline
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.walls import Ripples, with_walls
from wgrse_hpc.fem1d.elements import Element
from wgrse_hpc.guides.dipoles import NEAREST_NODE, near_zone_nm
from wgrse_hpc.guides.meshing.singularities import (
    HIGHEST_DEGREE,
    Points,
    Singularity,
    singularities,
)
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array, wavenumber

_LONG_PHASE = 100.0  # k0 times the length, from which a mode's phase error piles up
_GRADING = 0.15  # ratio of neighbouring elements on the way to a corner
_THINNEST_NM = 1e-6  # thinner elements cost more in round-off than they gain
_FEW_EDGES = 8  # up to so many each bound an element; more may share one, to keep the basis small
_MOVING_STRENGTH = 100.0  # two more digits at corners, for the derivative by an edge's place
_PIXEL_SPACING = 2.8  # the spacing times k0 √|Δε| at which the pixels' modelled error is 1
_RIPPLE_CUTOFF = 2.0  # in the steepest wavenumber; the elements follow a wall's longer ripples
# The error of S for a unit of ripples and of their source's square, in TE and in TM. It is fitted
# to silicon tapers and bends, against meshes that resolve each vertex.
_RIPPLE_ERROR = (0.1, 0.04)
_AROUND_A_DIPOLE = (
    2.0  # radians in the densest medium, out to an absorber or to a cell that feels it
)
_PARTED = 8.0  # its distance from a cell's end, over the size of the elements at a dipole
_DIPOLE = 10.0, 0.1  # strength and power; its error hardly falls with an element's size


class Corner(NamedTuple):
    """An element of width h and degree p that ends here errs by strength (k h / p²)^power."""

    strength: float
    power: float


class Walled(NamedTuple):
    """A cell as it is meshed, with its slight bends inside walls."""

    cell: Cell
    singularities: list[Singularity]


class Mesher:
    """The hp mesh across the guide, which all of a device's sections share.

    Args:
        polarization: "TE" or "TM".
        energy_ev: the highest that the mesh must serve.
        moving: whether derivatives by the places of edges are wanted.

    Attributes:
        steepest: k0 times the device's largest index, in 1/nm.
    """

    def __init__(
        self,
        device: Device,
        polarization: str,
        energy_ev: float,
        digits: float,
        moving: bool = False,
        dipoles: Sequence[Dipole] = (),
    ) -> None:
        # In TM the force on an edge is singular at a corner, and converges far slower than S.
        self._moving = moving and polarization == "TM"
        self._outline = outline(device)
        self._energy = energy_ev
        self.tm = polarization == "TM"
        self._k0 = wavenumber(energy_ev)
        self._index = device.largest_index(energy_ev)
        self.steepest = self._k0 * self._index
        self._cells = dict.fromkeys(device.cells)
        self._edges = self._within_reach({*self._outline.edges, *self._absorber_faces()})
        self._corner_edges = sorted(self._outline.corners)
        self._corners: dict[float, Corner] = {}
        self._aim, self._walled = 10**-digits, dict[Cell, Walled]()
        self._body, self._dipoles = device.body, dipoles

    def _within_reach(self, edges: set[float]) -> list[float]:
        """Those of the line that is meshed, rising."""
        return sorted(edges)

    def _absorber_faces(self) -> list[float]:
        """The x at which the two perfectly matched discrete layers begin: beyond all shapes, and
        a little way from those that vary."""
        if not self._outline.shaped or not self._outline.extent:
            return []
        (low, high), (lowest, highest) = self._outline.shaped, self._outline.extent
        clear = 1 / self.steepest
        return [
            lowest if lowest < low - clear / 2 else round(low - clear, 6),
            highest if highest > high + clear / 2 else round(high + clear, 6),
        ]

    def corner(self, edge: float) -> Corner:
        """The worst of the corners that lie at this x."""
        if edge not in self._corners:
            pairs = self._outline.corners[edge]
            strengths, powers = zip(
                *(self._corner(a.eps(self._energy), b.eps(self._energy)) for a, b in pairs)
            )
            self._corners[edge] = Corner(max(strengths), min(powers))
        return self._corners[edge]

    def nearest_corner(self, x: float) -> tuple[Corner | None, float]:
        """The corner and its distance."""
        index = bisect_left(self._corner_edges, x)
        near = self._corner_edges[max(index - 1, 0) : index + 1]
        edge = min(near, key=lambda edge: abs(edge - x), default=math.inf)
        return self.corner(edge) if near else None, abs(edge - x)

    def nearest_singularity(self, x: float) -> tuple[Corner | None, float]:
        """The same, counting the shapes within cells."""
        corner, distance = self.nearest_corner(x)
        for dipole in self._dipoles:
            if (clear := abs(dipole.x_nm - x)) < distance:
                corner, distance = Corner(1.0, min(corner.power if corner else 2.0, 2.0)), clear
        if self._outline.shaped:
            low, high = self._outline.shaped
            if (clear := max(low - x, x - high, 0)) < distance:
                return Corner(1.0, 2.0 if self.tm else 4.0), clear
        return corner, distance

    def wavenumber_in(self, material: Material) -> float:
        """In a metal, a part of the decay rate: only a skin needs resolving."""
        eps = complex(material.eps(self._energy))
        return self._k0 * min(abs(eps) ** 0.5, max(eps.real, 0) ** 0.5 + 3 * self._index)

    @property
    def extent(self) -> tuple[float, float]:
        """Across the guide, of all edges."""
        return self._outline.extent or (0.0, 0.0)

    def walled(self, cell: Cell) -> Walled:
        if cell not in self._walled:
            ripples = Ripples(_RIPPLE_CUTOFF * self.steepest, 1 if self.tm else -1)
            joined = with_walls(cell, ripples, self._ripple_weight)
            self._walled[cell] = Walled(joined, singularities(joined))
        return self._walled[cell]

    def _ripple_weight(self, below: Material, above: Material) -> float:
        a, b = below.eps(self._energy), above.eps(self._energy)
        scale = self.steepest / (abs(a + b) + 1e-9) if self.tm else self._k0**2
        return _RIPPLE_ERROR[self.tm] * (scale * abs(a - b)) ** 2 / self._aim

    def points(self, cell: Cell) -> Points:
        """Its own singularities and its neighbours', and on its ends any junction's corners."""
        rows = [self._point(point) for point in self.walled(cell).singularities]
        # A cell of a series is not in the device, and stands between others much like itself.
        copies = {(cell, -cell.length), (cell, cell.length)}
        neighbours = self._outline.neighbours[cell] if cell in self._cells else copies
        for other, start in sorted(neighbours, key=lambda pair: pair[1]):
            rows += [
                self._point(p._replace(z=p.z + start)) for p in self.walled(other).singularities
            ]
        for edge in self._corner_edges if len(self._corner_edges) <= 2 * _FEW_EDGES else []:
            rows += [(complex(edge, z), 0.0, *self.corner(edge)) for z in (0, cell.length)]
        for dipole, depth, hosts in self._near_dipoles():
            for z in (dipole.z_nm - start for start, leaf in hosts if leaf == cell):
                # Some elements must part it from the ends, whose fast states are not quite real.
                room = np.clip(min(z, cell.length - z) / _PARTED, NEAREST_NODE * depth, depth)
                rows.append((complex(dipole.x_nm, z), float(room), *_DIPOLE))
        return _as_points(rows)

    def _near_dipoles(self) -> Iterator[tuple[Dipole, float, list[tuple[float, Any]]]]:
        """Each with its near zone, and with the layers and cells around it and their starts."""
        reach = _AROUND_A_DIPOLE / self.steepest
        for dipole in self._dipoles:
            hosts = leaves_between(self._body, dipole.z_nm - reach, dipole.z_nm + reach)
            yield dipole, near_zone_nm(dipole, self.steepest), [*hosts]

    def degree_beside_axis(self, innermost: bool, lower: Array, upper: Array) -> int:
        """The least across an element of a cell, whose sides pass through these x."""
        return 0

    def pixel_spacing(self, raster: Raster, resolution: Resolution) -> float:
        """Between unknowns. The pixels' edges kink u'', and the error falls as its fourth power."""
        contrast = abs(raster.end.eps(self._energy) - raster.start.eps(self._energy)) + 1e-9
        first = _PIXEL_SPACING * 10 ** (-resolution.first_digits / 4) / (self._k0 * contrast**0.5)
        return min(max(first, 0.4 * raster.pixel), 1 / self.steepest) / 1.5**resolution.level

    def _point(self, point: Singularity) -> tuple[complex, float, float, float]:
        """A row of `Points`: x + iz, depth, strength and power."""
        eps = sorted((complex(m.eps(self._energy)) for m in point.materials), key=lambda e: e.real)
        strength, power = self._corner(eps[0], eps[-1])
        if point.radius:  # it scatters as a dipole in TM, and as a monopole in TE
            size = min(self.steepest * point.radius, 1)
            strength, power = 30 * strength * size ** (2 if self.tm else 4), 0
        elif self.tm:
            strength *= point.bend**2 * max(point.bend, 1) ** 2
            power = max(2 - (2 - power) * min(point.bend, 1.5), 0.6)
        else:
            strength *= min(point.bend, 1) ** 2
        return complex(point.x, point.z), point.depth, strength + 1e-30, power

    def _seen_from_ends(self) -> Points:
        """The cells' singularities, each with its distance from the nearer end as its depth.

        Of those that look alike from there, only the strongest is kept.
        """
        strongest: dict[tuple[float, ...], tuple[complex, float, float, float]] = {}
        for cell in self._cells:
            for at, depth, strength, power in map(self._point, self.walled(cell).singularities):
                distance = math.hypot(min(at.imag, cell.length - at.imag), depth)
                place = round(at.real / (0.2 * distance + 1e-6))
                key = place, round(math.log(distance + 1e-6) * 3), power > 0
                if key not in strongest or strength >= strongest[key][2]:
                    strongest[key] = at.real, distance, strength, power
        rows = list(strongest.values())
        for dipole, depth, hosts in self._near_dipoles():
            depths = (
                min(dipole.z_nm - z, z + leaf.length - dipole.z_nm)
                for z, leaf in hosts
                if isinstance(leaf, Cell)
            )
            depth, images = (
                max(NEAREST_NODE * depth, *depths, 0),
                (1, -1)[: 1 + self._outline.symmetric],
            )
            rows += [(way * dipole.x_nm, depth, *_DIPOLE) for way in images]
        return _as_points(rows)

    def _for_cells(self, mesh: list[Element], resolution: Resolution) -> list[Element]:
        """Refined for what the cells' singularities and pixels leave on their ends."""
        rasters = [m for cell in self._cells for m in cell.media if isinstance(m, Raster)]
        spacing = min((self.pixel_spacing(r, resolution) for r in rasters), default=math.inf)
        pixel_reach = max((abs(raster.x) for raster in rasters), default=-math.inf)
        points, found = self._seen_from_ends(), []
        waiting, digits = mesh[::-1], resolution.digits
        while waiting:
            low, high, degree, rough = element = waiting.pop()
            width = high - low
            asked = points.degrees(np.array([low]), np.array([high]), self.steepest, digits)[0]
            needed = int(asked.max(initial=1))
            if low < pixel_reach and high > -pixel_reach:
                degree = max(degree, math.ceil(width / spacing))
            affordable = max(degree + 8, 12) - 8 * (width < 0.2 / self.steepest)
            # Beyond the highest degree, the need is unknown.
            if needed <= min(affordable, HIGHEST_DEGREE) or rough or width < _THINNEST_NM:
                found.append(element._replace(degree=max(degree, min(needed, degree + 24))))
                continue
            # By the nearer end if it is at one; a cut at the middle keeps a symmetric mesh so.
            worst = (points.at[asked == needed].real - low) / width
            wanted = {
                _GRADING: worst <= 0.1,
                0.5: abs(worst - 0.5) < 0.4,
                1 - _GRADING: worst >= 0.9,
            }
            cuts = [low + share * width for share, near in wanted.items() if near.any()]
            for a, b in reversed(list(pairwise([low, *cuts, high]))):
                own = self._wave_degree(a, b, resolution, (low, high))
                at_corner = {a, b} & {*self._corner_edges}
                waiting.append(Element(a, b, max(own, min(degree, 5)) if at_corner else own))
        return found

    def elements(self, resolution: Resolution, window: tuple[float, ...] = ()) -> list[Element]:
        """The mesh by rising x, between the two absorbers.

        Args:
            window: any x in nm that it must reach, such as a field picture's.
        """
        found, ways = [], (1, -1)[: 1 + self._outline.symmetric]
        room = _AROUND_A_DIPOLE / self.steepest
        window += tuple(
            way * (d.x_nm + own) for d in self._dipoles for own in (-room, room) for way in ways
        )
        for low, high in pairwise(self._fixed_edges(window)):
            inner = self._edges[bisect_right(self._edges, low) : bisect_left(self._edges, high)]
            if self._can_fit([low, *inner, high], resolution):
                found += self._fitted([low, *inner, high], resolution)
            else:
                found.append(self._rough(low, high, resolution))
        return self._for_cells(found, resolution) if self._cells or self._dipoles else found

    def _corner(self, a: complex, b: complex) -> Corner:
        """The error model of a right-angled corner between two permittivities.

        The field goes as r^ν, and S errs as h^2ν. In TE ν is 2; in TM it is the least root of
        cos(νπ/2) = ±(a - b) / 2(a + b).
        """
        many = 0.02 * min(max(self._outline.steps / 8, 1), 100)
        many *= _MOVING_STRENGTH if self._moving else 1
        if not self.tm:
            return Corner(many * abs(a - b) ** 2 / self._index**4, 4.0)
        contrast = (a - b) / (a + b + 1e-9j)
        exponent = 2 / math.pi * min(cmath.acos(sign * contrast / 2).real for sign in (1, -1))
        return Corner(many * min(abs(contrast), 2) ** 2, 2 * max(exponent, 0.3))

    def _fixed_edges(self, window: tuple[float, ...]) -> list[float]:
        """The edges that always bound an element: the leads', and the ends of each cluster."""
        edges = self._edges
        span = edges[-1] - edges[0]
        gaps = [pair for pair in pairwise(edges) if pair[1] - pair[0] > span / _FEW_EDGES]
        fixed = {edges[0], edges[-1], *self._outline.lead_edges, *(x for gap in gaps for x in gap)}
        fixed |= {edges[0] + 0.5 / self.steepest} if not span else set()  # one bare surface
        fixed |= {min(x, edges[0] - 1) for x in window if x < edges[0]}
        fixed |= {max(x, edges[-1] + 1) for x in window if x > edges[-1]}
        return self._within_reach(fixed)

    def _can_fit(self, edges: list[float], resolution: Resolution) -> bool:
        """Whether each of these edges is to bound an element. The same on every level."""
        if len(edges) == 2 or len(self._edges) <= _FEW_EDGES * (4 if self._moving else 1):
            return True
        second = resolution._replace(level=1)
        # Fitted elements converge much faster, which is worth some more unknowns.
        allowed = (4 if self.tm else 1.5) * self._rough(edges[0], edges[-1], second).degree
        return len(edges) <= allowed and _unknowns(self._fitted(edges, second)) <= allowed

    def _rough(self, low: float, high: float, resolution: Resolution) -> Element:
        """One element over several edges, on which the error falls only algebraically."""
        phase = self.steepest * (high - low)
        eps = [material.eps(self._energy) for material in self._outline.materials(low, high)]
        corner = self._corner(min(eps, key=lambda e: e.real), max(eps, key=lambda e: e.real))
        excess = 0.02 * corner.strength * 10**resolution.first_digits
        needed = phase * excess ** (1 / corner.power)
        smooth = self._wave_degree(low, high, resolution._replace(level=0))
        first = smooth + 2 + min(needed, 12 + 2 * phase if self.tm else 30 + 8 * phase)
        return Element(low, high, math.ceil(first * 1.6**resolution.level), rough=True)

    def _fitted(self, edges: list[float], resolution: Resolution) -> list[Element]:
        return [e for low, high in pairwise(edges) for e in self._graded(low, high, resolution)]

    def _graded(self, low: float, high: float, resolution: Resolution) -> list[Element]:
        """The interval, refined towards its corners as far as that saves unknowns."""
        width = high - low
        (below, to_below), (above, to_above) = map(self.nearest_corner, (low, high))
        smooth = self._wave_degree(low, high, resolution._replace(level=0))
        below, above = (
            self._amplified(corner, width, smooth, resolution) if corner and near else None
            for corner, near in ((below, to_below < 0.2 * width), (above, to_above < 0.2 * width))
        )
        best: list[Element] = []
        for depth in range(max(int(math.log(_THINNEST_NM / width, _GRADING)), 0) + 1):
            steps = [width * _GRADING**level for level in range(1, depth + 1)]
            cuts = {low, high}
            cuts |= {low + step for step in steps if below}
            cuts |= {high - step for step in steps if above}
            trial = []
            for a, b in pairwise(sorted(cuts)):
                degree = max(
                    self._wave_degree(a, b, resolution, (low, high)),
                    self._corner_degree(below, a - low + to_below, b - a, resolution),
                    self._corner_degree(above, high - b + to_above, b - a, resolution),
                )
                trial.append(Element(a, b, degree))
            if best and _unknowns(trial) >= _unknowns(best) and max(e.degree for e in best) < 200:
                break
            best = trial
        return best

    def _amplified(
        self, corner: Corner, width: float, degree: int, resolution: Resolution
    ) -> Corner:
        """A weak corner, made strong enough that each level gains its digits on it too."""
        error = (self.steepest * width / (degree - 0.5) ** 2) ** corner.power
        return corner._replace(strength=max(corner.strength, 10**-resolution.first_digits / error))

    def _wave_degree(
        self, low: float, high: float, resolution: Resolution, within: tuple[float, ...] = ()
    ) -> int:
        """The degree that resolves the smooth waves in the materials `within`, or else its own."""
        materials = self._outline.materials(*(within or (low, high)))
        densest = max(abs(material.eps(self._energy)) for material in materials)
        skin = self._k0 * math.sqrt(densest) * (high - low)
        # A field that decays into a metal needs only its boundary layer resolved.
        phase = max(
            self.steepest * (high - low), min(skin, math.sqrt(6 * skin * resolution.digits))
        )
        # Likewise in a thick layer of low index, unless the near field of a shape crosses it.
        lowest, highest = self._outline.shaped or (math.inf, -math.inf)
        if min(high, highest) - max(low, lowest) < 0.1 * (high - low):
            phase = min(phase, max(1.1 * skin, math.sqrt(1.2 * phase * (resolution.digits + 1))))
        first = degree_for_phase(phase, resolution.first_digits)
        # A field that is symmetric about the element's middle gains only from every other degree.
        step = 2 if phase > 0.5 else 1
        return max(first + step * resolution.level, degree_for_phase(phase, resolution.digits))

    def _corner_degree(
        self, corner: Corner | None, distance: float, width: float, resolution: Resolution
    ) -> int:
        """The degree that a corner asks of an element: it converges algebraically if it touches
        the corner, and at the rate of its Bernstein ellipse if it lies at a `distance`.
        """
        if corner is None:
            return 1
        excess = math.log(corner.strength * 10**resolution.digits)
        excess += corner.power * math.log(min(self.steepest * width, 6.0))
        if distance == 0:
            crowding = math.sqrt(max(self.steepest * width / 6, 1))
            return math.ceil(crowding * math.exp(min(excess / (2 * corner.power), 9)))
        rate = 2 * math.acosh(1 + 2 * distance / width)
        degree = 1
        while excess > rate * degree + corner.power * math.log(degree):
            degree += 1
        return degree


def guides_of(device: Device, energy_ev: float) -> list[Section]:
    """The sections whose modes must be exact: the leads, and along a long device the extremes."""
    leads = [device.left, device.right]
    if wavenumber(energy_ev) * device.body.length < _LONG_PHASE:
        return leads
    fill = {}
    for section in device.sections:
        eps = section.eps(energy_ev).real
        if eps.min() > 0:
            fill[section] = np.diff(section.edges) @ (eps[1:-1] - max(eps[0], eps[-1]))
    ranked = sorted(fill, key=fill.__getitem__)
    return list(dict.fromkeys([*leads, *ranked[:1], *ranked[-1:]]))


def _as_points(rows: list[tuple[complex, float, float, float]]) -> Points:
    at, *others = np.array(rows, complex).reshape(-1, 4).T
    return Points(at, *(column.real for column in others))


@lru_cache(maxsize=4096)
def degree_for_phase(phase: float, digits: float) -> int:
    """The least degree p at which an element that spans `phase` = kh errs by 10^-digits.

    Its dispersion error is (p! / (2p)!)² (kh)^(2p + 1) / (4p + 2) (Ainsworth, SIAM J. Numer. Anal.
    42, 553).
    """
    degree = max(1, math.floor(phase / 2))
    while (
        2 * (math.lgamma(degree + 1) - math.lgamma(2 * degree + 1))
        + (2 * degree + 1) * math.log(phase)
        - math.log(4 * degree + 2)
    ) > -digits * math.log(10):
        degree += 1
    return degree


def _unknowns(elements: list[Element]) -> int:
    return sum(element.degree for element in elements)
