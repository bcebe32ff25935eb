"""The light in a sample of a device's layers, as coefficients in a reduced space."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import cladding_eps
from wgrse_hpc.guides.strip.aim import Aim
from wgrse_hpc.guides.strip.compression import principal_mixtures
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.guides.strip.sample import Sample
from wgrse_hpc.scattering.expansion import Expansion
from wgrse_hpc.scattering.field_solution import LayerField
from wgrse_hpc.units import Array, wavenumber

_DEPTHS = 20  # at which a layer's field is sampled, from each face inwards
_SHALLOWEST_NM = 0.02
_LEAD_PHASE = 10.0  # k0 times the length of a lead whose light counts
WEAKEST = 1e-3  # of the light that is taken to resonate at another energy

Coefficients = tuple[Array, Array]  # [function, column] and [potential, column]


class End(NamedTuple):
    """One end of all copies of a layer, with its modes' amplitudes as [mode, copy, input]."""

    z: Array  # [copy]
    amplitudes: Array
    outward_slopes: Array
    way: int  # along z, in which it faces


def ends_of(layer: LayerField) -> list[End]:
    """Its start and its end. A lead has only its face."""
    offsets = [0.0] if layer.side else [0.0, layer.part.length]
    amplitudes, slopes = layer.amplitudes(np.array(offsets), None)
    ways = [1] if layer.side == "left" else [-1, 1]
    return [
        End(layer.starts + offset, amplitudes[:, end], way * slopes[:, end], way)
        for end, (offset, way) in enumerate(zip(offsets, ways))
    ]


def place_of(z: float, length_nm: float) -> int:
    """Equal for the two sides of a face, in a device that is so long."""
    return round(z / (1e-12 * length_nm + 1e-5) + 0.123)  # no round length lies on the edge


class Faces(NamedTuple):
    """The light on the faces of one section's layers, as amounts of a few patterns.

    A column is one light in one layer. It has an amount of each pattern at each of its two ends,
    [end, pattern, column]; a lead's second end is dark.
    """

    field: Coefficients  # e, and its w
    rates: dict[Section, Coefficients]  # ∂e/∂z outwards and E_z, beyond the face; by what is there
    sizes: Array  # [pattern]; 1 for unit power
    amounts: Array
    lengths: Array  # of the layers, [column]
    threshold: float  # below which patterns are left out


class _Lit(NamedTuple):
    """The mixtures of one layer's weighted lights that matter, with all as [..., mixture]."""

    layer: LayerField  # with one copy, whose inputs are the mixtures
    waves: list[Array]  # on each end, e and H in units of the root of power
    rates: list[dict[Section, Array]]  # on each end, as in `Faces`


class _Side(NamedTuple):
    """Of one face."""

    section: Section
    is_end: bool  # of its layer
    rates: Array  # ∂e/∂z outwards, [function, input]


class LitLayers:
    """Each light is weighted by the root of the number of layers that it stands for.

    Args:
        threshold: below which light is dropped.
    """

    def __init__(
        self,
        space: ReducedSpace,
        expansion: Expansion,
        layers: list[LayerField],
        sample: Sample,
        aim: Aim,
        threshold: float,
    ) -> None:
        self._space, self._expansion, self._threshold = space, expansion, threshold
        self._energy, self._aim = expansion.basis.energy_ev, aim
        sections = dict.fromkeys(layer.section for layer in layers)
        self._axial = {section: space.axial_field(section, self._energy) for section in sections}
        self._shapes: dict[Section, Array] = {}  # of the modes, [function, mode]
        copies, self._sides = defaultdict(list), defaultdict[int, list[_Side]](list)
        for layer in layers:
            copies[layer.part].append(layer)
        layers = list(map(_together, copies.values()))
        for layer in layers:
            for end in ends_of(layer):
                rates = self._in_functions(layer, end.outward_slopes).swapaxes(0, 1)
                for z, own in zip(end.z.tolist(), rates):
                    self._sides[place_of(z, aim.reach_nm)].append(
                        _Side(layer.section, end.way > 0, own)
                    )
        self._lit = defaultdict[Section, list[_Lit]](list)
        for layer in layers:
            if lit := self._weighted(layer, sample):
                self._lit[layer.section].append(lit)

    def along_layers(self) -> Iterator[tuple[Array, Array]]:
        """For each layer, rows of potentials and of swirls whose squares add up to its energy."""
        k0, split = wavenumber(self._energy), self._space.split
        for layer, *_ in (lit for each in self._lit.values() for lit in each):
            length = layer.part.length
            depths = np.geomspace(
                min(_SHALLOWEST_NM, length / 8 or 1), length / 2 or _LEAD_PHASE / k0, _DEPTHS
            )
            way = -1 if layer.side == "left" else 1
            z = np.append(depths, length - depths) if length else way * depths
            weights = np.resize(np.gradient(depths), len(z))[:, None, None] ** 0.5
            field, slope = (
                self._in_functions(layer, own * weights).reshape(self._space.order, -1)
                for own in layer.amplitudes(z, None)
            )
            turned = slope[:split] - self._axial[layer.section] @ slope
            yield np.hstack([field[:split], turned / k0]).T, field[split:].T

    def on_faces(self, threshold: float) -> Iterator[tuple[Section, Faces]]:
        for section, each in self._lit.items():
            waves = np.hstack([own for lit in each for own in lit.waves])
            mixing, sizes = principal_mixtures(waves, threshold)
            if not len(sizes):
                continue
            ends = ((lit.layer, end.amplitudes[:, 0]) for lit in each for end in ends_of(lit.layer))
            field = np.hstack([self._in_functions(*end) for end in ends]) @ mixing
            rates, amounts, lengths, start = dict[Section, Array](), [], [], 0
            for lit in each:
                width = lit.waves[0].shape[1]
                amounts.append(np.zeros((2, len(sizes), width), complex))
                lengths += [lit.layer.part.length] * width
                for end, beyond in enumerate(lit.rates):
                    own, start = mixing[start : start + width], start + width
                    amounts[-1][end] = own.conj().T
                    for other, columns in beyond.items():
                        rates[other] = rates.get(other, 0) + columns @ own
            yield (
                section,
                Faces(
                    field=(field, self._axial[section] @ field),
                    rates={other: (own, self._axial[other] @ own) for other, own in rates.items()},
                    sizes=sizes,
                    amounts=np.concatenate(amounts, axis=2),
                    lengths=np.array(lengths),
                    threshold=threshold,
                ),
            )

    def guided(self, threshold: float) -> Iterator[tuple[Section, complex, Array, Array]]:
        """Each lit mode's section, β², e and w. It weighs the more, the farther it travels."""
        k0 = wavenumber(self._energy)
        for section, each in self._lit.items():
            kappa, field, flux = each[0].layer.modes
            powers = np.sqrt(kappa * np.sum(field * flux, axis=0))
            heights = kappa**2 - k0**2 * cladding_eps(section, self._energy)
            travelling = np.abs(heights.imag) < 0.3 * heights.real
            reach, energies = 1 / (np.abs(kappa.imag) + 1e-300), np.zeros(len(kappa))
            for layer, *_ in each:
                squares = np.sum(np.abs([layer.forward, layer.backward]) ** 2, axis=(0, 2, 3))
                energies += squares * np.minimum(layer.part.length + 3 / k0, reach)
            weights = np.abs(powers) * energies**0.5
            for mode in np.flatnonzero(travelling & (weights * k0**0.5 > threshold)):
                own = self._in_functions(each[0].layer, np.eye(len(kappa))[:, [mode]])
                own *= weights[mode] / powers[mode]
                yield section, kappa[mode] ** 2, own, self._axial[section] @ own

    def _weighted(self, layer: LayerField, sample: Sample) -> _Lit | None:
        middles = (layer.starts + layer.part.length / 2).tolist()
        shares = np.array([1.0 if layer.side else sample.share(z) for z in middles])
        if not shares.any():
            return None
        ends, root = ends_of(layer), np.sqrt(self._expansion.p)[:, None, None]
        waves = [
            np.vstack(
                [
                    root * np.tensordot(layer.modes.field, end.amplitudes, 1),
                    np.tensordot(layer.modes.flux, end.outward_slopes, 1) / root,
                ]
            )
            / 2**0.5
            for end in ends
        ]
        if self._aim.evened:
            powers = np.mean(np.sum(np.abs(waves) ** 2, axis=1), axis=0).max(axis=1)
            most = np.inf if self._aim.inside else 1  # the strength of sources means nothing
            shares /= np.clip(np.average(powers, weights=shares), WEAKEST**2, most)
        weights = np.repeat(shares**0.5, layer.forward.shape[2])

        def flat(array: Array) -> Array:
            return array.reshape(len(array), -1)

        mixing = principal_mixtures(flat(np.vstack(waves)) * weights, self._threshold)[0]
        mixing = weights[:, None] * mixing
        if not mixing.size:
            return None
        forward, backward = ((flat(own) @ mixing)[:, None] for own in layer[3:])
        return _Lit(
            layer._replace(starts=layer.starts[:1], forward=forward, backward=backward),
            [flat(own) @ mixing for own in waves],
            [
                {other: flat(own) @ mixing for other, own in self._beyond(layer, end).items()}
                for end in ends
            ],
        )

    def _beyond(self, layer: LayerField, end: End) -> dict[Section, Array]:
        """The rates there, as [function, copy, input]. Beside a cell, the layer's own must do."""
        found = defaultdict[Section, Array](
            lambda: np.zeros((self._space.order, *end.amplitudes.shape[1:]), complex)
        )
        for copy, z in enumerate(end.z.tolist()):
            sides = self._sides[place_of(z, self._aim.reach_nm)]
            side = min(sides, key=lambda side: side.is_end == (end.way > 0))
            found[side.section][:, copy] = side.rates * (1 if side.is_end == (end.way > 0) else -1)
        return found

    def _in_functions(self, layer: LayerField, amplitudes: Array) -> Array:
        """From [mode, ...] to [function, ...]."""
        if layer.section not in self._shapes:
            shapes = self._expansion.in_functions(layer.modes.field)
            self._shapes[layer.section] = shapes[: self._space.order]
        return np.tensordot(self._shapes[layer.section], amplitudes, 1)


def _together(copies: list[LayerField]) -> LayerField:
    return copies[0]._replace(
        starts=np.concatenate([own.starts for own in copies]),
        forward=np.concatenate([own.forward for own in copies], axis=1),
        backward=np.concatenate([own.backward for own in copies], axis=1),
    )
