"""The field on a grid."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from wgrse_hpc import limits
from wgrse_hpc.analysis.illumination import converged, incoming, lit_case, with_one_dipole
from wgrse_hpc.analysis.resonance_field import ResonanceField, converged_at_pole, resonance_of
from wgrse_hpc.analysis.resonances import Resonance
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.bends import is_before_centres
from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.device.outline import outline
from wgrse_hpc.errors import AccuracyWarning, WgrseError, suggestion
from wgrse_hpc.guides.dipoles import near_zone_nm
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import FieldNeeds, field_needs
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.network import chain_from_pin, chains_of, network_of
from wgrse_hpc.results.port_names import side_index
from wgrse_hpc.scattering.field_grid import on_grid
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.solver.dipoles import of_any_light
from wgrse_hpc.units import HC_EV_NM, Array, one_energy, wavenumber

_POINTS_ALONG = 1601
_DIPOLE_TOLERANCE = 1e-2  # by default


@dataclass(frozen=True, eq=False)
class Field:
    """`field[x, z]` is the total E_y (TE) or H_y (TM) for a mode or beam of unit power.

    In a round guide it is `field[component, r, z]`: the factors of E_r, E_φ and E_z before cos mφ,
    sin mφ and cos mφ. In a strip it is `field[component, x, y, z]`, with E_x, E_y and E_z. That of
    a resonance is scaled so that it peaks at 1.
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
    y_nm: Array | None = None  # in a strip
    places_nm: Array | None = None  # with pins: the layout's x + iy of the grid [across, z]
    dipole: str | None = None  # if it is that which shines, with unit power in its endless medium

    @property
    def components(self) -> tuple[str, ...]:
        """The names of what `field` holds."""
        return kind_of(self.case).components

    @property
    def wavelength_nm(self) -> float:
        return HC_EV_NM / self.energy_ev

    @property
    def spoken_error(self) -> str:
        """In the unit of the tolerance, which it names."""
        if self.resonance:
            return f"{self.error:.1e} of the peak"
        kind = kind_of(chains_of(self.case)[0])
        return f"{self.error / kind.field_unit:.1e} {kind.field_unit_name}"

    @property
    def source(self) -> str:
        """In words, for a title."""
        if self.resonance:
            return f"Resonance {self.resonance.number}, of Q = {self.resonance.q:.5g},"
        if self.beam or self.dipole:
            return f"The beam {self.beam}" if self.beam else f"The dipole {self.dipole}"
        return f"Mode {self.mode} from the {self.side}"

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
    tolerance: float | None = None,
    beam: str | None = None,
    resonance: Resonance | int | None = None,
    y_nm: ArrayLike | None = None,
    wavelength_nm: float | None = None,
    dipole: str | None = None,
) -> Field:
    """The field for one incoming mode or beam, or that of a dipole or a resonance.

    Args:
        energy_ev: by default the middle of the sweep. A resonance has its own.
        x_nm: the grid across the guide, or of radii; by default the device with a margin.
        z_nm: likewise along it.
        tolerance: absolute, as is that of S; by default 1e-5. In three dimensions it is in units of
            the field's size, 1 / radius or 1 / √(thickness × width); a strip's default is 0.03.
        y_nm: in a strip, the grid across its width. Unless some grid has a single point, x is the
            core's middle.
        resonance: one that `find_resonances` gave, or its number in the whole list.
        wavelength_nm: in place of `energy_ev`.
        dipole: the name of one. Its field is endless at its place, so the estimate leaves out the
            planes within its near zone; the tolerance is by default no less than 0.01.
    """
    energy_ev = one_energy(energy_ev, wavelength_nm)
    if dipole and (beam or resonance is not None):
        raise WgrseError("give one of a beam, a dipole and a resonance")
    case = with_one_dipole(case, dipole)
    if case.pinned:
        if beam or resonance is not None:
            case.refuse_pins("the field of a beam or of a resonance")
        return _with_pins(case, energy_ev, (x_nm, y_nm, z_nm), mode, side, tolerance)
    if resonance is not None:
        if beam or energy_ev:
            raise WgrseError("a resonance has its own energy, and no beam comes in; give neither")
        case = case.one_device()
        resonance = resonance_of(case, resonance)
        case, energy_ev = case.ports_only(), resonance.energy_ev
    energy_ev = case.middle_energy_ev if energy_ev is None else energy_ev
    case = lit_case(case, energy_ev, None if beam or resonance or dipole else mode, side)
    beams = {each.name: each for each in case.beams}
    if beam is not None and beam not in beams:
        hint = suggestion(beam, beams) if beams else "the case has no [beams]"
        raise WgrseError(f"beam = {beam!r}: {hint}")
    source, kind = case.dipoles[0] if dipole else beams.get(beam or ""), kind_of(case)
    if isinstance(source, Dipole) and kind.has_axis:
        case = _of_its_order(case, source)
        kind = kind_of(case)
    across, z = _grids(case, source, x_nm, y_nm, z_nm)
    shape = [*map(len, across), len(z)]
    tolerance = tolerance or max(kind.field_tolerance, _DIPOLE_TOLERANCE * bool(dipole))
    length = max(z.max(), case.device.body.length) - min(z.min(), 0)
    x_span, y_span = [(own.min(), own.max()) for own in across] + [()] * (2 - len(across))
    needs = (field_needs(case) if source else FieldNeeds())._replace(
        x_nm=x_span, y_nm=y_span, length_nm=length, radiation=False
    )
    if source:
        own = tuple(each for each in needs.beams if each == source)
        needs = needs._replace(beams=own, z_nm=(z.min(), z.max()))
    unit = 1.0 if resonance else kind.field_unit
    if resonance:

        def sampled(solution: FieldSolution, inputs: Array) -> Array:
            return on_grid(solution, inputs, kind.sampler(solution, *across), z)

        measure = ResonanceField(resonance, sampled)
        values, error = converged_at_pole(case, resonance, measure, tolerance, needs)
    elif isinstance(source, Dipole):
        k = wavenumber(energy_ev) * case.device.largest_index(energy_ev)
        is_far, latest = np.abs(z - source.z_nm) > near_zone_nm(source, k), list[Array]()

        def away_from_it(model: Model) -> Array:
            latest[:] = [_lit(model, source, across, z) / unit]
            return latest[0][:, is_far if is_far.any() else np.s_[:]]

        error, values = converged(case, away_from_it, tolerance, needs)[1], latest[0]
    else:
        values, error = converged(
            case,
            lambda model: _lit(model, source or (mode, side), across, z) / unit,
            tolerance,
            needs,
        )
    if len(kind.components) > 1:
        values = values.reshape(-1, *shape)
    found = across[0], z, unit * values, unit * error
    y_nm = across[1] if len(across) > 1 else None
    field = Field(*found, energy_ev, mode, side, case, beam, resonance, y_nm, dipole=dipole)
    if error > tolerance:
        message = (
            f"the field's tolerance {tolerance:g} was not reached: the estimated error is "
            f"{field.spoken_error}. Fields converge slowly next to corners"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return field


def _of_its_order(case: Case, dipole: Dipole) -> Case:
    """A round guide's field has one azimuthal order."""
    if dipole.x_nm or (dipole.along[2] and any(dipole.along[:2])):
        raise WgrseError(
            f"dipole = {dipole.name!r}: a round guide gives the field only of a dipole on its axis "
            "that points along it or across it, as any other drives several azimuthal orders"
        )
    if dipole.along[0] and dipole.along[1]:
        raise WgrseError(
            f"dipole = {dipole.name!r}: for its field, let it point along r or along φ"
        )
    return case.updated(of_any_light(int(not dipole.along[2])))


def _with_pins(
    case: Case,
    energy_ev: float | None,
    grids: tuple[ArrayLike | None, ...],
    mode: int,
    side: str,
    tolerance: float | None,
) -> Field:
    """On the grid of its one chain, with the phase of the pin's own plane."""
    case = case.one_device()
    case = case.at_energies([energy_ev or case.middle_energy_ev])
    network = network_of(case, with_far_faces=True)
    if len(network.members) > 1:
        raise WgrseError(
            f"the field is of one chain, and this cell is cut into {len(network.members)}; draw "
            "the part that you want as a cell of its own"
        )
    number = side_index([pin.name for pin in network.pins], side)
    pin, (chain,) = network.pins[number], network.chains
    chart, guide = chain.chart, chain.guides[number]
    lit_case(guide, case.middle_energy_ev, mode, "left")
    if chart.ends[number].lead > 1:
        chain = chain_from_pin(case, number)
        chart = chain.chart
    end, part = chart.ends[number], chain.case
    beside = [other.across for other in chart.ends if other.lead == end.lead]
    port = (mode - 1) * len(beside) + sorted(beside).index(end.across) + 1
    x_nm, y_nm, z_nm = grids
    z_nm = np.linspace(0, chart.length, _POINTS_ALONG) if z_nm is None else z_nm
    light = {"mode": port, "side": SIDES[end.lead], "tolerance": tolerance}
    field = compute_field(part, None, x_nm, z_nm, y_nm=y_nm, **light)  # type: ignore[arg-type]
    ports = leads.leads(part, field.energy_ev)[end.lead]
    place = ports.slots.index(port - 1)
    factor = np.exp(-1j * wavenumber(field.energy_ev) * ports.n_eff[place] * end.beyond_nm)
    factor *= ports.mirror_signs[place] if end.lead else 1
    across = field.x_nm if field.y_nm is None else field.y_nm
    places = chart.plane.place(*np.meshgrid(across, field.z_nm, indexing="ij"))
    own = {"mode": mode, "side": pin.name, "case": case, "places_nm": places}
    return replace(field, field=factor * field.field, **own)  # type: ignore[arg-type]


def _grids(
    case: Case,
    source: Beam | Dipole | None,
    x_nm: ArrayLike | None,
    y_nm: ArrayLike | None,
    z_nm: ArrayLike | None,
) -> tuple[list[Array], Array]:
    """One or two across the guide, and that along it."""
    kind, (span, z_span) = kind_of(case), _view(case, source)
    z = _axis("z_nm", z_nm, *z_span, _POINTS_ALONG)
    if len(kind.across) == 2:
        half, margin = case.device.half_thickness, 0.35 * HC_EV_NM / case.energy_ev[0]
        y = _axis("y_nm", y_nm, span[0] + margin, span[1] - margin, 100)
        height = source.x_nm if isinstance(source, Dipole) else 0
        is_slice = min(len(y), len(z)) == 1
        across = [
            _axis(
                "x_nm",
                x_nm,
                *(-half - margin, half + margin, 80) if is_slice else (height, height, 1),
            ),
            y,
        ]
    elif y_nm is not None:
        raise WgrseError(f"y_nm is for strip guides, and this one is {kind.name}")
    else:
        across = [_axis("x_nm", x_nm, *span, 241)]
    if not (is_fit := is_before_centres(case.device, across[-1])).all():
        if (x_nm, y_nm)[len(across) - 1] is not None:
            raise WgrseError(
                f"{kind.across[-1]}_nm = {across[-1][~is_fit][0]:g}: that lies at a bend's centre "
                "of curvature, or beyond it"
            )
        across[-1] = across[-1][is_fit]
    if kind.has_axis and across[0].min() < 0:
        raise WgrseError(
            f"r_nm = {across[0].min():g}: a radius cannot be negative; r = 0 is the axis"
        )
    points = math.prod(map(len, across)) * len(kind.components)
    if points * len(z) > limits.FIELD_POINTS:
        raise WgrseError(
            f"{'x_nm, y_nm' if len(across) > 1 else 'x_nm'} and z_nm make a grid above the limit "
            f"of {limits.FIELD_POINTS} points"
            + ", counting each component"
            * (len(kind.components) > 1)
        )
    if len(across) > 1 and points > 3 * limits.SECTION_POINTS:
        raise WgrseError(
            f"x_nm and y_nm make a grid above the limit of {limits.SECTION_POINTS} points"
        )
    return across, z


def _view(
    case: Case, source: Beam | Dipole | None
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The device with a margin, and more on the side of a beam or a facet."""
    device, margin = case.device, HC_EV_NM / case.energy_ev[0]
    edges, side = outline(device).extent or (0, 0), getattr(source, "side", None)
    if isinstance(source, Dipole):
        place = source.y_nm if len(kind_of(case).across) > 1 else source.x_nm
        edges = min(edges[0], place), max(edges[1], place)
    low = edges[0] - (2 if side == "below" else 0.7) * margin
    high = edges[-1] + (2 if side == "above" else 0.7) * margin
    low = 0 if kind_of(case).has_axis else low
    before, after = ((1.5 if lead.edges else 3) * margin for lead in (device.left, device.right))
    return (low, high), (-before, device.body.length + after)


def _axis(name: str, given: ArrayLike | None, low: float, high: float, points: int) -> Array:
    if given is None:
        return np.linspace(low, high, points)
    axis = np.atleast_1d(np.asarray(given, float))
    if axis.ndim != 1 or not len(axis) or not np.all(np.abs(axis) < 1e15):
        raise WgrseError(f"{name} should be a list of finite positions")
    return axis


def _lit(
    model: Model, source: Beam | Dipole | tuple[int, str], across: list[Array], z: Array
) -> Array:
    solution = FieldSolution(model.expansion(model.high), model.items)
    if isinstance(source, Beam | Dipole):
        return model.kind.field_of(solution, source, across, z)
    return on_grid(solution, incoming(solution, *source), model.kind.sampler(solution, *across), z)
