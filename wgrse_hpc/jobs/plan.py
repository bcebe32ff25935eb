"""Time, memory and a layout of ranks for a case, before it runs."""

import math
import time
from dataclasses import dataclass

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.jobs.forecast import Forecast, choose_eigensolver, expected_energies, forecast
from wgrse_hpc.parallel.resources import Memory, Share
from wgrse_hpc.parallel.team import ALONE
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.solver.task import solve_task

_START_SECONDS = 1.0  # Python, the libraries and MPI
_PILOT_SECONDS = 2.5  # nominal
_THREADED_SHARE = 0.6  # of a dense eigensolve, that BLAS threads speed up


@dataclass(frozen=True)
class Plan:
    points: int
    tasks: int
    order: int
    eigensolver: str
    nodes: int
    ranks: int
    ranks_per_node: int
    groups: int
    threads: int
    memory_per_rank_bytes: int
    memory_per_node_bytes: int
    core_seconds: float
    seconds: float


def make_plan(case: Case, nodes: int, cores: int, memory: Memory, ranks: int | None = None) -> Plan:
    """`cores` and `memory` are those of one node."""
    check_case(case)
    energies = expected_energies(case)
    expected = forecast(case, energies)
    if ranks is None:
        ranks = expected.useful_ranks(cores, memory.bytes, nodes)
    nodes = min(nodes, ranks)
    per_node = math.ceil(ranks / nodes)
    threads = expected.threads(max(cores // per_node, 1))
    eigensolver = choose_eigensolver(case, expected, Share(per_node, threads, cores, memory))
    pace = _pace(case, expected, eigensolver) * (2 if case.auto_points else 1)
    slowdown = max(per_node / cores, 1) * (1 - _THREADED_SHARE + _THREADED_SHARE / threads)
    need = round(expected.rank_bytes(eigensolver, per_node))
    return Plan(
        points=len(energies),
        tasks=len(expected.tasks),
        order=expected.order,
        eigensolver=eigensolver,
        nodes=nodes,
        ranks=ranks,
        ranks_per_node=per_node,
        groups=expected.groups(ranks),
        threads=threads,
        memory_per_rank_bytes=need,
        memory_per_node_bytes=per_node * need,
        core_seconds=pace * float(expected.seconds.sum()),
        seconds=_START_SECONDS + pace * slowdown * expected.makespan(ranks),
    )


def _pace(case: Case, expected: Forecast, eigensolver: str) -> float:
    """Real seconds for each nominal one, from a few of the tasks or from a smaller likeness."""
    if expected.economy.pilot_order or np.median(expected.seconds) > 2 * _PILOT_SECONDS:
        case = _likeness(expected.economy.pilot_order or expected.order)
        expected = forecast(case, case.energy_ev)
    energies = expected_energies(case)
    modes = expected.modes
    # Tasks are drawn as their share of the time would have it.
    shares = np.cumsum(expected.seconds) / expected.seconds.sum()
    real = nominal = 0.0
    with blas_threads(1):
        for index in np.searchsorted(shares, [0.5, 0.15, 0.85, 0.35, 0.65]):
            if nominal and nominal + expected.seconds[index] > _PILOT_SECONDS:
                break
            at, start = expected.tasks[index], time.perf_counter()
            solve_task(case, at, energies[at], modes, eigensolver, ALONE)
            real += time.perf_counter() - start
            nominal += expected.seconds[index]
    return real / nominal


def _likeness(order: int) -> Case:
    """One layer in the analytic basis, which calls the same kernels at a modest order."""
    return Case(
        {
            "waveguide": {"thickness_nm": 400, "core": {"eps": 2.4}},
            "sections": {"hole": [{"x_nm": [-90, 40], "material": {"eps": 1}}]},
            "device": {"layers": [{"section": "hole", "length_nm": 900}]},
            "sweep": {"energy_ev": [3]},
            "solver": {"basis": "analytic", "size": min(order, 900), "compress": False},
        }
    )
