"""Where finished rows go: into the result file, or into memory."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc import checkpoints
from wgrse_hpc.parallel import hosts
from wgrse_hpc.parallel.mailbox import Mailbox
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results import hdf5
from wgrse_hpc.results.lock import Lock
from wgrse_hpc.results.spectrum import Layout, Rows
from wgrse_hpc.units import Array


def hdf5_driver(team: Team, lock: Lock, one_writer: bool) -> str:
    """All ranks write if all can. A collective open of a path that one cannot see would hang."""
    if not all(team.allgather(team.comm is not None and not one_writer and hdf5.is_parallel())):
        return "serial"
    blind = hosts.blind_to(team, *lock)
    if blind and team.rank == 0:
        warnings.warn(
            f"{lock.path.parent} is not shared with {hosts.listed(blind)}, so the first rank is "
            "the one writer; --one-writer (one_writer=True) asks for that",
            stacklevel=2,
        )
    return "serial" if blind else "mpio"


class Store:
    """The first rank hears of all rows. It gets the rows too, unless ranks write their own."""

    def __init__(
        self,
        team: Team,
        path: Path | None,
        all_write: bool,
        count: int,
        layout: Layout,
        heard: Callable[[int], None],
    ) -> None:
        self._team, self._heard = team, heard
        self._all_write, self._path = all_write, path
        self._writer = None
        if path and (self._all_write or team.rank == 0):
            self._writer = hdf5.Writer(path, team.comm if self._all_write else None)
        self.arrays: dict[str, Array] = {} if path or team.rank else layout.blank(count)
        self._mail = Mailbox(team, self._receive)

    def put(self, rows: Rows) -> None:
        if self._all_write:
            self._keep(rows)
        self._mail.post(len(rows.at) if self._all_write else rows)
        self._mail.poll()

    def close(self, usage: Callable[[], Mapping[str, Any]]) -> dict[str, Array]:
        """Returns the `usage` of all ranks, which is also stored."""
        for step in (self.mark_done, self._mail.close, self.mark_done):
            step()
        each = self._team.allgather(usage())
        table = {name: np.array([own[name] for own in each]) for name in each[0]}
        if self._writer:
            if self._team.rank == 0:
                self._writer.record(table)
            self._writer.close()
        return table

    def mark_done(self) -> None:
        if self._writer:
            self._writer.mark_done()

    def _receive(self, message: Rows | int) -> None:
        if isinstance(message, Rows):
            self._keep(message)
        self._heard(len(message.at) if isinstance(message, Rows) else message)

    def _keep(self, rows: Rows) -> None:
        if self._writer and self._path:
            self._writer.write(rows)
            # Not sooner: rows may wait long for a first rank that is in the middle of a solve.
            checkpoints.discard(self._path, int(rows.at[0]))
            return
        for name, array in self.arrays.items():
            array[rows.at] = 1 if name == "done" else rows.columns[name]
