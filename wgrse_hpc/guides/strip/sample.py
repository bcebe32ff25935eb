"""Which of a long device's layers and cells a fit looks at."""

from bisect import bisect
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from wgrse_hpc.device.geometry import Chain, Node, Repeat
from wgrse_hpc.units import Array

_EVERY_PERIOD = 8  # of a longer repeat, only those at doubling distances from its ends are sampled


class Sample:
    """Some of a device's layers and cells, among which is every kind of joint that there is."""

    def __init__(self, body: Node) -> None:
        self._starts, self._ends, self._shares = zip(*_sampled(body, 0.0, 1.0), (np.inf, np.inf, 0))
        self._joints = np.array(sorted([0.0, *self._starts, *self._ends]))

    def touches(self, starts: Array, ends: Array) -> Array:
        """For each of these spans of z."""
        slack = 1e-12 * ends + 1e-7
        return np.less(*np.searchsorted(self._joints, [starts - slack, ends + slack]))

    def share(self, z: float) -> float:
        """For how many copies the part at this z stands; 0 if it is not sampled."""
        index = bisect(self._starts, z) - 1
        return self._shares[index] if index >= 0 and z <= self._ends[index] else 0.0


def _sampled(node: Node, start: float, share: float) -> Iterator[tuple[float, float, float]]:
    """Each leaf's start, end and share, by rising z."""
    if isinstance(node, Chain):
        for item in node.items:
            yield from _sampled(item, start, share)
            start += item.length
    elif isinstance(node, Repeat):
        doubling = {2**power - 1 for power in range((node.times // 2).bit_length())}
        some = sorted(doubling | {node.times - 1 - number for number in doubling})
        some = some if node.times > _EVERY_PERIOD else list(range(node.times))
        borders = [-0.5, *((a + b) / 2 for a, b in pairwise(some)), node.times - 0.5]
        for number, periods in zip(some, np.diff(borders).tolist()):
            yield from _sampled(node.body, start + number * node.body.length, share * periods)
    else:
        yield start, start + node.length, share
