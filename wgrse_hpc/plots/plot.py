"""One function for all pictures."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from wgrse_hpc.analysis.bands import Bands
from wgrse_hpc.analysis.farfield import FarField
from wgrse_hpc.analysis.field import Field
from wgrse_hpc.analysis.layout_survey import LayoutSurvey
from wgrse_hpc.analysis.mode_sweep import ModeSweep
from wgrse_hpc.analysis.resonances import Resonance
from wgrse_hpc.case.case import Case
from wgrse_hpc.design.optimize import Optimum
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.network import chains_of
from wgrse_hpc.plots import (
    bends,
    design,
    device,
    layout,
    mode_sweep,
    pattern,
    spectrum,
    states,
    strips,
    style,
)
from wgrse_hpc.results import files
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.units import one_energy

SPECTRUM_KINDS = ("power", "phase", "map", "dipoles")
CASE_KINDS = ("device", "modes", "states")


def plot(
    subject: Spectrum | Case | Field | FarField | Optimum | LayoutSurvey | ModeSweep | list[Bands],
    path: str | PathLike[str] | None = None,
    *,
    kind: str | None = None,
    against: str | None = None,
    db: bool = False,
    mode: int | None = None,
    side: str = "left",
    resonances: Sequence[Resonance] = (),
    section: str = "plain",
    energy_ev: float | None = None,
    wavelength_nm: float | None = None,
    overwrite: bool = False,
    bend_radius_nm: float | None = None,
) -> Figure:
    """Draw a result or a case.

    Args:
        path: where to save the figure, if anywhere.
        kind: for a spectrum "power" (the default), "phase", "dipoles" (the default if it has any),
            or a scan's "map"; for a case, or a spectrum's case, "device" (the default), "modes" or
            "states".
        against: a spectrum's axis: "energy", "wavelength" or "frequency"; by default its sweep's.
        db: whether powers are in decibels.
        mode: the incoming mode, counting from 1. By default "power" shows the first few.
        side: the lead that it comes from, "left" or "right"; or a pin.
        resonances: to mark on a spectrum.
        section: the one whose "modes" are drawn.
        energy_ev: at which a case is drawn; by default the middle of its sweep.
        wavelength_nm: in place of `energy_ev`.
        overwrite: whether an existing file may be replaced.
        bend_radius_nm: to which the section is bent, for its "modes".

    Returns:
        The matplotlib figure.
    """
    energy_ev = one_energy(energy_ev, wavelength_nm)
    is_bands = isinstance(subject, list) and subject and isinstance(subject[0], Bands)
    if not is_bands and not isinstance(
        subject, Spectrum | Case | Field | FarField | Optimum | LayoutSurvey | ModeSweep
    ):
        raise WgrseError(
            "plot draws a Spectrum, Case, Field, FarField, Optimum, LayoutSurvey, ModeSweep or "
            f"Bands, not a {type(subject).__name__}; "
            "load_spectrum and load_case read files"
        )
    if path is not None:
        files.check_writable(Path(path), overwrite)
    match subject:
        case list():
            figure = design.bands(subject)
        case Optimum():
            figure = design.optimum(subject)
        case ModeSweep():
            figure = mode_sweep.curves(subject)
        case LayoutSurvey():
            figure = layout.layout(subject)
        case Field() if bends.is_from_above(subject):
            figure = bends.field(subject)
        case Field():
            subject = replace(subject, case=chains_of(subject.case, with_far_faces=True)[0])
            figure = device.field(subject) if subject.y_nm is None else strips.field(subject)
        case FarField():
            figure = pattern.pattern(subject)
        case Spectrum() if kind in (None, *SPECTRUM_KINDS):
            figure = _of_spectrum(subject, kind, against, db, mode, side, resonances)
        case _:
            case = subject.case if isinstance(subject, Spectrum) else subject
            energy_ev = energy_ev or case.middle_energy_ev
            figure = _of_case(case, kind or "device", section, energy_ev, bend_radius_nm)
    if path is not None:
        style.save(figure, Path(path))
    return figure


def _of_spectrum(
    result: Spectrum,
    kind: str | None,
    against: str | None,
    db: bool,
    mode: int | None,
    side: str,
    resonances: Sequence[Resonance],
) -> Figure:
    against = against or next(iter(result.case_data["sweep"])).split("_")[0]
    if against not in spectrum.AXES:
        raise WgrseError(f"against = {against!r}: {suggestion(against, spectrum.AXES)}")
    result.port(mode or 1, side)  # refuses a mode or a side that it does not have
    is_default = side == "left" and ("left" not in result.sides or result.sides[0] == "left")
    side = result.lit_side if is_default else result.sides[result.side_index(side)]
    if kind == ("phase" if result.parameters else "map"):
        raise WgrseError(f"kind = {kind!r} is {'not ' * (kind == 'phase')}for a scan")
    if kind == "dipoles":
        result.purcell()  # refuses a result that has none
    if result.parameters:
        return design.scan(result, against, db, mode or 1, side, kind == "map")
    if kind == "phase":
        return spectrum.phase(result, against, mode or 1, side, resonances)
    if result.dipoles and kind != "power":
        return spectrum.emission(result, against, resonances)
    return spectrum.power(result, against, db, mode, side, resonances)


def _of_case(
    case: Case, kind: str, section: str, energy_ev: float, radius_nm: float | None
) -> Figure:
    if case.pinned and kind != "device":
        section = case.pinned.pins[0].name if section == "plain" else section
        case = case.one_device().written_out()
    match kind:
        case "device" if case.pinned:
            from wgrse_hpc.plots.pins import cell  # few runs need shapely

            return cell(case.with_parameters({}))
        case "device":
            return device.device(case.with_parameters({}).at_energies([energy_ev]), energy_ev)
        case "modes" if len(kind_of(case).across) == 2:
            return strips.modes(case.one_device(), section, energy_ev, radius_nm)
        case "modes" if radius_nm:
            return states.bent_profiles(case, section, energy_ev, radius_nm)
        case "modes":
            return states.profiles(case, section, energy_ev)
        case "states":
            return states.resonant_states(case, energy_ev)
        case _ if kind in SPECTRUM_KINDS:
            raise WgrseError(f"kind = {kind!r}: that needs a result")
    raise WgrseError(f"kind = {kind!r}: {suggestion(kind, CASE_KINDS + SPECTRUM_KINDS)}")
