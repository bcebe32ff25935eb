"""The dispatcher's own process, on loopback."""

import json
import socket

import pytest

from wgrse_hpc.parallel import dispatcher, sidecar


def test_it_serves_only_the_ranks_and_stops_listening():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = listener.getsockname()
        process = sidecar.start(dispatcher.__file__, listener.fileno(), 7)
    try:
        with (
            socket.create_connection(address, 10) as other,
            socket.create_connection(address, 10) as rank,
        ):
            process.stdin.write(json.dumps([rank.getsockname()]).encode() + b"\n")
            process.stdin.flush()
            assert json.loads(process.stdout.readline()) == []
            assert other.recv(8) == b""
            replies = []
            for request in (dispatcher.TAKE, dispatcher.TAKE, dispatcher.CLOSE, dispatcher.TAKE):
                rank.sendall(request)
                replies.append(int.from_bytes(rank.recv(8)))
            assert replies == [7, 8, 9, dispatcher.CLOSED]
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(address, 10)
    finally:
        sidecar.end(process)
