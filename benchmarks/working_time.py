"""Projects the time of a run on as many cores as ranks, from a machine with fewer.

Each rank notes the processor time that it spends between two collective calls. The run is then
played back as if every call ended when its last rank arrived, and messages cost nothing.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import case_file
from wgrse_hpc import Case, load_case, solve
from wgrse_hpc.parallel import launch
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.parallel.threads import blas_threads

Step = tuple[float, list[int]]  # seconds of work, and the ranks that then wait for each other


class WorkingTime(NamedTuple):
    busiest: float  # one rank's own seconds
    projected: float


def working_time(case: Case, ranks: int) -> WorkingTime:
    with case_file(case) as path:
        reply = launch.captured(ranks, ["-m", __name__, str(path)])
        if reply.returncode:
            raise RuntimeError(reply.stderr[-2000:])
        steps = [json.loads(path.with_suffix(f".{rank}").read_text()) for rank in range(ranks)]
    return WorkingTime(max(sum(work for work, _ in each) for each in steps), _played_back(steps))


def _played_back(steps: list[list[Step]]) -> float:
    clocks = [0.0] * len(steps)
    while any(steps):
        groups = (each[0][1] for each in steps if each)
        group = next(g for g in groups if all(steps[rank][0][1] == g for rank in g))
        end = max([clocks[rank] + steps[rank].pop(0)[0] for rank in group])
        for rank in group:
            clocks[rank] = end
    return max(clocks)


def _record(path: Path) -> None:
    world, steps, since = Team.world(), list[Step](), [time.thread_time()]

    def noted(call: Callable[..., Any], is_collective: bool) -> Callable[..., Any]:
        @wraps(call)
        def noting(team: Team, *given: Any) -> Any:
            if team.size == 1:
                return call(team, *given)
            work = time.thread_time() - since[0]
            members = team.comm.allgather(world.rank) if is_collective else [world.rank]
            steps.append((work, members))
            try:
                return call(team, *given)
            finally:
                since[0] = time.thread_time()

        return noting

    for name in ("allgather", "from_root", "exchange", "broadcast", "_send", "_receive"):
        setattr(Team, name, noted(getattr(Team, name), not name.startswith("_")))
    with blas_threads(1):
        solve(load_case(path), comm=world.comm)
    steps.append((time.thread_time() - since[0], [world.rank]))
    path.with_suffix(f".{world.rank}").write_text(json.dumps(steps))


if __name__ == "__main__":
    _record(Path(sys.argv[1]))
