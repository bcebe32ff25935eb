"""From a span's residual to the field that its space lacks, and so to the error of S.

S is stationary, so a field's error c costs δS = r(c) / 2, with r the residual of the other port's
field (Becker and Rannacher, Acta Numerica 10, 1). Here c is the response to r of the straight guide
that the span is most like, with free ends (Bank and Weiser, Math. Comp. 44, 283). Along z that
parts into harmonics, and those of much the same wavenumber β share a resolvent.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.guides.strip.fit.estimate import EVANESCENT, GRAZING, IN_STEP, TRAVELLING
from wgrse_hpc.guides.strip.fit.residuals import waves_along
from wgrse_hpc.guides.strip.reduced.space import FullSpace
from wgrse_hpc.guides.strip.section.grid import Fields, Grid
from wgrse_hpc.guides.strip.section.products import mixed
from wgrse_hpc.guides.strip.section.resolvent import Resolvent, slab_modes
from wgrse_hpc.guides.strip.section.sparse import resolvent_of
from wgrse_hpc.guides.strip.segments.panels import PHASE, SLIVER, Panel
from wgrse_hpc.guides.strip.segments.parts import Span
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.modal.grouping import clusters
from wgrse_hpc.units import Array, wavenumber

_BAND_WIDTH = 0.6  # of the cladding's wavenumber, where light travels
_BAND_RATIO = 3.0  # beyond that; the response is then within √3 of each harmonic's own
_OFF_THE_AXIS = np.exp(-0.25j)  # there, since a metal has modes of any wavenumber
_GRAZING_SPANS = 2.0  # along which radiation stays near enough to the guide to add up
_RESONANT_GAIN = 10.0  # by which travelling light may exceed `Harmonics.response_energy`
_MARGIN_DEGREE = 6
_NEGLIGIBLE = 1e-2  # of the strongest load in a band


Inverse = Callable[[Grid, Section, float, complex], Callable[[Fields], Fields]]


def rough_inverse(plane: Plane) -> Inverse:
    """A shear or a crystal hardly changes the response, unless it squeezes a zone to nothing."""
    return resolvent_of if plane.segment.tracks.intervals[plane.interval].is_pinched else Resolvent


class Band(NamedTuple):
    kind: int
    beta: complex
    shares: Array  # of each harmonic


class Correction(NamedTuple):
    """Of one band. Its matrices are between the residual's columns."""

    kind: int
    reactions: Array  # as a `Tally` takes them
    energies: Array
    fields: Fields | None  # a few that make up c, on the fixed grid
    shares: Array  # of the trace of the energies, for each of those
    beta: float


class Corrector:
    """Of one span at one energy, for light that travels no farther than `reach_nm`."""

    def __init__(
        self,
        full: FullSpace,
        span: Span,
        panels: tuple[Panel, ...],
        energy_ev: float,
        reach_nm: float,
    ) -> None:
        self._full, self._energy, self._reach = full, energy_ev, reach_nm
        self._grids, self._section = span.middle.grids(full.grid.parity), span.middle.section
        self._inverse = rough_inverse(span.middle)
        eps = max(profile.eps(energy_ev).real.max() for profile in columns_of(self._section))
        self._densest = wavenumber(energy_ev) * math.sqrt(max(eps, 0))
        # Free ends would shut a sliver's response in, so it gets some of the guide on both sides.
        self._margin = _MARGIN_DEGREE * (full.k * span.length < 2 * SLIVER)
        if self._margin:
            start, end, more = panels[0].start, panels[-1].end, PHASE / 2 / full.k
            margin = panels[0]._replace(degree=self._margin)
            before = margin._replace(start=start - more, end=start)
            panels = before, *panels, margin._replace(start=end, end=end + more)
        self._length = panels[-1].end - panels[0].start
        self._waves = waves_along(panels, self._densest + np.pi / 2 / self._length)
        betas = self._waves.betas
        self._edges = np.concatenate([[0], (betas[1:] + betas[:-1]) / 2, [1.2 * betas[-1]]])

    @cached_property
    def light_lines(self) -> Array:
        """The rising wavenumbers at which radiation begins: into a cladding, or along a slab."""
        k0, profiles = wavenumber(self._energy), columns_of(self._section)
        eps = {profile.eps(self._energy)[end].real for profile in profiles for end in (0, -1)}
        lines = {k0**2 * value for value in eps if value > 0} or {k0**2}
        for profile in dict.fromkeys((profiles[0], profiles[-1])):
            squares = slab_modes(self._grids.placed.x, profile, self._energy).squares
            is_bound = (np.abs(squares.imag) < 1e-2 * squares.real) & (
                squares.real > 1.02 * min(lines)
            )
            lines |= {*squares.real[is_bound]}
        ranked = np.sqrt(sorted(lines))
        return np.array([ranked[group].max() for group in clusters(ranked, 0.02 * k0)])

    def corrections(self, loads: Array, guided: Array, least: float) -> Iterator[Correction]:
        """Args:
        loads: [function of z, column, unknown].
        guided: the wavenumbers of the modes that carry the light.
        least: the error below which a load is only counted, and not solved for.
        """
        grid, columns = self._full.grid, loads.shape[1]
        betas, sines, coefficients = self._waves
        coefficients = coefficients[self._margin : self._margin + len(loads)]
        loads = mixed(loads, coefficients).reshape(-1, loads.shape[2])
        each = np.append(betas, betas[1 : sines + 1]).repeat(columns)
        rows = self._full.harmonics.response_energy(grid.fields(loads), each)
        total = float(np.vdot(*2 * [rows[: len(betas) * columns]]).real)
        for kind, beta, shares in self._bands(guided):
            gain = 1 if kind == EVANESCENT else _RESONANT_GAIN
            # Free ends would reflect what travels. With the sines too, it leaves the span.
            shares = np.append(shares, shares[1 : sines + 1] / 2 * (kind != EVANESCENT))
            shares[1 : sines + 1] -= shares[len(betas) :]
            in_band = np.flatnonzero(shares.repeat(columns) > 1e-3)
            if not len(in_band):
                continue
            roots, some = np.sqrt(shares.repeat(columns)[in_band]), rows[in_band]
            energies, mixing = np.linalg.eigh((some.conj() @ some.T) * np.outer(roots, roots))
            solved = energies > max(least / gain, _NEGLIGIBLE * max(energies[-1], total / gain / 3))
            sizes, pairs, fields = np.abs(energies), np.diag(np.abs(energies) + 0j), None
            if solved.any():
                chosen = mixed(loads[in_band], roots[:, None] * mixing[:, solved])
                resolvent = self._inverse(self._grids.placed, self._section, self._energy, beta**2)
                fields = self._grids.scaled(
                    resolvent(self._grids.scaled(grid.fields(chosen), -1)), -1
                )
                fields = fields.single
                response = fields.flat
                pairs[np.ix_(solved, solved)] = chosen @ response.T
                sizes[solved] = np.abs(np.einsum("ij,ij->i", chosen.conj(), response))
            amounts = mixing.conj().reshape(-1, columns, len(sizes))
            yield Correction(
                kind,
                np.einsum("hak,hbk->ab", amounts @ pairs, amounts),
                np.einsum("hak,hbk->ab", amounts.conj() * sizes, amounts),
                fields,
                sizes[solved],
                max(abs(beta), self._full.k / 2),
            )

    def _bands(self, guided: Array) -> Iterator[Band]:
        """Each is damped by its own width. But what keeps in step with the light can add up all
        along the device, and so, for a while, can radiation that grazes the guide."""
        lines, length = self.light_lines, self._length
        sharp = np.append(lines, guided)
        reach = min(np.pi / 2 / length, _BAND_WIDTH * lines[0] / 2)
        in_step = [self._shares(beta - reach, beta + reach) for beta in sharp.tolist()]
        grazing = min(self._reach, _GRAZING_SPANS * max(length, 1 / lines[0]))
        for beta, shares in zip(sharp.tolist(), in_step):
            yield Band(
                GRAZING if beta in lines else IN_STEP,
                beta - 1j / (grazing if beta in lines else self._reach),
                shares,
            )
        rest = 1 - np.minimum(np.sum(in_step, axis=0), 1) * min(lines[0] * length / (2 * np.pi), 1)
        top = max(self._densest, 1.5 * lines[0])
        edges = np.linspace(0, top, math.ceil(top / lines[0] / _BAND_WIDTH - 0.1) + 1).tolist()
        for low, high in pairwise(edges):
            beta = (low + high) / 2 - 0.5j * (high - low)
            yield Band(TRAVELLING, beta, rest * self._shares(low, high))
        while top < self._edges[-1]:
            beta = top * math.sqrt(_BAND_RATIO) * _OFF_THE_AXIS
            yield Band(EVANESCENT, beta, rest * self._shares(top, top := top * _BAND_RATIO))

    def _shares(self, low: float, high: float) -> Array:
        return np.diff(np.clip(self._edges, low, high)) / np.diff(self._edges)
