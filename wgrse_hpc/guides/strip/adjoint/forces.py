"""The forces that two fields exert on a segment's mesh.

The mesh and the fields' coefficients are held, while the map from the mesh to space changes. The
weak form then changes by the integral of Maxwell's stress times the change of the map's Jacobian.
Unlike the stress on a wall, that converges at corners.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.turns import stretch
from wgrse_hpc.guides.strip.reduced.space import Space
from wgrse_hpc.guides.strip.section import form
from wgrse_hpc.guides.strip.section.grid import Parity
from wgrse_hpc.guides.strip.section.products import along_both, like
from wgrse_hpc.guides.strip.segments.segment import Segment
from wgrse_hpc.units import Array, wavenumber

Image = tuple[int, int]  # whether it lies beyond the mirror plane in x, and that in y
_NUDGE = 1e-6  # relative, in a difference of the closed form of h


class Forces(NamedTuple):
    """What a unit of each rate adds to the weak form, for each unit of z. All begin with [z] and
    end with the [pair] of fields. The lines are those of both sides of any mirror plane."""

    on_heights: Array  # [line along x]
    on_nodes: Array  # along y, [line along x, line along y]
    on_eps: Array  # [zone in x, zone in y, 3, 3]
    on_curvature: Array
    # Likewise for the rates' slopes along z.
    along_heights: Array
    along_nodes: Array
    along_z: Array


def components(space: Space, coefficients: Sequence[Array]) -> Array:
    """E and its curl along the mesh, at the quadrature's points, [component, z, column, x, y].

    Args:
        coefficients: of e, ∂e/∂ζ and E_ζ, each [z, function, column].
    """
    grid, flat = space.full.grid, (np.hstack([*own]) for own in coefficients)
    e, rate = space.fields(next(flat)), space.fields(*flat)
    t_x, t_y = grid.turned_h(rate)
    parts = e.x, e.y, rate.w, t_y, t_x, grid.curl(e.x, e.y)
    values = np.array(
        [
            along_both(part, *(table.forth for table in form.tables_of(grid, number)))
            for number, part in enumerate(parts)
        ]
    )
    return values.reshape(len(parts), len(coefficients[0]), -1, *values.shape[2:])


def images_of(segment: Segment) -> list[Image]:
    x, y = (range(1 + (axis.plane is not None)) for axis in segment.axes)
    return list(product(x, y))


def signs_in(image: Image, parities: Sequence[Parity]) -> tuple[int, ...]:
    """Of each class's field there, once that is mirrored back."""
    return tuple(x ** image[0] * y ** image[1] for x, y in parities)


def unfolded(values: Array, image: Image, segment: Segment, zones: bool = False) -> Array:
    """From [z, along x, along y, ...] of one image, to all lines or all `zones` and absorbers."""
    for axis, (is_beyond, own) in enumerate(zip(image, segment.axes), 1):
        if own.plane is not None:
            values = np.moveaxis(values, axis, 0)[int(zones) :]
            values = np.concatenate([0 * values[: len(values) - (not zones)], values])
            values = np.moveaxis(values[:: -1 if is_beyond else 1], 0, axis)
    return values


def forces(
    spaces: Sequence[Space],
    interval: int,
    z: Array,
    energy_ev: float,
    left: Sequence[Array],
    right: Sequence[Array] | None = None,
) -> Forces:
    """Between the `components` of each class on the left, and those on the right or the same. A
    pair (i, j) has the mean of both ways round, and i ≤ j."""
    segment, parities = spaces[0].full.segment, [space.full.parity for space in spaces]
    stresses, each, images = dict[tuple[int, ...], tuple[Array, ...]](), [], images_of(segment)
    for image in images:
        signs = signs_in(image, parities)
        if (signs := tuple(sign * signs[0] for sign in signs)) not in stresses:
            both = (_summed(own, signs) for own in ([left, right] if right else [left]))
            products = _on_knots(spaces[0], *both) / len(images)
            stresses[signs] = _stress(segment, interval, z, energy_ev, products)
        each.append(_on_lines(segment, interval, z, image, *stresses[signs]))
    return Forces(*map(sum, zip(*each)))  # type: ignore[arg-type]


def _summed(classes: Sequence[Array], signs: Sequence[int]) -> Array:
    return sum((own if sign > 0 else -own for own, sign in zip(classes[1:], signs[1:])), classes[0])


def _on_knots(space: Space, left: Array, right: Array | None = None) -> Array:
    """The integrals that each weight is multiplied by, [E or curl, z, x, y, pair, 3, 3]."""
    (x_lift, y_lift), grid = space.full.segment.lifts, space.full.grid
    first, second = np.triu_indices(left.shape[2])
    shape = 2, left.shape[1], x_lift.shape[1], y_lift.shape[1], len(first), 3, 3
    found, others = np.empty(shape, complex), left if right is None else right
    for block, (a, b) in product((0, 1), combinations_with_replacement(range(3), 2)):
        one, other = 3 * block + a, 3 * block + b
        density = left[one, :, :, None] * others[other, :, None]
        if right is not None and a != b:
            density = (density + left[other, :, :, None] * right[one, :, None]) / 2
        density *= like(form.measure_of(grid, one, other), left)
        own = along_both(density, x_lift.T, y_lift.T).transpose(0, 3, 4, 1, 2)
        found[block, ..., a, b] = found[block, ..., b, a] = (
            own[..., first, second] + own[..., second, first]
        ) / 2
    return found


def _stress(
    segment: Segment, interval: int, z: Array, energy_ev: float, products: Array
) -> tuple[Array, Array]:
    """The weak form's derivatives by the Jacobian and by ε, each [z, x, y, pair, 3, 3]."""
    (x, y), k0 = segment.knots, wavenumber(energy_ev)
    jacobian = np.zeros((*products.shape[1:4], 1, 3, 3), complex)
    for (row, column), entry in segment.jacobian(interval, z, False, segment.knots).items():
        jacobian[..., 0, row, column] = entry
    inverse, volume = _inverse(jacobian)
    eps = segment.eps_at(interval, z, energy_ev)[:, x.zones][:, :, y.zones, None]
    electric = -(k0**2) * volume * _times(inverse.swapaxes(-1, -2), products[0], inverse)
    magnetic = _times(jacobian, products[1], jacobian.swapaxes(-1, -2)) / volume
    stress = magnetic - _times(electric, eps)
    stress = 2 * stress - np.trace(stress, 0, -2, -1)[..., None, None] * np.eye(3)
    return _times(stress, inverse.swapaxes(-1, -2)), electric


def _times(*tensors: Array) -> Array:
    """Their product. For so many small ones, this is quicker than NumPy's."""
    found = tensors[0]
    for other in tensors[1:]:
        found = sum(found[..., :, n, None] * other[..., None, n, :] for n in range(3))  # type: ignore[assignment]
    return found


def _inverse(tensors: Array) -> tuple[Array, Array]:
    """With the determinant, [..., 1, 1]."""
    adjugate = np.cross(np.roll(tensors, -1, -2), np.roll(tensors, -2, -2)).swapaxes(-1, -2)
    determinant = _times(tensors, adjugate)[..., :1, :1]
    return adjugate / determinant, determinant


def _on_lines(
    segment: Segment, interval: int, z: Array, image: Image, stress: Array, by_eps: Array
) -> Forces:
    (x, y), signs = segment.knots, np.array([*(1 - 2 * np.array(image)), 1])

    def gathered(density: Array, on_x: Array, on_y: Array) -> Array:
        return np.moveaxis(on_x.T @ np.moveaxis(density, 3, 1) @ on_y, 1, 3)

    by_curvature, on_y = np.zeros(stress.shape[:3]), 0 * stress[..., 0, 0]
    h: Array = np.ones(stress.shape[:3])
    if turn := segment.tracks.intervals[interval].piece.turn:
        across, own = segment.across(interval, z, segment.knots), turn.at(z)[:, None, None]  # type: ignore[union-attr]
        nudge, rest = _NUDGE * segment.width, (y.depths, segment.clear_nm)
        h = h * stretch(own, across, *rest)
        by_curvature = (stretch(own * (1 + _NUDGE), across, *rest) - h) / (own * _NUDGE)
        on_y = ((stretch(own, across + nudge, *rest) - h) / nudge)[..., None] * stress[..., 2, 2]
    on_nodes = gathered(stress[..., 1, 0], x.slopes, y.hats) + gathered(on_y, x.hats, y.hats)
    on_nodes += gathered(stress[..., 1, 1], x.hats, y.slopes)
    on_heights = gathered(stress[..., 0, 0], x.slopes, y.hats)
    along = (gathered(stress[..., axis, 2], x.hats, y.hats) for axis in (0, 1))
    on_heights, on_nodes, along_heights, along_nodes = (
        signs[number % 2] * unfolded(own, image, segment)
        for number, own in enumerate((on_heights, on_nodes, *along))
    )
    for axis, knots in ((1, x), (2, y)):
        by_eps = np.add.reduceat(by_eps, [own.start for own in knots.knots], axis)
    by_eps = np.moveaxis(by_eps * np.outer(signs, signs), 3, -1)
    return Forces(
        on_heights.sum(axis=2),
        on_nodes,
        unfolded(by_eps, image, segment, zones=True),
        np.einsum("zxy,zxyp->zp", by_curvature, stress[..., 2, 2]),
        along_heights.sum(axis=2),
        along_nodes,
        np.einsum("zxy,zxyp->zp", h, stress[..., 2, 2]),
    )
