"""Ranks that work in step, and what they send each other."""

import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import numpy as np

from wgrse_hpc.environment import host_name, largest_transfer
from wgrse_hpc.errors import WgrseError, describe
from wgrse_hpc.parallel import mpi, schedule, stop
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array

T = TypeVar("T")
Arrays = Sequence[Array]


class Team:
    """Ranks that work in step. Without a communicator it is this process alone."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.Get_rank() if comm else 0
        self.size: int = comm.Get_size() if comm else 1

    @classmethod
    def world(cls) -> "Team":
        return cls(mpi.library().COMM_WORLD)

    @contextmanager
    def split(self, group: int) -> Iterator["Team"]:
        if self.size == 1:
            yield self
            return
        comm = self.comm.Split(group, self.rank)
        yield Team(comm)
        comm.Free()

    @phase("wait")
    def allgather(self, value: T) -> list[T]:
        return self.comm.allgather(value) if self.size > 1 else [value]

    @phase("wait")
    def from_root(self, value: T) -> T:
        """Its arrays go apart from the rest and in pieces, since a message ends at 2 GiB."""
        if self.size == 1:
            return value
        buffers = list[pickle.PickleBuffer]()
        text = b"" if self.rank else pickle.dumps(value, 5, buffer_callback=buffers.append)
        arrays = [np.frombuffer(own.raw(), np.uint8) for own in buffers]
        text, sizes = self.comm.bcast((text, [len(own) for own in arrays]))
        if self.rank:
            arrays = [np.empty(size, np.uint8) for size in sizes]
        for piece in _pieces(arrays):
            self.comm.Bcast(piece if piece.flags.writeable else piece.copy())
        return pickle.loads(text, buffers=arrays) if self.rank else value

    def collectively(self, work: Callable[[], T]) -> T:
        """Runs on every rank. If it fails on any, all raise the same error."""
        try:
            result, refusal = work(), None
        except Exception as error:
            if self.size == 1 and not isinstance(error, WgrseError | OSError):
                raise
            refusal = describe(error)
        refusals = self.allgather((refusal, host_name()))
        for rank, (refusal, host) in enumerate(refusals):
            if refusal:
                local = rank > 0 or len({host for _, host in refusals}) > 1
                raise WgrseError(f"on {host}, rank {rank}: {refusal}" if local else refusal)
        return result

    def on_root(self, work: Callable[[], T]) -> T:
        """Runs on the first rank; all get its result or its refusal."""
        result: Any = self.collectively(lambda: None if self.rank else work())
        return self.from_root(result)

    def map(
        self, work: Callable[[T], Arrays], items: Sequence[T], guarded: bool = False
    ) -> list[Arrays]:
        """Each item is worked on by one rank, and all ranks get all results.

        If `guarded`, a failure on one is raised on all.
        """

        def own() -> dict[int, Arrays]:
            return {index: work(items[index]) for index in range(self.rank, len(items), self.size)}

        mine = self.collectively(own) if guarded else own()
        return [
            self.broadcast(mine.get(index, ()), index % self.size) for index in range(len(items))
        ]

    def runs(self, weights: Sequence[float]) -> list[range]:
        """Consecutive items for each rank, of nearly equal weight."""
        return schedule.runs(weights, self.size)

    def in_groups(self, count: int) -> Iterator[tuple[int, "Team"]]:
        """This rank's numbers among so many tasks, each with the ranks that share it. Those that
        would be idle share the last tasks."""
        whole = count - count % self.size
        yield from ((number, ALONE) for number in range(self.rank, whole, self.size))
        if count > whole:
            number = schedule.group_of(self.rank, self.size, count - whole)
            with self.split(number) as group:
                yield whole + number, group

    def among_groups(self, work: Callable[[int, "Team"], T], count: int) -> list[T]:
        """So many tasks, each by the ranks that share it. All get all results, or the refusal."""
        found = dict[int, T | WgrseError]()
        for number, group in self.in_groups(count):
            try:
                found[number] = work(number, group)
            except WgrseError as error:
                found[number] = error
        every = {number: own for part in self.allgather(found) for number, own in part.items()}
        for refusal in (own for _, own in sorted(every.items()) if isinstance(own, WgrseError)):
            raise refusal
        return [every[number] for number in range(count)]  # type: ignore[misc]

    @phase("wait")
    def exchange(self, bags: Sequence[T]) -> list[T]:
        """From a bag for each rank, to a bag from each. This rank's own is not copied."""
        if self.size == 1:
            return list(bags)
        found = self.comm.alltoall([None if n == self.rank else own for n, own in enumerate(bags)])
        found[self.rank] = bags[self.rank]
        return found  # type: ignore[no-any-return]

    @phase("wait")
    def broadcast(self, arrays: Arrays, root: int = 0) -> Arrays:
        if self.size == 1:
            return arrays
        layouts = self.comm.bcast(_layouts(arrays), root)
        arrays = _packed(arrays) if self.rank == root else _empty(layouts)
        for piece in _pieces(arrays):
            self.comm.Bcast(piece, root)
        return arrays

    def reduce_in_order(self, arrays: Arrays, join: Callable[[Arrays, Arrays], Arrays]) -> Arrays:
        """Joins all ranks' arrays by a tree, for all ranks. A rank may have none."""
        for partner in schedule.tree_partners(self.rank, self.size):
            if partner < self.rank:
                self._send(arrays, partner)
            else:
                other = self._receive(partner)
                arrays = join(arrays, other) if arrays and other else arrays or other
        return self.broadcast(arrays)

    @phase("wait")
    def _send(self, arrays: Arrays, to: int) -> None:
        self.comm.send(_layouts(arrays), to)
        for piece in _pieces(_packed(arrays)):
            self.comm.Send(piece, to)

    @phase("wait")
    def _receive(self, source: int) -> Arrays:
        arrays = _empty(self.comm.recv(source=source))
        for piece in _pieces(arrays):
            self.comm.Recv(piece, source)
        return arrays

    @contextmanager
    def abort_on_failure(self, stoppable: bool = False) -> Iterator[None]:
        """The other ranks would wait for ever for one that has raised.

        Work that is `stoppable` has nothing to store, so a signal to any rank ends it at once.
        """
        try:
            with stop.at_once(True) if stoppable else nullcontext():
                yield
        except BaseException as error:
            if self.size == 1:
                raise
            time.sleep(0.3 * min(self.rank, 4))  # if several fail, the first ends the rest unheard
            stopped = isinstance(error, stop.Stopped | KeyboardInterrupt)
            place, code = f"on {host_name()}, rank {self.rank}", stop.EXIT_CODE if stopped else 1
            text = f"stopped {place}" if stopped else f"error {place}: {describe(error)}"
            print(f"\nwgrse: {text}", file=sys.stderr, flush=True)
            time.sleep(0.05)  # lets the launcher pass the message on
            self.comm.Abort(code)
            os._exit(code)


ALONE = Team()


def _layouts(arrays: Arrays) -> list[tuple[tuple[int, ...], type]]:
    return [(array.shape, _number_type(array)) for array in arrays]


def _number_type(array: Array) -> type:
    return complex if np.iscomplexobj(array) else float


def _packed(arrays: Arrays) -> list[Array]:
    return [np.ascontiguousarray(array, _number_type(array)) for array in arrays]


def _empty(layouts: list[tuple[tuple[int, ...], type]]) -> list[Array]:
    return [np.empty(*layout) for layout in layouts]


def _pieces(arrays: Arrays) -> Iterator[Array]:
    for flat in (array.reshape(-1) for array in arrays):
        step = max(largest_transfer() // flat.itemsize, 1)
        yield from (flat[start : start + step] for start in range(0, len(flat), step))
