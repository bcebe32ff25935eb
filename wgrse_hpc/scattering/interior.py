"""The waves inside a device, found by halving it again and again."""

import weakref
from collections.abc import Callable, Iterator, Reversible
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from wgrse_hpc import memory
from wgrse_hpc.device.geometry import Chain, Repeat
from wgrse_hpc.scattering.blocks import Piece, Propagation, flipped, power, star
from wgrse_hpc.scattering.tree import Flipped, Part, mirrored
from wgrse_hpc.units import Array

Waves = tuple[Array, Array]  # at a part's left end and at its right, each [state]
_MOST_WAITING = 64  # parts
_COLUMNS_AT_ONCE = 4096  # bounds the temporary arrays


class IncomingWaves(NamedTuple):
    """What enters the copies of one part."""

    starts: Array  # [copy]
    from_left: Array  # [state, copy, input]
    from_right: Array


def halves(part: Part) -> tuple[Part, Part] | None:
    """None for a leaf. A repeat has at most two distinct halves at each depth."""
    if isinstance(part, Flipped):
        inner = halves(part.body)
        return (_flip(inner[1]), _flip(inner[0])) if inner else None
    if isinstance(part, Repeat) and part.times > 1:
        first = part.times // 2
        return _copies(part.body, first), _copies(part.body, part.times - first)
    if isinstance(part, Repeat):
        return halves(part.body)
    if not isinstance(part, Chain):
        return None
    if len(part.items) == 1:
        return halves(part.items[0])
    middle = len(part.items) // 2
    return _row(part.items[:middle]), _row(part.items[middle:])


def _flip(part: Part) -> Part:
    return part.body if isinstance(part, Flipped) else Flipped(part)


def _copies(body: Part, times: int) -> Part:
    return body if times == 1 else Repeat(body, times)


def _row(items: tuple[Part, ...]) -> Part:
    return items[0] if len(items) == 1 else Chain(items)


class JointWaves:
    """Amplitudes are columns over all `states`, or over a lead's guided modes at an outer end.

    `piece` and `between` also take blocks and amplitudes with a leading axis of frequencies.
    """

    def __init__(
        self, leaf: Callable[[Part], Piece], states: int, room: int = memory.FIELD_PARTS
    ) -> None:
        self._leaf, self._states = leaf, states
        # The cache holds no reference to self, so it is freed with it and not at some later time.
        cached = lru_cache(maxsize=max(room // (48 * states**2), 64))
        self.piece = cached(partial(JointWaves._piece, weakref.proxy(self)))

    def _piece(self, part: Part) -> Piece:
        if isinstance(part, Flipped):
            return flipped(self.piece(part.body))
        if pair := halves(part):
            if isinstance(part, Repeat) and pair[0] == pair[1]:
                return power(self.piece(pair[0]), 2, part.body == mirrored(part.body))
            return star(*map(self.piece, pair))
        return self.piece(part.items[0]) if isinstance(part, Chain) else self._leaf(part)

    def between(
        self,
        pair: tuple[Part, Part],
        from_left: Array,
        from_right: Array,
        emitted: Waves | None = None,
    ) -> tuple[Array, Array]:
        """The waves that go right and left where two parts meet. All are [state, input].

        `emitted` is what sources in the first part send there, and those in the second.
        """
        first, second = (self.piece(part) for part in pair)
        sent, returned = self._through(first, from_left), self._through(flipped(second), from_right)
        if emitted:
            sent, returned = sent + emitted[0], returned + emitted[1]
        if isinstance(first, Propagation):
            return sent, returned + self._echo(second, sent)
        rightward = sent + self._times(first.right, returned)
        if isinstance(second, Propagation):
            return rightward, returned
        shared = min(first.right.shape[-1], second.left.shape[-1])
        back, forth = first.right[..., :shared, :shared], second.left[..., :shared, :shared]
        bouncing = rightward[..., :shared, :]
        bouncing[...] = np.linalg.solve(np.eye(shared) - back @ forth, bouncing)
        leftward = returned + self._times(second.left, rightward)
        return sent + self._times(first.right, leftward), leftward

    def descend(
        self,
        root: Part,
        from_left: Array,
        from_right: Array,
        emit: Callable[[Part, float], Waves] | None = None,
        wanted: Callable[[Array, Array], Array] | None = None,
    ) -> Iterator[tuple[Part, IncomingWaves]]:
        """The leaves, with equal parts taken together. `emit` gives a leaf's own waves, which
        belong to the last input; parts that are not `wanted`, by start and end, are passed over."""
        emitted = self._emitter(emit) if emit else None
        ends = (self._padded(waves)[:, None] for waves in (from_left, from_right))
        pending = [{root: [IncomingWaves(np.zeros(1), *ends)]}]
        while pending:
            waiting = pending.pop()
            while waiting:
                part = self._next_of(waiting)
                found = _together(waiting.pop(part))
                if wanted:
                    ends_at = found.starts + part.length
                    at_end = (found.starts == 0) | (ends_at >= root.length * (1 - 1e-12))
                    found = _some(found, at_end | wanted(found.starts, ends_at))
                if len(found.starts) > 1 and found.from_left[0].size > _COLUMNS_AT_ONCE:
                    pending += [{part: [_some(found, slice(i, None, 2))]} for i in (0, 1)]
                elif len(found.starts) and (pair := halves(part)):
                    for half, arrivals in zip(pair, self._split(pair, found, emitted)):
                        waiting.setdefault(half, []).append(arrivals)
                elif len(found.starts):
                    yield part, found

    def _next_of(self, waiting: Reversible[Part]) -> Part:
        """The longest, so that equal parts meet. But where there are too many to keep all their
        blocks, the latest, whose blocks are still kept."""
        parts, kept = list(reversed(waiting)), self.piece.cache_info()
        if len(parts) >= _MOST_WAITING:
            return parts[0]
        if kept.currsize == kept.maxsize:
            parts = [part for part in parts if isinstance(part, Repeat | Flipped)] or parts[:1]
        return max(reversed(parts), key=lambda part: part.length)

    def _split(
        self,
        pair: tuple[Part, Part],
        found: IncomingWaves,
        emitted: Callable[[Part, float], Waves] | None,
    ) -> tuple[IncomingWaves, IncomingWaves]:
        starts, from_left, from_right = found
        middles, own = starts + pair[0].length, None
        if emitted:
            added = np.zeros((2, *from_left.shape), complex)
            added[0, :, :, -1] = np.transpose([emitted(pair[0], z)[1] for z in starts.tolist()])
            added[1, :, :, -1] = np.transpose([emitted(pair[1], z)[0] for z in middles.tolist()])
            own = added[0].reshape(self._states, -1), added[1].reshape(self._states, -1)
        flat = (waves.reshape(self._states, -1) for waves in (from_left, from_right))
        rightward, leftward = (
            waves.reshape(from_left.shape)
            for waves in self.between(pair, next(flat), next(flat), own)
        )
        return IncomingWaves(starts, from_left, leftward), IncomingWaves(
            middles, rightward, from_right
        )

    def _emitter(self, emit: Callable[[Part, float], Waves]) -> Callable[[Part, float], Waves]:
        @cache
        def emitted(part: Part, start: float) -> Waves:
            pair = halves(part)
            if pair is None:
                to_left, to_right = emit(part, start)
                return self._padded(to_left), self._padded(to_right)
            first, second = emitted(pair[0], start), emitted(pair[1], start + pair[0].length)
            dark = np.zeros((self._states, 1))
            rightward, leftward = self.between(
                pair, dark, dark, (first[1][:, None], second[0][:, None])
            )
            return (
                first[0] + self._through(flipped(self.piece(pair[0])), leftward)[:, 0],
                second[1] + self._through(self.piece(pair[1]), rightward)[:, 0],
            )

        return emitted

    def _through(self, piece: Piece, columns: Array) -> Array:
        if isinstance(piece, Propagation):
            return self._padded(piece.factors[:, None] * columns[: len(piece.factors)])
        return self._times(piece.through, columns)

    def _echo(self, piece: Piece, columns: Array) -> Array:
        return 0 * columns if isinstance(piece, Propagation) else self._times(piece.left, columns)

    def _times(self, matrix: Array, columns: Array) -> Array:
        return self._padded(matrix @ columns[..., : matrix.shape[-1], :], -2)

    def _padded(self, rows: Array, axis: int = 0) -> Array:
        shape = list(rows.shape)
        shape[axis] = self._states
        padded = np.zeros(shape, complex)
        padded.swapaxes(0, axis)[: rows.shape[axis]] = rows.swapaxes(0, axis)
        return padded


def _together(several: list[IncomingWaves]) -> IncomingWaves:
    """A copy, which its receiver may change."""
    starts, from_left, from_right = zip(*several)
    return IncomingWaves(
        np.concatenate(starts), np.concatenate(from_left, 1), np.concatenate(from_right, 1)
    )


def _some(found: IncomingWaves, copies: Array | slice) -> IncomingWaves:
    return IncomingWaves(
        found.starts[copies], found.from_left[:, copies], found.from_right[:, copies]
    )
