"""What leaves through the claddings: the pattern, its power, and its overlap with beams."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.guides.planar.radiation.claddings import Cladding, claddings_of
from wgrse_hpc.guides.radiation import angles
from wgrse_hpc.guides.radiation.overlaps import FaceOverlap
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array

_GAUSSIAN_RATE = 4.0  # in k w0: the phase that a beam's own spectrum counts for, per radian


class FarWaves(NamedTuple):
    cladding: Cladding
    angles: Array  # [direction]
    weights: Array
    amplitudes: Array  # [direction, input], with their phase at the face and at z = 0

    @property
    def power(self) -> Array:
        """As [input]."""
        return self.weights @ np.abs(self.amplitudes) ** 2


def on_face(solution: FieldSolution, face: int) -> Array:
    """The states' values where a cladding begins, [state]."""
    return solution.expansion.states.vectors[solution.basis.space.faces[face]]


def _pattern(
    solution: FieldSolution,
    stretches: Sequence[LayerField | CellField],
    cladding: Cladding,
    spans: Sequence[angles.Span],
    tolerance: float,
) -> FarWaves:
    face = on_face(solution, cladding.face)

    def of_modes(layer: LayerField) -> tuple[Array, Array]:
        return (shapes := face @ layer.modes.field), shapes

    def along(cell: CellField) -> Iterator[tuple[Array, Array]]:
        for panel, z, weights in cell.solved.space.on_faces():
            if panel.face == cladding.face:
                weighted = weights[:, None] * panel.values(z)
                yield z, np.tensordot(weighted, cell.traces[panel.on_face], 1)

    overlap = FaceOverlap(stretches, cladding, of_modes, along)
    first = angles.panels(spans, cladding.open_spans(), cladding.critical_angles())
    directions, weights, values = angles.refined(overlap.centred, first, tolerance)
    return FarWaves(cladding, directions, weights, values / overlap.shift(directions))


def whole_span(solution: FieldSolution, cladding: Cladding) -> angles.Span:
    k = cladding.wavenumbers(np.array([-1.0, 1.0])).max()
    width = np.ptp(solution.basis.space.bounds)
    return angles.Span(-math.pi / 2, math.pi / 2, k * math.hypot(cladding.length / 2, width) + 12)


def beam_spans(solution: FieldSolution, cladding: Cladding, beam: Beam) -> list[angles.Span]:
    k = beam_wavenumber(cladding, beam)
    if not k:
        return []
    face = solution.basis.space.bounds[cladding.face]
    offset = math.hypot(beam.z_nm - cladding.length / 2, beam.x_nm - face)
    # The product of the two may be of twice the degree that the nodes follow.
    own = k * (offset + _GAUSSIAN_RATE * beam.waist_nm)
    whole = whole_span(solution, cladding).rate
    return [
        angles.Span(*span, max(whole, (whole + own) / 2)) for span in beam.spans(k, cladding.face)
    ]


def beam_weights(
    solution: FieldSolution,
    claddings: Sequence[Cladding],
    nodes: Sequence[tuple[Array, Array]],
    beam: Beam,
) -> list[Array]:
    """For each cladding's angles and weights: the factors [direction] on a pattern's amplitudes
    that add up to the amplitude of the unit-power beam."""
    found, power = [], 0.0
    for cladding, (directions, weights) in zip(claddings, nodes):
        k, face = beam_wavenumber(cladding, beam), cladding.face
        spectrum = beam.spectrum(k, face, directions)
        height = (beam.x_nm - solution.basis.space.bounds[face]) * (1 if face else -1)
        phase = k * (np.sin(directions) * beam.z_nm + np.cos(directions) * height)
        found.append(weights * spectrum * np.exp(1j * phase))
        # Over all its angles, even those that a port's leakage hides.
        spans = (
            [
                angles.Span(*span, 2 * _GAUSSIAN_RATE * k * beam.waist_nm + 12)
                for span in beam.spans(k, face)
            ]
            if k
            else []
        )
        own, steps = map(
            np.ravel, angles.nodes_of(angles.panels(spans, [s[:2] for s in spans], []))
        )
        power += steps @ beam.spectrum(k, face, own) ** 2
    return [factors / math.sqrt(power) for factors in found]


def far_waves(
    solution: FieldSolution,
    stretches: Sequence[LayerField | CellField],
    claddings: Sequence[Cladding],
    beams: Sequence[Beam],
    fineness: float,
    tolerance: float,
) -> list[FarWaves]:
    """Over the beams' angles; and unless `fineness` is 0 over all, that much finer than needed."""
    found = []
    for cladding in claddings:
        whole = whole_span(solution, cladding)
        spans = [span for beam in beams for span in beam_spans(solution, cladding, beam)]
        spans += [whole._replace(rate=fineness * (whole.rate + 25 * (fineness - 1)))] * bool(
            fineness
        )
        found.append(_pattern(solution, stretches, cladding, spans, tolerance))
    return found


def into_beam(solution: FieldSolution, found: Sequence[FarWaves], beam: Beam) -> Array:
    """The beam's amplitude, [input]."""
    nodes = [(each.angles, each.weights) for each in found]
    factors = beam_weights(solution, [each.cladding for each in found], nodes, beam)
    return np.sum([own @ each.amplitudes for own, each in zip(factors, found)], axis=0)


def leaving(case: Case, solution: FieldSolution, tolerance: float) -> Array:
    """As [row, incoming port]: each beam's amplitude, then the powers that go up and down."""
    claddings = claddings_of(case, solution.basis.energy_ev)
    stretches = list(solution.parts(np.eye(len(solution.s_matrix))))
    found = far_waves(solution, stretches, claddings, case.beams, float(case.radiation), tolerance)
    rows = [into_beam(solution, found, beam) for beam in case.beams]
    return np.array(rows + [each.power for each in found[::-1] if case.radiation])


def beam_wavenumber(cladding: Cladding, beam: Beam) -> float:
    if cladding.face not in beam.faces:
        return 0.0
    return float(cladding.wavenumbers(np.array([-1.0 if beam.side == "left" else 1.0]))[0])
