"""Hands task numbers to groups of ranks as they come free."""

import fcntl
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from itertools import count
from typing import Any

from wgrse_hpc.environment import host_name
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.parallel import dispatcher, schedule, stop
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.timing import phase

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 2.0
_GREETING_SECONDS = 15.0  # the dispatcher may still be starting
_SIOCGIFADDR = 0x8915


class Queue:
    """Each group starts on the task of its own number, and then asks the dispatcher for more.

    If a group cannot reach that, all take turns instead, and `obstacle` says why.
    Only the first rank of each group calls `next` and `close`; all ranks call `free`.
    """

    def __init__(self, team: Team, groups: int) -> None:
        self.group = schedule.group_of(team.rank, team.size, groups)
        asks = schedule.group_of(team.rank - 1, team.size, groups) != self.group
        self._team, self._groups, self._turns = team, groups, count(self.group, groups)
        self._started = False
        self._process: subprocess.Popen[bytes] | None = None
        self._line: socket.socket | None = None
        self._notices: _StopNotices | None = None
        self.obstacle = self._connect(asks) if groups > 1 else None
        if self.obstacle:
            self.hang_up()
            self._notices = _StopNotices(team)

    @property
    def kind(self) -> str:
        return "turns" if self.obstacle else "dispatcher" if self._groups > 1 else "none"

    def next(self) -> int:
        if self._line and self._started:
            return self._groups + self._ask(dispatcher.TAKE)
        self._started = True
        return dispatcher.CLOSED if self._notices and self._notices.any() else next(self._turns)

    def close(self) -> None:
        """No group gets another task."""
        if self._line:
            self._ask(dispatcher.CLOSE)
        elif self._notices:
            self._notices.send()

    def free(self) -> None:
        self._team.allgather(None)  # no rank has another request
        self.hang_up()
        if self._notices:
            self._notices.free()

    def _connect(self, asks: bool) -> str | None:
        hosts = self._team.allgather(host_name())
        self._key, port, addresses = self._team.on_root(lambda: self._start(len(set(hosts)) > 1))
        if not port:
            return f"no dispatcher could be started on {hosts[0]}"
        if host_name() == hosts[0]:
            addresses = [_LOOPBACK]
        reached = not asks or any(self._greet(address, port) for address in addresses)
        cut_off = [host for host, ok in zip(hosts, self._team.allgather(reached)) if not ok]
        return f"{cut_off[0]} cannot reach TCP port {port} of {hosts[0]}" if cut_off else None

    def _start(self, across_hosts: bool) -> tuple[bytes, int, list[str]]:
        key = os.urandom(dispatcher.KEY_BYTES)
        # The child inherits this mask, so that it outlives a signal to the whole job.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, stop.SIGNALS)
        try:
            address = ("" if across_hosts else _LOOPBACK, 0)
            with socket.create_server(address, backlog=socket.SOMAXCONN) as listener:
                self._process = subprocess.Popen(
                    [sys.executable, "-I", "-S", dispatcher.__file__],
                    stdin=subprocess.PIPE,
                    stdout=listener.fileno(),
                    bufsize=0,
                )
                assert self._process.stdin
                self._process.stdin.write(key)
                return key, listener.getsockname()[1], _own_addresses() if across_hosts else []
        except OSError:
            return key, 0, []
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _greet(self, address: str, port: int) -> bool:
        try:
            self._line = socket.create_connection((address, port), _CONNECT_SECONDS)
            self._line.settimeout(_GREETING_SECONDS)
            self._ask(dispatcher.GREET)
            self._line.settimeout(None)
        except (OSError, WgrseError):
            self._line = None
        return self._line is not None

    @phase("wait")
    def _ask(self, request: bytes) -> int:
        assert self._line
        reply = b""
        with suppress(OSError):
            self._line.sendall(self._key + request)
            while len(reply) < dispatcher.NUMBER_BYTES and (part := self._line.recv(64)):
                reply += part
        if len(reply) != dispatcher.NUMBER_BYTES:
            raise WgrseError("the queue's dispatcher, on the first host, no longer answers")
        return int.from_bytes(reply)

    def hang_up(self) -> None:
        if self._line:
            self._line.close()
        if self._process:
            self._process.communicate()
        self._line = self._process = None


class _StopNotices:
    """Without a dispatcher, a rank that stops tells every other."""

    def __init__(self, team: Team) -> None:
        self._team = Team(team.comm.Dup())
        self._sent: list[Any] = []

    def send(self) -> None:
        if not self.any():
            self._sent = [self._team.comm.isend(None, rank) for rank in range(self._team.size)]

    def any(self) -> bool:
        # One call into MPI may only notice that something has arrived.
        return any(self._team.comm.iprobe() for _ in range(3))

    def free(self) -> None:
        for _ in range(sum(self._team.allgather(bool(self._sent)))):
            self._team.comm.recv()
        for request in self._sent:
            request.wait()
        self._team.comm.Free()


def _own_addresses() -> list[str]:
    """Those of this host's interfaces that another host might reach."""
    found = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with suppress(OSError):
                reply = fcntl.ioctl(probe, _SIOCGIFADDR, name.encode().ljust(256, b"\0"))
                found.append(socket.inet_ntoa(reply[20:24]))
    return [address for address in found if not address.startswith("127.")]
