"""What leaves through the claddings: the pattern, its power, and its overlap with beams.

A direction's amplitude is the overlap, along the cladding's face, of the field with the plane wave
that comes in against it. Within each layer that integral has a closed form.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.beams import Beam
from wgrse_hpc.guides.planar.radiation import angles
from wgrse_hpc.guides.planar.radiation.claddings import Cladding, PlaneWaves
from wgrse_hpc.scattering.expansion import Modes
from wgrse_hpc.scattering.field_solution import CellStretch, Light, Stretch
from wgrse_hpc.units import Array

_ENTRIES_AT_ONCE = 2**19
_GAUSSIAN_RATE = 4.0  # in k w0: the phase that a beam's own spectrum counts for, per radian


class Pattern(NamedTuple):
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


def _pattern(
    light: Light,
    stretches: Sequence[Stretch | CellStretch],
    cladding: Cladding,
    spans: Sequence[angles.Span],
    tolerance: float,
) -> Pattern:
    groups = _ends(light, (each for each in stretches if isinstance(each, Stretch)), cladding)
    samples = _samples((each for each in stretches if isinstance(each, CellStretch)), cladding)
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
    return Pattern(cladding, directions, weights, values / shift(directions))


def whole_span(light: Light, cladding: Cladding) -> angles.Span:
    k = cladding.wavenumbers(np.array([-1.0, 1.0])).max()
    width = np.ptp(light.basis.space.bounds)
    return angles.Span(-math.pi / 2, math.pi / 2, k * math.hypot(cladding.length / 2, width) + 12)


def beam_spans(light: Light, cladding: Cladding, beam: Beam) -> list[angles.Span]:
    k = _wavenumber(cladding, beam)
    if not k:
        return []
    face = light.basis.space.bounds[cladding.face]
    offset = math.hypot(beam.z_nm - cladding.length / 2, beam.x_nm - face)
    # The product of the two may be of twice the degree that the nodes follow.
    own = k * (offset + _GAUSSIAN_RATE * beam.waist_nm)
    whole = whole_span(light, cladding).rate
    return [
        angles.Span(*span, max(whole, (whole + own) / 2)) for span in beam.spans(k, cladding.face)
    ]


def beam_weights(
    light: Light, claddings: Sequence[Cladding], nodes: Sequence[tuple[Array, Array]], beam: Beam
) -> list[Array]:
    """For each cladding's angles and weights: the factors [direction] on a pattern's amplitudes
    that add up to the amplitude of the unit-power beam."""
    found, power = [], 0.0
    for cladding, (directions, weights) in zip(claddings, nodes):
        k, face = _wavenumber(cladding, beam), cladding.face
        spectrum = beam.spectrum(k, face, directions)
        height = (beam.x_nm - light.basis.space.bounds[face]) * (1 if face else -1)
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


def patterns(
    light: Light,
    stretches: Sequence[Stretch | CellStretch],
    claddings: Sequence[Cladding],
    beams: Sequence[Beam],
    fineness: float,
    tolerance: float,
) -> list[Pattern]:
    """Over the beams' angles; and unless `fineness` is 0 over all, that much finer than needed."""
    found = []
    for cladding in claddings:
        whole = whole_span(light, cladding)
        spans = [span for beam in beams for span in beam_spans(light, cladding, beam)]
        spans += [whole._replace(rate=fineness * (whole.rate + 25 * (fineness - 1)))] * bool(
            fineness
        )
        found.append(_pattern(light, stretches, cladding, spans, tolerance))
    return found


def into_beam(light: Light, found: Sequence[Pattern], beam: Beam) -> Array:
    """The beam's amplitude, [input]."""
    nodes = [(each.angles, each.weights) for each in found]
    factors = beam_weights(light, [each.cladding for each in found], nodes, beam)
    return np.sum([own @ each.amplitudes for own, each in zip(factors, found)], axis=0)


def leaving(
    light: Light,
    claddings: Sequence[Cladding],
    beams: Sequence[Beam],
    radiation: bool,
    tolerance: float,
) -> Array:
    """As [row, incoming port]: each beam's amplitude, then the powers that go up and down."""
    stretches = list(light.stretches(np.eye(len(light.s_matrix))))
    found = patterns(light, stretches, claddings, beams, float(radiation), tolerance)
    rows = [into_beam(light, found, beam) for beam in beams]
    return np.array(rows + [each.power for each in found[::-1] if radiation])


def _wavenumber(cladding: Cladding, beam: Beam) -> float:
    if cladding.face not in beam.faces:
        return 0.0
    return float(cladding.wavenumbers(np.array([-1.0 if beam.side == "left" else 1.0]))[0])


def _samples(
    stretches: Iterable[CellStretch], cladding: Cladding
) -> list[tuple[int, Array, Array]]:
    """For each run of one medium: Gauss points on the cells' face, and the weighted field there."""
    groups = defaultdict(list)
    for _, starts, solved, traces, _ in stretches:
        for strip, z, weights in solved.on_faces():
            if strip.face == cladding.face:
                values = np.tensordot(weights[:, None] * strip.values(z), traces[strip.on_face], 1)
                for copy, run in enumerate(cladding.run_of(starts + z.mean()).tolist()):
                    groups[run].append((starts[copy] + z, values[:, copy]))
    return [
        (run, np.concatenate([z for z, _ in group]), np.vstack([v for _, v in group]))
        for run, group in groups.items()
    ]


def _ends(light: Light, stretches: Iterable[Stretch], cladding: Cladding) -> list[_Ends]:
    groups = defaultdict(list)
    kappas: dict[tuple[bytes, int], Array] = {}
    for stretch in stretches:
        kappa, length = stretch.modes.kappa, stretch.part.length
        on_face = (light.on_face(cladding.face) @ stretch.modes.field)[:, None, None]
        forward, backward = on_face * stretch.forward, on_face * stretch.backward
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


class FaceWaves(NamedTuple):
    """Σ amplitude exp(i rate z) along one face, with z counted from some start."""

    face: int
    rates: Array  # [wave]
    amplitudes: Array
    origin: int  # the face through which they came in
    directions: Array  # [wave]: their places among that cladding's

    def at(self, starts: Array, offsets: Array) -> Array:
        """At each start plus each offset, as [start, offset]."""
        coarse = np.exp(1j * np.outer(starts, self.rates)) * self.amplitudes
        return coarse @ np.exp(1j * np.outer(self.rates, offsets))


def _beam_nodes(
    light: Light, cladding: Cladding, beam: Beam, reach_nm: float
) -> tuple[Array, Array]:
    more = _wavenumber(cladding, beam) * reach_nm / 2
    spans = [s._replace(rate=1.5 * s.rate + more) for s in beam_spans(light, cladding, beam)]
    panels = angles.panels(spans, cladding.open_spans(), cladding.critical_angles())
    directions, weights = angles.nodes_of(panels)
    return directions.ravel(), weights.ravel()


class BeamSource:
    """The currents on the faces that send a beam in, reversed and of unit power.

    By reciprocity they are the weights with which the field there makes up the outgoing beam.
    """

    def __init__(
        self,
        light: Light,
        claddings: Sequence[Cladding],
        beam: Beam,
        reach_nm: float = 0.0,
        nodes: Sequence[tuple[Array, Array]] = (),
    ) -> None:
        """It holds up to `reach_nm` beyond the device's ends; or is made of the given `nodes`,
        which are each cladding's angles and their weights."""
        self._light = light
        nodes = nodes or [_beam_nodes(light, cladding, beam, reach_nm) for cladding in claddings]
        self._faces = [
            (cladding, cladding.waves(directions), -2j * factors)
            for cladding, (directions, _), factors in zip(
                claddings, nodes, beam_weights(light, claddings, nodes, beam)
            )
            if len(directions)
        ]
        self._kernels: dict[tuple[int, int, int], tuple[Modes, Array]] = {}

    def current(self, face: int, z: Array, inside: float | None = None) -> Array:
        total = np.zeros(len(z), complex)
        for cladding, waves, factors in self._faces:
            if cladding.face == face:
                parts = waves.at(int(cladding.run_of(z.mean() if inside is None else inside)), z)
                total += sum(factors @ wave for wave in parts if wave is not None)
        return total

    def driven(self, modes: Modes, z: Array, inside: float) -> tuple[Array, Array]:
        u, slope = np.zeros((2, len(modes.kappa), len(z)), complex)
        for kernel, rate, wave in self._parts(modes, z, inside):
            u += kernel @ wave
            slope += kernel @ (1j * rate[:, None] * wave)
        return u, slope

    def terms(self, modes: Modes, z: float, inside: float) -> list[tuple[Array, Array]]:
        """That field as Σ shape exp(i rate (z' - z)): the rates [term], and shapes [mode, term]."""
        return [
            (rate, kernel * wave.T)
            for kernel, rate, wave in self._parts(modes, np.array([z]), inside)
        ]

    def currents(self, start: float, inside: float) -> list[FaceWaves]:
        """In the layer that holds `inside`, with z counted from its `start`."""
        return [own for own, _ in self._sheets(start, inside)]

    def scattered(self, modes: Modes | None, start: float, inside: float) -> list[FaceWaves]:
        """Likewise the field that they drive on the faces, less the incoming beam itself."""
        found = []
        for sheet, incoming in self._sheets(start, inside):
            face, rates, currents, *_ = sheet
            if modes is None:
                found.append(sheet._replace(amplitudes=-incoming))
                continue
            shares = np.linalg.solve(modes.flux, self._light.on_face(face))
            driven = shares[:, None] * currents / (rates**2 - modes.kappa[:, None] ** 2)
            for seen in (0, -1):
                field = self._light.on_face(seen) @ modes.field @ driven
                found.append(
                    sheet._replace(face=seen, amplitudes=field - incoming * (seen == face))
                )
        return found

    def _sheets(self, start: float, inside: float) -> Iterator[tuple[FaceWaves, Array]]:
        """Each current, with the field i J / (2 w kx) that it would make in its cladding alone."""
        for cladding, waves, factors in self._faces:
            run = int(cladding.run_of(inside))
            for wave, way in zip(waves.at(run, np.array([start])), (-1, 1)):
                if wave is not None and (some := np.flatnonzero(factors * wave[:, 0])).size:
                    currents = factors[some] * wave[some, 0]
                    field = 0.5j * currents / (cladding.weights[run] * waves.kx[some])
                    face, rates = cladding.face, way * waves.q[some, run]
                    yield FaceWaves(face, rates, currents, face, some), field

    def _parts(self, modes: Modes, z: Array, inside: float) -> Iterator[tuple[Array, Array, Array]]:
        for cladding, waves, factors in self._faces:
            run = int(cladding.run_of(inside))
            q, key = waves.q[:, run], (id(modes.field), cladding.face, run)
            if key not in self._kernels:
                shares = np.linalg.solve(modes.flux, self._light.on_face(cladding.face))
                self._kernels[key] = (
                    modes,
                    np.outer(shares, factors) / (q**2 - modes.kappa[:, None] ** 2),
                )
            for wave, way in zip(waves.at(run, z), (-1, 1)):
                if wave is not None:
                    yield self._kernels[key][1], way * q, wave
