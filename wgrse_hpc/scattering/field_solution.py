"""The light inside a device, as the amplitudes of each layer's modes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from wgrse_hpc import memory
from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Chain
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.numerical import NumericalBasis
from wgrse_hpc.scattering import layers
from wgrse_hpc.scattering.blocks import Piece, Propagation, as_block, flipped, full_matrix
from wgrse_hpc.scattering.cells import SolvedCell
from wgrse_hpc.scattering.expansion import Expansion, Modes
from wgrse_hpc.scattering.interior import IncomingWaves, JointWaves, Waves
from wgrse_hpc.scattering.tree import Lead, Part
from wgrse_hpc.units import Array

_KEPT_CELLS = 64


class LayerField(NamedTuple):
    """All copies of one layer: u = Σ mode (forward exp(iκ(z - start)) + backward exp(iκ(end - z))).

    A lead has no length: it starts and ends at its face, and reaches from there to one `side`.
    With a source, the field that it drives is to be added.
    """

    part: Part
    starts: Array  # [copy]
    modes: Modes
    forward: Array  # [mode, copy, input]
    backward: Array

    @property
    def side(self) -> str | None:
        return ("left", "right")[self.part.on_right] if isinstance(self.part, Lead) else None

    def copies(self, some: Array) -> "LayerField":
        return LayerField(
            self.part, self.starts[some], self.modes, self.forward[:, some], self.backward[:, some]
        )

    def inside(self, start: Any) -> Any:
        """A z that lies within the copy that starts there."""
        return start + {"left": -np.inf, "right": np.inf, None: self.part.length / 2}[self.side]


class CellField(NamedTuple):
    """All copies of one cell."""

    part: Cell
    starts: Array  # [copy]
    solved: SolvedCell
    traces: Array  # [unknown, copy, input]
    entering: tuple[Array, Array]  # the waves at its two ends, [state, copy, input]

    def copies(self, some: Array) -> "CellField":
        entering = self.entering[0][:, some], self.entering[1][:, some]
        return CellField(self.part, self.starts[some], self.solved, self.traces[:, some], entering)


class Source(Protocol):
    """Currents along the two faces."""

    def driven(self, modes: Modes, z: Array, inside: float) -> tuple[Array, Array]:
        """A particular solution and its slope, [mode, z], in the layer that holds `inside`."""

    def current(self, face: int, z: Array) -> Array:
        """As [z], all of which lie beside one endless medium."""


class FieldSolution:
    channels = 0  # that each block has besides the states

    def __init__(
        self,
        expansion: Expansion,
        items: Sequence[Part],
        known: Mapping[Section, Modes] | None = None,
    ) -> None:
        self.expansion, self._known = expansion, known or {}
        self.basis = cast(NumericalBasis, expansion.basis)
        count = len(expansion.p)
        self.modes = lru_cache(maxsize=max(memory.FIELD_PARTS // (32 * count**2), 8))(self._solve)
        self._cells = lru_cache(maxsize=_KEPT_CELLS)(
            lambda cell: expansion.recall(
                (cell, "inside"), lambda: SolvedCell(expansion, cell, True)
            )
        )
        self._interior = JointWaves(self._leaf, self.channels + count)
        self.leads: tuple[Section, Section] = items[0].section, items[-1].section
        self._root = Chain(tuple(items))
        whole = as_block(self._interior.piece(self._root))
        self.s_matrix, self.left_ports = full_matrix(whole), len(whole.left)

    def on_face(self, face: int) -> Array:
        """The states' values where a cladding begins, [state]."""
        return self.expansion.states.vectors[self.basis.space.faces[face]]

    def stretches(
        self,
        inputs: Array,
        source: Source | None = None,
        wanted: Callable[[Array, Array], Array] | None = None,
    ) -> Iterator[LayerField | CellField]:
        """For the ports' amplitudes `inputs`, [port, input]; a source adds to the last input.

        Of the layers, only those are sure to be given whose span of z is `wanted`.
        """
        emit = (lambda part, start: self._emitted(source, part, start)) if source else None
        for part, arrivals in self._interior.descend(
            self._root, inputs[: self.left_ports], inputs[self.left_ports :], emit, wanted
        ):
            yield from self._within(part, arrivals, source)

    def _within(
        self, part: Part, arrivals: IncomingWaves, source: Source | None
    ) -> Iterator[LayerField | CellField]:
        if isinstance(part, Cell):
            loads = None
            if source:
                own = [self._loads(source, part, start) for start in arrivals.starts]
                loads = np.zeros((len(own[0]), *arrivals.from_left.shape[1:]), complex)
                loads[..., -1] = np.transpose(own)
            yield self._in_cell(part, arrivals, loads)
            return
        for copy, start in enumerate(arrivals.starts) if source else ():
            assert source
            for waves, driven in zip(arrivals[1:], self._particular(source, part, start)[0]):
                waves[: len(driven), copy, -1] -= driven
        yield (self._in_lead if isinstance(part, Lead) else self._in_layer)(part, arrivals)

    def _solve(self, section: Section) -> Modes:
        if section in self._known:
            return self._known[section]
        if section != self.basis.reference:
            return self.expansion.modes(section)
        identity = np.eye(len(self.expansion.p), dtype=complex)
        return Modes(self.expansion.p, identity, identity)

    def _leaf(self, part: Part) -> Piece:
        """With every state: those that die between two layers still show in the field."""
        p = self.expansion.p
        if isinstance(part, Cell):
            return self._cells(part).block(len(p))
        if isinstance(part, Lead):
            block = layers.lead_block(
                self.expansion, part.section, self.modes(part.section), len(p)
            )
            return flipped(block) if part.on_right else block
        if part.section == self.basis.reference:
            return Propagation(np.exp(1j * p * part.length))
        return layers.layer_block(p, self.modes(part.section), part.length, len(p))

    def _particular(self, source: Source, part: Part, start: float) -> tuple[Waves, Waves]:
        """The waves of the driven field that enter a part at its two ends, and those that leave."""
        modes, root = self.modes(part.section), np.sqrt(self.expansion.p)[:, None]
        inside = (-np.inf, np.inf)[part.on_right] if isinstance(part, Lead) else part.length / 2
        u, slope = source.driven(modes, start + np.array([0, part.length]), start + inside)
        even, odd = root * (modes.field @ u) / 2, (modes.flux @ slope) / (2j * root)
        rightward, leftward = (even + odd).T, (even - odd).T
        entering, leaving = [rightward[0], leftward[1]], [leftward[0], rightward[1]]
        if isinstance(part, Lead):
            ports = self.expansion.ports_of(part.section).count
            entering[part.on_right] = leaving[part.on_right] = np.zeros(ports)
        return (entering[0], entering[1]), (leaving[0], leaving[1])

    def _emitted(self, source: Source, part: Part, start: float) -> Waves:
        if isinstance(part, Cell):
            return self._cells(part).emitted(self._loads(source, part, start))
        (from_left, from_right), (to_left, to_right) = self._particular(source, part, start)
        left, through, right = as_block(self._interior.piece(part))
        return (
            to_left - left @ from_left - through.T @ from_right,
            to_right - through @ from_left - right @ from_right,
        )

    def _loads(self, source: Source, cell: Cell, start: float) -> Array:
        return self._cells(cell).loads(lambda face, z: source.current(face, start + z))

    def _in_cell(self, cell: Cell, arrivals: IncomingWaves, loads: Array | None) -> CellField:
        """With `loads` [unknown, copy, input]."""
        solved, (starts, from_left, from_right) = self._cells(cell), arrivals
        loads = None if loads is None else loads.reshape(len(loads), -1)
        traces = solved.traces(
            from_left.reshape(len(from_left), -1), from_right.reshape(len(from_left), -1), loads
        )
        return CellField(
            cell, starts, solved, traces.reshape(-1, *from_left.shape[1:]), arrivals[1:]
        )

    def _in_layer(self, layer: Part, arrivals: IncomingWaves) -> LayerField:
        modes, p = self.modes(layer.section), self.expansion.p
        starts, from_left, from_right = arrivals
        if layer.section == self.basis.reference:
            root = np.sqrt(p)[:, None, None]
            return LayerField(layer, starts, modes, from_left / root, from_right / root)
        modes = modes._replace(kappa=layers.decaying(modes.kappa))
        even, odd = (
            np.linalg.solve(
                layers.incoming(p, modes, *factors),
                (from_left + sign * from_right).reshape(len(p), -1),
            ).reshape(from_left.shape)
            for factors, sign in zip(layers.halves(modes.kappa, layer.length), (1, -1))
        )
        return LayerField(layer, starts, modes, even + odd, even - odd)

    def _in_lead(self, lead: Lead, arrivals: IncomingWaves) -> LayerField:
        modes, p = self.modes(lead.section), self.expansion.p
        outside, inside = (waves[:, 0] for waves in arrivals[1:][:: -1 if lead.on_right else 1])
        chosen, waves, _ = layers.lead_waves(self.expansion, lead.section, modes)
        arriving, ones = np.zeros(inside.shape, complex), np.ones(len(p))
        arriving[chosen] = waves @ outside[: waves.shape[1]]
        source = 2 * inside - layers.incoming(p, modes, ones, -modes.kappa) @ arriving
        leaving = np.linalg.solve(layers.incoming(p, modes, ones, modes.kappa), source)
        forward, backward = (leaving, arriving) if lead.on_right else (arriving, leaving)
        return LayerField(lead, arrivals.starts, modes, forward[:, None], backward[:, None])
