"""The two ways in which a wafer departs from its drawing: wider lines, and a thicker film."""

from itertools import pairwise

import numpy as np

from wgrse_hpc.device.slants import middles
from wgrse_hpc.device.strips import Column
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.strip.adjoint.deformation import (
    CURVED_SAMPLES,
    IN_A_LEAD,
    Deformation,
    Stretch,
)
from wgrse_hpc.guides.strip.adjoint.drawing import STEP, DrawnRow, Layering, Placed
from wgrse_hpc.guides.strip.section.walls import SAME_NM
from wgrse_hpc.units import Array

_WIDTH, _THICKNESS = range(2)


def wider_and_thicker(row: DrawnRow) -> Deformation:
    """For a unit of width, each wall moves by a half, normal to itself and away from its denser
    side. For one of thickness, the core's top rises with all that lies above it."""
    rim, length, (steps, _) = IN_A_LEAD / row.k, row.breaks[-1], row.corners
    anchors, advances = [-rim, *steps, length + rim], [0, *(_sense(row, z) / 2 for z in steps), 0]
    breaks, stretches = [-rim, *row.breaks, length + rim], []
    column = row.device.plain.materials[0]
    assert isinstance(column, Column)
    for placed, ends in zip(row.slices, pairwise(breaks)):
        piece, offset = placed
        z = np.linspace(*ends, 2 if placed.is_plain and not piece.turn else CURVED_SAMPLES)
        stretches.append(stretch := Stretch.at_rest(placed, z, 2))
        stretch.advance[:, _WIDTH] = advance = np.interp(z, anchors, advances)
        senses = np.sign([-np.diff(_densities(own, row)) for own in stretch.layerings])
        for edge, curve in enumerate(piece.curves):
            slope, y = curve.slope(z - offset), curve.at(z - offset)
            obliquity = np.hypot(
                1, slope / (piece.turn.stretch(y, z - offset) if piece.turn else 1)
            )
            stretch.rates.feet[:, :, edge, _WIDTH] = senses[..., edge] * obliquity[:, None] / 2
        # A plane that advances comes to where the drawing is another.
        for rates, part in zip(stretch.rates, stretch.shape):
            rates[..., _WIDTH] += (np.gradient(part, z, axis=0).T * advance).T
        stretch.rates.heights[..., _THICKNESS] = stretch.shape.heights > column.height[1] - SAME_NM
    return Deformation(stretches, row.breaks, np.ones(2, bool))


def _densities(layering: Layering, row: DrawnRow) -> Array:
    """As [band, column]."""
    return np.abs(np.trace(layering.tensors(row.energy_ev), 0, -2, -1)).round(9)


def _sense(row: DrawnRow, z: float) -> float:
    """1 if the denser side of that step is before it, -1 if after it, and 0 if it has no face."""
    at = np.full(1, z)
    sides: list[Placed] = [row.at(z + way * SAME_NM / 10) for way in (-1, 1)]
    layerings = [own.layerings(at)[0] for own in sides]
    edges = [np.array([c.at(z - offset) for c in piece.curves]) for piece, offset in sides]
    places = []
    for both in ([own.heights for own in layerings], edges):
        cuts = np.unique(np.concatenate([[0.0], *both]))
        places.append(middles(cuts)[np.diff([-np.inf, *cuts, np.inf]) * row.k > STEP])
    before, after = (
        _densities(own, row)[np.ix_(*map(np.searchsorted, (own.heights, cuts), places))]
        for own, cuts in zip(layerings, edges)
    )
    senses = set(np.sign(before - after)[~np.isclose(before, after, 1e-3)].tolist())
    if len(senses) > 1:
        raise WgrseError(
            f"at z = {z:.6g} nm one wall ends where another begins, so a change of width would "
            "open or close a slit there; vary a parameter of your own with `gradient`"
        )
    return float(sum(senses))
