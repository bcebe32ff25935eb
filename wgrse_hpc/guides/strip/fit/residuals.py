"""What the light in a span leaves unbalanced in the full space."""

from collections import defaultdict
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.guides.strip.light.sources import SpanLoads
from wgrse_hpc.guides.strip.reduced.panels import PanelLight
from wgrse_hpc.guides.strip.reduced.space import Space
from wgrse_hpc.guides.strip.section import form
from wgrse_hpc.guides.strip.section.grid import Fields
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.guides.strip.section.products import like, mixed
from wgrse_hpc.guides.strip.segments.panels import Panel
from wgrse_hpc.guides.strip.segments.parts import Span
from wgrse_hpc.units import Array


class End(NamedTuple):
    """Some fields on one end of a span, on its fixed grid."""

    field: Fields
    flux: Fields  # the loads that their H exerts, outwards


class ExcitedSpan:
    """Some fields in one span. Its methods take mixtures of those, [field, column]."""

    def __init__(
        self,
        space: Space,
        span: Span,
        lights: list[PanelLight],
        energy_ev: float,
        sources: tuple[SpanLoads, Array] | None = None,
    ) -> None:
        """Any `sources` come with the amounts of their patterns, [pattern, field]."""
        self._sources = sources
        self.space, self.span, self.lights, self.energy_ev = space, span, lights, energy_ev
        self.panels = tuple(light.panel for light in lights)
        self._expected, self._known = defaultdict[int, list[Array]](list), dict[int, Any]()

    def expect(self, end: int, mixing: Array) -> None:
        """All that will be asked of the panel at one end, which then computes its loads once."""
        self._expected[-end % len(self.lights)].append(mixing)

    def end(self, end: int, mixing: Array) -> End:
        flux = self._of_panel(-end % len(self.lights), mixing, -end)
        field = self.space.fields(self.lights[-end].coefficients[-end] @ mixing)
        return End(field, self.space.full.grid.fields(flux))

    def loads(self, mixing: Array) -> Array:
        """On the full space, [function of z, column, unknown], with the fluxes out of its ends."""
        panels = [self._of_panel(number, mixing, slice(None)) for number in range(len(self.lights))]
        for before, after in pairwise(panels):
            after[0] += before[-1]
        return np.concatenate([*(loads[:-1] for loads in panels), panels[-1][-1:]])

    def energy(self, mixing: Array) -> Parts:
        """Their Gram matrices in the space's directions, whose diagonals are the energy in each."""
        space, split, gradient, solenoidal = self.space, self.space.gradients, [], []
        for light in self.lights:
            z, lengths = light.panel.nodes
            field, turned = light.at(z)
            turned[:, :split] -= light.axial
            lines = (
                self.span.segment.tracks.lines(along, light.panel.interval, z) for along in (0, 1)
            )
            steepest = np.abs(np.hstack([slopes for _, slopes in lines])).max(axis=1)
            # A steep wall magnifies whatever is left out.
            weights = np.sqrt(lengths * (1 + steepest**2))[:, None, None] * space.lengths[:, None]
            field, turned = (np.hstack([*(weights * part @ mixing)]) for part in (field, turned))
            gradient += [field[:split], turned[:split] / space.full.k]
            solenoidal.append(field[split:])
        both = np.hstack(gradient), np.hstack(solenoidal)
        return Parts(*((part @ part.conj().T).real for part in both))

    def _of_panel(self, number: int, mixing: Array, functions: int | slice) -> Array:
        def computed(mixing: Array) -> Array:
            panel, coefficients, axial = self.lights[number]
            light = PanelLight(panel, coefficients @ mixing, axial @ mixing)
            loads = panel_loads(self.space, light, self.energy_ev)
            if self._sources:
                for term in self._sources[0].on_full_space(number, self._sources[1] @ mixing):
                    loads -= term
            return loads

        if number not in self._expected:
            return computed(mixing)[functions]
        if number not in self._known:
            basis = scipy.linalg.orth(np.hstack(self._expected[number]) + 1e-300, 1e-7)
            self._known[number] = basis, computed(basis)
        basis, loads = self._known[number]
        return like(mixing.T @ basis.conj(), loads) @ loads[functions]


def panel_loads(space: Space, light: PanelLight, energy_ev: float) -> Array:
    """On the full space times each of the panel's functions of z, [function of z, column, unknown].
    Those of its two hats are the fluxes out of it."""
    segment, grid, panel = space.full.segment, space.full.grid, light.panel
    (z, lengths), (x_lift, y_lift) = panel.nodes, map(_single, segment.lifts)
    measured = {
        term: (x_lift @ _single(weight) @ y_lift.T * _single(form.measure_of(grid, *term)))[:, None]
        for term, weight in segment.weights(panel.interval, z, energy_ev).items()
    }

    def fields(*coefficients: Array) -> Fields:
        flat = space.fields(*(np.hstack([*at_nodes]) for at_nodes in coefficients))
        return Fields(*(part.reshape(len(z), -1, *part.shape[1:]) for part in flat))

    field, slope = light.at(z)
    on_field, on_rate = form.loads(grid, measured, fields(field), fields(slope, light.axial))
    values, slopes = (lengths[:, None] * table for table in panel.functions(z))
    parts = [mixed(part, slopes) for part in on_rate]
    parts[0] += mixed(on_field.x, values)
    parts[1] += mixed(on_field.y, values)
    return np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=2)


def _single(array: Array) -> Array:
    """It halves the time, and a residual of 1e-6 would cost S only its square."""
    return like(array, np.empty(0, np.single))


class Waves(NamedTuple):
    """Along a span: the eigenfunctions of -d²/dz² with free ends, which are cosines; and then
    the sines that have the wavenumbers of the second, the third and so on."""

    betas: Array  # of the cosines
    sines: int
    coefficients: Array  # [function of z, wave]


@lru_cache(maxsize=256)
def waves_along(panels: tuple[Panel, ...], k: float) -> Waves:
    """With sines up to the wavenumber k."""
    z, lengths = map(np.concatenate, zip(*(panel.nodes for panel in panels)))
    (values, slopes), row = np.zeros((2, len(z), len(z) - len(panels) + 1)), 0
    for number, panel in enumerate(panels):
        block = np.s_[row : row + panel.degree + 1, row - number : row - number + panel.degree + 1]
        (values[block], slopes[block]), row = (
            panel.functions(panel.nodes[0]),
            row + panel.degree + 1,
        )
    squares, cosines = scipy.linalg.eigh(slopes.T * lengths @ slopes, values.T * lengths @ values)
    betas = np.sqrt(np.append(0, squares[1:]))
    low = betas[1:][betas[1:] < k]
    phases = np.outer(z - panels[0].start, low)
    weighted = lengths[:, None] * np.sqrt(2 / lengths.sum()) * low
    overlaps = slopes.T @ (weighted * np.cos(phases)) + values.T @ (weighted * low * np.sin(phases))
    sines = cosines @ (cosines.T @ overlaps / (betas[:, None] ** 2 + low**2))
    return Waves(betas, len(low), np.hstack([cosines, sines]))
