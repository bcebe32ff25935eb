"""The field on a grid."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wgrse_hpc import limits
from wgrse_hpc.analysis.illumination import converged, incoming, lit_case
from wgrse_hpc.analysis.resonance_field import ResonanceField, converged_at_pole, resonance_of
from wgrse_hpc.analysis.resonances import Resonance
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.outline import outline
from wgrse_hpc.errors import AccuracyWarning, WgrseError, suggestion
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import FieldNeeds, field_needs
from wgrse_hpc.model.model import Model
from wgrse_hpc.scattering.field_grid import on_grid
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import HC_EV_NM, Array


@dataclass(frozen=True, eq=False)
class Field:
    """`field[x, z]` is the total E_y (TE) or H_y (TM) for a mode or beam of unit power.

    In a round guide it is `field[component, r, z]`: the factors of E_r, E_φ and E_z before cos mφ,
    sin mφ and cos mφ. That of a resonance is scaled so that it peaks at 1.
    """

    x_nm: Array
    z_nm: Array
    field: Array
    error: float  # estimated, absolute
    energy_ev: float
    mode: int
    side: str
    case: Case
    beam: str | None = None  # if it is that which comes in
    resonance: Resonance | None = None  # if it is that which is shown

    @property
    def components(self) -> tuple[str, ...]:
        return kind_of(self.case).components

    @property
    def r_nm(self) -> Array:
        """In a round guide, the better name of `x_nm`."""
        return self.x_nm


def compute_field(
    case: Case,
    energy_ev: float | None = None,
    x_nm: ArrayLike | None = None,
    z_nm: ArrayLike | None = None,
    *,
    mode: int = 1,
    side: str = "left",
    tolerance: float = 1e-5,
    beam: str | None = None,
    resonance: Resonance | int | None = None,
) -> Field:
    """The field for one incoming mode or beam, or that of a resonance.

    Args:
        energy_ev: by default the middle of the sweep. A resonance has its own.
        x_nm: the grid across the guide, or of radii; by default the device with a margin.
        z_nm: likewise along it.
        tolerance: absolute, as is that of S. In a round guide it is in units of 1 / radius_nm,
            which
            is about the size of the field.
        resonance: one that `find_resonances` gave, or its number in the whole list.
    """
    if resonance is not None:
        if beam or energy_ev:
            raise WgrseError("a resonance has its own energy, and no beam comes in; give neither")
        case = case.one_device()
        resonance = resonance_of(case, resonance)
        case, energy_ev = case.ports_only(), resonance.energy_ev
    energy_ev = case.middle_energy_ev if energy_ev is None else energy_ev
    case = lit_case(case, energy_ev, None if beam or resonance else mode, side)
    beams = {each.name: each for each in case.beams}
    if beam is not None and beam not in beams:
        hint = suggestion(beam, beams) if beams else "the case has no [beams]"
        raise WgrseError(f"beam = {beam!r}: {hint}")
    source = beams.get(beam or "")
    x_span, z_span = _view(case, source)
    x, z = _axis("x_nm", x_nm, *x_span, 241), _axis("z_nm", z_nm, *z_span, 1601)
    kind = kind_of(case)
    if kind.across == "r" and x.min() < 0:
        raise WgrseError(f"r_nm = {x.min():g}: a radius cannot be negative; r = 0 is the axis")
    if len(x) * len(z) * len(kind.components) > limits.FIELD_POINTS:
        raise WgrseError(
            f"x_nm and z_nm make a grid above the limit of {limits.FIELD_POINTS} points"
            + ", counting each component" * (len(kind.components) > 1)
        )
    length = max(z.max(), case.device.body.length) - min(z.min(), 0)
    needs = (field_needs(case) if source else FieldNeeds())._replace(
        x_nm=(x.min(), x.max()), length_nm=length
    )
    unit = 1.0 if resonance else kind.field_unit
    if resonance:

        def sampled(solution: FieldSolution, inputs: Array) -> Array:
            return on_grid(solution, inputs, kind_of(case).sampler(solution, x), z)

        measure = ResonanceField(resonance, sampled)
        values, error = converged_at_pole(case, resonance, measure, tolerance, needs)
    else:
        values, error = converged(
            case, lambda model: _lit(model, source or (mode, side), x, z) / unit, tolerance, needs
        )
    if error > tolerance:
        message = (
            f"the field's tolerance {tolerance:g} was not reached: the estimated error is "
            f"{error:.1e}. Fields converge slowly next to corners"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    if len(kind.components) > 1:
        values = values.reshape(-1, len(x), len(z))
    return Field(x, z, unit * values, unit * error, energy_ev, mode, side, case, beam, resonance)


def _view(case: Case, beam: Beam | None) -> tuple[tuple[float, float], tuple[float, float]]:
    """The device with a margin, and more on the side of a beam or a facet."""
    device, margin = case.device, HC_EV_NM / case.energy_ev[0]
    edges, side = outline(device).extent or (0, 0), beam.side if beam else None
    low = edges[0] - (2 if side == "below" else 0.7) * margin
    high = edges[-1] + (2 if side == "above" else 0.7) * margin
    low = 0 if kind_of(case).across == "r" else low
    before, after = ((1.5 if lead.edges else 3) * margin for lead in (device.left, device.right))
    return (low, high), (-before, device.body.length + after)


def _axis(name: str, given: ArrayLike | None, low: float, high: float, points: int) -> Array:
    if given is None:
        return np.linspace(low, high, points)
    axis = np.atleast_1d(np.asarray(given, float))
    if axis.ndim != 1 or not len(axis) or not np.all(np.abs(axis) < 1e15):
        raise WgrseError(f"{name} should be a list of finite positions")
    return axis


def _lit(model: Model, source: Beam | tuple[int, str], x: Array, z: Array) -> Array:
    solution = FieldSolution(model.expansion(model.high), model.items)
    sampler = model.kind.sampler(solution, x)
    if not isinstance(source, Beam):
        return on_grid(solution, incoming(solution, *source), sampler, z)
    beyond = max(-z.min(), z.max() - model.case.device.body.length, 0)
    currents = model.kind.beam_source(solution, source, beyond)
    return on_grid(solution, np.zeros((len(solution.s_matrix), 1)), sampler, z, currents)
