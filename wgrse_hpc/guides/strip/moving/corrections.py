"""From what is unbalanced in a stretch to the fields that its space lacks.

Each residual is a load on a plane of the guide as it is there. Its response, with the walls held
straight, is only nearly the error; but the next solve takes the right amount of each part.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.compression import Harmonics, Response
from wgrse_hpc.guides.strip.contour import Contour
from wgrse_hpc.guides.strip.grid import Fields, Parity, joined
from wgrse_hpc.guides.strip.moving.courses import SMALL_NM
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh, PlacedGrid
from wgrse_hpc.units import Array

_ALIKE = 0.3  # the logarithm of the factor by which the widths of one group may differ
_WIDE_NM = 60.0  # a load that is spread farther along z stirs up less of the finest fields
_SPARE = 0.7  # of the threshold; near the light line a load stirs up more than its norm says


class Load(NamedTuple):
    course: int
    z: float
    width_nm: float
    loads: Fields  # on the fixed grid


class Corrections:
    """Of one stretch. Loads in places that are much alike share their resolvents."""

    def __init__(self, mesh: MovingMesh, harmonics: Harmonics, parity: Parity) -> None:
        self._mesh, self._harmonics, self._parity = mesh, harmonics, parity
        self.loads: list[Load] = []

    def responses(self, energy_ev: float, digits: float, reach_nm: float) -> Iterator[Response]:
        for group in self._groups():
            course, z = group[len(group) // 2][:2]
            loads, widths = self._strongest(group, _SPARE * 10 ** (-digits / 2))
            if not len(widths):
                continue
            grids = self._mesh.grid_at(course, z, self._parity)
            contour = Contour(grids.placed, self._mesh.section_at(course, z), energy_ev, digits, reach_nm)
            for response in contour.responses(grids.scaled(loads, -1), 0, widths):
                yield partial(_on_fixed_grid, response, grids)

    def _groups(self) -> list[list[Load]]:
        firsts, groups = list[tuple[object, Array]](), defaultdict(list)
        for load in sorted(self.loads, key=lambda load: load.z):
            course = self._mesh.stretch.courses[load.course]
            lines = self._mesh.lines_at(load.course, load.z)
            widths = np.log(np.concatenate([np.diff(own) for own in lines]) + SMALL_NM)
            follows = [np.flatnonzero(own[load.course].max(axis=1) > 1 - 1e-9).tolist() for own in self._mesh.stretch.shares]
            kind = course.piece.media, follows
            alike = (i for i, (own, first) in enumerate(firsts) if own == kind and np.abs(first - widths).max() < 2 * _ALIKE)
            if (number := next(alike, len(firsts))) == len(firsts):
                firsts.append((kind, widths))
            groups[number].append(load)
        return list(groups.values())

    def _strongest(self, group: list[Load], threshold: float) -> tuple[Fields, Array]:
        """The mixtures of their loads that matter, with the width of each."""
        found, widths = [group[0].loads.some([])], list[float]()
        for wide in (False, True):
            if own := [load for load in group if (load.width_nm > _WIDE_NM) == wide]:
                loads, width = joined([load.loads for load in own]), wide * min(load.width_nm for load in own)
                rows = self._harmonics.stirred(loads, width)
                squares, vectors = np.linalg.eigh(rows.conj() @ rows.T)
                found.append(loads.mixed(vectors[:, squares > threshold**2]))
                widths += [width] * len(found[-1].x)
        return joined(found), np.array(widths)


def _on_fixed_grid(response: Response, grids: PlacedGrid) -> tuple[Fields, float]:
    fields, steepness = response()
    return grids.scaled(fields, -1), steepness
