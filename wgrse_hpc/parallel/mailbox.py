"""Messages to the first rank, which no sender waits for."""

import time
from collections.abc import Callable
from typing import Any

from wgrse_hpc.parallel.team import Team
from wgrse_hpc.timing import phase


class Mailbox:
    """Carries messages to the first rank, which reads them between its own tasks."""

    def __init__(self, team: Team, deliver: Callable[[Any], None]) -> None:
        self._comm = team.comm.Dup() if team.size > 1 else None
        self._is_root = team.rank == 0
        self._deliver = deliver
        self._senders = team.size - 1 if self._is_root else 0
        self._pending: list[Any] = []

    def post(self, message: Any) -> None:
        if self._is_root:
            self._deliver(message)
        elif self._comm:
            self._pending.append(self._comm.isend(message, 0))

    def poll(self) -> None:
        if self._comm is None:
            return
        for _ in range(3):  # one call into MPI may only notice that something has arrived
            while self._is_root and (arrived := self._comm.improbe()):
                self._pending.append(arrived.irecv())
            self._pending = [request for request in self._pending if not self._finish(request)]

    @phase("wait")
    def close(self) -> None:
        if self._comm is None:
            return
        if not self._is_root:
            self.post(None)
        while self._senders or self._pending:
            self.poll()
            time.sleep(0.001)
        self._comm.Free()

    def _finish(self, request: Any) -> bool:
        finished, message = request.test()
        if finished and self._is_root:
            if message is None:
                self._senders -= 1
            else:
                self._deliver(message)
        return bool(finished)
