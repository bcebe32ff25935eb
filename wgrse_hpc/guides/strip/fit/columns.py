"""The few fields on which a span is tested, however many copies and sources light it."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.fit.excitation import Excitation
from wgrse_hpc.guides.strip.fit.sample import Sample, SpanEnd
from wgrse_hpc.units import Array

# Beyond one for each source, so many are tested as they are. The weaker ones are summed with random
# phases, which keeps their mean square (Hutchinson, Commun. Stat. Simul. Comput. 18, 1059).
_SPARE, _RANDOM_SUMS = 1, 2


class Columns(NamedTuple):
    """As mixtures of the fields of a `SpanLight`, each [field, column]."""

    inside: Array
    beside: list[dict[SpanEnd, Array]]  # at each end, of each span that ends there
    at_joints: list[Array]  # at each end, its own in only those copies where another segment begins
    amounts: Array  # [column, weighted copy, source]
    every: Array  # as `inside`, with no weak light left out


def columns_of(sample: Sample, excitation: Excitation, number: int, least: float) -> Columns:
    """Of that span; light below the `least` amplitude is not tested."""
    _, amounts, weights = excitation.spans[number]
    (left, on_left), (right, on_right) = (
        _beside(sample, excitation, number, end) for end in (0, 1)
    )
    parts = [amounts, on_left, on_right, *left.values(), *right.values()]
    whole = np.concatenate(parts) * np.sqrt(weights)
    basis, sizes, rows = np.linalg.svd(whole.reshape(len(whole), -1), full_matrices=False)
    every, count = basis * sizes, max(np.count_nonzero(sizes > least), 1)
    columns, rows, strong = every[:, :count], rows[:count], amounts.shape[2] + _SPARE
    if count > strong + _RANDOM_SUMS:
        random = np.random.default_rng(count)
        phases = np.exp(2j * np.pi * random.random((count - strong, _RANDOM_SUMS)))
        # Each vector's own phase is arbitrary, and must not decide anything.
        phases /= np.exp(1j * np.angle(rows[strong:] @ np.sqrt(np.arange(1, rows.shape[1] + 1))))[
            :, None
        ].conj()
        shares = sizes[strong:count] ** 2 / np.sum(sizes[strong:count] ** 2)
        spread = np.sqrt(shares @ np.abs(rows[strong:]) ** 2)
        columns = np.hstack([columns[:, :strong], columns[:, strong:] @ phases / _RANDOM_SUMS**0.5])
        rows = np.vstack(
            [rows[:strong], np.exp(2j * np.pi * random.random((_RANDOM_SUMS, 1))) * spread]
        )
    blocks = iter(np.split(columns, np.cumsum(list(map(len, parts)))))
    inside, *at_joints = islice(blocks, 3)
    beside = [{key: next(blocks) for key in found} for found in (left, right)]
    return Columns(
        inside, beside, at_joints, rows.reshape(-1, *amounts.shape[1:]), every[: len(inside)]
    )


def _beside(
    sample: Sample, excitation: Excitation, number: int, end: int
) -> tuple[dict[SpanEnd, Array], Array]:
    """The amounts of the light beyond that end, and those of its own at joints. Where a copy has no
    neighbour, or a source lies between them, its own flux stands in, so that nothing is
    unbalanced."""
    amounts, span = excitation.spans[number].amounts, sample.spans[number]
    ports = amounts.shape[2] - len(excitation.sheets)
    found, at_joints = dict[SpanEnd, Array](), np.zeros_like(amounts)

    def add(key: SpanEnd, copy: int, light: Array) -> None:
        found.setdefault(key, np.zeros((len(light), *amounts.shape[1:]), complex))[:, copy] += light

    for index, copy in enumerate(sample.copies[number]):
        if not copy.share:
            continue
        after = sample.beside[copy.place][1] if end ^ copy.flipped else copy.place
        neighbour = sample.neighbour(copy, end)
        is_cut = np.array([False] * ports + [place == after for place in excitation.sheets], bool)
        is_cut |= neighbour is None
        if is_cut.any():
            add((number, end), index, -amounts[:, index] * is_cut)
        if neighbour:
            key, theirs = neighbour
            add(key, index, excitation.spans[key[0]].amounts[:, theirs] * ~is_cut)
            if sample.spans[key[0]].segment is not span.segment:
                at_joints[:, index] = amounts[:, index] * ~is_cut
    return found, at_joints
