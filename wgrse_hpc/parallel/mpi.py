"""All use of MPI."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import count
from typing import Any, TypeVar

import numpy as np

from wgrse_hpc.environment import largest_transfer, quick_mpi_start
from wgrse_hpc.errors import WgrseError, describe
from wgrse_hpc.parallel import schedule
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array

T = TypeVar("T")
Arrays = Sequence[Array]
_CLOSED = 2**40  # added to a queue's counter to empty it


@cache
def _mpi() -> Any:
    try:
        with quick_mpi_start():
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise WgrseError(
            f"MPI does not load ({str(error).splitlines()[0]}); `pip install mpich` provides one"
        ) from None
    return MPI


def library_version() -> str:
    return " ".join(_mpi().Get_library_version().splitlines()[0].split(",")[0].split())


class Team:
    """Ranks that work in step. Without a communicator it is this process alone."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.Get_rank() if comm else 0
        self.size: int = comm.Get_size() if comm else 1

    @classmethod
    def world(cls) -> "Team":
        return cls(_mpi().COMM_WORLD)

    @contextmanager
    def split(self, group: int) -> Iterator["Team"]:
        if self.size == 1:
            yield self
            return
        comm = self.comm.Split(group, self.rank)
        yield Team(comm)
        comm.Free()

    @phase("wait")
    def everyones(self, value: T) -> list[T]:
        return self.comm.allgather(value) if self.size > 1 else [value]

    @phase("wait")
    def leaders(self, value: T) -> T:
        return self.comm.bcast(value) if self.size > 1 else value

    def together(self, work: Callable[[], T]) -> T:
        """Runs on every rank. If it fails on any, all raise the same error."""
        try:
            result, refusal = work(), None
        except Exception as error:
            if self.size == 1 and not isinstance(error, WgrseError | OSError):
                raise
            refusal = describe(error)
        refusal = next(filter(None, self.everyones(refusal)), None)
        if refusal:
            raise WgrseError(refusal)
        return result

    def by_leader(self, work: Callable[[], T]) -> T:
        """Runs on the first rank; all get its result or its refusal."""
        result: Any = self.together(lambda: None if self.rank else work())
        return self.leaders(result)

    def map(self, work: Callable[[T], Arrays], items: Sequence[T]) -> list[Arrays]:
        """Each item is worked on by one rank, and all ranks get all results."""
        mine = {index: work(items[index]) for index in range(self.rank, len(items), self.size)}
        return [
            self.broadcast(mine.get(index, ()), index % self.size) for index in range(len(items))
        ]

    @phase("wait")
    def broadcast(self, arrays: Arrays, root: int = 0) -> Arrays:
        if self.size == 1:
            return arrays
        shapes = self.comm.bcast([array.shape for array in arrays], root)
        arrays = _packed(arrays) if self.rank == root else _empty(shapes)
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
        self.comm.send([array.shape for array in arrays], to)
        for piece in _pieces(_packed(arrays)):
            self.comm.Send(piece, to)

    @phase("wait")
    def _receive(self, source: int) -> Arrays:
        arrays = _empty(self.comm.recv(source=source))
        for piece in _pieces(arrays):
            self.comm.Recv(piece, source)
        return arrays

    @contextmanager
    def abort_on_failure(self) -> Iterator[None]:
        """The other ranks would wait for ever for one that has raised."""
        try:
            yield
        except BaseException as error:
            if self.size == 1:
                raise
            time.sleep(0.3 * min(self.rank, 4))  # if several fail, the first ends the rest unheard
            print(
                f"\nwgrse: error on rank {self.rank}: {describe(error)}",
                file=sys.stderr,
                flush=True,
            )
            time.sleep(0.05)  # lets the launcher pass the message on
            self.comm.Abort(1)
            os._exit(1)


class Queue:
    """Hands out task numbers from a counter that ranks reach one-sidedly, so none is a master.

    Where MPI offers no such access, the groups take turns instead.
    """

    def __init__(self, team: Team, group: int, groups: int) -> None:
        self._turns = count(group, groups)
        self._groups = groups
        self._window = _counter(team) if groups > 1 else None
        self._first = True

    def next(self) -> int:
        if self._first or self._window is None:
            self._first = False
            return next(self._turns)
        return self._groups + self._add(1)

    def empty(self) -> None:
        if self._window is not None:
            self._add(_CLOSED)

    def free(self) -> None:
        if self._window is not None:
            self._window.Free()

    @phase("wait")
    def _add(self, amount: int) -> int:
        assert self._window is not None
        before = np.zeros(1, np.int64)
        self._window.Lock(0, _mpi().LOCK_SHARED)
        self._window.Fetch_and_op(np.array([amount], np.int64), before, 0)
        self._window.Unlock(0)
        return int(before[0])


def _counter(team: Team) -> Any:
    mpi = _mpi()
    node = team.comm.Split_type(mpi.COMM_TYPE_SHARED)
    # Shared memory needs no help from the rank that holds the counter.
    allocate = mpi.Win.Allocate_shared if node.Get_size() == team.size else mpi.Win.Allocate
    node.Free()
    try:
        window = allocate(8, 8, comm=team.comm)
    except mpi.Exception:
        window = None
    if not all(team.everyones(window is not None)):
        return None
    if team.rank == 0:
        window.Lock(0)
        window.Put(np.zeros(1, np.int64), 0)
        window.Unlock(0)
    team.comm.Barrier()
    return window


class Mailbox:
    """Carries messages to the first rank, which reads them between its own tasks."""

    def __init__(self, team: Team, deliver: Callable[[Any], None]) -> None:
        self._comm = team.comm.Dup() if team.size > 1 else None
        self._leader = team.rank == 0
        self._deliver = deliver
        self._senders = team.size - 1 if self._leader else 0
        self._pending: list[Any] = []

    def post(self, message: Any) -> None:
        if self._leader:
            self._deliver(message)
        elif self._comm:
            self._pending.append(self._comm.isend(message, 0))

    def poll(self) -> None:
        if self._comm is None:
            return
        for _ in range(3):  # one call into MPI may only notice that something has arrived
            while self._leader and (arrived := self._comm.improbe()):
                self._pending.append(arrived.irecv())
            self._pending = [request for request in self._pending if not self._finish(request)]

    @phase("wait")
    def close(self) -> None:
        if self._comm is None:
            return
        if not self._leader:
            self.post(None)
        while self._senders or self._pending:
            self.poll()
            time.sleep(0.001)
        self._comm.Free()

    def _finish(self, request: Any) -> bool:
        finished, message = request.test()
        if finished and self._leader:
            if message is None:
                self._senders -= 1
            else:
                self._deliver(message)
        return bool(finished)


def _packed(arrays: Arrays) -> list[Array]:
    return [np.ascontiguousarray(array, complex) for array in arrays]


def _empty(shapes: list[tuple[int, ...]]) -> list[Array]:
    return [np.empty(shape, complex) for shape in shapes]


def _pieces(arrays: Arrays) -> Iterator[Array]:
    step = max(largest_transfer() // 16, 1)
    for flat in (array.reshape(-1) for array in arrays):
        yield from (flat[start : start + step] for start in range(0, len(flat), step))
