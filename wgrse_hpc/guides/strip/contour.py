"""What a load on one plane of an endless section stirs up, as a few fields at all scales.

That field is a contour integral of the section's resolvent around its spectrum. Each node of the
contour gives one snapshot, weighted so that its energy is its share of the whole field's.
"""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.guides.strip.compression import Response, principal_mixtures
from wgrse_hpc.guides.strip.grid import Fields, Grid, joined
from wgrse_hpc.guides.strip.lit_layers import Faces
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.guides.strip.resolvent import ModalLoads, Resolvent, modal_loads, slab_modes
from wgrse_hpc.modal.grouping import clusters
from wgrse_hpc.units import Array, wavenumber

_SHIFT_DIRECTION = np.exp(-1.0j)  # from the light line; the spectrum lies above and to the left
_SHIFT_DENSITY = 0.07  # shifts to an e-fold of β², for each digit
# The weights of light that travels, and of steep near fields. What a stretch's residuals radiate
# mostly cancels, and the errors at a layer's steps all add up.
_OF_RESIDUALS, _OF_LAYERS = (0.15, 1.0), (0.4, 4.0)
_NEAR = 4.0  # in n_eff², from the light line; so near, a snapshot is of light that travels
_CUT_PHASE = 4.0  # radians across a cladding, from one node along the cut to the next
_CUT_DECAY = 1.5  # e-folds across it, of their waves
_CUT_WEIGHT = 0.4
_STEEPEST = 8.0  # times k0; a steeper field has hardly any H
_CLADDING = 0.9  # of the greatest ε; what is denser is a core


class Contour:
    """For light that travels no farther than `reach_nm`."""

    def __init__(
        self, grid: Grid, section: Section, energy_ev: float, digits: float, reach_nm: float
    ) -> None:
        self._grid, self._section, self._energy = grid, section, energy_ev
        self._digits, self._reach = digits, reach_nm + 1 / wavenumber(energy_ev)

    def responses(
        self, loads: Fields, width_nm: Array | float = 0.0, most: float = math.inf
    ) -> list[Response]:
        """Args:
        loads: jumps of H.
        width_nm: over which each is spread along z.
        most: how far from the light line to go, in β².
        """
        modal = cache(partial(modal_loads, self._grid, self._section, self._energy, loads))

        def at(square: complex, weight: float) -> tuple[Fields, float]:
            scale = self._steepness(square)
            weights = weight / scale / (1 + width_nm * scale) ** 0.5
            fields, steepness = self._response(square, modal())
            return fields.weighted(weights * np.ones(len(loads.x))), steepness

        return [partial(at, *node) for node in self._nodes(most, _OF_RESIDUALS)]

    def of_layers(self, space: ReducedSpace, faces: Faces, radiating: float) -> list[Response]:
        """The Fourier transform of a layer's field, cut off at its faces a and b, is the resolvent
        of (h_a + iβ B e_a) + exp(iβL) (h_b - iβ B e_b), with h the outward flux. What one face
        seems to radiate the other takes back, so only the light that is really there is left.

        Args:
            radiating: how much the light that travels counts.
        """
        grid = self._grid

        @cache
        def loads() -> ModalLoads:
            electric, *magnetic = (
                grid.b_form(section, self._energy, space.fields(*own))
                for section, own in [(self._section, faces.field), *faces.rates.items()]
            )
            flux = Fields(*(np.sum(own, axis=0) for own in zip(*magnetic)))
            both = joined([electric, space.harmonics.balanced(flux)])
            return modal_loads(grid, self._section, self._energy, both)

        def at(square: complex, weight: float, mixing: Array) -> tuple[Fields, float]:
            return self._response(square, loads().mixed(weight / self._steepness(square) * mixing))

        near, far = np.hstack([*faces.amounts]), np.hstack([*faces.amounts[::-1]])
        found = list[Response]()
        for square, weight in self._nodes(math.inf, (radiating * _OF_LAYERS[0], _OF_LAYERS[1])):
            beta = 1j * np.sqrt(-square)
            across = far * np.exp(1j * beta * np.tile(faces.lengths, 2))
            amounts = np.vstack([near - across, near + across])
            mixing, _ = principal_mixtures(
                np.tile(faces.sizes, 2)[:, None] * amounts, faces.threshold
            )
            if mixing.size:
                amounts[: len(near)] *= 1j * beta
                found.append(partial(at, square, weight, amounts @ mixing))
        return found

    def _steepness(self, square: complex) -> float:
        return max(abs(square) ** 0.5, 0.5 * wavenumber(self._energy))

    def _response(self, square: complex, loads: ModalLoads) -> tuple[Fields, float]:
        resolvent = Resolvent(self._grid, self._section, self._energy, square)
        steepness = self._steepness(square)
        has_h = steepness < _STEEPEST * wavenumber(self._energy)
        return resolvent.of_modal(loads), steepness * has_h

    def _nodes(self, farthest: float, weights: tuple[float, float]) -> list[tuple[complex, float]]:
        return [*self._by_scale(farthest, weights), *self._along_the_cut()]

    def _by_scale(
        self, farthest: float, weights: tuple[float, float]
    ) -> Iterator[tuple[complex, float]]:
        """Values of β², each with its weight. They span all scales of the grid."""
        grid, energy, digits = self._grid, self._energy, self._digits
        k0, profiles = wavenumber(energy), columns_of(self._section)
        lines = {k0**2 * max(own.eps(energy)[end].real, 0) for own in profiles for end in (0, -1)}
        for profile in dict.fromkeys((profiles[0], profiles[-1])):  # a slab carries light sideways
            squares = slab_modes(grid.x, profile, energy).squares
            bound = (np.abs(squares.imag) < 1e-2 * squares.real) & (
                squares.real > 1.02 * min(lines)
            )
            lines |= {*squares.real[bound]}
        ranked = np.sort(list(lines))
        finest = min(e.high - e.low for line in (grid.x, grid.y) for e in line.axis.mesh)
        least = 0.3 * k0 / self._reach * 10 ** (-digits / 6)
        for number, group in enumerate(clusters(ranked, 0.1 * k0**2)):
            most = k0**2 * 2 if number else min(4 / finest**2, k0**2 * 10 ** (1.2 * digits + 1))
            count = math.ceil(math.log(most / least) * _SHIFT_DENSITY * digits) + 1
            offsets = np.geomspace(least, most, count)
            for offset in offsets[offsets < farthest].tolist():
                square = ranked[group].max() + _SHIFT_DIRECTION * offset
                steepness = abs(square) ** 0.5
                length = min(max(1 / steepness, steepness / offset), self._reach)
                # A mode whose β² lies about that far from the light line then keeps its size.
                weight = 0.57 * offset * (length / _SHIFT_DENSITY / digits) ** 0.5
                yield square, weight * weights[bool(offset > _NEAR * k0**2)]

    def _along_the_cut(self) -> Iterator[tuple[complex, float]]:
        """Likewise for waves that cross a wide cladding. A space whose functions all died on the
        way to the absorber would be lossless, and would trap that light."""
        width, eps = self._widest_cladding()
        k = wavenumber(self._energy) * eps**0.5
        count = round(k * width / _CUT_PHASE - 0.3)
        for across in (np.arange(count) + 0.75) * k / max(count, 1):
            square = k**2 - (across + 1j * _CUT_DECAY / width) ** 2
            length = min(1 / abs((square**0.5).imag), self._reach)
            yield square, _CUT_WEIGHT * abs(square.imag) * length**0.5

    def _widest_cladding(self) -> tuple[float, float]:
        """Its width along x or y within the absorbers, and its greatest ε."""
        profiles, found = columns_of(self._section), [(0.0, 1.0)]
        densest = np.array([own.eps(self._energy).real.max() for own in profiles])
        rows = [(self._grid.y, self._section.edges, densest)]
        rows += [(self._grid.x, own.edges, own.eps(self._energy).real) for own in profiles]
        for line, edges, media in rows:
            mesh = line.axis.unfolded().mesh
            widths = np.diff([mesh[0].low, *edges, mesh[-1].high]).tolist()
            found += [own for own in zip(widths, media) if 0 < own[1] < _CLADDING * max(densest)]
        return max(found)


def true_mode(
    grid: Grid, section: Section, energy_ev: float, square: complex, rough: Fields
) -> tuple[Fields, float]:
    """The grid's own mode near a `rough` one with that β², and as large."""
    resolvent, mode = Resolvent(grid, section, energy_ev, square * (1 + 1e-7)), rough
    for _ in range(2):
        mode = resolvent(grid.b_form(section, energy_ev, mode))
        factor = np.vdot(mode.flat, rough.flat) / np.vdot(mode.flat, mode.flat)
        mode = mode.mixed(np.full((1, 1), factor))
    return mode, abs(square) ** 0.5
