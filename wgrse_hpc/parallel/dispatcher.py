"""Counts tasks off for a job's ranks. It runs as a script, in a small process of its own.

A rank cannot do this while it computes: an eigensolve holds Python's lock, and neither Open MPI
nor MPICH answers one-sided requests over TCP meanwhile. It ends when its standard input does.
"""

import hmac
import os
import resource
import selectors
import socket
from contextlib import suppress

KEY_BYTES = 16
NUMBER_BYTES = 8
GREET, TAKE, CLOSE = b"g", b"t", b"c"  # a request is the job's key, and then one of these
CLOSED = 2**40  # the number from which on there is no task


def serve(listener: socket.socket, key: bytes) -> None:
    selector, count = selectors.DefaultSelector(), 0
    selector.register(0, selectors.EVENT_READ)
    selector.register(listener, selectors.EVENT_READ)
    while True:
        for entry, _ in selector.select():
            if entry.fd == 0:
                return
            if entry.fileobj is listener:
                with suppress(OSError):
                    selector.register(listener.accept()[0], selectors.EVENT_READ, bytearray())
                continue
            client, request = entry.fileobj, entry.data
            assert isinstance(client, socket.socket)
            try:
                request += (part := client.recv(KEY_BYTES + 1 - len(request)))
                if part and len(request) <= KEY_BYTES:
                    continue
                if not part or not hmac.compare_digest(request[:-1], key):
                    raise ConnectionError
                client.sendall(count.to_bytes(NUMBER_BYTES))
                count = CLOSED if request[-1:] == CLOSE else count + (request[-1:] == TAKE)
                request.clear()
            except OSError:
                selector.unregister(client)
                client.close()


if __name__ == "__main__":
    with suppress(ValueError, OSError):  # one connection for each group of ranks
        resource.setrlimit(
            resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE)[1:] * 2
        )
    serve(socket.socket(fileno=1), os.read(0, KEY_BYTES))
