"""Says now and then that a rank is still at work. It runs as a script, until its input ends.

Its arguments are the descriptor to write to, the rank's process, the seconds between two lines, and
what the rank is doing.
"""

import os
import select
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

SECONDS = 60.0


def tick(descriptor: int, process: int, seconds: float, text: str) -> None:
    for number in count(1):
        if select.select([0], [], [], seconds)[0]:
            return
        line = f"\nwgrse: solving {text}, for {number * seconds / 60:.0f} min"
        with suppress(OSError):  # only Linux tells
            fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
            used = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
            line += f"; this rank has computed for {used / 60:.1f} min"
        with suppress(OSError):
            os.write(descriptor, f"{line}\n".encode())


if __name__ == "__main__":
    tick(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), sys.argv[4])
