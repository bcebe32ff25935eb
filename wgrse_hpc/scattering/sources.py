"""Currents at chosen places in a device: dipoles, and the sheets that send in beams.

By reciprocity a current is a way to measure the field, so a `Sampler` describes it. Each gets a
channel in every block, as the patterns of `probes` do.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Chain, Repeat, Uniform
from wgrse_hpc.device.sections import Section
from wgrse_hpc.scattering.blocks import Piece, Propagation, as_block
from wgrse_hpc.scattering.cells import SolvedCell
from wgrse_hpc.scattering.field_grid import Sampler
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.scattering.interior import IncomingWaves
from wgrse_hpc.scattering.probes import with_channels, with_sources
from wgrse_hpc.scattering.tree import Lead
from wgrse_hpc.units import Array


class PointSampler(ABC):
    """Measures a few components of the field at one place `x` across the guide."""

    x: float
    points: int

    @abstractmethod
    def of_modes(self, layer: LayerField) -> tuple[Array, Array | None]: ...

    @abstractmethod
    def of_element(self, element: Any, z: Array, unknowns: Array) -> Array:
        """From [unknown, column] to [component, z, column]."""

    def in_cell(self, cell: CellField, z: Array) -> Array:
        found, z = np.zeros((self.points, len(z)), complex), np.clip(z, 0, cell.part.length)
        for element, values in cell.solved.in_elements(cell.traces[:, 0, :1]):
            _, columns, along = element.points_within(np.full(1, self.x), z)
            if len(columns):
                found[:, columns] = self.of_element(element, along, values)[..., 0]
        return found


class Current(NamedTuple):
    """It has a channel for each of its sampler's points. At z = ∓∞ it lies on a lead's face."""

    sampler: Sampler
    z: float


@dataclass(frozen=True, eq=False)
class _Sheet:
    section: Section  # in whose modes it is given
    number: int  # of its current
    length: float = 0.0


@dataclass(frozen=True, eq=False)
class _Host:
    """One copy of a cell, with the number and the z of each current in it."""

    cell: Cell
    currents: tuple[tuple[int, float], ...]

    @property
    def length(self) -> float:
        return self.cell.length


class _LoadedCell:
    """A solved cell whose traces are followed by the channels' amplitudes.

    Attributes:
        loads: on the traces, [unknown, channel].
    """

    def __init__(self, solved: SolvedCell, channels: int) -> None:
        self.solved, self.space, self._own = solved, solved.space, dict[int, Array]()
        self.loads = np.zeros((self.space.count, channels), complex)

    def add(self, sampler: PointSampler, z: float, channels: slice) -> None:
        place = np.full(1, sampler.x), np.full(1, z)
        holds = (len(element.points_within(*place)[0]) for element in self.space.elements)
        index = next(number for number, count in enumerate(holds) if count)
        element, units = self.space.elements[index], np.eye(self.solved.unknowns_in(index))
        loads = np.zeros((len(units), self.loads.shape[1]), complex)
        loads[:, channels] = sampler.of_element(element, place[1], units)[:, 0].T
        own, on_traces = self.solved.condensed(index, loads)
        self.loads[element.unknowns] += on_traces
        self._own[index] = self._own.get(index, 0) + own

    def in_elements(self, traces: Array) -> Iterator[tuple[Any, Array]]:
        for index, (element, values) in enumerate(self.solved.in_elements(traces)):
            if (own := self._own.get(index)) is not None:
                values[: len(own)] += own @ traces[self.space.count :]
            yield element, values


class DrivenSolution(FieldSolution):
    """The `plain` solution with currents. Its first inputs are the channels' amplitudes.

    Attributes:
        places: of each current's channels.
    """

    def __init__(self, plain: FieldSolution, currents: Sequence[Current]) -> None:
        stops = [*accumulate((current.sampler.points for current in currents), initial=0)]
        self.channels, self.places = stops[-1], [*map(slice, stops, stops[1:])]
        left, *body, right = plain.items
        assert isinstance(left, Lead) and isinstance(right, Lead)
        faces, whole = ([], []), Chain((*body,))  # type: ignore[var-annotated]
        for number, (_, z) in enumerate(currents):
            if np.isinf(z) or not whole.length:
                faces[z > 0].append(_Sheet((left, right)[z > 0].section, number))
            else:
                whole = _holding(whole, z, number)
        inner = whole.items if isinstance(whole, Chain) else [whole]
        super().__init__(plain.expansion, [left, *faces[0], *inner, *faces[1], right])
        self._plain, self._currents = plain, currents
        self.modes, self._cells = plain.modes, plain._cells
        self._loaded = dict[_Host, _LoadedCell]()

    @property
    def emitted(self) -> Array:
        """As [port, channel]."""
        rows = np.r_[
            self.channels : self.left_ports, self.left_ports + self.channels : len(self.s_matrix)
        ]
        return self.s_matrix[rows, : self.channels]

    def inputs(self, amplitudes: Array) -> Array:
        """From those of the channels alone, [channel, input]."""
        return np.pad(amplitudes, ((0, len(self.s_matrix) - self.channels), (0, 0)))

    def _leaf(self, part: Any) -> Piece:
        if isinstance(part, _Sheet):
            to_left, to_right = self._sent(part)
            nothing = as_block(Propagation(np.ones(len(to_left), complex)))
            return with_sources(nothing, to_left, to_right, to_left.T @ to_right)
        if not isinstance(part, _Host):
            return with_channels(self._plain.piece(part), self.channels)
        loaded = self._loaded[part] = _LoadedCell(self._cells(part.cell), self.channels)
        for number, z in part.currents:
            sampler = self._currents[number].sampler
            assert isinstance(sampler, PointSampler)
            loaded.add(sampler, z, self.places[number])
        dark = np.zeros((loaded.solved.states, self.channels))
        traces = loaded.solved.traces(dark, dark, loaded.loads)
        block, own = as_block(self._plain.piece(part.cell)), 0.5j * loaded.loads.T @ traces
        return with_sources(block, *loaded.solved.leaving(traces), own)

    def _sent(self, sheet: _Sheet) -> tuple[Array, Array]:
        """To the left and to the right, each [state, channel]: i/2 times what it would measure of
        a wave that came from there."""
        modes, root = self.modes(sheet.section), np.sqrt(self.expansion.p)[:, None]
        layer = LayerField(Uniform(sheet.section, 0.0), np.zeros(1), modes, *np.zeros((2, 0)))
        of_field, of_slope = self._currents[sheet.number].sampler.of_modes(layer)
        even, odd = np.zeros((2, len(root), self.channels), complex)
        even[:, self.places[sheet.number]] = np.linalg.solve(modes.field.T, of_field.T) / root
        if of_slope is not None:
            odd[:, self.places[sheet.number]] = np.linalg.solve(modes.flux.T, of_slope.T) * root
        return 0.5j * (even + 1j * odd), 0.5j * (even - 1j * odd)

    def _within(
        self, part: Any, arrivals: IncomingWaves, _: object
    ) -> Iterator[LayerField | CellField]:
        starts, from_left, from_right = arrivals
        amplitudes, states = from_left[: self.channels], slice(self.channels, None)
        waves = IncomingWaves(starts, from_left[states], from_right[states])
        if isinstance(part, _Host):
            loaded: Any = self._loaded[part]
            field = self._in_cell(part.cell, waves, np.tensordot(loaded.loads, amplitudes, 1))
            yield field._replace(solved=loaded, traces=np.concatenate([field.traces, amplitudes]))
        elif not isinstance(part, _Sheet):
            yield from super()._within(part, waves, None)


def _holding(part: Any, z: float, number: int) -> Any:
    """The part with that current at z from its start. A repeat is opened there."""
    z = min(max(z, 0.0), part.length)
    if isinstance(part, Cell):
        return _Host(part, ((number, z),))
    if isinstance(part, _Host):
        return _Host(part.cell, (*part.currents, (number, z)))
    if isinstance(part, Uniform):
        assert isinstance(part.section, Section)
        left, right = ([part._replace(length=own)] * (own > 0) for own in (z, part.length - z))
        return Chain((*left, _Sheet(part.section, number), *right))
    if isinstance(part, Repeat):
        period = min(int(z // part.body.length), part.times - 1)
        before, after = (
            [Repeat(part.body, times) if times > 1 else part.body] * bool(times)
            for times in (period, part.times - 1 - period)
        )
        items, index, start = [*before, part.body, *after], len(before), period * part.body.length
    else:
        items, starts = [*part.items], np.cumsum([0, *(item.length for item in part.items)])
        index = max(n for n, item in enumerate(items) if item.length and starts[n] <= z)
        start = float(starts[index])
    items[index] = _holding(items[index], z - start, number)
    return Chain((*items,)) if len(items) > 1 else items[0]
