"""One function for all pictures."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from wgrse_hpc.analysis.bands import Bands
from wgrse_hpc.analysis.farfield import FarField
from wgrse_hpc.analysis.field import Field
from wgrse_hpc.analysis.resonances import Resonance
from wgrse_hpc.case.case import Case
from wgrse_hpc.design.optimize import Optimum
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.plots import design, device, pattern, spectrum, states, style
from wgrse_hpc.results import files
from wgrse_hpc.results.spectrum import Spectrum

SPECTRUM_KINDS = ("power", "phase", "map")
CASE_KINDS = ("device", "modes", "states")


def plot(
    subject: Spectrum | Case | Field | FarField | Optimum | list[Bands],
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
    overwrite: bool = False,
) -> Figure:
    """Draw a matplotlib figure, and save it if there is a `path`.

    A spectrum has the kinds "power" and "phase", `against` "energy", "wavelength" or "frequency".
    A case has the kinds "device", "modes" (of a `section`) and "states", at `energy_ev`.
    """
    is_bands = isinstance(subject, list) and subject and isinstance(subject[0], Bands)
    if not is_bands and not isinstance(subject, Spectrum | Case | Field | FarField | Optimum):
        raise WgrseError(
            "plot draws a Spectrum, Case, Field, FarField, Optimum or Bands, not a "
            f"{type(subject).__name__}; "
            "load_spectrum and load_case read files"
        )
    if path is not None:
        files.check_writable(Path(path), overwrite)
    if isinstance(subject, list):
        figure = design.bands(subject)
    elif isinstance(subject, Optimum):
        figure = design.optimum(subject)
    elif isinstance(subject, Field):
        figure = device.field(subject)
    elif isinstance(subject, FarField):
        figure = pattern.pattern(subject)
    elif isinstance(subject, Spectrum) and kind in (None, *SPECTRUM_KINDS):
        against = against or next(iter(subject.case_data["sweep"])).split("_")[0]
        if against not in spectrum.AXES:
            raise WgrseError(f"against = {against!r}: {suggestion(against, spectrum.AXES)}")
        subject.port(mode or 1, side)
        side = subject.lit_side if side == "left" else side
        if kind == ("phase" if subject.parameters else "map"):
            raise WgrseError(f"kind = {kind!r} is {'not ' * (kind == 'phase')}for a scan")
        if subject.parameters:
            figure = design.scan(subject, against, db, mode or 1, side, kind == "map")
        elif kind == "phase":
            figure = spectrum.phase(subject, against, mode or 1, side, resonances)
        else:
            figure = spectrum.power(subject, against, db, mode, side, resonances)
    else:
        case = subject.case if isinstance(subject, Spectrum) else subject
        figure = _of_case(case, kind or "device", section, energy_ev or case.middle_energy_ev)
    if path is not None:
        style.save(figure, Path(path))
    return figure


def _of_case(case: Case, kind: str, section: str, energy_ev: float) -> Figure:
    if kind == "device":
        return device.device(case.with_parameters({}).at_energies([energy_ev]), energy_ev)
    if kind == "modes":
        return states.profiles(case, section, energy_ev)
    if kind == "states":
        return states.resonant_states(case, energy_ev)
    hint = (
        "that needs a result"
        if kind in SPECTRUM_KINDS
        else suggestion(kind, CASE_KINDS + SPECTRUM_KINDS)
    )
    raise WgrseError(f"kind = {kind!r}: {hint}")
