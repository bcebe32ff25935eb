"""A long device over one interval: its segments interpolated, and joined anew at each point."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from wgrse_hpc.accuracy import cost, leads
from wgrse_hpc.accuracy.model import Model
from wgrse_hpc.case.geometry import Chain
from wgrse_hpc.interpolation import chebyshev, reduction, series
from wgrse_hpc.interpolation.segments import open_sides, segments_of
from wgrse_hpc.parallel.team import Arrays, Team
from wgrse_hpc.scattering.blocks import Block, as_block, full_matrix
from wgrse_hpc.scattering.cascade import LayerCascade
from wgrse_hpc.scattering.frame import orthonormal
from wgrse_hpc.scattering.star_kernel import LANES
from wgrse_hpc.scattering.tree import Part, mirrored
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

MOST_BYTES = 2**28
_TRIED = 8  # nodes at which the reduced space is sought
_MOST_NODES = 48
_NOISE = 3e-12
_BATCH_ENTRIES = 2**16  # in one batched matrix, so that a star product stays in the cache


class Surrogate:
    def __init__(self, model: Model, root: Chain, team: Team) -> None:
        self._model, self._root, self._team = model, root, team
        self._leaves = segments_of(root)
        self._take(series.series_among(self._leaves, model.family.walls))
        longest = max(segment.length for segment in self._leaves)
        self._aim = 10**-model.resolution.digits
        # A segment's error recurs in each of its copies.
        self._target = max(self._aim * longest / (3 * model.case.device.body.length), 1e-14)
        index = model.case.device.largest_index(model.high)
        phase_range = wavenumber(model.high - model.low) * index * longest
        self.nodes = _node_count(phase_range, _cutoff_rate(model), self._target)
        self._panels: list[list[chebyshev.Panel]] = []
        self.rank = 0

    @property
    def bytes(self) -> int:
        return 16 * self.nodes * self._model.order**2 * (3 * len(self._segments) + 2)

    @property
    def stars(self) -> int:
        return cost.work_of([self._root], self._model.reference).stars

    @property
    def sample_seconds(self) -> float:
        """Nominal, for one node; with its share of the search for the reduced space."""
        model = self._model
        if not self._series:
            return model.seconds
        work = cost.work_of([segment.body for segment in self._segments], model.reference)
        searching = 2 * _TRIED / self.nodes * self.stars * cost.star_seconds(model.order)
        return 2 * work.seconds(model.order, model.order) + searching

    @phase("interpolate")
    def fit(self) -> bool:
        """Whether the segments proved smooth enough."""
        if not self._resolve_series():
            return False
        while self.nodes <= _MOST_NODES:
            energies = chebyshev.nodes(self._model.low, self._model.high, self.nodes)
            samples = self._team.map(self._sample, energies.tolist())
            (space,) = self._team.broadcast(() if self._team.rank else [self._space(samples)])
            self.rank = space.shape[1]
            self._panels = [
                [chebyshev.Panel.through(energies, matrices) for matrices in block[: 3 - symmetric]]
                for block, symmetric in zip(self._projected(samples, space), self._symmetric)
            ]
            tail = max(panel.tail for panels in self._panels for panel in panels)
            if self._team.from_root(tail <= max(30 * self._target, _NOISE)):
                return True
            self.nodes = math.ceil(1.6 * self.nodes)
        return False

    def s_matrices(self, energies: Array) -> Array:
        """As [energy, out, in]."""

        @phase("interpolate")
        def batch(some: Array) -> Arrays:
            values = iter(chebyshev.all_at([p for panels in self._panels for p in panels], some))
            found = ([next(values) for _ in panels] for panels in self._panels)
            return [self._joined([Block(*(own + own)[:3]) for own in found])]

        size = LANES * max(_BATCH_ENTRIES // self.rank**2 // LANES, 1)
        batches = [energies[start : start + size] for start in range(0, len(energies), size)]
        return np.concatenate([result[0] for result in self._team.map(batch, batches)])

    def _take(self, found: list[series.Series]) -> None:
        self._series = [each for each in found if each.pays]
        self._segments = series.to_solve(self._leaves, self._series)
        # These reflect alike on both sides.
        self._symmetric = [segment == mirrored(segment) for segment in self._segments]
        self._nodes = [each.nodes() for each in self._series]
        self._members: dict[Part, tuple[int, Array]] = {
            member: (number, weights)
            for number, each in enumerate(self._series)
            for member, weights in zip(each.members, each.weights())
        }

    def _resolve_series(self) -> bool:
        """Adds nodes until they suffice at both ends of the interval; False if there is no room."""
        for energy in (self._model.high, self._model.low):
            while self._series:
                if self.bytes > MOST_BYTES:
                    return False
                blocks = dict[Part, Block](zip(self._segments, self._blocks(self._sample(energy))))
                target = max(10 * self._target, _NOISE)
                counts = self._team.from_root(
                    [s.refined(blocks, target).counts for s in self._series]
                )
                if counts == [each.counts for each in self._series]:
                    break
                self._take([s._replace(counts=own) for s, own in zip(self._series, counts)])
        return self.bytes <= MOST_BYTES

    def _block_of(self, blocks: Sequence[Block]) -> Callable[[Part], Block]:
        """Of any leaf, from those of the segments that are solved."""
        solved = dict[Part, Block](zip(self._segments, blocks))
        stacks = [series.stacked([solved[node] for node in nodes]) for nodes in self._nodes]

        def block_of(part: Part) -> Block:
            if part not in self._members:
                return solved[part]
            number, weights = self._members[part]
            return Block(
                *(np.tensordot(weights, m.view(float), 1).view(complex) for m in stacks[number])
            )

        return block_of

    def _joined(self, blocks: Sequence[Block]) -> Array:
        return full_matrix(reduction.joined(self._root, self._block_of(blocks)))

    def _sample(self, energy_ev: float) -> Arrays:
        """Three matrices for each segment, and then the states' vectors and duals."""
        frame = self._model.frame(energy_ev)
        cascade = LayerCascade(frame, [segment.body for segment in self._segments], len(frame.p))
        blocks = [as_block(cascade.piece(segment.body)) for segment in self._segments]
        return [*(matrix for block in blocks for matrix in block), *frame.states[1:]]

    def _blocks(self, sample: Arrays) -> list[Block]:
        return [Block(*sample[start : start + 3]) for start in range(0, len(sample) - 2, 3)]

    def _space(self, samples: list[Arrays]) -> Array:
        """As few fixed functions as reproduce S at the nodes that are tried."""
        model = self._model
        if model.case.solver.guided_only:
            return np.eye(len(samples[0][0]), dtype=complex)
        tried = [samples[index] for index in np.linspace(0, len(samples) - 1, _TRIED).astype(int)]
        blocks = [series.stacked(each) for each in zip(*map(self._blocks, tried))]
        vectors = np.array([sample[-2] for sample in tried])
        exact, waves = reduction.waves(self._root, self._block_of(blocks), vectors)
        mass = model.basis((model.low + model.high) / 2).pencil(model.reference).mass
        assert mass is not None
        functions, weights = reduction.main_directions(waves, mass)
        count = np.count_nonzero(weights > 2.5 * self._aim)
        while True:
            count += count % 2  # the kernel would pad it anyway
            space = orthonormal(functions[:, :count], mass)
            error = np.abs(self._joined(self._projected(tried, space)) - exact).max()
            if error < max(0.2 * self._aim, 1e-11) or count >= len(mass):
                return space
            count += 1 + count // 24

    def _projected(self, samples: list[Arrays], space: Array) -> list[Block]:
        """Each segment at all samples, in coordinates that are smooth in energy, unlike states."""
        projected = []
        for sample in samples:
            change = space  # guided modes are smooth as they are
            if not self._model.case.solver.guided_only:
                change = orthonormal(sample[-1].T @ space, np.eye(len(space))).T
            projected.append(
                [
                    reduction.changed(block, change, open_sides(segment))
                    for segment, block in zip(self._segments, self._blocks(sample))
                ]
            )
        return [Block(*map(np.array, zip(*blocks))) for blocks in zip(*projected)]


def _cutoff_rate(model: Model) -> float:
    """The factor by which each Chebyshev coefficient falls, for the nearest cut-off: there a port's
    decay into the cladding vanishes, about linearly in the energy."""
    decays = [
        [
            np.abs(lead.cladding_rates(face))
            for lead in leads.leads(model.case, energy)
            for face in (0, -1)
        ]
        for energy in (model.low, model.high)
    ]
    low, high = (np.sqrt(np.concatenate(each)) for each in decays)
    return float(np.max(np.abs(high - low) / (high + low), initial=1e-3))


def _node_count(phase_range: float, rate: float, target: float) -> int:
    """Where the Chebyshev coefficients fall below the target: those of the segment's phase
    factors, and those that fall at a fixed `rate`."""
    for count in range(8, _MOST_NODES):
        if count * math.log(phase_range / 2 + 0.4) - math.lgamma(count + 1) < math.log(10 * target):
            break
    return max(count + 1, min(math.ceil(math.log(target) / math.log(rate)) + 2, _MOST_NODES))
