"""A stretch: a part of a cell through which one set of mesh lines can follow all edges.

Where an edge ends, its line goes on with the same material on both sides. Where two edges meet,
or a width has changed too much for one mesh, another stretch begins.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from wgrse_hpc.device.cells import level
from wgrse_hpc.guides.strip.moving.courses import SAME_NM, SMALL_NM, Course, sharpness
from wgrse_hpc.units import Array

_MOST_RATIO = 4.5  # of a zone's widths
_MOST_IDLE_LINES = 4  # that follow no edge; each costs as much as one that does
_FENCE_SHARE, _FENCE_NM = 0.5, 250.0  # beyond the outermost wall: of its travel, and at least
_SMOOTH = 0.05  # the sharpness of a joint at which a stretch may end
_STEP_STRAIN = 0.3  # what a step counts for, when a stretch is halved

Beside = tuple[Sequence[float], Sequence[float]]  # the edges of a neighbour, along x and along y


class Stretch:
    """The spaces between its lines are zones, which the mesh fills in fixed proportions.

    Attributes:
        shares: for each direction and each course, how its curves place the lines, [line, curve].
        fences: the y of lines that only keep the mesh beyond them still.
    """

    def __init__(self, courses: list[Course], before: Beside, after: Beside) -> None:
        self.courses, self.start, self.end = courses, courses[0].start, courses[-1].end
        self._beside, self.fences = (before, after), list[float]()
        self.shares = [self._shares(along, before[along], after[along]) for along in (0, 1)]

    def lines(self, along: int, number: int, z: Array) -> tuple[Array, Array]:
        """Their places and their slopes within one course, each [z, line]."""
        course, shares = self.courses[number], self.shares[along][number].T
        return course.places(along, z) @ shares, course.slopes(along, z) @ shares

    @cached_property
    def widths(self) -> list[tuple[Array, Array]]:
        """The least and the greatest of each zone, for each direction."""
        found = []
        for along, shares in enumerate(self.shares):
            places = [course.ends[along] @ own.T for course, own in zip(self.courses, shares)]
            widths = np.diff(np.vstack(places))
            found.append((widths.min(axis=0), widths.max(axis=0)))
        return found

    @property
    def suits_one_mesh(self) -> bool:
        ratios = np.concatenate([(high + SMALL_NM) / (low + SMALL_NM) for low, high in self.widths])
        idle = max(min(len(own) - own.shape[1] for own in shares) for shares in self.shares)
        return ratios.max() <= _MOST_RATIO and idle <= _MOST_IDLE_LINES

    def fenced(self, mirrored: bool) -> "Stretch":
        """A mesh that moves far out in the cladding would make plain radiation look intricate."""
        walls = [course.ends[1][:, 1:-1] for course in self.courses if len(course.curves[1]) > 2]
        (low, *_, high), fences = self.courses[0].ends[1][0], {}
        for end, way, face in [(0, -1, low), (-1, 1, high)][mirrored:] if walls else ():
            outwards = way * np.concatenate([own[:, end] for own in walls])
            place = outwards.max() + max(_FENCE_SHARE * np.ptp(outwards), _FENCE_NM)
            if np.ptp(outwards) > SMALL_NM and way * face - place > _FENCE_NM:
                fences[end] = way * float(place)
        lower, upper = ([level(fences[end])] if end in fences else [] for end in (0, -1))
        changed = {
            id(own): (own[0], [own[1][0], *lower, *own[1][1:-1], *upper, own[1][-1]])
            for own in (course.curves for course in self.courses)
        }
        courses = [Course(c.piece, changed[id(c.curves)], c.start, c.end) for c in self.courses]
        stretch = Stretch(courses, *self._beside)
        stretch.fences = list(fences.values())
        return stretch

    def _shares(self, along: int, before: Sequence[float], after: Sequence[float]) -> list[Array]:
        places = self.courses[0].ends[along][0]
        found = [np.eye(len(places))]

        def with_lines_at(wanted: Sequence[float] | Array, places: Array) -> Array:
            """Each new line keeps its share of its zone through all earlier courses."""
            for place in wanted:
                if places[0] < place < places[-1] and np.abs(places - place).min() > SAME_NM:
                    index = int(np.searchsorted(places, place))
                    share = (place - places[index - 1]) / (places[index] - places[index - 1])
                    rows = ([1 - share, share] @ own[index - 1 : index + 1] for own in found)
                    found[:] = [np.insert(own, index, row, 0) for own, row in zip(found, rows)]
                    places = np.insert(places, index, place)
            return places

        with_lines_at(before, places)
        for last, course in pairwise(self.courses):
            own = course.ends[along][0]
            if course.curves is last.curves:
                found.append(found[-1])
                continue
            places = with_lines_at(own, found[-1] @ last.ends[along][1])
            followed = places[np.abs(places[:, None] - own).argmin(axis=0)]
            found.append(
                np.transpose([np.interp(places, followed, unit) for unit in np.eye(len(own))])
            )
        with_lines_at(after, found[-1] @ self.courses[-1].ends[along][1])
        return found


def stretches_of(courses: list[Course], before: Beside, after: Beside) -> Iterator[Stretch]:
    """Of a whole cell, with the edges of all that it touches."""
    cuts = [i for i in range(1, len(courses)) if courses[i - 1].closes(1) or courses[i].closes(0)]
    for first, last in pairwise([0, *cuts, len(courses)]):
        left = _edges(courses[first - 1], 1) if first else before
        right = _edges(courses[last], 0) if last < len(courses) else after
        yield from _halved(courses[first:last], left, right)


def _edges(course: Course, end: int) -> Beside:
    return course.ends[0][end].tolist(), course.ends[1][end].tolist()


def _halved(courses: list[Course], before: Beside, after: Beside) -> Iterator[Stretch]:
    """Until each part suits one mesh. The cuts lie where nothing abrupt happens."""
    sharp = np.array([sharpness(*pair) for pair in pairwise(courses)])
    steps = np.count_nonzero(sharp == 1)
    if steps < 8 * _MOST_IDLE_LINES:
        whole = Stretch(courses, before, after)
        if whole.suits_one_mesh or (len(courses) < 3 and not steps):
            yield whole
            return
    strains = np.array([course.strain for course in courses]) + 1e-3
    passed = np.cumsum(strains + _STEP_STRAIN * np.append(sharp == 1, 0))
    index = int(np.searchsorted(passed, passed[-1] / 2 - 1e-9))
    if index < len(sharp) and sharp[index] < _SMOOTH:
        left, right = courses[: index + 1], courses[index + 1 :]
    elif steps and len(courses) < 3:  # one step with many edges
        yield Stretch(courses, before, after)
        return
    else:
        near = range(min(index, len(courses) - 2), min(index + 2, len(courses)))
        inner = [i for i in near if 0 < i < len(courses) - 1]
        index = max(inner, key=lambda i: courses[i].end - courses[i].start)
        first, second = courses[index].halves()
        left, right = [*courses[:index], first], [second, *courses[index + 1 :]]
    yield from _halved(left, before, ((), ()))
    yield from _halved(right, ((), ()), after)
