"""What a round device radiates, by the angle from its axis.

Beyond the face, ε E_z and H_z are each a sum of the endless media's plane waves along z, in TM and
in TE, times H_m(k_r r). So each has a planar guide's overlap, and a factor for the cylinder.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import hankel1

from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.far_field import Radiation, cone_of
from wgrse_hpc.guides.meshing.element import nodes_along
from wgrse_hpc.guides.radiation import angles
from wgrse_hpc.guides.radiation.media import EndlessMedia
from wgrse_hpc.guides.radiation.overlaps import FaceOverlap
from wgrse_hpc.guides.round.beams import AxialBeam
from wgrse_hpc.guides.round.rings import Light, rings_of
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array, wavenumber

_FINER = 2.0  # than the power needs, for the peak and the picture


class RoundEmission:
    """The first light that it is shown chooses the directions, which then serve for all.

    Args:
        tolerance: of each panel of the quadrature over the directions.
        na: the numerical aperture within which power is collected, if any.
    """

    def __init__(self, case: Case, tolerance: float, na: float | None = None) -> None:
        self._case, self._tolerance, self._na = case, tolerance, na
        self._media: EndlessMedia | None = None
        self._beams: list[AxialBeam] = []
        self._directions = self._weights = np.empty(0)

    def amplitudes(self, solution: FieldSolution, inputs: Array) -> Array:
        """As [direction, TM or TE, input]; the power is Σ weights |amplitude|²."""
        energy, parts = solution.basis.energy_ev, list(solution.parts(inputs))
        media = [EndlessMedia(self._case.device, like, energy, -1) for like in ("TM", "TE")]
        overlaps = [_overlap(solution, parts, own) for own in media]
        radius, m = solution.basis.space.radius, Light.of(self._case).m

        def towards(directions: Array) -> Array:
            radial = media[0].wavenumbers(directions) * np.cos(directions)
            with np.errstate(all="ignore"):  # H_m overflows where nothing can leave
                factors = np.sqrt(2 / (np.pi * radial**3)) / hankel1(m, radial * radius)
            both = np.hstack([overlap.centred(directions) for overlap in overlaps])
            return np.nan_to_num(factors, nan=0, posinf=0, neginf=0)[:, None] * both

        if self._media:
            found = towards(self._directions)
        else:
            self._media = media[0]
            self._beams = [AxialBeam(self._case, beam, energy) for beam in self._case.beams]
            first = self._panels(media[0], radius)
            self._directions, self._weights, found = angles.refined(towards, first, self._tolerance)
        return found.reshape(len(found), 2, inputs.shape[1])

    def into_beams(self, amplitudes: Array) -> Array:
        """As [beam, input]."""
        each = [beam.overlap(self._directions, self._weights, amplitudes) for beam in self._beams]
        return np.reshape(each, (len(each), amplitudes.shape[2]))

    def powers(self, amplitudes: Array) -> Array:
        """Towards +z and towards -z, as [way, input]."""
        ways = np.array([self._directions > 0, self._directions < 0])
        return (ways * self._weights) @ np.sum(np.abs(amplitudes) ** 2, axis=1)

    def radiation(self, amplitudes: Array, side: str) -> Radiation:
        """From the `amplitudes` of inputs that do not interfere, and came from that `side`."""
        assert self._media
        device, cones = self._case.device, []
        for way, end in ((-1, 0), (1, -1)):
            own = np.flatnonzero(way * self._directions > 0)[::-way]
            from_axis = np.pi / 2 - np.abs(self._directions[own])
            light = np.linalg.norm(amplitudes[own], axis=2), Light.of(self._case).turn
            cones.append(cone_of(from_axis, self._weights[own], *light, self._aperture(end)))
        energy, beyond = self._case.energy_ev[0], int(side == "left")
        lossless = not any(np.imag(material.eps(energy)) for material in device.materials)
        facet = None if (device.left, device.right)[beyond].edges else cones[beyond]
        beams = np.sum(np.abs(self.into_beams(amplitudes)) ** 2, axis=1).tolist()
        return Radiation(cones[0], cones[1], facet, 0.0 if lossless else None, beams)

    def _aperture(self, end: int) -> float | None:
        """Its half-angle in the medium at that end."""
        assert self._media
        if self._na is None:
            return None
        return math.asin(min(self._na / (self._media.index(end) or 1), 1))

    def _panels(self, media: EndlessMedia, radius: float) -> list[angles.Panel]:
        k = media.wavenumbers(np.array([-1.0, 1.0])).max()
        whole = angles.Span(
            -np.pi / 2, np.pi / 2, _FINER * (k * math.hypot(media.length / 2, radius) + 37)
        )
        allowed, critical = list[tuple[float, float]](), []
        for way, end in ((-1, 0), (1, -1)):
            if not (own := media.index(end)):
                continue
            cut = way * (np.pi / 2 - (self._aperture(end) or 0))
            allowed += [(min(cut, limit), max(cut, limit)) for limit in (0, way * np.pi / 2)]
            # Where a wave grazes the medium at the other end, the pattern has a branch point.
            other = media.index(-1 - end)
            critical += [way * math.acos(other / own)] if 0 < other < own * (1 - 1e-9) else []
        return angles.panels(
            [whole, *(beam.span(radius) for beam in self._beams)], allowed, critical
        )


def _overlap(
    solution: FieldSolution, parts: list[LayerField | CellField], media: EndlessMedia
) -> FaceOverlap:
    """Of k0 ε E_z if the media's waves are TM; else of k0 H_z, up to a phase."""
    space, energy = solution.basis.space, solution.basis.energy_ev
    k0, face = wavenumber(energy), space.at(np.array([space.radius]))
    curl = np.append(np.zeros(space.split), face.curl)[space.kept]

    def of_modes(layer: LayerField) -> tuple[Array, Array]:
        states, rings = solution.expansion.states.vectors, rings_of(layer.section, energy)
        if not media.is_tm:
            return (own := curl @ states @ layer.modes.field), own
        axial = face.potential[0] @ space.axial_field(rings, k0) @ states @ layer.modes.field
        own = k0 * rings.eps[-1] * 1j * layer.modes.kappa * axial
        return own, -own

    def along(cell: CellField) -> Iterator[tuple[Array, Array]]:
        copies = cell.traces.shape[1:]
        for element, values in cell.solved.in_elements(cell.traces.reshape(len(cell.traces), -1)):
            shape = element.shape
            if (medium := shape.outside[-1]) is None:
                continue
            z, weights = nodes_along(shape.start, shape.end, (), max(shape.degrees) + 4)
            if media.is_tm:
                own = k0 * medium.eps(energy) * element.electric_field(values)[2]
            else:
                own = element.axial_curl(values)
            weighted = weights[:, None] * element.values(0 * z + space.radius, z)
            yield z, (weighted @ own).reshape(len(z), *copies)

    return FaceOverlap(parts, media, of_modes, along)
