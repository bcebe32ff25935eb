"""A beam that comes in, as currents on the faces where the claddings begin."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.beams import Beam
from wgrse_hpc.guides.planar.cells.space import CellSpace
from wgrse_hpc.guides.planar.radiation.claddings import Cladding
from wgrse_hpc.guides.planar.radiation.patterns import (
    beam_spans,
    beam_wavenumber,
    beam_weights,
    on_face,
)
from wgrse_hpc.guides.radiation import angles
from wgrse_hpc.scattering.expansion import Modes
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import Array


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
    solution: FieldSolution, cladding: Cladding, beam: Beam, reach_nm: float
) -> tuple[Array, Array]:
    more = beam_wavenumber(cladding, beam) * reach_nm / 2
    spans = [s._replace(rate=1.5 * s.rate + more) for s in beam_spans(solution, cladding, beam)]
    panels = angles.panels(spans, cladding.open_spans(), cladding.critical_angles())
    directions, weights = angles.nodes_of(panels)
    return directions.ravel(), weights.ravel()


class BeamSource:
    """The currents on the faces that send a beam in, reversed and of unit power.

    By reciprocity they are the weights with which the field there makes up the outgoing beam.

    Args:
        reach_nm: how far beyond the device's ends the currents must hold.
        nodes: each cladding's angles and their weights, in place of a quadrature of its own.
    """

    def __init__(
        self,
        solution: FieldSolution,
        claddings: Sequence[Cladding],
        beam: Beam,
        reach_nm: float = 0.0,
        nodes: Sequence[tuple[Array, Array]] = (),
    ) -> None:
        self._solution = solution
        nodes = nodes or [_beam_nodes(solution, cladding, beam, reach_nm) for cladding in claddings]
        self._faces = [
            (cladding, cladding.waves(directions), -2j * factors)
            for cladding, (directions, _), factors in zip(
                claddings, nodes, beam_weights(solution, claddings, nodes, beam)
            )
            if len(directions)
        ]
        # Each keeps its modes alive, since their id is in its key.
        self._kernels: dict[tuple[int, int, int], tuple[Modes, Array]] = {}

    def on_face(self, face: int) -> Array:
        return on_face(self._solution, face)

    def current(self, face: int, z: Array, inside: float | None = None) -> Array:
        """J [z] on one face, in the medium that holds `inside`, or else the middle of z."""
        total = np.zeros(len(z), complex)
        for cladding, waves, factors in self._faces:
            if cladding.face == face:
                parts = waves.at(int(cladding.run_of(z.mean() if inside is None else inside)), z)
                total += sum(factors @ wave for wave in parts if wave is not None)
        return total

    def loads(self, space: CellSpace, start: float) -> Array:
        loads = np.zeros(space.count, complex)
        for panel, z, weights in space.on_faces():
            current = self.current(panel.face, start + z)
            loads[panel.on_face] += (weights * current) @ panel.values(z)
        return loads

    def driven(self, modes: Modes, z: Array, inside: float) -> tuple[Array, Array]:
        """A particular solution in a uniform layer, for the currents on its faces.

        A current J exp(iqz) drives a mode's amplitude to s J exp(iqz) / (q² - κ²), where s is
        that mode's share of a unit source on the face.

        Args:
            modes: the layer's.
            z: [point], in nm from the device's start.
            inside: any z within the layer, which picks the claddings' media.

        Returns:
            The modes' amplitudes, and their derivatives by z; each [mode, point].
        """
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
            driven = self._response(modes, face, rates, currents)
            for seen in (0, -1):
                field = on_face(self._solution, seen) @ modes.field @ driven
                outgoing: Array = field - incoming * (seen == face)
                found.append(sheet._replace(face=seen, amplitudes=outgoing))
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

    def _response(self, modes: Modes, face: int, q: Array, currents: Array) -> Array:
        """s J / (q² - κ²) as in `driven`, [mode, wave]."""
        shares = np.linalg.solve(modes.flux, on_face(self._solution, face))
        return np.outer(shares, currents) / (q**2 - modes.kappa[:, None] ** 2)

    def _parts(self, modes: Modes, z: Array, inside: float) -> Iterator[tuple[Array, Array, Array]]:
        """For each face and way: the response [mode, direction], q, and the wave [direction, z]."""
        for cladding, waves, factors in self._faces:
            run = int(cladding.run_of(inside))
            q, key = waves.q[:, run], (id(modes.field), cladding.face, run)
            if key not in self._kernels:
                self._kernels[key] = modes, self._response(modes, cladding.face, q, factors)
            for wave, way in zip(waves.at(run, z), (-1, 1)):
                if wave is not None:
                    yield self._kernels[key][1], way * q, wave
