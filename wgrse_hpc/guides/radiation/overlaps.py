"""A direction's amplitude: the overlap, along the face of the endless media, of a field with the
plane wave that comes in against it. Within each layer that integral has a closed form."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.radiation.media import EndlessMedia, PlaneWaves
from wgrse_hpc.scattering.field_solution import CellField, LayerField
from wgrse_hpc.units import Array

_ENTRIES_AT_ONCE = 2**19  # bounds the temporary arrays

# The field on the face for a unit of each forward mode, and of each backward one; both [mode].
OfModes = Callable[[LayerField], tuple[Array, Array]]
# Panel by panel along a cell: Gauss points z, and the weighted field there, [z, copy, input].
AlongCell = Callable[[CellField], Iterable[tuple[Array, Array]]]


class _Ends(NamedTuple):
    """The ends of all layers of one section in one medium, where the integrals are evaluated.

    The waves at a layer's start are negated.
    """

    kappa: Array
    run: int
    z: Array  # [end]
    sums: Array  # [mode, 2 × end × input]: κ (f - b), then f + b, of the two waves on the face


class FaceOverlap:
    """For the light in all `stretches` of a device, and its leads."""

    def __init__(
        self,
        stretches: Sequence[LayerField | CellField],
        media: EndlessMedia,
        of_modes: OfModes,
        along: AlongCell,
    ) -> None:
        self._media = media
        self._groups = _ends((s for s in stretches if isinstance(s, LayerField)), media, of_modes)
        self._samples = _samples((s for s in stretches if isinstance(s, CellField)), media, along)
        self._inputs = self._groups[0].sums.shape[1] // (2 * len(self._groups[0].z))
        sizes = [max(ends.sums.shape) for ends in self._groups]
        sizes += [len(z) for _, z, _ in self._samples]
        self._step = max(_ENTRIES_AT_ONCE // max(sizes), 16)

    def centred(self, directions: Array) -> Array:
        """As [direction, input], with the phase of the device's middle, where it varies least."""
        found = np.zeros((len(directions), self._inputs), complex)
        for some in (slice(i, i + self._step) for i in range(0, len(directions), self._step)):
            waves = self._media.waves(directions[some])
            found[some] = sum(_overlap(ends, waves) for ends in self._groups)
            for run, z, values in self._samples:
                found[some] += sum(wave @ values for wave in waves.at(run, z) if wave is not None)
        return found * self.shift(directions)

    def shift(self, directions: Array) -> Array:
        """From the phase of z = 0 to that of the middle, [direction, 1]."""
        along = self._media.wavenumbers(directions) * np.sin(directions)
        return np.exp(0.5j * along * self._media.length)[:, None]


def _samples(
    stretches: Iterable[CellField], media: EndlessMedia, along: AlongCell
) -> list[tuple[int, Array, Array]]:
    """For each run of one medium: Gauss points on the cells' face, and the weighted field there."""
    groups = defaultdict(list)
    for cell in stretches:
        for z, values in along(cell):
            for copy, run in enumerate(media.run_of(cell.starts + z.mean()).tolist()):
                groups[run].append((cell.starts[copy] + z, values[:, copy]))
    return [
        (run, np.concatenate([z for z, _ in group]), np.vstack([v for _, v in group]))
        for run, group in groups.items()
    ]


def _ends(stretches: Iterable[LayerField], media: EndlessMedia, of_modes: OfModes) -> list[_Ends]:
    groups = defaultdict(list)
    kappas: dict[tuple[bytes, int], Array] = {}
    for stretch in stretches:
        kappa, length = stretch.modes.kappa, stretch.part.length
        ahead, back = (factors[:, None, None] for factors in of_modes(stretch))
        forward, backward = ahead * stretch.forward, back * stretch.backward
        delay = np.exp(1j * kappa * length)[:, None, None]
        ends = [
            (stretch.starts, -forward, -backward * delay),
            (stretch.starts + length, forward * delay, backward),
        ]
        runs = media.run_of(stretch.inside(stretch.starts))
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
