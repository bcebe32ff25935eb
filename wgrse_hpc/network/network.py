"""A network of chains, and the S-matrix between its pins."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse.csgraph import connected_components

from wgrse_hpc.case.part import Part
from wgrse_hpc.case.pins import Pin
from wgrse_hpc.device.areas import Area
from wgrse_hpc.network.charts import Chart
from wgrse_hpc.units import Array

_DENSE_PORTS = 60  # up to so many, all energies are solved at once
ENTRIES_AT_ONCE = 2**21

Terminal = tuple[int, int]  # the number of a member, and that of one of its chart's ends


@dataclass(frozen=True, eq=False)
class Chain:
    """One distinct part. Its `guides` are those of its chart's ends, each on its own."""

    case: Part
    chart: Chart
    guides: list[Part]


class Member(NamedTuple):
    """A chain as it stands in the layout, turned or mirrored.

    Attributes:
        is_undone: whether it stands there to take away what a cut has added to its two neighbours.
    """

    chain: Chain
    area: Area  # of its cores
    is_mirrored: bool = False
    is_undone: bool = False


class Link(NamedTuple):
    """A straight guide between two terminals. It may have no length."""

    ends: tuple[Terminal, Terminal]
    guide: Part
    length: float = 0.0


@dataclass(frozen=True, eq=False)
class Network:
    """Attributes:
    outlets: for each pin, the straight guide that leads to it; both its ends are one terminal.
    neighbours: as in `Neglect`, for all of the lone guides.
    cuts: where the layout was cut.
    is_simplified: whether it lacks far faces that it could have: of a wafer, or of a wide slab.
    """

    pins: list[Pin]
    members: list[Member]
    outlets: list[Link]
    links: Sequence[Link] = ()
    cuts: Sequence[Pin] = ()
    neighbours: tuple[Array, Array] = (np.empty(0), np.empty(0))
    stray: float = np.inf
    is_simplified: bool = False

    @cached_property
    def chains(self) -> list[Chain]:
        return list(dict.fromkeys(member.chain for member in self.members))

    @cached_property
    def guides(self) -> list[Part]:
        own = (guide for chain in self.chains for guide in chain.guides)
        return list(dict.fromkeys([*own, *(link.guide for link in (*self.outlets, *self.links))]))

    @cached_property
    def firsts(self) -> list[int]:
        """How many terminals come before each member's, and then all."""
        return np.cumsum([0, *(len(member.chain.guides) for member in self.members)]).tolist()

    @property
    def has_a_loop(self) -> bool:
        """Whether light can come round again without being reflected."""
        pairs = np.reshape([[end[0] for end in link.ends] for link in self.links], (-1, 2))
        graph = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), 2 * [len(self.members)])
        return bool(len(pairs) > len(self.members) - connected_components(graph, False)[0])

    def description(self) -> str:
        kinds = Counter(chain.chart.kind for chain in self.chains)
        if len(self.members) == 1:
            return f"one chain: {next(iter(kinds))}"
        distinct = ", ".join(f"{count} × {kind}" for kind, count in kinds.items())
        return (
            f"{len(self.members)} chains, from {len(self.cuts) // 2} cut(s); distinct: {distinct}"
        )

    def weakness(self) -> str | None:
        """What most likely keeps it from a tolerance, unless that is a chain's own matter."""
        if len(self.members) > 1:
            return (
                "The errors of a cell's parts add up, mostly in phase, and a resonance magnifies "
                "them. Radiation from one part to another is estimated, and not followed"
            )
        if self.chains[0].chart.neglect.seams:
            return "Where arms leave at an angle, a little of the junction's radiation comes back"
        return None

    def number(self, terminal: Terminal) -> int:
        return self.firsts[terminal[0]] + terminal[1]


def incoming_waves(blocks: Sequence[Array], partners: Array, factors: Array, lit: Array) -> Array:
    """Solves a = C S a + lit, for the waves that enter all members.

    Args:
        blocks: each member's S, [point, port, port].
        partners: for each port, the one whose outgoing wave comes in at it.
        factors: by which that is multiplied on its way, [point, port].
        lit: [point, port, input].
    """
    count = len(partners)
    if not factors.any():
        return lit
    found = np.empty(lit.shape, complex)
    if count > _DENSE_PORTS:
        for point in range(len(lit)):
            whole = scipy.sparse.block_diag([block[point] for block in blocks], "csr")
            loop = scipy.sparse.diags(factors[point]) @ whole[partners]
            matrix = (scipy.sparse.identity(count) - loop).tocsc()
            found[point] = scipy.sparse.linalg.splu(matrix).solve(lit[point])
        return found
    for some in np.array_split(np.arange(len(lit)), 1 + len(lit) * count**2 // ENTRIES_AT_ONCE):
        loop = round_trip([block[some] for block in blocks], partners, factors[some])
        found[some] = np.linalg.solve(np.eye(count) - loop, lit[some])
    return found


def round_trip(blocks: Sequence[Array], partners: Array, factors: Array) -> Array:
    """C S, as [point, port, port]."""
    whole, first = np.zeros((len(factors), *2 * [len(partners)]), complex), 0
    for block in blocks:
        own = slice(first, first := first + block.shape[1])
        whole[:, own, own] = block
    return factors[:, :, None] * whole[:, partners]
