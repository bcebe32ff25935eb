"""From what is unbalanced in a stretch to the fields that its space lacks.

Each residual is a load on a plane of the guide as it is there. Its response, with the walls held
straight, is only nearly the error; but the next solve takes the right amount of each part.
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.strip.compression import Response
from wgrse_hpc.guides.strip.contour import Contour
from wgrse_hpc.guides.strip.grid import Fields, Grid, Parity, joined
from wgrse_hpc.guides.strip.harmonics import Harmonics
from wgrse_hpc.guides.strip.moving.courses import SMALL_NM
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh, PlacedGrid
from wgrse_hpc.guides.strip.resolvent import Resolvent
from wgrse_hpc.units import Array, wavenumber

_ALIKE = 0.3  # the logarithm of the factor by which the widths of one group may differ
_WIDTHS_NM = (
    0.0,
    3.0,
    15.0,
    60.0,
)  # a load that is spread farther stirs up less of the finest fields
_RADIATED = 0.3  # of a wide load, since what neighbouring panels radiate mostly cancels
_DETUNING = 0.1  # keeps a response off the section's modes
_SPARE = 1.5  # of the threshold; a weaker load adds no direction of its own


class Load(NamedTuple):
    course: int
    z: float
    width_nm: float
    loads: Fields  # on the fixed grid
    beta: float = 0.0  # the wavenumber along z of the light that made them


class Corrections:
    """Of one stretch. Loads in places that are much alike share their resolvents."""

    def __init__(self, mesh: MovingMesh, harmonics: Harmonics, parity: Parity) -> None:
        self._mesh, self._harmonics, self._parity = mesh, harmonics, parity
        self.loads: list[Load] = []

    def responses(self, energy_ev: float, digits: float, reach_nm: float) -> Iterator[Response]:
        threshold = 10 ** (-digits / 2)
        for group in self._groups():
            course, z = group[len(group) // 2][:2]
            grids = self._mesh.grid_at(course, z, self._parity)
            place = grids.placed, self._mesh.section_at(course, z), energy_ev
            contour, found = Contour(*place, digits, reach_nm), []
            by_width, wide = defaultdict[float, list[Load]](list), list[Load]()
            narrow, widths = [], []
            for load in group:
                width = _WIDTHS_NM[bisect(_WIDTHS_NM, load.width_nm) - 1]
                (wide if load.beta and width == _WIDTHS_NM[-1] else by_width[width]).append(load)
            for width, own in by_width.items():
                if loads := self._strongest(own, width, threshold):
                    narrow.append(grids.scaled(loads, -1))
                    widths += [width] * len(loads.x)
            if narrow:
                found += contour.responses(joined(narrow), width_nm=np.array(widths))
            width = min((load.width_nm for load in wide), default=0.0)
            if loads := self._strongest(wide, width, threshold):
                loads, beta = grids.scaled(loads, -1), float(np.mean([own.beta for own in wide]))
                found.append(partial(_in_step, *place, loads, beta, width))
                weak = loads.times(_RADIATED)
                found += contour.responses(weak, most=wavenumber(energy_ev) ** 2)
            yield from (partial(_on_fixed_grid, response, grids) for response in found)

    def _groups(self) -> list[list[Load]]:
        firsts, groups = list[tuple[object, Array]](), defaultdict(list)
        for load in sorted(self.loads, key=lambda load: load.z):
            course = self._mesh.stretch.courses[load.course]
            lines = self._mesh.lines_at(load.course, load.z)
            widths = np.log(np.concatenate([np.diff(own) for own in lines]) + SMALL_NM)
            follows = [
                np.flatnonzero(own[load.course].max(axis=1) > 1 - 1e-9).tolist()
                for own in self._mesh.stretch.shares
            ]
            kind = course.piece.media, follows
            alike = (
                i
                for i, (own, first) in enumerate(firsts)
                if own == kind and np.abs(first - widths).max() < 2 * _ALIKE
            )
            if (number := next(alike, len(firsts))) == len(firsts):
                firsts.append((kind, widths))
            groups[number].append(load)
        return list(groups.values())

    def _strongest(self, group: list[Load], width_nm: float, threshold: float) -> Fields | None:
        """The mixtures of their loads that matter, if any."""
        if not group:
            return None
        loads = joined([load.loads for load in group])
        rows = self._harmonics.stirred(loads, width_nm)
        squares, vectors = np.linalg.eigh(rows.conj() @ rows.T)
        kept = squares > (_SPARE * threshold) ** 2
        return loads.mixed(vectors[:, kept]) if kept.any() else None


def _in_step(
    grid: Grid, section: Section, energy_ev: float, loads: Fields, beta: float, width_nm: float
) -> tuple[Fields, float]:
    """The response to loads that travel along with the light, as they do on a smooth wall."""
    fields = Resolvent(grid, section, energy_ev, beta**2 * (1 - _DETUNING * 1j))(loads)
    return fields.times(width_nm**-0.5), beta


def _on_fixed_grid(response: Response, grids: PlacedGrid) -> tuple[Fields, float]:
    fields, steepness = response()
    return grids.scaled(fields, -1), steepness
