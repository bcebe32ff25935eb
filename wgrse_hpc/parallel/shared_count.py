"""Counts tasks off in memory that MPI shares between the ranks of one host."""

import time
from typing import Any

import numpy as np

from wgrse_hpc.parallel import mpi
from wgrse_hpc.parallel.dispatcher import CLOSED
from wgrse_hpc.parallel.team import Team

_TRIAL_SECONDS = 2.0  # for every group to be given a core, on a crowded host


class SharedCount:
    def __init__(self, window: Any) -> None:
        self._window = window

    @classmethod
    def open(cls, team: Team, asks: bool, groups: int) -> "SharedCount | None":
        """It starts at `groups`. There is none unless it works while the first rank is busy."""
        window = _shared_window(team)
        if window is None:
            return None
        count, memory = cls(window), np.frombuffer(window.Shared_query(0)[0], np.int64, 1)
        window.Lock_all(mpi.library().MODE_NOCHECK)
        if team.rank == 0:
            memory[0] = 0
        window.Sync()
        team.allgather(None)
        if asks:
            count.take()
        # Some MPIs serve a window only while its owner is in MPI, so the first rank now stays out.
        deadline = time.monotonic() + _TRIAL_SECONDS
        while team.rank == 0 and memory[0] < groups and time.monotonic() < deadline:
            time.sleep(0.0005)
        if all(team.allgather(team.rank > 0 or bool(memory[0] == groups))):
            return count
        count.free()
        return None

    def take(self) -> int:
        return self._add(1)

    def close(self) -> None:
        self._add(CLOSED)

    def free(self) -> None:
        """On all ranks."""
        self._window.Unlock_all()
        self._window.Free()

    def _add(self, step: int) -> int:
        change, before = np.array([step], np.int64), np.zeros(1, np.int64)
        self._window.Fetch_and_op(change, before, 0)
        self._window.Flush(0)
        return int(before[0])


def _shared_window(team: Team) -> Any:
    library = mpi.library()
    neighbours = team.comm.Split_type(library.COMM_TYPE_SHARED)
    on_one_host = neighbours.Get_size() == team.size
    neighbours.Free()
    if not on_one_host:
        return None
    try:
        window = library.Win.Allocate_shared(8 * (team.rank == 0), 8, comm=team.comm)
    except library.Exception:  # a site may have left this part of its MPI out
        window = None
    return window if all(team.allgather(window is not None)) else None
