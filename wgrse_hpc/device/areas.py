"""Parts of the chip's plane, as shapely holds them. Places are x + iy, in nm."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import shapely

from wgrse_hpc.device.polygons import Interval
from wgrse_hpc.units import Array

Area = Any  # a polygon, several or none


def area_of(polygons: Sequence[Array]) -> Area:
    """All that they cover. A hole may be linked to its outline by a cut line."""
    valid = shapely.make_valid([shapely.Polygon(points) for points in polygons])
    return shapely.union_all([part for own in valid for part in polygons_in(own)] or [nothing()])


def nothing() -> Area:
    return shapely.Polygon()


def polygons_in(area: Area) -> list[Area]:
    """Without the lines and points that are left where two areas touch."""
    parts = shapely.get_parts(shapely.get_parts(area))
    return [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]


def rings_of(area: Area) -> Iterator[Array]:
    """Each outline and each hole as its vertices, with the inside on their left."""
    for polygon in polygons_in(area):
        for ring in shapely.get_rings(shapely.orient_polygons(polygon)):
            yield shapely.get_coordinates(ring)[:-1] @ [1, 1j]


def outlines_of(area: Area) -> list[Array]:
    """The same rings, as rows of [x, y]."""
    return [as_rows(ring) for ring in rings_of(area)]


def as_rows(places: Any) -> Array:
    return np.stack([np.real(places), np.imag(places)], axis=-1)


def in_frame_of(points: Array, origin: complex, heading: complex) -> Array:
    """Rows of [x, y], as rows of [along that heading, to the left of it]."""
    return as_rows((points @ [1, 1j] - origin) * np.conj(heading))


def box_at(origin: complex, heading: complex, along: Interval, across: Interval) -> Area:
    corners = np.array(along)[[0, 1, 1, 0]] + 1j * np.array(across)[[0, 0, 1, 1]]
    return shapely.Polygon(as_rows(origin + heading * corners))
