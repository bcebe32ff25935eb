"""Keeps changing a lock's file, to show other nodes that its job lives. It runs as a script.

Its arguments are the file's descriptor and the length of the claim at its start. It ends when its
standard input does, or once another job has put its own claim there.
"""

import os
import select
import sys
from contextlib import suppress
from itertools import count

SECONDS = 0.5  # between beats; a lock is broken only after many are missed


def beat(descriptor: int, length: int) -> None:
    claim = os.pread(descriptor, length, 0)
    for number in count():
        if select.select([0], [], [], SECONDS)[0]:
            return
        with suppress(OSError):  # the file system may come back
            if os.pread(descriptor, length, 0) != claim:
                return
            os.pwrite(descriptor, b"%d\n" % number, length)
            os.fsync(descriptor)


if __name__ == "__main__":
    beat(*map(int, sys.argv[1:]))
