"""The light in a sample of each stretch's panels, and on the faces where two spaces meet."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.geometry import Chain, Node, Repeat
from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.grid import Fields
from wgrse_hpc.guides.strip.moving.condensation import PanelLight
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh, PlacedGrid
from wgrse_hpc.guides.strip.moving.pieces import Piece, Span
from wgrse_hpc.guides.strip.moving.residuals import residuals
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array, wavenumber

_SHARP = 0.1  # a joint that is sharper is always looked at
_MOST_SHARP, _MOST_OTHERS = 80, 12  # panels of a stretch that are looked at
_USUAL_INDEX = 2.5  # a mode of unit power has coefficients whose squares add up to k0 over n_eff
_WEAKEST = 1e-3  # of the light that is taken to resonate at another energy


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
    for numbers, most in ((np.flatnonzero(near), _MOST_SHARP), (np.flatnonzero(~near), _MOST_OTHERS)):
        for group in np.array_split(numbers, min(len(numbers), most)) if len(numbers) else ():
            middle_first = sorted(group.tolist(), key=lambda number: abs(number - group.mean()))
            found[max(middle_first, key=lambda n: round(panels[n].sharpness[1], 6))] = float(len(group))
    return {0: 1.0, len(panels) - 1: 1.0} | found


def needed_panels(span: Span) -> list[int]:
    """Those that are sampled, and those beyond their joints."""
    sampled, panels = sampled_panels(span.mesh), span.mesh.panels
    return [n for n in span.numbers if n in sampled or (n - 1 in sampled and panels[n].sharpness[0])]


class Side(NamedTuple):
    """One side of a face. Both functions take amounts of its `columns`."""

    mesh: MovingMesh | None  # None for the uniform layers
    place: tuple[int, float]  # the course and the z, in a stretch
    is_outer: bool  # whether it is the end of a cell
    grids: PlacedGrid
    trace: Callable[[Array], Fields]  # e, on the placed grid
    flux: Callable[[Array], Fields]  # the loads that H exerts there


class LitSpans:
    """Args:
    evened: whether weak light counts as much as strong, since it may be so at another energy.

    Attributes:
        lights: for each span, those of its `needed_panels`, in a few weighted columns.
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
        (self._solver,), self._energy = solution.basis.solvers, solution.basis.energy_ev
        self._solution, self._threshold, self._reach = solution, threshold, body.length
        self._layers = [part for part in parts if isinstance(part, LayerField)]
        self._ends: dict[Span, Array] = {}  # [2 × function, copy, input]
        self._copies: dict[Span, list[tuple[float, Piece]]] = defaultdict(list)
        found = defaultdict(list)
        for part in parts:
            if isinstance(part, CellField) and isinstance(piece := part.part, Piece):
                ends = self._solver.own_ends(piece, part.traces.reshape(2, len(part.traces) // 2, -1))
                found[piece.span].append(ends.reshape(len(ends), *part.traces.shape[1:]))
                self._copies[piece.span] += [(start, piece) for start in part.starts.tolist()]
        uses, unit = _uses(body), (2 * wavenumber(self._energy) / _USUAL_INDEX) ** 0.5
        self._weights, self._amounts, self._bases = {}, {}, {}
        for span, own in found.items():
            self._ends[span] = ends = np.concatenate(own, axis=1)
            size = max(np.linalg.norm(ends, axis=0).max() / unit, _WEAKEST) if evened else 1
            self._weights[span] = weight = (uses[span] / ends.shape[1]) ** 0.5 / size
            left, sizes, right = np.linalg.svd(weight * ends.reshape(len(ends), -1), full_matrices=False)
            kept = max(np.count_nonzero(sizes > unit * threshold), 1)
            self._bases[span] = left[:, :kept] * sizes[:kept]
            self._amounts[span] = right[:kept].reshape(kept, *ends.shape[1:]) / weight
        self._unit, self.lights = unit, self._shared_lights(sharing, owners)
        self.residuals = cache(self._residuals)

    def _shared_lights(self, sharing: Sharing, owners: dict[Span, int]) -> dict[Span, dict[int, PanelLight]]:
        """Only the rank that solved a span knows its inside."""

        def own(rank: int) -> list[Array]:
            found = []
            for span, basis in self._bases.items():
                if owners[span] == rank:
                    lights = self._solver.lights(span, self._solver.known[span], basis, needed_panels(span))
                    found += [array for light in lights.values() for array in light]
            return found

        arrays = [iter(each) for each in sharing.map(own, range(sharing.size))]
        return {
            span: {n: PanelLight(next(arrays[owners[span]]), next(arrays[owners[span]])) for n in needed_panels(span)}
            for span in self._bases
        }

    def _residuals(self, span: Span, number: int) -> list[Fields]:
        own, panel = self._solver.spaces.stretches[span.mesh], span.mesh.panels[number]
        return residuals(own, panel, self.lights[span][number], self._energy)

    def faces(self) -> Iterator[tuple[tuple[Side, Array], tuple[Side, Array]]]:
        """Where two spaces meet: each side with its amounts, for some weighted lights."""
        at_place = defaultdict(list)
        for span, copies in self._copies.items():
            for copy, (start, piece) in enumerate(copies):
                for end in (0, 1):
                    if (span.numbers.start == 0, span.numbers.stop == len(span.mesh.panels))[end]:
                        place = start + piece.length * (end != (piece.way < 0))
                        at_place[self._rounded(place)].append(((span, end), self._amounts[span][:, copy], copy))
        for layer in self._layers:
            ends = [0.0] if layer.side else [0.0, layer.part.length]
            amplitudes, slopes = layer.amplitudes(np.array(ends), None)
            for end, offset in enumerate(ends):
                outwards = 1 if end or layer.side == "left" else -1
                for copy, start in enumerate(layer.starts.tolist()):
                    if (place := self._rounded(start + offset)) in at_place:
                        both = amplitudes[:, end, copy], outwards * slopes[:, end, copy]
                        own = [self._solution.expansion.in_functions(layer.modes.field @ u)[: self._solver.spaces.common.order] for u in both]
                        at_place[place].append((layer.section, np.vstack(own), copy))
        alike = defaultdict(list)
        for sides in at_place.values():
            if len(sides) == 2:
                alike[sides[0][0], sides[1][0]].append((sides[0][1], sides[1][1], sides[0][2]))
        for (first, second), lit in alike.items():
            span, (own, other, copies) = first[0], zip(*lit)
            measure = self._weights[span] * self._ends[span][:, list(copies)].reshape(len(self._ends[span]), -1)
            _, sizes, rows = np.linalg.svd(measure, full_matrices=False)
            mixing = self._weights[span] * rows[: max(np.count_nonzero(sizes > self._unit * self._threshold), 1)].conj().T
            yield (self._side(first), np.hstack(own) @ mixing), (self._side(second), np.hstack(other) @ mixing)

    def _rounded(self, z: float) -> int:
        return round(z / (1e-12 * self._reach + 1e-5) + 0.123)

    def _side(self, key) -> Side:
        spaces = self._solver.spaces
        if not isinstance(key[0], Span):
            common, axial = spaces.common, spaces.common.axial_field(key, self._energy)

            def flux(amounts: Array) -> Fields:
                slope = amounts[common.order :]
                return common.grid.b_form(key, self._energy, common.fields(slope, axial @ slope))

            def trace(amounts: Array) -> Fields:
                return common.fields(amounts[: common.order], 0 * amounts[: common.split])

            return Side(None, (0, 0.0), False, PlacedGrid(common.grid, common.grid), trace, flux)
        span, end = key
        space = spaces.stretches[span.mesh].space
        grids = span.mesh.grid_at(*span.place(end), space.grid.parity)
        own = np.split(self._bases[span], 2)[end]
        traces = grids.scaled(space.fields(own, 0 * own[: space.split]), 1)
        fluxes = grids.scaled(self.residuals(span, span.numbers[-end])[2 * end], -1)
        return Side(span.mesh, span.place(end), not span.joints[end], grids, traces.mixed, fluxes.mixed)


def _uses(node: Node) -> Counter[Span]:
    if isinstance(node, Chain):
        found = Counter[Span]()
        for item in node.items:
            found.update(_uses(item))
        return found
    if isinstance(node, Repeat):
        return Counter({span: node.times * count for span, count in _uses(node.body).items()})
    return Counter([node.span] if isinstance(node, Piece) else [])
