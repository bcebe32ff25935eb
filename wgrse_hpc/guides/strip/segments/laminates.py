"""The tensor of a thin zone that has walls within it.

Across fine layers the tangential E and the normal D are continuous, which fixes their mean ε to
second order in the zone's width (Kottke, Farjadpour and Johnson, Phys. Rev. E 77, 036611).
"""

import numpy as np

from wgrse_hpc.guides.strip.section.form import Tensor
from wgrse_hpc.guides.strip.section.walls import SAME_NM
from wgrse_hpc.guides.strip.segments.slanted import Leaning
from wgrse_hpc.materials.crystals import turned_tensors
from wgrse_hpc.units import Array


def with_laminates(
    tensors: Array,
    leaning: Leaning,
    z: Array,
    heights: Array,
    bounds: Array,
    jacobian: Tensor,
    energy_ev: float,
) -> Array:
    """Args:
    tensors: of each zone's middle, [z or one for all, knot in x, zone in y, 3, 3].
    heights: of those knots, [z, knot].
    bounds: the true y of the zones' lines, [z, knot, line].
    jacobian: of the mesh, on the middle knot of each zone along y.
    """
    found = np.array(np.broadcast_to(tensors, (len(z), *tensors.shape[1:])))
    lean = jacobian[1, 0] / jacobian[0, 0]
    tilt = (lean * jacobian.get((0, 2), 0) - jacobian.get((1, 2), 0)) / np.real(jacobian[2, 2])
    parts, turn = np.broadcast_arrays(-lean, 1.0, tilt), leaning.piece.turn
    normals, walls = np.stack(parts, -1), leaning.walls(z)
    for at, eps, x, lines, normal, y, leans in zip(z, found, heights, bounds, normals, *walls[1:]):
        within = np.clip(y + x[:, None] * leans, lines[:, :1], lines[:, -1:])
        cuts = np.sort(np.hstack([lines, within]))
        middles, widths = (cuts[:, 1:] + cuts[:, :-1]) / 2, np.diff(cuts)
        materials, numbers = leaning.row(at).materials_at(x, middles)
        zones = np.sum(middles[..., None] > lines[:, None], axis=2)
        shares = np.zeros((*eps.shape[:2], len(materials)))
        np.add.at(
            shares, (np.arange(len(x))[:, None], zones, numbers), widths * (widths > 2 * SAME_NM)
        )
        is_filled = shares.any(axis=2)
        is_filled[(x == x[0]) | (x == x[-1])] = False  # the absorbers
        each = np.array([material.tensor(energy_ev) for material in materials])
        if turn and leaning.piece.turns_against_a_crystal:
            each = turned_tensors(each, turn.angle(at))
        eps[is_filled] = _laminate(each, shares[is_filled], normal[is_filled])
    return found


def _laminate(tensors: Array, widths: Array, normals: Array) -> Array:
    """From [material, 3, 3], [zone, material] and [zone, 3]."""
    shares = widths / widths.sum(axis=1, keepdims=True)
    fluxes = np.einsum("mij,zj->zmi", tensors, normals)
    weights = shares / np.einsum("zmi,zi->zm", fluxes, normals)
    mean = np.einsum("zm,zmi->zi", weights, fluxes) / weights.sum(axis=1, keepdims=True)
    spread = fluxes - mean[:, None]
    spread[shares == 1] = 0  # or round-off would pass for anisotropy
    return np.tensordot(shares, tensors, 1) - np.einsum("zm,zmi,zmj->zij", weights, spread, spread)
