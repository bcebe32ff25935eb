"""A device's segments at some energies, in the few functions that carry its light."""

from collections.abc import Iterator

import numpy as np

from wgrse_hpc import memory
from wgrse_hpc.interpolation import reduction, series
from wgrse_hpc.interpolation.segmented_device import SegmentedDevice
from wgrse_hpc.interpolation.segments import open_sides
from wgrse_hpc.modal.pencil import orthonormal
from wgrse_hpc.model import cost
from wgrse_hpc.parallel.team import Arrays, Team
from wgrse_hpc.scattering.blocks import Block
from wgrse_hpc.scattering.star_kernel import LANES
from wgrse_hpc.units import Array

FEWEST_TRIED = 2  # both ends of the interval
_MANY_STARS = 100  # joints, which show enough waves at fewer nodes
_CAREFUL_FUNCTIONS = 12  # are added a few at a time; past them the steps double
_ROUND_OFF = 3e-14  # of S, for each unit of power inside the device
_MOST_PIECES_KEPT = 60  # while the waves between them are found


class ReducedSegments:
    """At so many `nodes`. The functions are sought at a few of them, which are called tried.

    If the samples do not all fit in memory, only those are held.
    """

    def __init__(self, device: SegmentedDevice, nodes: int) -> None:
        self._device, self._model, self._nodes = device, device.model, nodes
        fitting = memory.SEGMENT_SAMPLES // device.sample_bytes
        # Many joints show enough waves at fewer nodes.
        is_dear = not device.model.kind.economy.searches_together
        usual = LANES * (1 if device.stars > _MANY_STARS or is_dear else 2)
        self._tried = max(min(usual, fitting), FEWEST_TRIED)
        self._holds_all = nodes <= fitting
        pieces = min(device.stars + len(device.solved), _MOST_PIECES_KEPT)
        each = 32 * pieces * device.model.order**2
        together = self._tried * each <= memory.SEGMENT_SAMPLES and not is_dear
        self._at_once = self._tried if together else 1  # one at a time, ranks can share them
        self.search_bytes = self._at_once * each
        self.sample_bytes = (nodes if self._holds_all else self._tried) * device.sample_bytes

    @property
    def seconds(self) -> float:
        """Nominal."""
        searching = self._tried * self._device.stars * cost.star_seconds(self._model.order)
        return self._nodes * self._device.sample_seconds + searching

    def at(self, energies: Array, team: Team) -> tuple[list[Block], int]:
        """The `solved` segments, as [energy, function, function], and the number of functions."""
        sample = self._device.sample
        chosen = np.linspace(0, len(energies) - 1, self._tried).astype(int)
        first = [*range(len(energies))] if self._holds_all else [*dict.fromkeys(chosen.tolist())]
        held = dict(zip(first, team.map(sample, energies[first].tolist())))
        space = self._space([held[index] for index in chosen], team)
        found = {index: self._projected(held.pop(index), space) for index in first}
        rest = [index for index in range(len(energies)) if index not in found]
        found |= zip(
            rest, team.map(lambda e: self._projected(sample(e), space), energies[rest].tolist())
        )
        projected = [found[index] for index in range(len(energies))]
        return self._together(projected), space.shape[1]

    def _space(self, tried: list[Arrays], team: Team) -> Array:
        """As few fixed functions as reproduce S in these samples, as [function, new function]."""
        if self._model.case.solver.guided_only:
            return np.eye(len(tried[0][0]), dtype=complex)
        groups = [tried[i : i + self._at_once] for i in range(0, len(tried), self._at_once)]
        found = team.map(self._waves, groups)
        return team.broadcast(() if team.rank else [self._fewest(tried, *zip(*found))])[0]

    def _fewest(self, tried: list[Arrays], exact: Arrays, waves: Arrays, power: Arrays) -> Array:
        model, device = self._model, self._device
        mass = model.basis((model.low + model.high) / 2).pencil(model.reference).mass
        assert mass is not None
        share = model.kind.economy.reduction_share  # a band's edge between the nodes magnifies it
        # On a sharp resonance, more functions cannot get below the round-off that it magnifies.
        allowed = np.maximum(max(share * device.aim, 1e-11), _ROUND_OFF * np.concatenate(power))
        for functions in self._candidates(np.hstack(waves), mass, *tried[len(tried) // 2][-2:]):
            space = orthonormal(functions, mass)
            found = device.joined(self._together([self._projected(each, space) for each in tried]))
            if np.all(np.abs(found - np.concatenate(exact)) < allowed[:, None, None]):
                break
        return space

    def _candidates(
        self, waves: Array, mass: Array, states: Array, duals: Array
    ) -> Iterator[Array]:
        """Ever more functions, [function, new function], and at last all.

        Complex ones are the fewest. But they need not keep a segment passive, and along a great
        many segments that can show. Real mixtures of the states do keep it so.
        """
        functions, weights = reduction.principal_components(waves, mass)
        count = first = np.count_nonzero(weights > 2.5 * self._device.aim)
        is_real = False
        while count < len(mass):
            if count > 2 * first + _CAREFUL_FUNCTIONS and not is_real:
                functions, is_real = states @ reduction.real_components(duals.T @ waves), True
            count += count % 2  # the kernel would pad it anyway
            yield functions[:, :count]
            count += 1 + max(count // 24, count - first - _CAREFUL_FUNCTIONS)
        yield functions

    def _waves(self, samples: list[Arrays]) -> tuple[Array, Array, Array]:
        device = self._device
        blocks = [series.stacked(each) for each in zip(*map(device.blocks, samples))]
        vectors = np.array([sample[-2] for sample in samples])
        return reduction.waves(device.root, device.block_of(blocks), vectors)

    def _projected(self, sample: Arrays, space: Array) -> Arrays:
        """Three matrices for each segment, in coordinates that, unlike states, are smooth."""
        change = space  # guided modes are smooth as they are
        if not self._model.case.solver.guided_only:
            change = orthonormal(sample[-1].T @ space, np.eye(len(space))).T
        return [
            matrix
            for segment, block in zip(self._device.solved, self._device.blocks(sample))
            for matrix in reduction.changed(block, change, open_sides(segment))
        ]

    def _together(self, projected: list[Arrays]) -> list[Block]:
        return self._device.blocks([np.array(each) for each in zip(*projected)])
