"""Which of a long device's spans a fit looks at, and for how many each of them stands."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.device.geometry import Chain, Repeat, neighbours
from wgrse_hpc.guides.strip.segments.partition import Links
from wgrse_hpc.guides.strip.segments.parts import Joint, Link, Span
from wgrse_hpc.guides.strip.segments.segment import Segment
from wgrse_hpc.units import Array

# Of a segment's spans, those are tested that differ by more than this in their profile, or in their
# place along it. Each level tests others, so that it sees what the last one has missed.
_LIKENESS, _LIKENESS_PER_LEVEL, _MOST_TESTED = 0.6, 0.8, 8
_FEWEST_TESTED, _TESTED_IN_ALL = 4, 32  # many segments share the second
_EVERY_PERIOD = 4  # of a longer repeat, only those at growing distances from its ends are sampled


class Run(NamedTuple):
    """Links of one segment that are only joined, since nobody looks inside them."""

    links: tuple[Link, ...]

    @property
    def segment(self) -> Segment:
        return self.links[0].plane(0).segment

    @property
    def length(self) -> float:
        return sum(link.length for link in self.links)


SpanEnd = tuple[int, int]  # a span's number, and its start (0) or its end (1)


class Copy(NamedTuple):
    """Of a span, in the row."""

    place: int
    flipped: bool
    share: float  # for how many it stands; 0 if it is only the neighbour of one that is tested


class Sample:
    """Args:
    profiles: of the spans that have one.
    loaded: those that hold sources, and so are like no other.

    Attributes:
        row: the device, as links, runs, and trees of those which are passed over.
        spans: those that are excited: the `tested` ones, and their neighbours.
        copies: of each of those.
        beside: for each place of a span in the row, the places of the spans before and after it.
    """

    def __init__(
        self,
        device: Chain[Any],
        profiles: Mapping[Span, Array | None],
        level: int,
        loaded: Iterable[Span] = (),
    ) -> None:
        uses = spans_in(device)
        self.tested = _tested(uses, profiles, _LIKENESS * _LIKENESS_PER_LEVEL**level)
        ends = (link.part for link in device.items[:: len(device.items) - 1])
        self.tested |= {span: self.tested.get(span, 1) for span in (*ends, *loaded)}
        touching: set[Any] = neighbours(_without_joints(device))[2]
        pairs = ({first.part, second.part} for first, second in touching)
        excited = {
            span for pair in pairs if not self.tested.keys().isdisjoint(pair) for span in pair
        }
        entries = list(_sampled(_with_runs(device, excited), 1.0, 0))
        self.row, copies = [node for node, _ in entries], dict[Span, list[Copy]]()
        for place, (node, share) in enumerate(entries):
            if isinstance(node, Link) and isinstance(node.part, Span):
                copy = Copy(place, node.flipped, share * self.tested.get(node.part, 0))
                copies.setdefault(node.part, []).append(copy)
        self.spans, self.copies = list(copies), list(copies.values())
        self.numbers = {span: number for number, span in enumerate(copies)}
        self.tested = {span: share for span, share in self.tested.items() if span in copies}
        places = [place for place, node in enumerate(self.row) if not _is_joint(node)]
        self.beside = dict(zip(places, zip([None, *places], [*places[1:], None])))
        self.runs = [leaf for leaf in _leaves(Chain((*self.row,))) if isinstance(leaf, Run)]

    def neighbour(self, copy: Copy, end: int) -> tuple[SpanEnd, int] | None:
        """The end beyond that end of its span, and which of its copies it is."""
        side = end ^ copy.flipped
        place = self.beside[copy.place][side]
        if place is None or not isinstance(link := self.row[place], Link):
            return None
        assert isinstance(link.part, Span)
        number = self.numbers[link.part]
        which = [other.place for other in self.copies[number]].index(place)
        return (number, (1 - side) ^ link.flipped), which


def _is_joint(node: Any) -> bool:
    return isinstance(node, Link) and isinstance(node.part, Joint)


def _leaves(node: Any) -> list[Any]:
    if isinstance(node, Chain):
        return list(
            dict.fromkeys(leaf for item in dict.fromkeys(node.items) for leaf in _leaves(item))
        )
    return _leaves(node.body) if isinstance(node, Repeat) else [node]


def spans_in(node: Links) -> Counter[Span]:
    """With how often each occurs."""
    if isinstance(node, Chain):
        found = Counter[Span]()
        for item in node.items:
            found.update(spans_in(item))
        return found
    if isinstance(node, Repeat):
        return Counter({span: node.times * count for span, count in spans_in(node.body).items()})
    return Counter([node.part] if isinstance(node.part, Span) else [])


def _tested(
    uses: Counter[Span], profiles: Mapping[Span, Array | None], likeness: float
) -> dict[Span, float]:
    """Each with how many times its own copies it stands for. A segment's ends are always tested."""
    found, of_segment = dict[Span, float](), defaultdict(list)
    for span in uses:
        of_segment[span.segment].append(span)
    most = min(max(_TESTED_IN_ALL // len(of_segment), _FEWEST_TESTED), _MOST_TESTED)
    for segment, spans in of_segment.items():
        if segment.tracks.end > segment.tracks.start:
            spans.sort(key=lambda span: span.panels[0].start)
        known = [profile for profile in map(profiles.get, spans) if profile is not None]
        usual = np.mean(known, axis=0) if known else np.zeros(0)
        # One without a profile is like no other.
        rows: Any = [usual if profiles[span] is None else profiles[span] for span in spans]
        alone = np.array([profiles[span] is None for span in spans])
        points = np.column_stack([rows, np.linspace(0, 1, len(spans))])
        distances = np.full((0, len(spans)), np.inf)
        chosen, new = list[int](), 0
        # In a still mesh each section has corners of its own, for which no other can stand.
        limit = most if segment.tracks.end else _MOST_TESTED + len(segment.tracks.intervals)
        while len(chosen) < limit:
            chosen.append(new)
            distance = np.linalg.norm(points - points[new], axis=1) + (alone | alone[new])
            distances = np.vstack([distances, distance * (np.arange(len(spans)) != new)])
            nearest = distances.min(axis=0).round(6)
            new = len(spans) - 1 if len(spans) - 1 not in chosen else int(nearest.argmax())
            if new in chosen or (new < len(spans) - 1 and nearest[new] < likeness):
                break
        counts = np.bincount(distances.round(6).argmin(axis=0), [uses[span] for span in spans])
        found |= {
            spans[number]: count / uses[spans[number]] for number, count in zip(chosen, counts)
        }
    return found


def _without_joints(node: Any) -> Any:
    if isinstance(node, Chain):
        return Chain(tuple(_without_joints(item) for item in node.items if not _is_joint(item)))
    return Repeat(_without_joints(node.body), node.times) if isinstance(node, Repeat) else node


def _with_runs(device: Links, excited: set[Any]) -> Any:
    def is_passed(node: Any) -> bool:
        return isinstance(node, Link) and isinstance(node.part, Span) and node.part not in excited

    @cache
    def changed(node: Any) -> Any:
        if isinstance(node, Chain):
            groups = ((passed, (*group,)) for passed, group in groupby(node.items, is_passed))
            rows = ([Run(group)] if passed else map(changed, group) for passed, group in groups)
            return Chain(tuple(item for row in rows for item in row))
        if isinstance(node, Repeat):
            return Repeat(changed(node.body), node.times)
        return Run((node,)) if is_passed(node) else node

    return changed(device)


def _sampled(node: Any, share: float, depth: int) -> Iterator[tuple[Any, float]]:
    """The entries of the row, each with the number of copies that it stands for."""
    if isinstance(node, Chain):
        for item in node.items:
            yield from _sampled(item, share, depth)
    elif isinstance(node, Repeat):
        some = _periods(node.times, depth)
        borders = [-0.5, *((a + b) / 2 for a, b in pairwise(some)), node.times - 0.5]
        for before, number, periods in zip([-1, *some], some, np.diff(borders).tolist()):
            yield from ((entry, 0.0) for entry in _opened(node.body, number - before - 1))
            yield from _sampled(node.body, share * periods, depth + 1)
        yield from ((entry, 0.0) for entry in _opened(node.body, node.times - 1 - some[-1]))
    else:
        yield node, share


def _periods(times: int, depth: int) -> list[int]:
    """Fewer within another repeat, or their numbers would multiply."""
    if depth > 1:
        return [times // 2]
    if times <= _EVERY_PERIOD - depth:
        return list(range(times))
    near = [0, *(4**power for power in range(20) if 3 * 4**power < times and not depth)]
    return sorted({*near, times // 2, *(times - 1 - number for number in near)})


def _opened(body: Any, times: int) -> list[Any]:
    """Periods that are passed over, but for the span at either end."""
    row = [Repeat(body, times)] * bool(times)
    for way in (1, -1):
        row, index = row[::way], 0
        while index < len(row) and (
            _is_joint(node := row[index]) or isinstance(node, Chain | Repeat)
        ):
            if isinstance(node, Repeat):
                rest = [Repeat(node.body, node.times - 1)] * (node.times > 1)
                row[index : index + 1] = node.body, *rest
            elif isinstance(node, Chain):
                first, *rest = node.items[::way]
                row[index : index + 1] = first, *[Chain((*rest[::way],))] * bool(rest)
            else:
                index += 1
        row = row[::way]
    return row
