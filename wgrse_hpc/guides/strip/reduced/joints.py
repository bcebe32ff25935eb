"""Where two reduced spaces meet.

Each side passes on its outgoing wave, as far as the other can hold it, and the rest is absorbed.
That keeps S symmetric and passive, and errs by the product of what the spaces lack of E and of H
there.
"""

from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.reduced.space import Space
from wgrse_hpc.guides.strip.section.harmonics import Harmonics
from wgrse_hpc.guides.strip.section.products import like
from wgrse_hpc.guides.strip.segments.intervals import CLOSED_NM
from wgrse_hpc.guides.strip.segments.parts import Joint
from wgrse_hpc.guides.strip.segments.segment import PlacedGrid, Plane
from wgrse_hpc.scattering.blocks import Block, as_block, flipped, star
from wgrse_hpc.units import Array

# Of the power of a function that lies in a closed zone, or is too fine for the face.
_UNSEEN = 1e-10
_AJAR = 1e-2  # radians of such a zone on a face; a thinner one would lock the functions in it
# A face's admittance is k. Any other is as exact, but weighs a lack of H against one of E anew.
# Where walls cross, H is known the worse, so the coarse harmonics get this times more.
_PINCHED = 25.0


class Traces(NamedTuple):
    """A space's functions on a face, and as mixtures of orthonormal ones."""

    mixing: Array  # [function, orthonormal one]
    inverse: Array  # of that
    rows: Array  # [function, coordinate]


def traces_of(space: Space, joint: Joint, side: int) -> Traces:
    """In coordinates of the joint's plane in which the power of a wave is a sum of squares."""

    def narrowest_zone(plane: Plane) -> float:
        widths = (
            np.diff(places).min() for places in plane.segment.lines_at(plane.interval, plane.z)
        )
        return float(f"{min(widths):.3e}")

    parity = space.full.parity
    widest = max(joint[:2], key=narrowest_zone)
    lines = widest.segment.lines_at(widest.interval, widest.z)
    for places in lines:  # a zone may close on both sides, as where two walls cross
        for line in np.flatnonzero(np.diff(places) < CLOSED_NM):
            room = np.diff(places)[max(line - 1, 0) : line + 2]
            shift = min(_AJAR / space.full.k, room[room > CLOSED_NM].min(initial=1) / 2) / 2
            places[line : line + 2] += shift * np.array([-int(line > 0), 1])
    face = widest.segment.grids_on(lines, parity).placed
    harmonics = Harmonics(face, space.full.k)
    maps = PlacedGrid(face, face).maps_from(joint.plane(side).grids(parity))
    gradient, solenoidal = harmonics.transverse(space.rough_functions, maps)
    k = space.full.k
    roots = [np.full(len(steepness), k**0.5) for steepness in harmonics.steepness]
    if any(plane.segment.is_pinched for plane in joint[:2]):
        roots = [
            (_PINCHED * k * (k / steepness) ** 0.5) ** 0.5 for steepness in harmonics.steepness
        ]
    factors = roots[0] / k, roots[1] / harmonics.steepness.solenoidal
    rows = np.hstack(
        [part * like(factor, part) for part, factor in zip((gradient, solenoidal), factors)],
        dtype=float,
    )
    powers, vectors = np.linalg.eigh(rows @ rows.T)
    vectors, roots = vectors[:, powers > _UNSEEN], powers[powers > _UNSEEN] ** 0.5
    return Traces(vectors * roots, (vectors / roots).T, rows.astype(np.single))


def joint_block(left: Traces, right: Traces) -> Block:
    overlaps = (
        right.inverse @ (right.rows.astype(float) @ left.rows.astype(float).T) @ left.inverse.T
    )
    crossing = Block(np.zeros(2 * overlaps.shape[1:]), overlaps, np.zeros(2 * overlaps.shape[:1]))
    return as_block(star(star(_to_face(left.mixing), crossing), flipped(_to_face(right.mixing))))


def _to_face(mixing: Array) -> Block:
    """From waves of a unit admittance to those of the face's."""
    field = 2 * np.linalg.inv(np.eye(len(mixing)) + mixing @ mixing.T)
    through = mixing.T @ field
    return Block(field - np.eye(len(field)), through, through @ mixing - np.eye(len(through)))
