"""The light in the row of spans of one symmetry class, from its ports or from sources."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.geometry import Chain
from wgrse_hpc.guides.strip.fit.excitation import block_of_tree, junction
from wgrse_hpc.guides.strip.light.sources import Placed, Source, SpanLoads
from wgrse_hpc.guides.strip.reduced.panels import PanelLight
from wgrse_hpc.guides.strip.reduced.space import LocalModes, Space
from wgrse_hpc.guides.strip.reduced.spaces import ClassSolver
from wgrse_hpc.guides.strip.reduced.spans import Drive, Emission, reactions, turned, waves_in
from wgrse_hpc.guides.strip.segments.parts import Link, Span
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.scattering.blocks import flipped
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.scattering.layers import lead_waves
from wgrse_hpc.units import Array


class LeadEnd(NamedTuple):
    """Where the row ends, and an endless lead goes on."""

    plane: Plane
    space: Space
    modes: LocalModes
    ports: Array  # the modes' amplitudes there, for a unit that comes in, [mode, port]
    z: float


class Driven(NamedTuple):
    """One span with its loads."""

    drive: Drive
    amounts: Array  # [pattern, copy, source]


class RowLight(NamedTuple):
    entering: list[Array]  # each block of the row, the leads' included, [2 × function, column]
    driven: dict[Span, Driven]
    inputs: Array  # the ports' amplitudes, [port, column]


class LitRow:
    """Args:
    start: the z of the row's first link.
    ports: for each lead, its modes' κ, and their fields [function, mode] and amplitudes
        [mode, port] on the device's own face.
    """

    def __init__(
        self,
        solver: ClassSolver,
        row: Chain[Any],
        start: float,
        length: float,
        ports: Sequence[tuple[Array, Array, Array]],
    ) -> None:
        self.solver, self.parity = solver, solver.spaces.parity
        starts = [*accumulate((node.length for node in row.items), initial=start)]
        self.copies = defaultdict[Span, dict[int, Placed]](dict)  # by the number of their blocks
        for number, (node, z) in enumerate(zip(row.items, starts), 1):
            if isinstance(node, Link) and isinstance(node.part, Span):
                self.copies[node.part][number] = Placed(z, node.flipped)
        self.stubs = [
            (row.items[-side].part, Placed(starts[-2 * side], row.items[-side].flipped))
            for side in (0, 1)
        ]
        self.ends, blocks = list[LeadEnd](), []
        modes_of = cache(
            lambda space, interval: space.modes(
                Plane(space.full.segment, interval, 0.0), solver.energy_ev
            )
        )
        for side, (kappa, fields, amplitudes) in enumerate(ports):
            plane, z = row.items[-side].plane(side), starts[-side]
            space = solver.spaces.spaces[plane.segment]
            modes, beyond = modes_of(space, plane.interval), abs(z - side * length)
            own = modes.duals.T @ (fields * np.exp(-1j * kappa * beyond)) @ amplitudes
            self.ends.append(LeadEnd(plane, space, modes, own, z))
            blocks.append(junction(modes, (modes.duals * modes.kappa) @ own))
        whole = block_of_tree(solver.block)
        self._blocks = [blocks[0], *map(whole, row.items), flipped(blocks[1])]

    @cached_property
    def of_ports(self) -> RowLight:
        return self._light(np.eye(sum(end.ports.shape[1] for end in self.ends)), {})

    def driven(self, sources: Sequence[Source]) -> dict[Span, Driven]:
        found = {}
        for span, copies in self.copies.items():
            if any(s.touches(own.start, span.length) for s in sources for own in copies.values()):
                solved, space = self.solver.solved(span), self.solver.spaces.spaces[span.segment]
                loads = SpanLoads(sources, span, solved.panels, [*copies.values()], space.full.grid)
                found[span] = Driven(solved.driven(loads.reduced(space)), loads.amounts)
        return found

    def into_ports(self, driven: dict[Span, Driven]) -> Array:
        """By reciprocity, as [source, port]."""
        entering = self.of_ports.entering
        return sum(own.waves.T @ entering[number] for number, own in self._emitted(driven).items())  # type: ignore[return-value]

    def of_sources(self, driven: dict[Span, Driven]) -> RowLight:
        count = next(iter(driven.values())).amounts.shape[2]
        return self._light(np.zeros((sum(end.ports.shape[1] for end in self.ends), count)), driven)

    @property
    def mirrors(self) -> list[float | None]:
        """The place of any mirror plane along x, and along y."""
        return [axis.plane for axis in self.ends[0].plane.segment.axes]

    def of_ports_and(self, sources: Sequence[Source]) -> RowLight:
        """With a column for each port, and then for each source."""
        ports, mirrors = len(self.of_ports.inputs), self.mirrors
        own = [n for n, source in enumerate(sources) if self.parity in source.parities(mirrors)]
        columns = np.eye(ports + len(sources))
        driven = {
            span: Driven(drive, amounts @ columns[ports:][own])
            for span, (drive, amounts) in self.driven([sources[n] for n in own]).items()
        }
        return self._light(columns[:ports], driven)

    def reactions(self, light: RowLight) -> Array:
        """∫ J·E between its sources, [source, source]."""
        return reactions(self._emitted(light.driven), light.entering)

    def in_spans(self, light: RowLight) -> Iterator[tuple[Span, list[Placed], list[PanelLight]]]:
        """Each with its copies, and its light for each of those and each column in turn."""
        for span, copies in self.copies.items():
            waves = np.hstack([turned(light.entering[n], own.flipped) for n, own in copies.items()])
            drive, amounts = light.driven.get(span, (None, np.zeros((1, 0))))
            lights = self.solver.solved(span).light(waves, drive, amounts.reshape(len(amounts), -1))
            yield span, [*copies.values()], lights

    def in_leads(self, light: RowLight) -> Iterator[tuple[LeadEnd, Array, Array]]:
        """The modes' amplitudes that come in, and those that leave; each [mode, column]."""
        inputs = np.split(light.inputs, [self.ends[0].ports.shape[1]])
        for side, (end, own) in enumerate(zip(self.ends, inputs)):
            order, entering = end.space.order, light.entering
            waves = (
                entering[-1][:order] + entering[-2][-order:]
                if side
                else entering[0][-order:] + entering[1][:order]
            )
            yield end, end.ports @ own, end.modes.duals.T @ waves - end.ports @ own

    def _emitted(self, driven: dict[Span, Driven]) -> dict[int, Emission]:
        return {
            number: drive.emission(amounts[:, copy], placed.flipped)
            for span, (drive, amounts) in driven.items()
            for copy, (number, placed) in enumerate(self.copies[span].items())
            if amounts[:, copy].any()
        }

    def _light(self, inputs: Array, driven: dict[Span, Driven]) -> RowLight:
        emitted = {number: own.waves for number, own in self._emitted(driven).items()}
        left, right = np.split(inputs, [self.ends[0].ports.shape[1]])
        return RowLight(waves_in(self._blocks, left, right, {}, emitted)[0], driven, inputs)


def lit_rows(solution: FieldSolution, row: tuple[Chain[Any], float], length: float) -> list[LitRow]:
    """One for each class. The `solution` gives the ports their shapes and their signs."""
    basis, expansion, leads, found = solution.basis, solution.expansion, [], []
    for section in solution.leads:
        modes = solution.modes(section)
        chosen, waves, _ = lead_waves(expansion, section, modes)
        fields = expansion.in_functions(modes.field[:, chosen])
        leads.append((basis.layers[section], modes.kappa[chosen], fields, waves))
    for solver, place in zip(basis.solvers, basis.places):
        own = [(k, solver.spaces.in_functions(at, e[place]), a) for at, k, e, a in leads]
        found.append(LitRow(solver, row[0], row[1], length, own))
    return found
