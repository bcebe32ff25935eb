"""The light in a sample of a device's layers, as coefficients in a reduced space."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.geometry import Chain, Node, Repeat
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import cladding_eps
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.scattering.expansion import Expansion
from wgrse_hpc.scattering.field_solution import LayerField
from wgrse_hpc.units import Array, wavenumber

_EVERY_PERIOD = (
    8  # of a repeat with more, only those at doubling distances from its ends are looked at
)
_DEPTHS = 20  # at which a layer's field is sampled, from each face inwards
_SHALLOWEST_NM = 0.02
_LEAD_PHASE = 10.0  # k0 times the length of a lead whose light counts


class Faces(NamedTuple):
    """The light on some faces of one section's layers, as coefficients [function, face]."""

    field: Array  # e
    axial: Array  # its w
    turned_h: Array  # ∂e/∂z - ∇E_z, as it is on the other side of each face
    guided: list[
        tuple[complex, Array, Array]
    ]  # each lit mode's β², and its e and w by their weight


class LitLayers:
    """The light on the faces of some layers. Each stands for its share of all the `joints`."""

    def __init__(
        self,
        space: ReducedSpace,
        expansion: Expansion,
        layers: list[LayerField],
        joints: int,
        reach_nm: float,
    ) -> None:
        self._space, self._expansion, self._layers = space, expansion, layers
        self._energy, self._reach = expansion.basis.energy_ev, reach_nm
        self._axial = {own.section: space.axial_field(own.section, self._energy) for own in layers}
        self._sides: dict[float, list[tuple[Section, Array, Array, Array]]] = defaultdict(list)
        self._lit: dict[Section, tuple[LayerField, Array]] = {}
        for layer in layers:
            self._take(layer)
        self._share = (joints / len(self._sides)) ** 0.5

    def along_layers(self, evened: bool) -> Iterator[tuple[Array, Array]]:
        """For each layer, rows of potentials and of swirls whose squares add up to its energy. If
        `evened`, the strongest light has unit power."""
        sizes = (
            np.linalg.norm(own[1], axis=0).max() for each in self._sides.values() for own in each
        )
        share = self._share / (max(sizes) / 2**0.5 if evened else 1)
        k0, split = wavenumber(self._energy), self._space.split
        for layer in self._layers:
            length = layer.part.length
            depths = np.geomspace(
                min(_SHALLOWEST_NM, length / 8 or 1), length / 2 or _LEAD_PHASE / k0, _DEPTHS
            )
            z = (
                np.append(depths, length - depths)
                if length
                else depths * (-1 if layer.side == "left" else 1)
            )
            weights = share * np.resize(np.gradient(depths), len(z))[:, None, None] ** 0.5
            shapes = self._in_functions(layer.modes.field)
            field, slope = (
                shapes @ (own * weights).reshape(len(own), -1) for own in layer.amplitudes(z, None)
            )
            turned = slope[:split] - self._axial[layer.section] @ slope
            yield np.hstack([field[:split], turned / k0]).T, field[split:].T

    def on_faces(self, threshold: float, with_cells: bool) -> dict[Section, Faces]:
        """Without what is weaker than the threshold. Beside a cell, a layer's own H must do."""
        gathered = defaultdict(list)
        for sides in self._sides.values():
            for (section, waves, field, _), (other, _, _, turned) in zip(sides, sides[::-1]):
                if section != other or (with_cells and len(sides) == 1):
                    gathered[section].append((waves, field, turned))
        return {
            section: self._faces(section, gathered[section], threshold) for section in self._lit
        }

    def _in_functions(self, amplitudes: Array) -> Array:
        return self._expansion.in_functions(amplitudes)[: self._space.order]

    def _take(self, layer: LayerField) -> None:
        root = np.sqrt(self._expansion.p)[:, None]
        ends = [0.0] if layer.side else [0.0, layer.part.length]
        amplitudes, slopes = layer.amplitudes(np.array(ends), None)
        for end, offset in enumerate(ends):
            for copy_number, start in enumerate(layer.starts.tolist()):
                u, slope = amplitudes[:, end, copy_number], slopes[:, end, copy_number]
                field = layer.modes.field @ u
                waves = np.vstack([root * field, layer.modes.flux @ slope / root])
                turned = self._in_functions(layer.modes.field @ slope)
                turned[: self._space.split] -= self._axial[layer.section] @ turned
                place = round((start + offset) / (1e-12 * self._reach + 1e-6))
                inwards = -1 if end or layer.side == "left" else 1
                waves[len(root) :] *= inwards
                self._sides[place].append(
                    (layer.section, waves, self._in_functions(field), -inwards * turned)
                )
        sizes = np.maximum(
            *(np.abs(own).max(axis=(1, 2)) for own in (layer.forward, layer.backward))
        )
        self._lit[layer.section] = (
            layer,
            np.maximum(sizes, self._lit.get(layer.section, (layer, 0))[1]),
        )

    def _faces(
        self, section: Section, gathered: list[tuple[Array, Array, Array]], threshold: float
    ) -> Faces:
        axial, guided = self._axial[section], list(self._guided(section, threshold))
        if not gathered:
            return Faces(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)), guided)
        waves, field, turned = (np.hstack(column) for column in zip(*gathered))
        # Light that is weak here may be resonant at the next energy.
        weights = self._share / np.maximum(np.linalg.norm(waves, axis=0), 1e-3)
        _, sizes, rows = np.linalg.svd(waves * weights, full_matrices=False)
        mixing = weights[:, None] * rows[sizes > 2 * threshold].conj().T
        return Faces(field @ mixing, axial @ field @ mixing, turned @ mixing, guided)

    def _guided(self, section: Section, threshold: float) -> Iterator[tuple[complex, Array, Array]]:
        """A mode must be the more exact, the farther it travels."""
        (layer, sizes), k0 = self._lit[section], wavenumber(self._energy)
        kappa = layer.modes.kappa
        shapes = self._in_functions(layer.modes.field)
        powers = np.sqrt(kappa * np.sum(layer.modes.field * layer.modes.flux, axis=0))
        cladding = cladding_eps(section, self._energy)
        travelling = (kappa.real**2 > k0**2 * cladding) & (np.abs(kappa.imag) < 0.1 * kappa.real)
        lengths = np.minimum(self._reach + 3 / k0, 1 / (np.abs(kappa.imag) + 1e-300))
        weights = np.minimum(sizes * np.abs(powers), 1) * lengths**0.5
        for mode in np.flatnonzero(travelling & (weights * k0**0.5 > threshold)):
            field = shapes[:, [mode]] * weights[mode] / powers[mode]
            yield kappa[mode] ** 2, field, self._axial[section] @ field


def looked_at(node: Node, start: float) -> Iterator[float]:
    """The z of some joints, among which is every kind of joint that there is."""
    yield from (start, start + node.length)
    if isinstance(node, Chain):
        for item in node.items:
            yield from looked_at(item, start)
            start += item.length
    elif isinstance(node, Repeat):
        doubling = {2**power - 1 for power in range((node.times // 2).bit_length() + 1)}
        some = (
            range(node.times)
            if node.times <= _EVERY_PERIOD
            else doubling | {node.times - 1 - n for n in doubling}
        )
        for number in some:
            yield from looked_at(node.body, start + number * node.body.length)
