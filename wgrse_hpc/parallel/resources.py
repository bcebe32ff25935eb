"""The cores and the memory that this process may really use."""

import math
import os
import resource
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from wgrse_hpc.environment import host_name

if TYPE_CHECKING:
    from wgrse_hpc.parallel.team import Team

_CGROUPS = Path("/sys/fs/cgroup")


class Memory(NamedTuple):
    bytes: float
    source: str


class Share(NamedTuple):
    """What the most crowded node gives to each of its ranks."""

    ranks_on_node: int
    cores: int
    all_cores: int  # of all nodes together
    memory: Memory  # of the whole node


def core_set() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def usable_cores() -> int:
    return int(min(len(core_set()), _cpu_quota()))


def usable_memory() -> Memory:
    cpus = _number("SLURM_CPUS_ON_NODE")
    limits = [
        Memory(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "this machine's memory"),
        Memory(_number("SLURM_MEM_PER_NODE") * 2**20, "the SLURM job's --mem"),
        Memory(_number("SLURM_MEM_PER_CPU") * cpus * 2**20, "the SLURM job's --mem-per-cpu"),
    ]
    cgroups = _cgroup_values("memory", "memory.max", "memory.limit_in_bytes")
    limits += [Memory(int(size), "the cgroup's limit") for size, *_ in cgroups if size.isdigit()]
    return min(limits)


def share_of(team: "Team") -> Share:
    """The same on all ranks."""
    nodes: dict[str, list[tuple[set[int], float, Memory]]] = {}
    for host, *facts in team.allgather((host_name(), core_set(), _cpu_quota(), usable_memory())):
        nodes.setdefault(host, []).append(tuple(facts))  # type: ignore[arg-type]
    shares = []
    for ranks in nodes.values():
        cores = int(min(len(set().union(*(rank[0] for rank in ranks))), ranks[0][1]))
        own = max(min(cores // len(ranks), *(len(rank[0]) for rank in ranks)), 1)
        shares.append(Share(len(ranks), own, cores, min(rank[2] for rank in ranks)))
    tightest = min(shares, key=lambda node: node.memory.bytes / node.ranks_on_node)
    cores = min(node.cores for node in shares)
    return tightest._replace(cores=cores, all_cores=sum(node.all_cores for node in shares))


def peak_memory() -> int:
    """Bytes of this process at its largest."""
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, it does not count the process that started this one
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def _number(variable: str) -> float:
    """SLURM writes 0 for "no limit"."""
    text = os.environ.get(variable, "")
    return int(text) if text.isdigit() and int(text) else math.inf


def _cpu_quota() -> float:
    """The cores that the cgroups and SLURM allow."""
    pairs = list(_cgroup_values("cpu", "cpu.max"))
    old = (_cgroup_values("cpu", name) for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    pairs += [quota + period for quota, period in zip(*old)]
    quotas = [math.ceil(int(quota) / int(period)) for quota, period in pairs if quota.isdigit()]
    return min([*quotas, _number("SLURM_CPUS_ON_NODE")])


def _cgroup_values(controller: str, *names: str) -> Iterator[list[str]]:
    """The words in these files, in this process's cgroup (v1 or v2) and all above it."""
    membership = Path("/proc/self/cgroup")
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        own = Path(path.lstrip("/"))
        for file in (_CGROUPS / controllers / up / n for up in (own, *own.parents) for n in names):
            if os.access(file, os.R_OK):
                yield file.read_text().split()
