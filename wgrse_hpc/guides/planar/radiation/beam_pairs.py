"""What one beam sends into another.

A beam comes in as currents J on the two faces. With the field u that it makes there, and the
part u₀ of that which is the incoming beam itself, it sends (i/2) ∫ J′ (u - u₀) dz into the beam of
currents J′. The layers' own modes in u are what `radiation` integrates; the rest is done here.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.beams import Beam
from wgrse_hpc.fem1d.elements import gauss
from wgrse_hpc.guides.planar.radiation.beam_source import BeamSource, FaceWaves
from wgrse_hpc.guides.planar.radiation.claddings import Cladding
from wgrse_hpc.guides.planar.radiation.patterns import beam_spans, far_waves, into_beam
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array

_NODES, _PANEL_PHASE = 24, 30.0  # Gauss points, and the radians that they integrate exactly
_ENTRIES_AT_ONCE = 2**20  # bounds the temporary arrays
_E_FOLDS = 11  # by which the nodes crowd towards each end of an interval; round-off allows no more
_FIRST_DENSITY, _DENSITY_PER_DIGIT = 1.0, 0.8  # nodes to an e-fold, and to six radians of phase


class _Grid(NamedTuple):
    """Rising values of q², the squared wavenumber along one lead, which all directions share."""

    squares: Array  # [node]
    steps: Array


def beam_to_beam(
    solution: FieldSolution, claddings: Sequence[Cladding], beams: Sequence[Beam], digits: float
) -> Array:
    """The amplitudes [beam out, beam in]."""
    found = np.zeros((len(beams), len(beams)), complex)
    sources = [BeamSource(solution, claddings, beam) for beam in beams]
    for column, source in enumerate(sources):
        stretches = list(solution.parts(np.zeros((len(solution.s_matrix), 1)), source))
        others = beams[column:]  # the rest follows by reciprocity
        patterns = far_waves(solution, stretches, claddings, others, 0, 10 ** (-2 - digits))
        leads = [each for each in stretches if isinstance(each, LayerField) and each.side]
        for row, other in enumerate(others, column):
            pair = other, beams[column]
            driven = sum(_in_lead(solution, claddings, lead, pair, digits) for lead in leads)
            driven += sum(_in_layers(each, sources[row], source) for each in stretches)
            total = into_beam(solution, patterns, other)[0] + 0.5j * driven
            found[row, column] = found[column, row] = total
    return found


def _in_layers(stretch: LayerField | CellField, out: BeamSource, source: BeamSource) -> complex:
    """A cell's traces already hold its whole field, so only u₀ is left to take away there."""
    total, modes = 0j, stretch.modes if isinstance(stretch, LayerField) else None
    for start in stretch.starts if stretch.part.length else ():
        inside = start + stretch.part.length / 2
        for current, field in _on_one_face(
            out.currents(start, inside), source.scattered(modes, start, inside)
        ):
            total += _integral(current, field, stretch.part.length)
    return total


def _in_lead(
    solution: FieldSolution,
    claddings: Sequence[Cladding],
    lead: LayerField,
    pair: tuple[Beam, Beam],
    digits: float,
) -> complex:
    """Two waves give ∫ exp(i(q + q′)z) dz = i / (q + q′) + π δ(q + q′) along a whole lead.

    Both beams are sampled on one even grid. Summing over the pairs of nodes that lie an odd number
    of steps apart gives the principal value, and the equal nodes give the δ.
    """
    way, start = (1 if lead.side == "right" else -1), lead.starts[0]
    grid = _grid(solution, claddings, pair, way, _FIRST_DENSITY + _DENSITY_PER_DIGIT * digits)
    directions = [_directions(cladding, grid, way) for cladding in claddings]
    nodes = [own[:2] for own in directions]
    out, source = (BeamSource(solution, claddings, beam, nodes=nodes) for beam in pair)
    total, inside = 0j, way * math.inf
    for current, field in _on_one_face(
        out.currents(start, inside), source.scattered(lead.modes, start, inside)
    ):
        rows, columns = (directions[own.origin][2][own.directions] for own in (current, field))
        for some in np.array_split(
            np.arange(len(rows)), 1 + rows.size * columns.size // _ENTRIES_AT_ONCE
        ):
            rates, others = way * current.rates[some, None], way * field.rates
            sums, apart = rates + others, rows[some, None] - columns
            kernel = 2j / np.where(apart % 2, sums, np.inf)
            i, j = np.nonzero((apart == 0) & (rates.real * others.real < -(abs(rates.imag) ** 2)))
            step = grid.steps[columns[j]] / (2 * abs(others[j]))
            # Loss moves the pole off the axis, and the sum then holds a part of the δ.
            kernel[i, j] = np.pi / step * (1 - np.tanh(np.pi / 2 * sums[i, j].imag / step))
            total += current.amplitudes[some] @ kernel @ field.amplitudes
    return total


def _square_along(cladding: Cladding, angles: Array, way: int) -> Array:
    """q² in the lead that lies this way, of the waves of these directions."""
    k = cladding.wavenumbers(angles)
    contrast = cladding.eps[-(way > 0)] - cladding.eps[-1 * (angles > 0)]
    return (k * np.sin(angles)) ** 2 + cladding.k0**2 * contrast.real


def _grid(
    solution: FieldSolution,
    claddings: Sequence[Cladding],
    pair: Sequence[Beam],
    way: int,
    density: float,
) -> _Grid:
    """Its intervals end wherever a wave's amplitude is not smooth in q²."""
    marks, spans = [0.0], []
    for cladding in claddings:
        angles = [*cladding.critical_angles(), *np.ravel(cladding.open_spans())]
        marks += _square_along(cladding, np.array(angles) * (1 - 1e-15), way).tolist()
        for span in (s for beam in pair for s in beam_spans(solution, cladding, beam)):
            sides = [(span.low, min(span.high, -1e-30)), (max(span.low, 1e-30), span.high)]
            for low, high in (side for side in sides if side[0] < side[1]):
                ends = np.sort(_square_along(cladding, np.array([low, high]), way))
                spans.append((*ends, span.rate * (high - low)))
                marks += ends.tolist()
    parts = []
    for low, high in pairwise(np.unique(marks)):
        phases = [
            phase * math.sqrt((high - low) / (last - first))
            for first, last, phase in spans
            if first < (low + high) / 2 < last
        ]
        if phases and high - low > 1e-10 * claddings[0].k0 ** 2:
            parts.append(_crowded(low, high, 1 + max(phases) / 3, density))
    return _Grid(*map(np.concatenate, zip(*parts)))


def _crowded(low: float, high: float, middle: float, density: float) -> _Grid:
    """With q² = low + (high - low) sin² φ: even in φ, but in its logarithm at both ends."""
    s = np.arange(-_E_FOLDS, middle + _E_FOLDS, 1 / density)
    phi = (np.logaddexp(0, s) - np.logaddexp(0, s - middle)) * np.pi / (2 * middle)
    slope = (np.tanh(s / 2) - np.tanh((s - middle) / 2)) * np.pi / (4 * middle)
    squares = low + (high - low) * np.sin(phi) ** 2
    distinct = np.minimum(squares - low, high - squares) > 1e-13 * max(abs(low), abs(high))
    steps = (high - low) * np.sin(2 * phi) * slope / density
    return _Grid(squares[distinct], steps[distinct])


def _directions(cladding: Cladding, grid: _Grid, way: int) -> tuple[Array, Array, Array]:
    """The open angles whose waves lie on the grid, their weights, and their nodes."""
    found = [(np.empty(0), np.empty(0), np.empty(0, int))]
    for side in (-1, 1):
        tiny = np.array([side * 1e-30])
        if k := cladding.wavenumbers(tiny)[0]:
            shares = (grid.squares - _square_along(cladding, tiny, way)) / k**2  # sin² of the angle
            nodes = np.flatnonzero((shares > 0) & (shares < 1))
            angles = side * np.arcsin(np.sqrt(shares[nodes]))
            weights = grid.steps[nodes] / (k**2 * np.abs(np.sin(2 * angles)))
            is_open = sum((low < angles) & (angles < high) for low, high in cladding.open_spans())
            found.append((angles, weights * is_open, nodes))
    angles, weights, nodes = map(np.concatenate, zip(*found))
    return angles, weights, nodes


def _on_one_face(
    currents: list[FaceWaves], fields: list[FaceWaves]
) -> Iterator[tuple[FaceWaves, FaceWaves]]:
    return (pair for pair in product(currents, fields) if pair[0].face == pair[1].face)


def _integral(first: FaceWaves, second: FaceWaves, length: float) -> complex:
    """Of their product, from 0 to `length`."""
    fastest = np.abs(first.rates).max() + np.abs(second.rates).max()
    bounds = np.linspace(0, length, int(fastest * length / _PANEL_PHASE) + 2)
    nodes, weights = gauss(_NODES)
    step = max(_ENTRIES_AT_ONCE // (_NODES * (len(first.rates) + len(second.rates))), 1)
    total, half = 0j, (bounds[1] - bounds[0]) / 2
    for begin, end in pairwise([*range(0, len(bounds) - 1, step), len(bounds) - 1]):
        starts, offsets = bounds[begin:end], half * (nodes + 1)
        total += half * (first.at(starts, offsets) * second.at(starts, offsets) @ weights).sum()
    return total
