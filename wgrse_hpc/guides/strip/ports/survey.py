"""Finds all guided modes of a section, roughly."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import Column, columns_of, ingredients_of
from wgrse_hpc.guides.strip.compression import Snapshots
from wgrse_hpc.guides.strip.grid import Fields, Grid
from wgrse_hpc.guides.strip.harmonics import Harmonics
from wgrse_hpc.guides.strip.mesh import WEAKEST_DECAY
from wgrse_hpc.guides.strip.ports.mode import Mode, core_bounds, of_unit_power, rayleigh
from wgrse_hpc.guides.strip.ports.refinement import iterated
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.guides.strip.resolvent import Resolvent, slab_modes
from wgrse_hpc.materials.models import Energies, Material, is_metal
from wgrse_hpc.units import wavenumber

_PARTED = 0.004  # relative, in the height above the light line; modes are bisected down to this
_WEAK_LOSS = 0.02  # of the contrast; less moves no mode far from where it is without loss
_SHIFT_RATIO = 6.0  # of the distances from the light line at which a section is probed
_MOST_ROUNDS = 6
_ROUGHLY = 2e-3  # in n_eff²
_PLASMON_REACH = (
    8.0  # times the greatest ε of a dielectric, up to which a plasmon's n_eff² is probed
)


@dataclass(frozen=True)
class _RealPart(Material):
    original: Material

    def eps(self, energy_ev: Energies) -> Any:
        return np.real(self.original.eps(energy_ev))


def without_wafer(section: Section, energy_ev: float) -> Section:
    """A wafer is whatever lies beyond the first layer of a stack that has a denser one behind
    it."""
    columns = (column for column in section.materials if isinstance(column, Column))
    bare = (Column(_within_buffers(own.profile, energy_ev), own.height) for own in columns)
    return section._replace(materials=tuple(bare))


def _within_buffers(profile: Section, energy_ev: float) -> Section:
    (edges, materials, stack_edges), eps = profile, profile.eps(energy_ev)
    first, last = 0, len(edges)
    for index, edge in enumerate(edges):
        inner, outer = eps[index : index + 2][:: 1 if edge > 0 else -1]
        if edge in stack_edges and 0 < inner.real < outer.real and not is_metal(outer):
            first, last = (first, min(last, index)) if edge > 0 else (index + 1, last)
    kept = edges[first:last]
    return Section(kept, materials[first : last + 1], tuple(e for e in stack_edges if e in kept))


def light_line(grid: Grid, section: Section, energy_ev: float) -> float:
    """The greatest n_eff² of what can leave sideways, in this class: of a slab, or of a
    cladding."""
    profiles = columns_of(section)
    squares = np.concatenate(
        [slab_modes(grid.x, profiles[end], energy_ev).squares for end in (0, -1)]
    )
    squares = squares / wavenumber(energy_ev) ** 2
    reach = _PLASMON_REACH * max(abs(m.eps(energy_ev)) for m in ingredients_of(section))
    claddings = [own.eps(energy_ev)[end].real for own in profiles for end in (0, -1)]
    return float(max(squares.real[np.abs(squares) < reach].max(initial=0), *claddings))


def surveyed(grid: Grid, section: Section, energy_ev: float) -> list[Mode]:
    """All that are bound in this class. The grid must be real."""
    eps = np.array([material.eps(energy_ev) for material in ingredients_of(section)], complex)
    if not section.edges:
        return []
    if eps.real.min() <= 0 or np.abs(eps.imag).max() > _WEAK_LOSS * np.ptp(eps.real):
        return _probed(grid, section, energy_ev)
    lossless = _without_loss(section) if eps.imag.any() else section
    k0, lowest = wavenumber(energy_ev), light_line(grid, lossless, energy_ev)

    def resolvent_at(height: float) -> Resolvent:
        return Resolvent(grid, lossless, energy_ev, k0**2 * (lowest + height))

    found, top = list[Mode](), eps.real.max() - lowest
    random = np.random.default_rng(0)
    waiting = [(WEAKEST_DECAY**2, top, resolvent_at(WEAKEST_DECAY**2).guided_count(), 0)]
    while waiting and top > WEAKEST_DECAY**2:
        low, high, above_low, above_high = waiting.pop()
        middle, count = math.sqrt(low * high), above_low - above_high
        if count > 0 and high > (1 + _PARTED) * low:
            above = resolvent_at(middle).guided_count()
            waiting += [(low, middle, above_low, above), (middle, high, above, above_high)]
        elif count > 0:
            resolvent = resolvent_at(middle)
            start = resolvent(grid.fields(random.normal(size=(count, grid.size))))
            modes = iterated(resolvent, lossless, energy_ev, start, 1e-4 * middle)
            found += (
                modes
                if lossless == section
                else [rayleigh(own, section, energy_ev) for own in modes]
            )
    return found


def _without_loss(section: Section) -> Section:
    def real(column: Column) -> Column:
        materials = tuple(map(_RealPart, column.profile.materials))
        return Column(column.profile._replace(materials=materials), column.height)

    return section._replace(
        materials=tuple(real(c) for c in section.materials if isinstance(c, Column))
    )


def _probed(grid: Grid, section: Section, energy_ev: float) -> list[Mode]:
    """For metals and strong absorbers, whose modes cannot be counted.

    The resolvent of random loads, at shifts from the light line to the densest medium, spans them
    all. A small pencil in that span shows them, and they are refined until no more turn up.
    """
    k0, lowest = wavenumber(energy_ev), light_line(grid, section, energy_ev)
    eps = np.array([material.eps(energy_ev) for material in ingredients_of(section)], complex)
    has_metal = eps.real.min() < 0
    reach = (
        eps.real.max() * (_PLASMON_REACH if has_metal else 1)
        + np.abs(eps.imag).max() * (not has_metal)
        - lowest
    )
    if reach < WEAKEST_DECAY**2 or not section.edges:
        return []
    harmonics, random = Harmonics(grid, k0), np.random.default_rng(0)
    snapshots, found = Snapshots(harmonics, 1e-5), list[Mode]()
    count = math.ceil(math.log(reach / WEAKEST_DECAY**2, _SHIFT_RATIO))
    shifts = lowest + reach * np.exp(-0.4j) * _SHIFT_RATIO ** -np.arange(count + 0.0)

    def gather(square: complex, loads: Fields) -> Fields:
        fields = Resolvent(grid, section, energy_ev, k0**2 * square)(loads)
        rows = harmonics.of(fields, k0 * abs(square) ** 0.5)
        sizes = np.linalg.norm(
            np.hstack([rows[0].reshape(2, len(loads.x), -1)[0], rows[1]]), axis=1
        )
        snapshots.add_rows(rows[0] / np.tile(sizes, 2)[:, None], rows[1] / sizes[:, None])
        return fields.mixed(np.diag(1 / sizes))

    for number in range(_MOST_ROUNDS):
        # Later rounds look between the modes that are known, and at these themselves.
        known = [mode.square for mode in found]
        between = [
            *np.linspace(lowest, lowest + reach, len(found) + 3)[1:-1]
            - 0.1j * reach / (len(found) + 1)
        ]
        for square in between if number else shifts:
            fields = gather(square, random_loads(grid, section, energy_ev, random))
            gather(square, grid.b_form(section, energy_ev, fields))
        for mode in found:
            gather(
                mode.square + 1e-3 * (mode.square - lowest),
                grid.b_form(section, energy_ev, mode.fields),
            )
        space = ReducedSpace(grid, harmonics, *snapshots.rows())
        found = [
            mode
            for mode in _ritz_modes(space, section, energy_ev, lowest)
            if mode.square.real < lowest + reach or _is_true(mode, section, energy_ev)
        ]
        if len(found) == len(known) and (number or not found):
            moves = np.abs(np.subtract(known, [mode.square for mode in found]))
            if (
                np.all(moves < 0.02 * np.abs(np.subtract(known, lowest)) + 1e-9)
                and moves.max(initial=0) < _ROUGHLY
            ):
                break
    return [mode for mode in found if mode.square.real > lowest + WEAKEST_DECAY**2]


def _is_true(mode: Mode, section: Section, energy_ev: float) -> bool:
    """Whether the whole grid has it too. With metals, a small pencil has some of its own."""
    resolvent = Resolvent(mode.grid, section, energy_ev, wavenumber(energy_ev) ** 2 * mode.square)
    (nearest,) = iterated(resolvent, section, energy_ev, mode.fields, 1e-3 * abs(mode.square))
    return abs(nearest.square / mode.square - 1) < 0.05


def random_loads(
    grid: Grid, section: Section, energy_ev: float, random: np.random.Generator
) -> Fields:
    """Two patterns of currents where the section differs from its surroundings."""
    spans = core_bounds(section)
    x, y = (random.uniform(low, high, 12) for low, high in spans)
    (c_x, d_x), (c_y, d_y), strengths = (
        grid.x.values(x),
        grid.y.values(y),
        random.normal(size=(2, 2, 12, 12)),
    )
    loads = d_x.T @ strengths[0] @ c_y, c_x.T @ strengths[1] @ d_y
    # Points would stir up far more near field than mode, so the currents are smoothed first.
    smoothing = Resolvent(
        grid,
        section,
        energy_ev,
        4
        * wavenumber(energy_ev) ** 2
        * max(abs(m.eps(energy_ev)) for m in ingredients_of(section)),
    )
    return grid.b_form(
        section, energy_ev, smoothing(Fields(*loads, np.zeros((2, *grid.shapes[2]))))
    )


def _ritz_modes(
    space: ReducedSpace, section: Section, energy_ev: float, lowest: float
) -> list[Mode]:
    k0, (stiffness, mass) = wavenumber(energy_ev), space.pencil(section, energy_ev)
    assert mass is not None
    shift = k0**2 * (lowest + 0.37)
    values, vectors = scipy.linalg.eig(np.linalg.solve(stiffness - shift * mass, mass))
    squares = (shift + 1 / np.where(values, values, -1e-300)) / k0**2
    sound = (squares.real > lowest + 0.1 * WEAKEST_DECAY**2) & (np.abs(values) * k0**2 > 1e-4)
    sound &= (
        squares.imag > -0.04 * squares.real if np.iscomplexobj(mass) else ~squares.imag.astype(bool)
    )
    chosen = np.flatnonzero(sound)[np.argsort(-squares.real[sound])]
    vectors = vectors[:, chosen] if np.iscomplexobj(mass) else vectors[:, chosen].real
    fields = space.fields(vectors, space.axial_field(section, energy_ev) @ vectors)
    return [
        of_unit_power(space.grid, fields.some([i]), squares[at], k0) for i, at in enumerate(chosen)
    ]
