"""Who does what: pure functions of counts and costs, which need no MPI."""

import heapq
import math
from collections.abc import Iterator, Sequence

import numpy as np

_SHARING_EFFICIENCY = 0.85  # ranks that share a task lose time in waiting and in joining its parts


def group_of(rank: int, ranks: int, groups: int) -> int:
    """Neighbouring ranks form a group; sizes differ by at most one."""
    return rank * groups // ranks


def makespan(costs: Sequence[float], ranks: int, groups: int, width: int) -> float:
    """The time if each free group takes the dearest task left. A task has `width` equal parts."""
    sharers = min(ranks // groups, width)
    speed = 1.0 if sharers == 1 else _SHARING_EFFICIENCY * width / math.ceil(width / sharers)
    if len(costs) > 20 * groups:
        return max(math.fsum(costs) / groups + min(costs) / 2, max(costs)) / speed
    loads = [0.0] * groups
    for cost in sorted(costs, reverse=True):
        heapq.heapreplace(loads, loads[0] + cost)
    return max(loads) / speed


def best_groups(costs: Sequence[float], ranks: int, width: int) -> int:
    """The number of groups that finishes soonest; of equals, the most."""
    if not len(costs):
        return 1
    sizes = range(1, min(ranks, width) + 1)
    options = sorted({min(ranks // size, len(costs)) for size in sizes}, reverse=True)
    return min(options, key=lambda groups: makespan(costs, ranks, groups, width))


def runs(weights: Sequence[float], ranks: int) -> list[range]:
    """Consecutive items for each rank, of nearly equal weight. Some runs may be empty."""
    ends = np.cumsum(weights)
    middles = ends - np.asarray(weights) / 2
    cuts = np.searchsorted(middles, ends[-1] * np.arange(1, ranks) / ranks).tolist()
    return [range(start, stop) for start, stop in zip([0, *cuts], [*cuts, len(weights)])]


def tree_partners(rank: int, ranks: int) -> Iterator[int]:
    """The ranks whose results this one appends in turn, and last the one that it sends to."""
    step = 1
    while step < ranks:
        if rank % (2 * step):
            yield rank - step
            return
        if rank + step < ranks:
            yield rank + step
        step *= 2
