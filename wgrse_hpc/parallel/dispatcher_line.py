"""Starts the dispatcher beside the first rank, and connects each group of ranks to it."""

import json
import socket
import subprocess
from contextlib import suppress

from wgrse_hpc.environment import host_name
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.parallel import dispatcher, sidecar
from wgrse_hpc.parallel.team import Team

_CONNECT_SECONDS = 2.0  # a firewall may drop the call in silence, and all ranks wait meanwhile


class DispatcherLine:
    """Made on all ranks. If a group cannot get through at `address`, `obstacle` says why."""

    def __init__(self, team: Team, asks: bool, groups: int, address: str) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._line: socket.socket | None = None
        self.obstacle = self._connect(team, asks, groups, address)
        if self.obstacle:
            self.hang_up()

    def take(self) -> int:
        return self._ask(dispatcher.TAKE)

    def close(self) -> None:
        self._ask(dispatcher.CLOSE)

    def free(self) -> None:
        self.hang_up()

    def hang_up(self) -> None:
        if self._line:
            self._line.close()
        if self._process:
            sidecar.end(self._process)
        self._line = self._process = None

    def _connect(self, team: Team, asks: bool, groups: int, address: str) -> str | None:
        hosts = team.allgather(host_name())
        failed = f"no dispatcher could be started on {hosts[0]}"
        port = team.on_root(lambda: self._start(address, groups))
        if not port:
            return failed
        callers = team.allgather((asks, self._call(address, port) if asks else None))
        peers = [peer for _, peer in callers if peer]
        unheard = team.on_root(lambda: self._admit(peers))
        if unheard is None:
            return failed
        for host, (asked, peer) in zip(hosts, callers):
            if asked and (peer is None or peer in unheard):
                return f"{host} cannot reach TCP port {port} of {hosts[0]}"
        return None

    def _start(self, address: str, groups: int) -> int | None:
        with (
            suppress(OSError),
            socket.create_server((address, 0), backlog=socket.SOMAXCONN) as listener,
        ):
            self._process = sidecar.start(dispatcher.__file__, listener.fileno(), groups)
            return listener.getsockname()[1]
        return None

    def _call(self, address: str, port: int) -> dispatcher.Peer | None:
        """This end's address and port, by which the dispatcher will know it."""
        try:
            self._line = socket.create_connection((address, port), _CONNECT_SECONDS)
        except OSError:
            return None
        self._line.settimeout(None)
        dispatcher.keep_alive(self._line)
        return self._line.getsockname()

    def _admit(self, peers: list[dispatcher.Peer]) -> set[dispatcher.Peer] | None:
        """Those that the dispatcher has not heard from; None if it has died."""
        assert self._process and self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(json.dumps(peers).encode() + b"\n")
            self._process.stdin.flush()
            return {(host, port) for host, port in json.loads(self._process.stdout.readline())}
        except (OSError, ValueError):
            return None

    def _ask(self, request: bytes) -> int:
        assert self._line
        reply = b""
        with suppress(OSError):
            self._line.sendall(request)
            while len(reply) < dispatcher.NUMBER_BYTES and (part := self._line.recv(64)):
                reply += part
        if len(reply) != dispatcher.NUMBER_BYTES:
            raise WgrseError("the queue's dispatcher, on the first host, no longer answers")
        return int.from_bytes(reply)
