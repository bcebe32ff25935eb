"""The grids on which a section's modes are solved, and the light line that they must lie above."""

from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from wgrse_hpc.device.sections import EDGE_DECIMALS, Section
from wgrse_hpc.device.strips import Column, columns_of, ingredients_of
from wgrse_hpc.guides.strip.checks import check_axes
from wgrse_hpc.guides.strip.section.grid import Grid, Parity, grid_of
from wgrse_hpc.guides.strip.section.mesher import Edges, Mesher, edges_of
from wgrse_hpc.guides.strip.section.sparse import slab_squares
from wgrse_hpc.guides.strip.section.walls import shear_of_section, upright
from wgrse_hpc.materials.models import is_metal
from wgrse_hpc.units import HC_EV_NM, Array, wavenumber

_LEAKY_MARGIN = 1.0  # wavelengths of real elements around a guide that leaks
_SLOWEST_LEAKY_DECAY = 0.02  # times k0; with a longer tail a mode is lost to any wafer
_OPAQUE = 2.0  # e-folds of the field across a metal film that hides what lies beyond it
_PLASMON_REACH = 8.0  # times the greatest |ε|; a slab's n_eff² beyond it is an artefact of the mesh


class Grids:
    """For n_eff to so many digits, up to this energy.

    Args:
        is_open: whether modes may leak anywhere, and so lie below the light line.

    Attributes:
        section: without the `shear` that slants its walls.
        bare: the same without its wafer.
        bound: the axes of the bare section, which are real all the way out.
        axes: the same; or if there is a wafer, those of the whole section, with absorbers.
    """

    def __init__(
        self, section: Section, energy_ev: float, digits: float, is_open: bool = False
    ) -> None:
        self.is_open = is_open
        self.shear, self.drawn = shear_of_section(section), section
        self.section = upright(section, self.shear)
        self.bare = without_wafer(self.section, energy_ev)
        mesher, bare = (self.mesher(part, energy_ev, digits) for part in (self.section, self.bare))
        x, y = (lines._replace(plane=whole.plane) for lines, whole in zip(bare.edges, mesher.edges))
        self.bound = self.axes = bare.bound_axes((x, y))
        if self.leaks:
            margin = _LEAKY_MARGIN * HC_EV_NM / energy_ev
            window = tuple(
                (edges.places[0] - margin, edges.places[-1] + margin) for edges in (x, y)
            )
            self.axes = mesher.open_axes(margin, window, digits, _SLOWEST_LEAKY_DECAY * mesher.k0)
        check_axes(*self.axes)

    def mesher(self, section: Section, energy_ev: float, digits: float) -> Mesher:
        """Of its section, or of the bare one; with the lines of the shear."""
        mesher = Mesher([section], energy_ev, digits)
        if shear := self.shear:
            (x, _), plane = mesher.edges, edges_of([self.drawn])[1].plane
            heights = [round(place, EDGE_DECIMALS) for place in shear.x]
            mesher.edges = (
                Edges(tuple(sorted({*x.places, *heights})), x.corners.union(heights), None),
                Edges(shear.y, frozenset(shear.y), plane),
            )
        return mesher

    @property
    def leaks(self) -> bool:
        return self.is_open or self.bare != self.section

    @property
    def parities(self) -> list[Parity]:
        return list(product(self.axes[0].parities, self.axes[1].parities))

    def of(self, parity: Parity) -> Grid:
        return grid_of(*self.axes, parity, self.shear)

    def light_line(self, parity: Parity, energy_ev: float) -> float:
        """Above which its modes lie."""
        return 0.0 if self.is_open else self.bare_light_line(parity, energy_ev)

    def bare_light_line(self, parity: Parity, energy_ev: float) -> float:
        return light_line(grid_of(*self.bound, parity), self.bare, energy_ev)

    def decay(self, n_eff2: complex, parity: Parity, energy_ev: float) -> complex:
        """Over k0, of a mode's longest tail."""
        lines = _light_lines(grid_of(*self.bound, parity), self.bare, energy_ev)
        return complex(n_eff2 - lines[lines < n_eff2.real].max(initial=0)) ** 0.5


def without_wafer(section: Section, energy_ev: float) -> Section:
    """A wafer is whatever lies beyond a buffer: the first layer of a stack that has a denser
    dielectric behind it, or is an opaque metal."""
    columns = (column for column in section.materials if isinstance(column, Column))
    bare = (replace(c, profile=_within_buffers(c.profile, energy_ev)) for c in columns)
    return section._replace(materials=tuple(bare))


def _within_buffers(profile: Section, energy_ev: float) -> Section:
    (edges, materials, stack_edges), eps = profile, profile.eps(energy_ev)
    first, last = 0, len(edges)
    thicknesses = np.diff([-np.inf, *edges, np.inf])
    for index, edge in enumerate(edges):
        inner, outer = (index, index + 1) if edge > 0 else (index + 1, index)
        is_buffer = 0 < eps[inner].real < eps[outer].real
        if eps[inner].real < 0:
            damping = wavenumber(energy_ev) * abs(np.sqrt(eps[inner]).imag) * thicknesses[inner]
            is_buffer = damping > _OPAQUE
        if edge in stack_edges and is_buffer and not is_metal(eps[outer]):
            first, last = (first, min(last, index)) if edge > 0 else (index + 1, last)
    kept = edges[first:last]
    return Section(kept, materials[first : last + 1], tuple(e for e in stack_edges if e in kept))


def light_line(grid: Grid, section: Section, energy_ev: float) -> float:
    """The greatest n_eff² of what can leave sideways, in this class: of a slab, or of a
    cladding."""
    return float(_light_lines(grid, section, energy_ev).max(initial=0))


@lru_cache(maxsize=64)
def _light_lines(grid: Grid, section: Section, energy_ev: float) -> Array:
    """Those of the claddings, and of the slabs' modes above them."""
    profiles = columns_of(section)
    squares = np.concatenate([slab_squares(grid.x, profiles[end], energy_ev) for end in (0, -1)])
    squares = squares / wavenumber(energy_ev) ** 2
    reach = _PLASMON_REACH * max(abs(m.eps(energy_ev)) for m in ingredients_of(section))
    endless = {profile.materials[end] for profile in profiles for end in (0, -1)}
    claddings = [np.linalg.eigvalsh(m.tensor(energy_ev)[:2, :2].real).max() for m in endless]
    return np.append(
        claddings, squares.real[(np.abs(squares) < reach) & (squares.real > max(claddings))]
    )
