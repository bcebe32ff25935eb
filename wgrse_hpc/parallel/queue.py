"""Hands task numbers to groups of ranks as they come free."""

import fcntl
import socket
from contextlib import suppress
from ipaddress import ip_address
from itertools import count
from typing import Any

from wgrse_hpc.environment import host_name
from wgrse_hpc.parallel import dispatcher, schedule
from wgrse_hpc.parallel.dispatcher_line import DispatcherLine
from wgrse_hpc.parallel.shared_count import SharedCount
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.timing import phase

_LOOPBACK = "127.0.0.1"
_SIOCGIFADDR = 0x8915  # from <linux/sockios.h>: asks for an interface's address


class Queue:
    """Each group starts on the task of its own number, and then takes more from a common count.

    On one host MPI holds the count, and across hosts the dispatcher does. If a group cannot reach
    that, all take turns instead, and `obstacle` says why.
    Only the first rank of each group calls `next` and `close`; all ranks call `free`.
    """

    def __init__(self, team: Team, groups: int) -> None:
        self.group = schedule.group_of(team.rank, team.size, groups)
        asks = schedule.group_of(team.rank - 1, team.size, groups) != self.group
        self._team, self._groups, self._turns = team, groups, count(self.group, groups)
        self._started = False
        self._count: SharedCount | DispatcherLine | None = None
        self.obstacle = self._connect(asks) if groups > 1 else None
        self._notices = _StopNotices(team) if self.obstacle else None

    @property
    def kind(self) -> str:
        return "turns" if self.obstacle else "dispatcher" if self._groups > 1 else "none"

    @phase("wait")
    def next(self) -> int:
        if self._count and self._started:
            return self._count.take()
        self._started = True
        return dispatcher.CLOSED if self._notices and self._notices.any() else next(self._turns)

    def close(self) -> None:
        """No group gets another task."""
        if self._count:
            self._count.close()
        elif self._notices:
            self._notices.send()

    def free(self) -> None:
        self._team.allgather(None)  # no rank has another request
        if self._count:
            self._count.free()
        if self._notices:
            self._notices.free()

    def hang_up(self) -> None:
        """What a rank can give up without the others, after a failure."""
        if isinstance(self._count, DispatcherLine):
            self._count.hang_up()

    def _connect(self, asks: bool) -> str | None:
        self._count = SharedCount.open(self._team, asks, self._groups)
        if self._count:
            return None
        hosts = self._team.allgather(host_name())
        obstacle = f"{hosts[0]} has no IPv4 address for a dispatcher"
        for address in self._team.on_root(_own_addresses) if len(set(hosts)) > 1 else [_LOOPBACK]:
            line = DispatcherLine(self._team, asks, self._groups, address)
            if not line.obstacle:
                self._count = line
                return None
            obstacle = line.obstacle
        return obstacle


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
    """Those of this host's interfaces that another host might reach, private ones first."""
    found = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with suppress(OSError):
                reply = fcntl.ioctl(probe, _SIOCGIFADDR, name.encode().ljust(256, b"\0"))
                found.append(socket.inet_ntoa(reply[20:24]))
    found = [address for address in found if not ip_address(address).is_loopback]
    return sorted(found, key=lambda address: ip_address(address).is_global)
