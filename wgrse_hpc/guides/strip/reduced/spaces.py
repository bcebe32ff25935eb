"""All reduced spaces of one symmetry class, in the coordinates that the cascade uses.

Every block of the cascade has the same `order`, so smaller spaces are padded with coordinates that
nothing feels.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import reduce

import numpy as np
import scipy.linalg

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.reduced.panels import PanelLight
from wgrse_hpc.guides.strip.reduced.space import Space, modes_of, symmetric_solve, undamped_count
from wgrse_hpc.guides.strip.reduced.spans import SolvedSpan, SpanSolver, lagrange, turned, waves_in
from wgrse_hpc.guides.strip.segments.parts import Joint, Link, Piece, Span
from wgrse_hpc.guides.strip.segments.segment import Plane, Segment
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.scattering.blocks import Block, as_block, flipped, full_matrix, star
from wgrse_hpc.units import Array

_KEPT_SPANS = 12  # with their insides
_SPARE_DECAYS = 2.0, 3.0  # of the padding's states, over k; all distinct, and soon dead


class ClassSpaces:
    """Attributes:
    embeddings: for some planes, from the cascade's coordinates to the functions and then the
        padding; see `match`. By default they are the same. A still mesh has one, by its segment.
    solved: the spans that the fit has solved, by their segment and their energy.
    nodes: for a segment of short spans, the solvers at a few energies, which serve all.
    sources: loads that would light any resonance, [coordinate, source].
    """

    def __init__(
        self,
        spaces: Mapping[Segment, Space],
        joints: Mapping[Joint, Block],
        make_solver: Callable[[Space, float], SpanSolver],
    ) -> None:
        self.spaces, self.joints, self.make_solver = spaces, joints, make_solver
        self.parity = next(iter(spaces.values())).full.parity
        self.order = max(space.order for space in spaces.values())
        self.embeddings: dict[Plane | Segment, Array] = {}
        self.solved: dict[tuple[Segment, float], dict[Span, Block]] = {}
        self.nodes: dict[Segment, list[SpanSolver]] = {}
        self.sources = np.zeros((self.order, 0))

    def embedding(self, plane: Plane) -> Array | None:
        return self.embeddings.get(plane, self.embeddings.get(plane.segment))

    def in_functions(self, plane: Plane, coordinates: Array) -> Array:
        """From [coordinate, column] to [function, column]."""
        order, embedding = self.spaces[plane.segment].order, self.embedding(plane)
        return coordinates[:order] if embedding is None else embedding[:order] @ coordinates

    def pencil(self, plane: Plane, energy_ev: float) -> Pencil:
        space = self.spaces[plane.segment]
        decays = np.linspace(*_SPARE_DECAYS, self.order - space.order) * space.full.k
        padding = np.diag(-decays), np.diag(1 / decays)
        both = map(scipy.linalg.block_diag, space.pencil(plane, energy_ev), padding)
        embedding = self.embedding(plane)
        return Pencil(
            *(matrix if embedding is None else embedding.T @ matrix @ embedding for matrix in both)
        )

    def match(
        self,
        planes: Sequence[Plane],
        layers: Mapping[Section, Plane],
        reference: Section,
        energy_ev: float,
        sharing: Sharing,
    ) -> None:
        """Collective. Pairs the modes on each of these planes with the reference guide's states.
        Each piece then hardly reflects, so its S-matrix is as smooth in energy as can be."""
        home = layers[reference]
        still = {plane.segment: plane for plane in [*layers.values()][::-1]}
        wanted = {
            (plane.segment if plane.segment in still else plane): plane for plane in planes
        } | still
        del wanted[home.segment]
        k = self.spaces[home.segment].full.k
        p, _, duals = sharing.from_root(modes_of(self.pencil(home, energy_ev), k))
        waves = np.sqrt(p)[:, None] * duals.T

        def embedding(plane: Plane) -> list[Array]:
            kappa, fields, _ = self.spaces[plane.segment].modes(plane, energy_ev)
            on_waves = fields / np.sqrt(kappa) @ waves[: len(kappa)]
            return [np.vstack([on_waves, waves[len(kappa) :]]), np.full(1, undamped_count(kappa))]

        found = sharing.map(embedding, [*wanted.values()])
        self.embeddings = {key: result[0] for key, result in zip(wanted, found)}
        count = max([undamped_count(p), *(int(result[1][0]) for result in found)])
        self.sources = waves[:count].T


class ClassSolver:
    """The pieces of one class at one energy."""

    def __init__(self, spaces: ClassSpaces, energy_ev: float) -> None:
        self.spaces, self.energy_ev, self._solvers = spaces, energy_ev, dict[Segment, SpanSolver]()
        self._solved: dict[Span, SolvedSpan] = {}

    def weak_form(self, piece: Piece) -> Array:
        """On the coordinates of its start, and then of its end."""
        order = self.spaces.order
        block = joined(map(self.block, piece.links))
        s_matrix, identity = full_matrix(block), np.eye(len(block.left) + len(block.right))
        matrix = -1j * np.eye(2 * order)
        used = np.r_[: len(block.left), order : order + len(block.right)]
        matrix[np.ix_(used, used)] = 1j * identity + symmetric_solve(
            s_matrix + identity, -2j * identity
        )
        for end, plane in zip((slice(order), slice(order, None)), piece.planes):
            if (embedding := self.spaces.embedding(plane)) is not None:
                matrix[end] = embedding.T @ matrix[end]
                matrix[:, end] = matrix[:, end] @ embedding
        return matrix

    def light(
        self, piece: Piece, traces: Array, wanted: Collection[int]
    ) -> Iterator[tuple[int, list[PanelLight]]]:
        """In those of its links, for the field on its two ends, [end, coordinate, column]."""
        blocks = list(map(self.block, piece.links))
        s_matrix = full_matrix(joined(blocks))
        fields = np.vstack([*map(self.spaces.in_functions, piece.planes, traces)])
        incoming = np.linalg.solve(s_matrix + np.eye(len(s_matrix)), fields)
        entering = waves_in(
            blocks, incoming[: len(blocks[0].left)], incoming[len(blocks[0].left) :], {}
        )[0]
        for number in wanted:
            span, is_flipped = piece.links[number]
            assert isinstance(span, Span)
            yield number, self.solved(span).light(turned(entering[number], is_flipped))

    def solved(self, span: Span) -> SolvedSpan:
        if span not in self._solved:
            self._solved = dict([*self._solved.items()][-_KEPT_SPANS:])
            self._solved[span] = self._solver(span.segment).solved(span)
        return self._solved[span]

    def block(self, link: Link) -> Block:
        if isinstance(link.part, Joint):
            return oriented(link, self.spaces.joints[link.part])
        return oriented(link, self._solver(link.part.segment).block(link.part))

    def _solver(self, segment: Segment) -> SpanSolver:
        if segment not in self._solvers:
            solver = self.spaces.make_solver(self.spaces.spaces[segment], self.energy_ev)
            solver.known |= self.spaces.solved.get((segment, self.energy_ev), {})
            if nodes := self.spaces.nodes.get(segment):
                energies = np.array([self.energy_ev, *(node.energy_ev for node in nodes)])
                t = (energies - energies[1:].mean()) / np.ptp(energies[1:])
                solver.nodes = [*zip(lagrange(t[1:], t[:1])[0], nodes)]
            self._solvers[segment] = solver
        return self._solvers[segment]


def oriented(link: Link, block: Block) -> Block:
    return flipped(block) if link.flipped else block


def joined(blocks: Iterable[Block]) -> Block:
    return reduce(lambda first, second: as_block(star(first, second)), blocks)
