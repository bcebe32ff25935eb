"""Counts tasks off for ranks on several hosts. It runs as a script, in a small process of its own.

A rank cannot do this while it computes: an eigensolve holds Python's lock, and neither Open MPI
nor MPICH answers one-sided requests over TCP meanwhile.

Its arguments are the descriptor of a listening socket, and the first number. Once the ranks have
connected, their own addresses and ports come as one line of JSON on standard input. It then stops
listening, drops every other connection, and prints the ranks' that it lacks. So it needs no key.
It ends when its standard input does.
"""

import json
import resource
import selectors
import socket
import sys
from contextlib import suppress

NUMBER_BYTES = 8
TAKE, CLOSE = b"t", b"c"  # the requests
CLOSED = 2**40  # the number from which on there is no task
# A firewall forgets a line that is idle through a long task, and a dead host closes none.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 15, "TCP_KEEPCNT": 20}  # s, s, and probes
_LATE_SECONDS = 1.0  # by which the end of a handshake may lag behind MPI's word of it

Peer = tuple[str, int]


def keep_alive(line: socket.socket) -> None:
    line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEP_ALIVE.items():
        if hasattr(socket, name):
            line.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def admit(listener: socket.socket) -> list[socket.socket]:
    callers: dict[Peer, socket.socket] = {}

    def accept() -> None:
        line, peer = listener.accept()
        callers[peer] = line

    with listener, selectors.DefaultSelector() as selector:
        listener.settimeout(_LATE_SECONDS)
        selector.register(0, selectors.EVENT_READ)
        selector.register(listener, selectors.EVENT_READ)
        while all(entry.fd for entry, _ in selector.select()):
            with suppress(OSError):
                accept()
        ranks = {(address, port) for address, port in json.loads(sys.stdin.readline() or "[]")}
        with suppress(OSError):
            while ranks - callers.keys():
                accept()
    for stranger in callers.keys() - ranks:
        callers.pop(stranger).close()
    print(json.dumps(list(ranks - callers.keys())), flush=True)
    return list(callers.values())


def serve(lines: list[socket.socket], count: int) -> None:
    selector = selectors.DefaultSelector()
    selector.register(0, selectors.EVENT_READ)
    for line in lines:
        keep_alive(line)
        selector.register(line, selectors.EVENT_READ, line)
    while True:
        for entry, _ in selector.select():
            if entry.fd == 0:
                return
            try:
                if not (request := entry.data.recv(1)):
                    raise ConnectionError
                entry.data.sendall(count.to_bytes(NUMBER_BYTES))
                count = CLOSED if request == CLOSE else count + 1
            except OSError:
                selector.unregister(entry.data)
                entry.data.close()


if __name__ == "__main__":
    with suppress(ValueError, OSError):  # one connection for each group of ranks
        resource.setrlimit(
            resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE)[1:] * 2
        )
    serve(admit(socket.socket(fileno=int(sys.argv[1]))), int(sys.argv[2]))
