"""Cuts a long device into segments: stretches short enough to be smooth in frequency.

Cuts go through the middle of the reference guide's layers, where few states are alive.
"""

import math

from wgrse_hpc.device.geometry import Chain, Repeat, Uniform
from wgrse_hpc.device.sections import Section
from wgrse_hpc.interpolation.periods import is_plain, periods_of
from wgrse_hpc.scattering.tree import Lead, Part, Segment, count_uses, folded, items_of, mirrored

_MOST_IN_A_ROW = 12  # each unlike segment is stored and joined at every point


def segmented(items: list[Part], reference: Section, short: float) -> Chain | None:
    """The same device as a tree with segments for leaves; None if it is short as it stands."""
    items = [*_into_lead(items[:2], reference, short), *items[2:]]
    items = [*items[:-2], *_reversed(_into_lead(_reversed(items[-2:]), reference, short))]
    row = _row(items, reference, short)
    return folded(row) if len(row) > 1 else None


def segments_of(root: Chain) -> list[Segment]:
    return [part for part in count_uses([root]) if isinstance(part, Segment)]


def open_sides(segment: Segment) -> tuple[bool, bool]:
    """Whether the left and the right side meet another segment, and not a lead."""
    items = items_of(segment.body)
    starts = isinstance(items[0], Lead) and not items[0].on_right
    return not starts, not (isinstance(items[-1], Lead) and items[-1].on_right)


def _into_lead(items: list[Part], reference: Section, short: float) -> list[Part]:
    """A grating's first period, begun inside the lead, is like the rest and needs no join of its
    own. The lead then ends before its port."""
    lead, grating = items
    assert isinstance(lead, Lead)
    if lead.section != reference or not isinstance(grating, Repeat) or grating.length <= short:
        return items
    *rest, gap = items_of(grating.body)
    if (
        not rest
        or is_plain(rest[0], reference)
        or not is_plain(gap, reference)
        or gap.length > short
    ):
        return items
    half = Uniform(reference, gap.length / 2)
    whole = Repeat(Chain((half, *rest, half)), grating.times)
    return [Lead(reference, False, -half.length), whole, half]


def _reversed(items: list[Part]) -> list[Part]:
    return [mirrored(item) for item in reversed(items)]


def _row(items: list[Part], reference: Section, short: float) -> list[Part]:
    row: list[Part] = []
    run: list[Part] = []
    for item in (part for whole in items for part in _rotated(whole, reference, short)):
        if isinstance(item, Repeat) and item.length > short:
            row += _cut(run, reference, short)
            body = _row(items_of(item.body), reference, short)
            row.append(Repeat(body[0] if len(body) == 1 else folded(body), item.times))
            run = []
        else:
            run.append(item)
    return row + _cut(run, reference, short)


def _rotated(item: Part, reference: Section, short: float) -> list[Part]:
    """A long item as a repeat whose period begins and ends in the reference guide, if it can."""
    if item.length <= short or not isinstance(item, Uniform | Repeat):
        return [item]
    if isinstance(item, Uniform):
        times = 2 ** math.ceil(math.log2(4 * item.length / short))
        if times <= 16:
            return [item]
        part = Uniform(item.section, item.length / times)
        return [part, Repeat(part, times - 2), part]
    body = items_of(item.body)
    plain = [index for index, part in enumerate(body) if is_plain(part, reference)]
    if not plain or (plain[0] == 0 and body[0] == body[-1]):
        return [item]
    middle = max(plain, key=lambda index: body[index].length)
    half = Uniform(reference, body[middle].length / 2)
    before, after = [*body[:middle], half], [half, *body[middle + 1 :]]
    ends = [
        [p for part in end for p in _rotated(part, reference, short)] for end in (before, after)
    ]
    period = Chain((*after, *before))
    if item.times == 2:
        return [*ends[0], *ends[1], *ends[0], *ends[1]]
    return [*ends[0], Repeat(period, item.times - 1), *ends[1]]


def _cut(run: list[Part], reference: Section, short: float) -> list[Part]:
    total = math.fsum(item.length for item in run)
    if total > short and (periods := periods_of(run, reference)):
        return periods
    count = min(math.floor(max(total, 0) / short / 2) + 1, _MOST_IN_A_ROW)
    segments: list[Part] = []
    current: list[Part] = []
    length = 0.0
    for item in run:
        plain = is_plain(item, reference)
        length += item.length
        if len(segments) < count - 1 and length > total / count * (1 if plain else 1.3):
            halves: list[Part] = [Uniform(reference, item.length / 2)] if plain else []
            segments.append(Segment(Chain((*current, *(halves or [item])))))
            current, length = list(halves), sum(half.length for half in halves)
        else:
            current.append(item)
    return [*segments, Segment(Chain(tuple(current)))] if current else segments
