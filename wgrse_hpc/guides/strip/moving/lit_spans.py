"""The light in a sample of each stretch's panels."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.geometry import Chain, Node, Repeat
from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.grid import Fields
from wgrse_hpc.guides.strip.lit_layers import WEAKEST
from wgrse_hpc.guides.strip.moving.condensation import PanelLight
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh
from wgrse_hpc.guides.strip.moving.pieces import Piece, Span
from wgrse_hpc.guides.strip.moving.residuals import residuals
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array, wavenumber

_SHARP = 0.1  # a joint that is sharper is always looked at
_MOST_SHARP, _MOST_OTHERS = 80, 12  # panels of a stretch that are looked at
USUAL_INDEX = 2.5  # a mode of unit power has coefficients whose squares add up to k0 over n_eff


@lru_cache(maxsize=1024)
def sampled_panels(mesh: MovingMesh) -> dict[int, float]:
    """By its number, how many panels each stands for."""
    panels = mesh.panels
    lengths = np.array([panel.end - panel.start for panel in panels])
    joints = np.array([0.0, *(panel.end - panels[0].start for panel in panels)])
    sharp = joints[[True, *(panel.sharpness[1] > _SHARP for panel in panels[:-1]), True]]
    distances = np.abs(np.subtract.outer(joints, sharp)).min(axis=1)
    near = np.minimum(distances[1:], distances[:-1]) < np.minimum(2 * lengths, 100)
    found = {}
    for numbers, most in (
        (np.flatnonzero(near), _MOST_SHARP),
        (np.flatnonzero(~near), _MOST_OTHERS),
    ):
        for group in np.array_split(numbers, min(len(numbers), most)) if len(numbers) else ():
            middle_first = sorted(group.tolist(), key=lambda number: abs(number - group.mean()))
            found[max(middle_first, key=lambda n: round(panels[n].sharpness[1], 6))] = float(
                len(group)
            )
    return {0: 1.0, len(panels) - 1: 1.0} | found


def needed_panels(span: Span) -> list[int]:
    """Those that are sampled, and those beyond their joints."""
    sampled, panels = sampled_panels(span.mesh), span.mesh.panels
    return [
        n for n in span.numbers if n in sampled or (n - 1 in sampled and panels[n].sharpness[0])
    ]


class LitSpan(NamedTuple):
    """The light in the sampled copies of one span, as amounts of a few weighted fields."""

    copies: list[tuple[float, Piece]]  # each with its start
    ends: Array  # weighted, [2 × function, copy, input]
    weight: float
    basis: Array  # the few fields on its ends, [2 × function, column]
    amounts: Array  # [column, copy, input]


class LitSpans:
    """Args:
        evened: whether weak light counts as much as strong, since it may be so at another energy.
        owners: the rank that solved each span, which alone knows its inside.

    Attributes:
        lights: for each span, those of its `needed_panels`, in the columns of its basis.
    """

    def __init__(
        self,
        solution: FieldSolution,
        parts: list[LayerField | CellField],
        body: Node,
        threshold: float,
        evened: bool,
        sharing: Sharing,
        owners: dict[Span, int],
    ) -> None:
        (self.solver,), self.energy_ev = solution.basis.solvers, solution.basis.energy_ev
        self._unit = (2 * wavenumber(self.energy_ev) / USUAL_INDEX) ** 0.5
        self._threshold, uses, found = threshold, _uses(body), defaultdict(list)
        for part in parts:
            if isinstance(part, CellField) and isinstance(part.part, Piece):
                found[part.part.span].append(part)
        self.spans = {span: self._lit(own, uses[span], evened) for span, own in found.items()}
        self.lights = self._shared_lights(sharing, owners)
        self._residuals: dict[tuple[Span, int], list[Fields]] = {}

    def residuals(self, span: Span, number: int) -> list[Fields]:
        """Of one of its panels, as the function of that name gives them."""
        if (span, number) not in self._residuals:
            own, light = self.solver.spaces.stretches[span.mesh], self.lights[span][number]
            self._residuals[span, number] = residuals(
                own, span.mesh.panels[number], light, self.energy_ev
            )
        return self._residuals[span, number]

    def sampled(self, mesh: MovingMesh) -> Iterator[tuple[Span, int, float]]:
        """Each panel of a stretch by its span and number, with how many it stands for."""
        shares = sampled_panels(mesh)
        for span in (span for span in self.spans if span.mesh is mesh):
            yield from ((span, n, shares[n]) for n in span.numbers if n in shares)

    def mixing(self, ends: Array) -> Array:
        """The few mixtures of these weighted columns that matter, [column, mixture]."""
        _, sizes, rows = np.linalg.svd(ends.reshape(len(ends), -1), full_matrices=False)
        return rows[: max(np.count_nonzero(sizes > self._unit * self._threshold), 1)].conj().T

    def _lit(self, parts: list[CellField], uses: int, evened: bool) -> LitSpan:
        copies, each = [], []
        for part in parts:
            assert isinstance(part.part, Piece)
            own = self.solver.own_ends(part.part, part.traces.reshape(2, len(part.traces) // 2, -1))
            each.append(own.reshape(len(own), *part.traces.shape[1:]))
            copies += [(start, part.part) for start in part.starts.tolist()]
        ends = np.concatenate(each, axis=1)
        size = max(np.linalg.norm(ends, axis=0).max() / self._unit, WEAKEST) if evened else 1
        weight = (uses / len(copies)) ** 0.5 / size
        mixing = self.mixing(weight * ends)
        basis = weight * ends.reshape(len(ends), -1) @ mixing
        amounts = mixing.conj().T.reshape(-1, *ends.shape[1:]) / weight
        return LitSpan(copies, weight * ends, weight, basis, amounts)

    def _shared_lights(
        self, sharing: Sharing, owners: dict[Span, int]
    ) -> dict[Span, dict[int, PanelLight]]:
        def own(rank: int) -> list[Array]:
            found = []
            for span in (span for span in self.spans if owners[span] == rank):
                solved, basis = self.solver.known[span], self.spans[span].basis
                lights = self.solver.lights(span, solved, basis, needed_panels(span))
                found += [array for light in lights.values() for array in light]
            return found

        arrays = [iter(each) for each in sharing.map(own, range(sharing.size))]
        return {
            span: {n: PanelLight(*islice(arrays[owners[span]], 2)) for n in needed_panels(span)}
            for span in self.spans
        }


def _uses(node: Node) -> Counter[Span]:
    if isinstance(node, Chain):
        found = Counter[Span]()
        for item in node.items:
            found.update(_uses(item))
        return found
    if isinstance(node, Repeat):
        return Counter({span: node.times * count for span, count in _uses(node.body).items()})
    return Counter([node.span] if isinstance(node, Piece) else [])
