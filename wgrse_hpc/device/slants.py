"""Where a cross-section's walls truly stand. A section holds them upright, as they were drawn."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Drawing, Region, Section, where_media_change
from wgrse_hpc.device.strips import ENDLESS, Column, Patch, columns_of
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array


class Wall(NamedTuple):
    edge: int  # of its section, by number
    patch: Patch
    outwards: int  # along y


class Row(NamedTuple):
    """The columns of a cross-section, with the edges between them."""

    columns: Sequence[Material]
    edges: Sequence[float] | Array
    # By which each edge slants more in this plane than normal to its outline.
    obliquities: Sequence[float] | Array

    @classmethod
    def of(cls, section: Section) -> "Row":
        return cls(section.materials, section.edges, [1.0] * len(section.edges))

    def materials_at(self, x: Array, y: Array) -> tuple[list[Material], Array]:
        """Its materials, and the number of the one at each point. The `y` may be [x, y], as the
        numbers are."""
        columns, y = _as_columns(self.columns), np.broadcast_to(y, (len(x), y.shape[-1]))
        numbers, backdrops = dict[Material, int](), []
        for profile in (column.backdrop or column.profile for column in columns):
            known = [numbers.setdefault(material, len(numbers)) for material in profile.materials]
            backdrops.append(np.take(known, np.searchsorted(profile.edges, x)))
        found = np.array(backdrops)[np.searchsorted(self.edges, y), np.arange(len(x))[:, None]]
        edges, obliquities = [ENDLESS[0], *self.edges, ENDLESS[1]], [0, *self.obliquities, 0]
        for patch in _in_painting_order({p for column in columns for p in column.patches}):
            growth = patch.growth(x)[:, None]
            beside = ((patch.x[0] < x) & (x <= patch.x[1]))[:, None]
            for is_painted, run in groupby(enumerate(columns), lambda c: patch in c[1].patches):  # noqa: B023
                places = [place for place, _ in run]
                low, high = (
                    edges[edge] + way * growth * obliquities[edge]
                    for edge, way in ((places[0], -1), (places[-1] + 1, 1))
                )
                inside = is_painted & beside & (low < y) & (y <= high)
                found[inside] = numbers.setdefault(patch.material, len(numbers))
        return list(numbers), found

    def on_zones(self, x: Array, y: Array, true_y: Array) -> Section:
        """Rectangles between these edges, each with the material at its middle's true place, [zone
        in x, zone in y]. The outermost zones are endless."""
        materials, numbers = self.materials_at(middles(x), true_y)
        drawn, columns = _as_columns(self.columns), []
        stack_edges = tuple({edge for column in drawn for edge in column.profile.cladding_edges})
        for column in numbers.T.tolist():
            spans = pairwise([ENDLESS[0], *x.tolist(), ENDLESS[1]])
            regions = tuple(Region(*span, materials[n]) for span, n in zip(spans, column))
            drawing = Drawing(regions[0].material, regions[-1].material, regions, stack_edges)
            columns.append(Column(drawing.section(), drawn[0].height))
        return Section(*where_media_change(y.tolist(), columns))


def middles(edges: Array) -> Array:
    """Of the zones between them, and a place in each of the two beyond."""
    return np.concatenate([edges[:1] - 1, (edges[1:] + edges[:-1]) / 2, edges[-1:] + 1])


@lru_cache(maxsize=1024)
def walls_of(columns: tuple[Material, ...]) -> list[Wall]:
    """Hidden ones too, as they may come to light at some height."""
    return [
        Wall(edge, patch, outwards)
        for edge, (left, right) in enumerate(pairwise(_as_columns(columns)))
        for inner, outer, outwards in ((left, right, 1), (right, left, -1))
        for patch in _in_painting_order(inner.patches - outer.patches)
    ]


def reach_of(section: Section) -> float:
    """The most by which any of its walls is off where it was drawn."""
    walls = walls_of(section.materials) if columns_of(section) else []
    return max((wall.patch.reach for wall in walls), default=0.0)


def _as_columns(materials: Sequence[Material]) -> list[Column]:
    return [column for column in materials if isinstance(column, Column)]


def _in_painting_order(patches: frozenset[Patch] | set[Patch]) -> list[Patch]:
    return sorted(patches, key=lambda patch: (patch.slant, patch.x))
