"""The light inside a device, as the amplitudes of each layer's modes."""

import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from wgrse_hpc import memory
from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import SIDES, Chain, Uniform
from wgrse_hpc.device.sections import Section
from wgrse_hpc.scattering import layers
from wgrse_hpc.scattering.blocks import Piece, as_block, full_matrix
from wgrse_hpc.scattering.cells import SolvedCell
from wgrse_hpc.scattering.expansion import Expansion, Modes
from wgrse_hpc.scattering.interior import IncomingWaves, JointWaves, Waves
from wgrse_hpc.scattering.leaves import leaf_piece
from wgrse_hpc.scattering.tree import Lead, Part
from wgrse_hpc.units import Array

_KEPT_CELLS = 64  # with their insides; one that has dropped out is solved again


class LayerField(NamedTuple):
    """All copies of one layer: u = Σ mode (forward exp(iκ(z - start)) + backward exp(iκ(end - z))).

    A lead has no length: it starts and ends at its face, and reaches from there to one `side`.
    With a source, the field that it drives is to be added.
    """

    part: Uniform | Lead
    starts: Array  # [copy]
    modes: Modes
    forward: Array  # [mode, copy, input]
    backward: Array

    @property
    def section(self) -> Section:
        assert isinstance(self.part.section, Section)  # only the analytic basis has blends
        return self.part.section

    @property
    def side(self) -> str | None:
        return SIDES[self.part.on_right] if isinstance(self.part, Lead) else None

    def copies(self, some: Array | list[int]) -> "LayerField":
        return LayerField(
            self.part, self.starts[some], self.modes, self.forward[:, some], self.backward[:, some]
        )

    def waves(self, z: Array) -> tuple[Array, Array]:
        """The forward and the backward ones at z from each start, [mode, z, copy, input]."""
        found = []
        for amplitudes, distance in ((self.forward, z), (self.backward, self.part.length - z)):
            # In a lead only guided modes come in; the others would overflow there.
            kappa = np.where(amplitudes.any(axis=(1, 2)), self.modes.kappa, 0)
            distance = distance if self.side else np.maximum(distance, 0)
            phases = np.exp(1j * np.outer(kappa, distance))
            found.append(amplitudes[:, None] * phases[..., None, None])
        return found[0], found[1]

    def amplitudes(self, z: Array, source: "Source | None") -> tuple[Array, Array]:
        """Likewise u and du/dz. What a source drives is added to the last input."""
        forward, backward = self.waves(z)
        u = forward + backward
        slope = 1j * self.modes.kappa[:, None, None, None] * (forward - backward)
        for copy, start in enumerate(self.starts if source else ()):
            assert source
            driven, driven_slope = source.driven(self.modes, start + z, self.inside(start))
            u[:, :, copy, -1] += driven
            slope[:, :, copy, -1] += driven_slope
        return u, slope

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

    def copies(self, some: Array | list[int]) -> "CellField":
        entering = self.entering[0][:, some], self.entering[1][:, some]
        return CellField(self.part, self.starts[some], self.solved, self.traces[:, some], entering)


class Source(Protocol):
    """Currents that stay outside the device, such as those that send in a beam."""

    def driven(self, modes: Modes, z: Array, inside: float) -> tuple[Array, Array]:
        """A particular solution and its slope, [mode, z], in the layer that holds `inside`."""

    def loads(self, space: Any, start: float) -> Array:
        """On the unknowns of a cell that starts at this z, [unknown]."""


class FieldSolution:
    """A device's S-matrix at one frequency, and all that gives the field inside it.

    Args:
        items: the left lead, the parts in order, and the right lead.
        known: sections that have been solved already.
        room: bytes for the layers' modes, and as many for their joined blocks.
        drops: whether to drop the states that die between two scatterers. That is quicker, and
            the field is the same, unless there is a `Source`.
    """

    channels = 0  # that each block has besides the states

    def __init__(
        self,
        expansion: Expansion,
        items: Sequence[Part],
        known: Mapping[Section, Modes] | None = None,
        room: int = memory.FIELD_PARTS,
        drops: bool = False,
    ) -> None:
        self.expansion, self._known = expansion, known or {}
        self.basis: Any = expansion.basis  # its own kind of guide knows more of it
        count = len(expansion.p)
        self._keep = count if drops else None
        # The caches hold no reference to self, so a basis is freed with it and not at some later
        # time.
        solve = partial(type(self)._solve, weakref.proxy(self))
        leaf = partial(type(self)._leaf, weakref.proxy(self))
        self.modes = lru_cache(maxsize=max(room // (32 * count**2), 8))(solve)
        self._cells = lru_cache(maxsize=_KEPT_CELLS)(
            lambda cell: expansion.recall(
                (cell, "inside"), lambda: SolvedCell(expansion, cell, True)
            )
        )
        self._interior = JointWaves(leaf, self.channels + count, room)
        self.leads = [item.section for item in items if isinstance(item, Lead)]
        self.items, self._root = items, Chain(tuple(items))

    @cached_property
    def s_matrix(self) -> Array:
        return full_matrix(self.piece(self._root))

    @cached_property
    def left_ports(self) -> int:
        return len(as_block(self.piece(self._root)).left)

    def piece(self, part: Part) -> Piece:
        return self._interior.piece(part)

    def parts(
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
                own = [source.loads(self._cells(part).space, start) for start in arrivals.starts]
                loads = np.zeros((len(own[0]), *arrivals.from_left.shape[1:]), complex)
                loads[..., -1] = np.transpose(own)
            yield self._in_cell(part, arrivals, loads)
            return
        assert isinstance(part, Uniform | Lead)
        for copy, start in enumerate(arrivals.starts if source else ()):
            assert source
            for waves, driven in zip(arrivals[1:], self._particular(source, part, start)[0]):
                waves[: len(driven), copy, -1] -= driven
        yield (
            self._in_lead(part, arrivals)
            if isinstance(part, Lead)
            else self._in_layer(part, arrivals)
        )

    def _solve(self, section: Section) -> Modes:
        if section in self._known:
            return self._known[section]
        if section != self.basis.reference:
            return self.expansion.modes(section)
        identity = np.eye(len(self.expansion.p), dtype=complex)
        return Modes(self.expansion.p, identity, identity)

    def _leaf(self, part: Part) -> Piece:
        return leaf_piece(self.expansion, part, self.modes, self._keep, self._cells)

    def _particular(
        self, source: Source, part: Uniform | Lead, start: float
    ) -> tuple[Waves, Waves]:
        """The waves of the driven field that enter a part at its two ends, and those that leave."""
        modes, root = self.modes(part.section), np.sqrt(self.expansion.p)[:, None]
        inside = (-np.inf, np.inf)[part.on_right] if isinstance(part, Lead) else part.length / 2
        u, slope = source.driven(modes, start + np.array([0, part.length]), start + inside)
        even, odd = root * (modes.field @ u) / 2, (modes.flux @ slope) / (2j * root)
        rightward, leftward = (even + odd).T, (even - odd).T
        entering, leaving = [rightward[0], leftward[1]], [leftward[0], rightward[1]]
        if isinstance(part, Lead):
            ports = self.expansion.basis.ports(part.section).count
            entering[part.on_right] = leaving[part.on_right] = np.zeros(ports)
        return (entering[0], entering[1]), (leaving[0], leaving[1])

    def _emitted(self, source: Source, part: Part, start: float) -> Waves:
        if isinstance(part, Cell):
            solved = self._cells(part)
            return solved.emitted(source.loads(solved.space, start))
        assert isinstance(part, Uniform | Lead)
        (from_left, from_right), (to_left, to_right) = self._particular(source, part, start)
        left, through, right = as_block(self._interior.piece(part))
        return (
            to_left - left @ from_left - through.T @ from_right,
            to_right - through @ from_left - right @ from_right,
        )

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

    def _in_layer(self, layer: Uniform, arrivals: IncomingWaves) -> LayerField:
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
