"""Decides which spaces grow in a round, and by how much (after Dörfler, SIAM J. Numer. Anal. 33,
1106). A function is worth taking if the error that it removes is great for the work that it adds.
"""

from collections.abc import Mapping

import numpy as np

from wgrse_hpc.guides.strip.segments.segment import Segment
from wgrse_hpc.units import Array

_CHEAPEST = 0.1  # of the greatest; a function is also projected and tested, whatever the order
# A space that changes is solved anew. So when little is lacking, a few are made much better: they
# keep only this share of their errors.
_THOROUGH = 0.15


def marginal_work(
    orders: Mapping[Segment, int], work: Mapping[Segment, float]
) -> dict[Segment, float]:
    """That one more function adds to each segment's `work`, which goes as the cube of its order;
    relative to the greatest."""
    added = {segment: work[segment] * order**2 for segment, order in orders.items()}
    return {segment: max(each / max(added.values()), _CHEAPEST) for segment, each in added.items()}


def thresholds(
    errors: Mapping[Segment, Array],
    added: Mapping[Segment, float],
    share: float,
    highest: float = np.inf,
) -> tuple[dict[Segment, float], float]:
    """Below which the functions' `errors` add up to that share of all.

    Args:
        added: the `marginal_work`.
        highest: that the costliest segment may get.

    Returns:
        Those of the segments, and that of the costliest.
    """
    every = np.maximum(np.concatenate([[0], *errors.values()]), 0)
    worth = every / np.concatenate([[1], *(np.full(len(errors[s]), added[s]) for s in errors)])
    rank = np.argsort(worth)
    totals = np.cumsum(every[rank])
    index = min(int(np.searchsorted(totals, share * totals[-1])), len(rank) - 1)
    least = min(float(worth[rank[index - 1 : index + 1]].mean() if index else 0), highest)
    return {segment: least * added[segment] for segment in errors}, least


def marked(
    errors: Mapping[Segment, Array], added: Mapping[Segment, float], share: float, highest: float
) -> tuple[dict[Segment, float], float]:
    """As `thresholds`, but only of the segments that must change for it."""
    found, least = thresholds(errors, added, min(share, _THOROUGH), highest)
    if share <= _THOROUGH:
        return found, least
    gains = {s: float(each[each > found[s]].sum()) for s, each in errors.items()}
    ranked = sorted(gains, key=lambda segment: -gains[segment] / added[segment])
    wanted = sum(gains.values()) * (1 - share) / (1 - _THOROUGH)
    count = 1 + int(np.searchsorted(np.cumsum([gains[s] for s in ranked]), wanted))
    return {segment: found[segment] for segment in errors if segment in ranked[:count]}, least
