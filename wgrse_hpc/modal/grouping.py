"""Gathers close numbers, and pairs off two lists of modes."""

import numpy as np

from wgrse_hpc.units import Array


def clusters(values: Array, within: float) -> list[Array]:
    """The indices, rising, of each set of values that steps no longer than `within` link."""
    near = np.abs(values[:, None] - values) <= within
    np.fill_diagonal(near, True)
    labels = np.arange(len(values))
    if np.count_nonzero(near) == len(values):
        return list(labels[:, None])
    while np.any((lowest := np.where(near, labels, len(values)).min(axis=1)) != labels):
        labels = lowest
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def best_pairs(scores: Array) -> Array:
    """For each row its own column, best scores first; -1 once the columns are used up."""
    chosen, taken = np.full(len(scores), -1), set[int]()
    for place in np.argsort(-scores, axis=None, kind="stable").tolist():
        row, column = divmod(place, scores.shape[1])
        if chosen[row] < 0 and column not in taken:
            chosen[row] = column
            taken.add(column)
            if len(taken) == min(scores.shape):
                break
    return chosen


def nearest_partners(wanted: Array, among: Array) -> Array:
    """The place of each one's own. Least squares keep a cluster's order under a common shift."""
    from scipy.optimize import linear_sum_assignment  # slow to load, and most runs do without

    return linear_sum_assignment(np.abs(wanted[:, None] - among) ** 2)[1]
