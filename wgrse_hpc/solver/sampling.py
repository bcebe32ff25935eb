"""Chooses the quickest way to S at many energies: interpolated segments, series, or solves."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from wgrse_hpc import checkpoints, memory
from wgrse_hpc.interpolation import chebyshev
from wgrse_hpc.interpolation.chebyshev import Sampler
from wgrse_hpc.interpolation.segmented_device import SegmentedDevice
from wgrse_hpc.interpolation.segments import segmented
from wgrse_hpc.interpolation.surrogate import Surrogate
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import ALONE, Team
from wgrse_hpc.solver.intervals import RADIATING_PHASE_RANGE, short_length
from wgrse_hpc.units import Array, wavenumber

_MANY_LAYERS = 24  # distinct ones; fewer are solved sooner than their series
_PANEL_PHASE_RANGE = 9.0  # radians along the whole device that one panel is expected to follow


def panel_count(model: Model) -> int:
    device = model.case.device
    phase = (
        wavenumber(model.high - model.low) * device.largest_index(model.high) * device.body.length
    )
    return max(
        math.ceil(phase / (RADIATING_PHASE_RANGE if model.case.radiates else _PANEL_PHASE_RANGE)), 1
    )


def _segmented(model: Model) -> SegmentedDevice | None:
    """None if the device is short, or the field inside is needed."""
    case = model.case
    if case.needs_field or case.device.side_faces or model.variants or not model.kind.refinable:
        return None
    root = segmented(model.items, model.reference, short_length(case))
    return SegmentedDevice(model, root) if root else None


def planned(model: Model, points: float) -> Surrogate | SegmentedDevice | None:
    """What saves solves at about so many points: interpolation in energy, or only in a series."""
    dense = points > chebyshev.PANEL_NODES and model.high > model.low * (1 + 1e-10)
    varied = model.case.solver.interpolate and model.work.layers + model.work.cells > _MANY_LAYERS
    device = _segmented(model) if dense or varied else None
    if device is None:
        return None
    samples = min(points, 2 * panel_count(model) * chebyshev.PANEL_NODES)
    surrogate = Surrogate(device, samples) if dense else None
    if surrogate and points > 1.5 * surrogate.nodes and surrogate.fits:
        return surrogate
    return device if device.saves_solves(points) else None


def sampler(model: Model, points: float, team: Team) -> tuple[Sampler, bool]:
    """The quickest way to S at about so many `points`, and whether it solves at each of them."""
    way = planned(model, points)
    if isinstance(way, Surrogate) and way.fit(team):
        return partial(way.s_matrices, team=team), False
    device = way.device if isinstance(way, Surrogate) else way
    in_series = (
        device
        and device.saves_solves(points)
        and device.resolve_series(team, memory.SEGMENT_SAMPLES)
    )

    def solved(energy_ev: float, team: Team) -> Array:
        if device and in_series:
            return device.s_matrix(energy_ev, team)
        return model.responses(model.expansion(energy_ev, team), team)

    def alone(energy_ev: float) -> Sequence[Array]:
        basis = model.discretisation.fingerprint
        return checkpoints.recalled(basis, energy_ev, lambda: [solved(energy_ev, ALONE)])

    def directly(energies: Array) -> Array:
        if (
            len(energies) < team.size
            and model.work.sections + model.work.cells + len(model.variants) > 2
        ):
            return np.array([solved(energy, team) for energy in energies])
        found = team.map(alone, energies.tolist())
        return np.array([result[0] for result in found])

    return directly, True
