"""How evenly the queue spreads uneven tasks. As a module, it is what the ranks run."""

import ctypes
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Finding
from wgrse_hpc.parallel import launch
from wgrse_hpc.parallel.queue import Queue
from wgrse_hpc.parallel.team import Team

TWO_HOSTS = Path(__file__).parent.parent / "scripts" / "two-hosts"
LOADS = {"one of 3 s and thirty of 0.1 s": [3.0] + 30 * [0.1], "forty of 0.2 s": 40 * [0.2]}


def balance() -> Iterator[Finding]:
    pythons = {"Open MPI": Path(sys.executable), "MPICH": Path(sys.prefix, "wheels/bin/python")}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([TWO_HOSTS, "start", folder], check=True)
        try:
            for mpi, python in pythons.items():
                for hosts, start in (
                    ("one host", []),
                    ("two hosts", [TWO_HOSTS, "mpiexec", folder, "2"]),
                ):
                    words = [*start, python, "-m", "benchmarks.queue", *["launch"] * (not start)]
                    reply = subprocess.run(
                        list(map(str, words)), check=True, capture_output=True, text=True
                    )
                    for load, ratio in zip(LOADS, reply.stdout.split(), strict=True):
                        yield Finding(
                            f"{mpi}, {hosts}, {load}: over the ideal", float(ratio), at_most=1.1
                        )
        finally:
            subprocess.run([TWO_HOSTS, "stop", folder], check=True)


def _work_through(team: Team, tasks: list[float]) -> float:
    team.allgather(None)
    start, queue = time.perf_counter(), Queue(team, team.size)
    while (number := queue.next()) < len(tasks):
        # Like an eigensolve, this holds Python's lock and never enters MPI.
        ctypes.PyDLL(None).usleep(round(1e6 * tasks[number]))
    queue.free()
    return (time.perf_counter() - start) / max(sum(tasks) / team.size, *tasks)


if __name__ == "__main__":
    if sys.argv[1:] == ["launch"]:
        raise SystemExit(launch.run_on_ranks(2, ["-m", "benchmarks.queue"]))
    world = Team.world()
    ratios = [_work_through(world, tasks) for tasks in LOADS.values()]
    if world.rank == 0:
        print(*ratios)
