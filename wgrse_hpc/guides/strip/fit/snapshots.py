"""Gathers the fields that a space lacks, and makes the next space of those and of what was used.

Both are compressed by their principal components (a proper orthogonal decomposition), weighted so
that each component's square is about what its absence would cost S.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.reduced.space import Space
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.units import Array

_MOST_MAGNIFIED = 30.0  # in energy; a field that is nearly in the space must not bring in its noise
_SPARE = 0.1  # of the threshold; so weak a direction may yet add up to more
# Light that is in the space counts so much more. It would cost a round to get it back.
_RETENTION = 10.0


class Snapshots(NamedTuple):
    """For one space. The first two are real rows in its harmonics."""

    corrections: Parts
    offered: Parts  # by other spaces that it meets
    used: Parts  # the Gram matrices of its light, in its directions

    @classmethod
    def together(cls, several: Iterable["Snapshots"]) -> "Snapshots":
        corrections, offered, used = zip(*several)
        return cls(
            stacked(corrections),
            stacked(offered),
            Parts(*(np.sum(grams, axis=0) for grams in zip(*used))),
        )


def stacked(several: Iterable[Parts]) -> Parts:
    """Complex rows count as their real and imaginary parts."""
    return Parts(*(np.vstack([*map(_real, parts)], dtype=np.single) for parts in zip(*several)))


def nothing(space: Space) -> Parts:
    return Parts(*(part[:0] for part in space.rough_directions))


def by_cost(space: Space, rows: Parts, costs: Array) -> Parts:
    """Complex fields, scaled so that what the space lacks of each has its cost for its square. A
    part may have several rows for each field."""
    rows = stacked([rows])
    lacking = np.zeros(len(costs))
    for part, known in zip(rows, space.rough_directions):
        lacking += (_squares(part) - _squares(part @ known.T)).reshape(-1, len(costs)).sum(axis=0)
    scales = np.sqrt(costs / np.maximum(lacking, costs / _MOST_MAGNIFIED + 1e-300))
    return Parts(*(np.resize(scales, len(part)).astype(np.single)[:, None] * part for part in rows))


def lacking_most(space: Space, rows: Parts, least: float) -> tuple[Parts, Array]:
    """The mixtures of which the space lacks more than the least, and how much it lacks of all."""
    found, costs = [], []
    for part, known in zip(rows, space.rough_directions):
        lacking: Array = part - (part @ known.T) @ known
        squares, mixing = np.linalg.eigh(lacking @ lacking.T)
        found.append(mixing[:, squares > max(least, 1e-6 * squares.max(initial=0))].T @ part)
        costs.append(squares)
    return Parts(*found), np.concatenate(costs)


def next_rows(space: Space, snapshots: Snapshots, threshold: float, keeps_all: bool) -> Parts:
    """Of a space that lacks nothing which costs more than the threshold."""
    wanted, found = stacked(snapshots[:2]), []
    best = lacking_most(space, wanted, _SPARE * threshold)[0]
    each = zip(wanted, best, space.directions, space.rough_directions, snapshots.used)
    for rows, fresh, known, rough, used in each:
        for directions in (rough, known):
            fresh = fresh - (fresh @ directions.T) @ directions
        fresh = np.linalg.inv(np.linalg.cholesky(fresh @ fresh.T)) @ fresh
        amounts = np.hstack([rows @ rough.T, rows @ fresh.astype(np.single).T], dtype=float)
        kept = _RETENTION * used + keeps_all * threshold * 1.01 * np.eye(len(used))
        squares, vectors = np.linalg.eigh(amounts.T @ amounts + np.pad(kept, (0, len(fresh))))
        count = max(np.count_nonzero(squares > threshold), 1)
        mixing = (vectors * np.sqrt(np.abs(squares) + 1e-300)).T[::-1][:count].copy()
        found.append(mixing[:, : len(known)] @ known + mixing[:, len(known) :] @ fresh)
    return Parts(*found)


def used_rows(space: Space, snapshots: Snapshots, threshold: float, wanted: float) -> Parts:
    """Of one that has the light whose energy is above the threshold, and the corrections that cost
    more than is `wanted`."""
    least = _RETENTION * threshold
    factors = least / max(wanted, 1e-6 * least, 1e-300), _RETENTION / 3
    corrections, offered = (
        Parts(*(part[: len(part) * (factor > 0)] * np.single(factor**0.5) for part in rows))
        for rows, factor in zip(snapshots[:2], factors)
    )
    return next_rows(space, Snapshots(corrections, offered, snapshots.used), least, False)


def completed(rows: Parts, fields: Sequence[Parts], accuracy: float) -> Parts:
    """With what they lack of these fields, beyond that share of each. The new rows are as weak as
    the weakest."""
    if not fields:
        return rows
    norms = [np.linalg.norm(np.hstack([part.ravel() for part in field])) for field in fields]
    found = []
    for known, parts in zip(rows, zip(*fields)):
        sizes = np.linalg.norm(known, axis=1)
        directions = known / sizes[:, None]
        lacking = _real(np.vstack([part / norm for part, norm in zip(parts, norms)])).astype(float)
        for _ in range(2):
            lacking -= lacking @ directions.T @ directions
        _, amounts, fresh = np.linalg.svd(lacking, full_matrices=False)
        found.append(np.vstack([known, sizes.min() * fresh[amounts > accuracy]]))
    return Parts(*found)


def principal_rows(rows: Array, threshold: float) -> Array:
    """Orthogonal ones with nearly the same Gram matrix, the strongest first; and at least one."""
    rows = _real(rows)
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    return vectors.T[::-1][: max(np.count_nonzero(squares > threshold), 1)] @ rows


def _real(rows: Array) -> Array:
    return np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)
