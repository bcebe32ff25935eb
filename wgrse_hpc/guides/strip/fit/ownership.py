"""Which rank does what in a fit.

Each segment has one owner, which alone makes its spaces. Neighbouring spans go to the same rank, so
a segment is shared only if there are ranks to spare, or if it is much costlier than the others.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.reduced.joints import Traces, joint_block, traces_of
from wgrse_hpc.guides.strip.reduced.space import FullSpace, Space
from wgrse_hpc.guides.strip.reduced.spans import SpanSolver
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.guides.strip.segments.parts import Joint
from wgrse_hpc.guides.strip.segments.segment import Segment
from wgrse_hpc.scattering.blocks import Block

# Its addressees, a name that all agree on, and its contents.
Letter = tuple[Iterable[int], Hashable, Any]
T = TypeVar("T")
# Work that yields its letters whenever it needs other ranks' results, and is then sent its own.
Steps = Generator[list[Letter], dict[Any, Any], T]


def post(sharing: Sharing, letters: Iterable[Letter]) -> dict[Any, Any]:
    """Collective. Returns the contents of those for this rank, by name."""
    bags: list[dict[Hashable, Any]] = [{} for _ in range(sharing.size)]
    for ranks, name, contents in letters:
        for rank in ranks:
            bags[rank][name] = contents
    return {name: contents for bag in sharing.exchange(bags) for name, contents in bag.items()}


class SharedSpaces:
    """Those of one symmetry class while they are fitted, as one rank has them.

    Attributes:
        spaces: of the segments that this rank works on.
        joints: all their blocks.
        workers: the rank of each piece of work.
    """

    def __init__(
        self,
        full: Mapping[Segment, FullSpace],
        joints: Sequence[Joint],
        make_solver: Callable[[Space, float], SpanSolver],
        is_rough: bool,
        sharing: Sharing,
    ) -> None:
        self.full, self.sharing, self.everyone = full, sharing, range(sharing.size)
        self._all_joints, self._make_solver, self.is_rough = joints, make_solver, is_rough
        self.segments, self.numbers = list(full), {segment: n for n, segment in enumerate(full)}
        self.spaces, self.joints = dict[Segment, Space](), dict[Joint, Block]()
        self.solvers: dict[tuple[Segment, float], SpanSolver] = {}
        self.workers: dict[Hashable, int] = {}
        self._crews: dict[Segment, list[int]] = {}  # the ranks that need a space, its owner first

    def share_out(self, costs: Mapping[tuple[Segment, Hashable], float]) -> None:
        """By the cost of each piece of work, with its segment; in the same order on all ranks."""
        work = sorted(costs, key=lambda item: self.numbers[item[0]])
        crews = defaultdict[Segment, dict[int, None]](dict)
        for rank, run in enumerate(self.sharing.runs([costs[item] for item in work])):
            for segment, name in work[run.start : run.stop]:
                self.workers[name], crews[segment][rank] = rank, None
        self._crews = {segment: [*crews[segment]] or [0] for segment in self.segments}

    def owner(self, segment: Segment) -> int:
        return self._crews[segment][0]

    @property
    def owned(self) -> list[Segment]:
        return [segment for segment in self.segments if self.owner(segment) == self.sharing.rank]

    def does(self, *name: Hashable) -> bool:
        """Whether that piece of work is this rank's."""
        return self.workers[name] == self.sharing.rank

    def solver(self, segment: Segment, energy_ev: float) -> SpanSolver:
        if (segment, energy_ev) not in self.solvers:
            self.solvers[segment, energy_ev] = self._make_solver(self.spaces[segment], energy_ev)
        return self.solvers[segment, energy_ev]

    def leave_single_precision(self) -> bool:
        """For all later spaces. Its round-off grows with a space, and can make a fit diverge.
        Returns whether any may have been in it."""
        was_in_it = self.is_rough or any(own.is_single for own in self.full.values())
        self.is_rough = False
        for own in self.full.values():
            own.is_single = False
        return was_in_it

    def post(self, letters: Iterable[Letter]) -> dict[Any, Any]:
        """Collective."""
        return post(self.sharing, letters)

    def side_by_side(self, works: Sequence[Steps[T]]) -> list[T]:
        """Collective. A rank does its part of a step in all of them before it waits for others.
        Alone, it finishes each in turn, which takes less memory."""
        if self.sharing.size == 1 and len(works) > 1:
            return [self.side_by_side([work])[0] for work in works]
        mail: list[Any] = [None] * len(works)
        results = list[T]()
        while not results:  # all have the same number of steps
            letters = []
            for work, received in zip(works, mail):
                try:
                    letters.append(work.send(received))
                except StopIteration as end:
                    results.append(end.value)
            mail = [*map(self.post, letters)]
        return results

    def gathered(
        self, owned: Mapping[Segment, Any], ranks: Iterable[int] | None = None
    ) -> dict[Segment, Any]:
        """Collective. What the owners have for their segments, on all ranks or on these."""
        found = self.post(
            (ranks or self.everyone, self.numbers[s], each) for s, each in owned.items()
        )
        return {self.segments[number]: found[number] for number in sorted(found)}

    def renew(self, rows: Mapping[Segment, Parts], changed: Iterable[Segment]) -> None:
        """Collective. New spaces for the `changed` segments, from the rows that their owners
        have."""
        changed = set(changed)
        self.spaces = {
            segment: space for segment, space in self.spaces.items() if segment not in changed
        }
        self.solvers = {
            key: solver for key, solver in self.solvers.items() if key[0] not in changed
        }
        self.spaces |= {
            segment: Space(self.full[segment], each, self.is_rough)
            for segment, each in rows.items()
        }
        letters = (
            (
                self._crews[segment][1:],
                self.numbers[segment],
                (each, self.spaces[segment].integrals),
            )
            for segment, each in rows.items()
        )
        for number, (each, integrals) in self.post(letters).items():
            segment = self.segments[number]
            self.spaces[segment] = Space(self.full[segment], each, self.is_rough)
            self.spaces[segment].integrals = integrals
        self._join(changed)

    def _join(self, changed: set[Segment]) -> None:
        """The traces of each right side go to the owner of the left."""

        def traces(joint: Joint, side: int) -> Traces:
            return traces_of(self.spaces[joint.plane(side).segment], joint, side)

        rank, joints = self.sharing.rank, self._all_joints
        stale = [
            (number, self.owner(left.segment), self.owner(right.segment))
            for number, (left, right, _) in enumerate(joints)
            if {left.segment, right.segment} & changed
        ]
        sent = self.post(([a], n, traces(joints[n], 1)) for n, a, b in stale if b == rank != a)
        blocks = (
            (
                self.everyone,
                n,
                joint_block(traces(joints[n], 0), sent.get(n) or traces(joints[n], 1)),
            )
            for n, owner, _ in stale
            if owner == rank
        )
        self.joints |= {joints[number]: block for number, block in self.post(blocks).items()}
