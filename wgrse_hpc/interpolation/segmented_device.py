"""A device as segments: which of them are solved, and how the others follow from those."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial

import numpy as np

from wgrse_hpc import checkpoints
from wgrse_hpc.device.geometry import Chain
from wgrse_hpc.interpolation import reduction, series
from wgrse_hpc.interpolation.segments import segments_of
from wgrse_hpc.model import cost
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import ALONE, Arrays, Team
from wgrse_hpc.scattering.blocks import Block, as_block, full_matrix
from wgrse_hpc.scattering.cascade import LayerCascade
from wgrse_hpc.scattering.tree import Part, Segment, count_uses, mirrored, with_mirror_images
from wgrse_hpc.units import Array

NOISE = 3e-12  # the round-off in a block's entries, below which no tail falls
_MEMBERS_AT_ONCE = 8  # one product for several reads the nodes once


class SegmentedDevice:
    def __init__(self, model: Model, root: Chain) -> None:
        self.model, self.root, self._leaves = model, root, segments_of(root)
        self.longest = max(segment.length for segment in self._leaves)
        self.aim = model.discretisation.accuracy or 10**-model.resolution.digits
        # A segment's error recurs in each of its copies.
        self.target = max(self.aim * self.longest / (3 * model.case.device.body.length), 1e-14)
        self._last: dict[float, Arrays] = {}  # the latest sample
        self._fill = 0.5  # of a block's entries, those between states that reach its ends
        self._take(
            series.series_among(
                self._leaves, model.discretisation.mesh_nodes, model.resolution.level
            )
        )

    @property
    def sample_bytes(self) -> int:
        return int(16 * self.model.order**2 * (3 * self._fill * len(self.solved) + 2))

    @cached_property
    def stars(self) -> int:
        return cost.work_of([self.root], self.model.reference).stars

    @property
    def sample_seconds(self) -> float:
        """Nominal, for one energy."""
        model = self.model
        if not self.series:
            return model.seconds
        return 1.2 * model.seconds_of(self._bodies, model.order)

    @property
    def direct_seconds(self) -> float:
        """Nominal, for `s_matrix`."""
        return self.sample_seconds + 0.4 * self.stars * cost.star_seconds(self.model.order)

    def saves_solves(self, points: float) -> bool:
        """Whether its series pay at so many energies, with the search for their nodes."""
        each = self.direct_seconds + self.sample_seconds / points
        return bool(self.series) and each < self.model.seconds

    def resolve_series(self, team: Team, most_bytes: float) -> bool:
        """Adds nodes until they suffice at both ends of the model's range of energies.

        False if a sample would then need more than `most_bytes`.
        """
        for energy in dict.fromkeys((self.model.high, self.model.low)):
            before: dict[tuple[Part, int], float] = {}
            while self.series and self.sample_bytes <= most_bytes:
                blocks = self.blocks(self.sample(energy))
                self._fill = team.from_root(
                    sum(m.size for block in blocks for m in block)
                    / (3 * len(blocks) * self.model.order**2)
                )
                refined = [self._refined(each, blocks, before) for each in self.series]
                counts = team.from_root(refined)
                if counts == [each.counts for each in self.series]:
                    break
                self._take([each._replace(counts=own) for each, own in zip(self.series, counts)])
        return self.sample_bytes <= most_bytes

    def sample(self, energy_ev: float) -> Arrays:
        """Three matrices for each `solved` segment, and then the states' vectors and duals."""
        if energy_ev not in self._last:
            what = (
                energy_ev,
                [segment.length for segment in self.solved],
                [own.counts for own in self.series],
            )
            make = partial(self._solved_at, energy_ev)
            self._last = {
                energy_ev: checkpoints.recalled(self.model.discretisation.fingerprint, what, make)
            }
        return self._last[energy_ev]

    def _solved_at(self, energy_ev: float) -> Arrays:
        expansion = self.model.expansion(energy_ev)
        cascade = LayerCascade(expansion, self._bodies, len(expansion.p))
        blocks = [as_block(cascade.piece(body)) for body in self._bodies]
        return [*(m for block in blocks for m in block), *expansion.states[1:]]

    def blocks(self, sample: Arrays) -> list[Block]:
        return [Block(*sample[start : start + 3]) for start in range(0, len(sample) - 2, 3)]

    def block_of(self, blocks: Sequence[Block]) -> Callable[[Part], Block]:
        """Of any segment, from those of the `solved` ones."""
        solved = dict[Part, Block](zip(self.solved, blocks))

        def maker(nodes: Sequence[Part], weights: Array) -> Callable[[int], list[Array]]:
            own = series.stacked([solved[node] for node in nodes])
            distinct = own[: 2 if all(map(is_symmetric, nodes)) else 3]

            # Neighbours are asked for in turn, and one product for several reads the nodes once.
            @lru_cache(maxsize=1)
            def several(number: int) -> list[Array]:
                some = weights[number * _MEMBERS_AT_ONCE :][:_MEMBERS_AT_ONCE]
                return [np.tensordot(some, m.view(float), 1).view(complex) for m in distinct]

            return several

        makers = [maker(*own) for own in zip(self._nodes, self._weights)]

        def block_of(part: Part) -> Block:
            if part not in self._members:
                return solved[part]
            number, index = self._members[part]
            several = makers[number](index // _MEMBERS_AT_ONCE)
            return block_from([matrices[index % _MEMBERS_AT_ONCE] for matrices in several])

        return block_of

    def joined(self, blocks: Sequence[Block]) -> Array:
        """S [..., out, in], from the blocks of the `solved` segments."""
        return full_matrix(reduction.joined(self.root, self.block_of(blocks)))

    def s_matrix(self, energy_ev: float, team: Team = ALONE) -> Array:
        """At full rank. The ranks of the team each join some runs of segments."""
        blocks = self.blocks(team.broadcast(() if team.rank else self.sample(energy_ev)))
        if team.size == 1:
            return self.joined(blocks)
        block_of, root = self.block_of(blocks), reduction.in_runs(self.root)
        runs = [part for part in count_uses([root]) if isinstance(part, reduction.Run)]
        pieces = team.map(lambda run: as_block(reduction.joined(run.body, block_of)), runs)
        known: dict[Part, Block] = {run: Block(*piece) for run, piece in zip(runs, pieces)}
        whole = reduction.joined(root, lambda part: known.get(part) or block_of(part))
        return team.broadcast([full_matrix(whole)])[0]

    def _take(self, found: list[series.Series]) -> None:
        self.series = [each for each in found if each.pays]
        self._last = {}
        self.solved: list[Segment] = series.to_solve(self._leaves, self.series)
        self._bodies = with_mirror_images(segment.body for segment in self.solved)
        self._nodes = [each.nodes() for each in self.series]
        self._weights = [each.weights() for each in self.series]
        self._members: dict[Part, tuple[int, int]] = {
            member: (number, index)
            for number, each in enumerate(self.series)
            for index, member in enumerate(each.members)
        }

    def _refined(
        self, each: series.Series, blocks: list[Block], before: dict[tuple[Part, int], float]
    ) -> tuple[int, ...]:
        """Its counts of nodes, raised where they are too few. `before` keeps the errors."""
        solved, nodes, counts = dict[Part, Block](zip(self.solved, blocks)), each.nodes(), []
        own = series.stacked([solved[node] for node in nodes])
        for axis, count in enumerate(each.counts):
            tails = [each.tail(matrices, axis) for matrices in own]
            enough = max(np.abs(t).max(initial=0) for t in tails) <= max(10 * self.target, NOISE)
            if each.has_cells and not enough:
                # Each cell has a mesh of its own, whose error is not smooth along the series, and
                # is large for states that no light reaches. So S itself must tell.
                shorn = dict(zip(nodes, map(Block, *map(np.subtract, own, tails))))
                changed = self.joined(list((solved | shorn).values())) - self.joined(blocks)
                key, error = (each.members[0], axis), float(np.abs(changed).max())
                enough = error < self.aim or before.get(key, np.inf) / 3 < error < 100 * self.aim
                before[key] = error
            counts.append(count if enough else count + 1 + count // 4)
        return tuple(counts)


def is_symmetric(segment: Part) -> bool:
    return segment == mirrored(segment)


def block_from(matrices: Sequence[Array]) -> Block:
    """From all three, or from the first two of a symmetric segment."""
    return Block(*[*matrices, matrices[0]][:3])
