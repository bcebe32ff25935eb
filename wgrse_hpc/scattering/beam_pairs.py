"""What one beam sends into another.

A beam comes in as currents J on the two faces. With the field u that it makes there, and the
part u₀ of that which is the incoming beam itself, it sends (i/2) ∫ J′ (u - u₀) dz into the beam of
currents J′. The layers' own modes in u are what `radiation` integrates; the rest is done here.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from wgrse_hpc.basis.elements import gauss
from wgrse_hpc.case.beams import Beam
from wgrse_hpc.scattering import radiation
from wgrse_hpc.scattering.claddings import Cladding
from wgrse_hpc.scattering.light import CellStretch, Light, Stretch
from wgrse_hpc.scattering.radiation import BeamSource, FaceWaves
from wgrse_hpc.units import Array

_NODES, _PANEL_PHASE = 24, 30.0  # Gauss points, and the radians that they integrate exactly
_MANY_TURNS = 300.0  # radians across a window, beyond which its soft end leaves no trace
_MOST_WINDOWS = 7  # each twice as long as the last, and four times as dear
_ENTRIES_AT_ONCE = 2**20


def beam_to_beam(
    light: Light, claddings: Sequence[Cladding], beams: Sequence[Beam], tolerance: float
) -> tuple[Array, float]:
    """The amplitudes [beam out, beam in], and the error that cutting the leads short may leave."""
    found, error = np.zeros((len(beams), len(beams)), complex), 0.0
    sources = [BeamSource(light, claddings, beam) for beam in beams]
    for column, source in enumerate(sources):
        stretches = list(light.stretches(np.zeros((len(light.s_matrix), 1)), source))
        others = beams[column:]  # the rest follows by reciprocity
        patterns = radiation.patterns(light, stretches, claddings, others, 0, 1e-3 * tolerance**2)
        leads = [each for each in stretches if isinstance(each, Stretch) and each.side]
        for row, other in enumerate(others, column):
            outside, lost = _in_leads(light, claddings, leads, other, beams[column], tolerance)
            inside = sum(_in_layers(each, sources[row], source) for each in stretches)
            total = radiation.into_beam(light, patterns, other)[0] + 0.5j * (inside + outside)
            found[row, column] = found[column, row] = total
            error = max(error, lost)
    return found, error


def _in_layers(stretch: Stretch | CellStretch, out: BeamSource, source: BeamSource) -> complex:
    """A cell's traces already hold its whole field, so only u₀ is left to take away there."""
    total, modes = 0j, stretch.modes if isinstance(stretch, Stretch) else None
    for start in stretch.starts if stretch.part.length else ():
        inside = start + stretch.part.length / 2
        for current, field in _on_one_face(
            out.currents(start, inside), source.scattered(modes, start, inside)
        ):
            total += _integral(current, field, stretch.part.length, windowed=False)
    return total


def _in_leads(
    light: Light,
    claddings: Sequence[Cladding],
    leads: Sequence[Stretch],
    out: Beam,
    beam: Beam,
    tolerance: float,
) -> tuple[complex, float]:
    """Over ever longer windows, with its error. A beam along the axis leaves the faces so slowly
    that a window of length Z misses a series in Z^(-1/2), which is extrapolated away."""
    reach, values, estimates = 4 * max(_extent(each, claddings) for each in (out, beam)), [], []
    for _ in range(_MOST_WINDOWS):
        receiver, source = (BeamSource(light, claddings, each, reach) for each in (out, beam))
        total = 0j
        for lead in leads:
            start, way = lead.starts[0], 1 if lead.side == "right" else -1
            for current, field in _on_one_face(
                receiver.currents(start, way * math.inf),
                source.scattered(lead.modes, start, way * math.inf),
            ):
                total += way * _integral(current, field, way * reach, windowed=True)
        values.append(total)
        steps = 2.0 ** (-np.arange(len(values)) / 2)
        estimates.append(np.polyfit(steps, values, len(values) - 1)[-1])
        if len(values) > 1 and abs(values[-1] - values[-2]) < 0.1 * tolerance:
            return values[-1], abs(values[-1] - values[-2])
        if len(values) > 2 and abs(estimates[-1] - estimates[-2]) < tolerance:
            break
        reach *= 2
    return estimates[-1], abs(estimates[-1] - estimates[-2]) / 2


def _extent(beam: Beam, claddings: Sequence[Cladding]) -> float:
    """About how far its footprint reaches into a lead; along the axis, its Rayleigh range."""
    cladding = claddings[beam.faces[0]]
    k = float(cladding.wavenumbers(np.array([-1.0 if beam.side == "left" else 1.0]))[0])
    slant = (
        k * beam.waist_nm / 2 if len(beam.faces) > 1 else 1 / math.cos(math.radians(beam.angle_deg))
    )
    beyond = max(-beam.z_nm, beam.z_nm - cladding.length, 0)
    return beyond + (beam.waist_nm + abs(beam.x_nm)) * slant + 2 * math.pi / k


def _on_one_face(
    currents: list[FaceWaves], fields: list[FaceWaves]
) -> Iterator[tuple[FaceWaves, FaceWaves]]:
    return (pair for pair in product(currents, fields) if pair[0].face == pair[1].face)


def _integral(first: FaceWaves, second: FaceWaves, length: float, windowed: bool) -> complex:
    """Of their product, from 0 to `length`. If `windowed`, it fades out over the second half."""
    low, high = (edge(first.rates.real) + edge(second.rates.real) for edge in (np.min, np.max))
    if windowed and low * high > 0 and min(abs(low), abs(high)) * abs(length) > _MANY_TURNS:
        return first.amplitudes @ (1j / np.add.outer(first.rates, second.rates)) @ second.amplitudes
    fastest = max(abs(low), abs(high)) + np.abs(np.append(first.rates, second.rates).imag).max()
    bounds = np.linspace(0, length, int(fastest * abs(length) / _PANEL_PHASE) + 2 + 4 * windowed)
    nodes, weights = gauss(_NODES)
    step = max(_ENTRIES_AT_ONCE // (_NODES * (len(first.rates) + len(second.rates))), 1)
    total, half = 0j, (bounds[1] - bounds[0]) / 2
    for begin, end in pairwise([*range(0, len(bounds) - 1, step), len(bounds) - 1]):
        starts, offsets = bounds[begin:end], half * (nodes + 1)
        values = first.at(starts, offsets) * second.at(starts, offsets)
        if windowed:
            values *= _fade((starts[:, None] + offsets) / length)
        total += half * (values @ weights).sum()
    return total


def _fade(position: Array) -> Array:
    """From 1 at 0 to 0 at 1, and flat to round-off at both."""
    return np.vectorize(math.erfc)(14 * (position - 0.6)) / 2
