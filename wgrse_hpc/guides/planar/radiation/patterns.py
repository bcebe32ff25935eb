"""What leaves through the claddings: the pattern, its power, and its overlap with beams.

A direction's amplitude is the overlap, along the cladding's face, of the field with the plane wave
that comes in against it. Within each layer that integral has a closed form.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.guides.planar.radiation import angles
from wgrse_hpc.guides.planar.radiation.claddings import Cladding, PlaneWaves, claddings_of
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array

_ENTRIES_AT_ONCE = 2**19  # bounds the temporary arrays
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


class _Ends(NamedTuple):
    """The ends of all layers of one section in one medium, where the integrals are evaluated.

    The waves at a layer's start are negated.
    """

    kappa: Array
    run: int
    z: Array  # [end]
    sums: Array  # [mode, 2 × end × input]: κ (f - b), then f + b, of the two waves on the face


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
    groups = _ends(solution, (each for each in stretches if isinstance(each, LayerField)), cladding)
    samples = _samples((each for each in stretches if isinstance(each, CellField)), cladding)
    inputs = groups[0].sums.shape[1] // (2 * len(groups[0].z))
    sizes = [max(ends.sums.shape) for ends in groups] + [len(z) for _, z, _ in samples]
    step = max(_ENTRIES_AT_ONCE // max(sizes), 16)

    def centred(directions: Array) -> Array:
        """With the phase of the device's middle, where it varies least with the angle."""
        found = np.zeros((len(directions), inputs), complex)
        for some in (slice(i, i + step) for i in range(0, len(directions), step)):
            waves = cladding.waves(directions[some])
            found[some] = sum(_overlap(ends, waves) for ends in groups)
            for run, z, values in samples:
                found[some] += sum(wave @ values for wave in waves.at(run, z) if wave is not None)
        return found * shift(directions)

    def shift(directions: Array) -> Array:
        along = cladding.wavenumbers(directions) * np.sin(directions)
        return np.exp(0.5j * along * cladding.length)[:, None]

    first = angles.panels(spans, cladding.open_spans(), cladding.critical_angles())
    directions, weights, values = angles.refined(centred, first, tolerance)
    return FarWaves(cladding, directions, weights, values / shift(directions))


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


def _samples(stretches: Iterable[CellField], cladding: Cladding) -> list[tuple[int, Array, Array]]:
    """For each run of one medium: Gauss points on the cells' face, and the weighted field there."""
    groups = defaultdict(list)
    for _, starts, solved, traces, _ in stretches:
        for panel, z, weights in solved.space.on_faces():
            if panel.face == cladding.face:
                values = np.tensordot(weights[:, None] * panel.values(z), traces[panel.on_face], 1)
                for copy, run in enumerate(cladding.run_of(starts + z.mean()).tolist()):
                    groups[run].append((starts[copy] + z, values[:, copy]))
    return [
        (run, np.concatenate([z for z, _ in group]), np.vstack([v for _, v in group]))
        for run, group in groups.items()
    ]


def _ends(
    solution: FieldSolution, stretches: Iterable[LayerField], cladding: Cladding
) -> list[_Ends]:
    groups = defaultdict(list)
    kappas: dict[tuple[bytes, int], Array] = {}
    for stretch in stretches:
        kappa, length = stretch.modes.kappa, stretch.part.length
        shapes = (on_face(solution, cladding.face) @ stretch.modes.field)[:, None, None]
        forward, backward = shapes * stretch.forward, shapes * stretch.backward
        delay = np.exp(1j * kappa * length)[:, None, None]
        ends = [
            (stretch.starts, -forward, -backward * delay),
            (stretch.starts + length, forward * delay, backward),
        ]
        runs = cladding.run_of(stretch.inside(stretch.starts))
        for run in set(runs.tolist()):
            key, here = (kappa.tobytes(), run), runs == run
            kappas[key] = kappa
            for z, *waves in {"left": ends[1:], "right": ends[:1], None: ends}[stretch.side]:
                groups[key].append((z[None, here], *(wave[:, here] for wave in waves)))
    found = []
    for key, group in groups.items():
        z, forward, backward = (np.concatenate(column, axis=1) for column in zip(*group))
        kappa = kappas[key]
        sums = np.hstack([kappa[:, None, None] * (forward - backward), forward + backward])
        # Most modes have died out where a wafer begins.
        felt = np.abs(forward).max(axis=(1, 2)) + np.abs(backward).max(axis=(1, 2)) > 1e-16
        found.append(_Ends(kappa[felt], key[1], z[0], sums.reshape(len(kappa), -1)[felt]))
    return found


def _overlap(ends: _Ends, waves: PlaneWaves) -> Array:
    """As [direction, input]."""
    q = waves.q[:, ends.run, None]
    values = np.reciprocal(ends.kappa**2 - q**2) @ ends.sums
    values = values.reshape(len(q), 2, len(ends.z), -1)
    total = 0 * q
    for wave, way in zip(waves.at(ends.run, ends.z), (1, -1)):
        if wave is not None:
            odd, even = (wave[:, None, None] @ values)[:, :, 0].swapaxes(0, 1)
            total = total - 1j * (odd + way * q * even)
    return total
