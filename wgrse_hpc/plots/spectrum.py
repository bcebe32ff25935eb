"""Powers, phase and group delay over a sweep."""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wgrse_hpc.analysis.resonances import Resonance
from wgrse_hpc.errors import AccuracyWarning
from wgrse_hpc.plots.style import panels
from wgrse_hpc.results.delay import UNFOLLOWED
from wgrse_hpc.results.spectrum import Spectrum, has_pins, phase_of
from wgrse_hpc.units import THZ_PER_EV, Array

AXES = {
    "energy": ("energy_ev", "Photon energy (eV)"),
    "wavelength": ("wavelength_nm", "Wavelength (nm)"),
    "frequency": ("frequency_thz", "Frequency (THz)"),
}
_MOST_MODES = 4  # each takes a column of the figure
_MOST_BEAMS = 10  # matplotlib's cycle has ten colours
_LABELLED_RESONANCES = 3  # more labels would crowd the axis
_FLOOR_DB = -100  # so that a power of zero can be drawn
_ROUND_OFF = 1e-26  # of a power that has no estimate
_OPEN_BAND = 0.1  # of its top
_BINS = 2000  # strips of a long curve, each about a pixel wide or less


def power(
    spectrum: Spectrum,
    against: str,
    db: bool,
    mode: int | None,
    side: str,
    resonances: Sequence[Resonance],
) -> Figure:
    """One column for each incoming mode, with rows for T, R, loss and any beams."""
    ever_guided = np.isfinite(spectrum.n_eff[:, spectrum.side_index(side)]).any(axis=0)
    guided = [int(index) + 1 for index in np.flatnonzero(ever_guided)]
    modes = [mode] if mode else guided[:_MOST_MODES] or [1]
    rows = ["Transmission", "Reflection", "Lost power", *["Into the beam"] * bool(spectrum.beams)]
    size = (5 + 3.5 * len(modes), 0.5 + 2 * len(rows))
    figure, axes = panels(len(rows), len(modes), size, sharex=True, sharey="row")
    x = getattr(spectrum, AXES[against][0])
    for column, source in zip(axes.reshape(len(rows), -1).T, modes):
        name = spectrum.label(source, side) or spectrum.port_name(source, side).capitalize()
        title = f"Light from {name}" if has_pins(spectrum.case_data) else f"{name} from the {side}"
        column[0].set_title(title + caveat(spectrum))
        _draw_powers(column, spectrum, x, source, side, db)
        column[-1].set_xlabel(AXES[against][1])
        for axis in column:
            _mark(axis, resonances, against, labelled=axis is column[0])
    for axis, name in zip(axes[:: len(modes)], rows):
        axis.set_ylabel(name + (" (dB)" if db else "\n(power fraction)"))
        if not db:
            axis.set_ylim(0, max(1.05 * axis.dataLim.y1, 1e-6))
    if spectrum.modes > 1 or resonances or len(spectrum.sides) > 2:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def _draw_powers(
    column: Array, spectrum: Spectrum, x: Array, source: int, side: str, db: bool
) -> None:
    """Where one incoming mode's power goes, on the axes for T, R, loss and any beams."""
    others = [other for other in spectrum.sides if other != side]
    for axis, sides in zip(column, (others, [side])):
        for number, target in enumerate(product(range(1, spectrum.modes + 1), sides)):
            y = np.abs(spectrum.S[:, spectrum.port(*target), spectrum.port(source, side)]) ** 2
            label = f"into {spectrum.port_name(*target)}"
            power_curve(axis, x, y, spectrum.power_error(y), db, f"C{number}", label)
    loss, error = spectrum.loss(source, side), spectrum.loss_error(source, side)
    power_curve(column[2], x, loss, error, db, "0.25", "all")
    if spectrum.radiated is not None:
        for colour, way in (("C1", "up"), ("C2", "down")):
            y = getattr(spectrum, f"power_{way}")(source, side)
            power_curve(column[2], x, y, spectrum.error, db, colour, way)
        column[2].legend(fontsize=8, ncols=3)
    for index, beam in enumerate(list(spectrum.beams)[:_MOST_BEAMS]):
        y, peak = spectrum.efficiency(beam, source, side), spectrum.peak(beam, source, side)
        error = spectrum.power_error(y)
        label = f" {beam}: {peak.spoken(error[np.nanargmax(y)]) if peak else None}"
        power_curve(column[3], x, y, error, db, f"C{index}", label)
        column[3].legend(fontsize=8)


def emission(spectrum: Spectrum, against: str, resonances: Sequence[Resonance]) -> Figure:
    """The dipoles' Purcell factors, and their shares in the ports of each lead."""
    sides = [
        own
        for own in spectrum.sides
        if np.isfinite(spectrum.n_eff[:, spectrum.side_index(own)]).any()
    ]
    figure, axes = panels(1 + len(sides), 1, (8.5, 3.5 + 2 * len(sides)), sharex=True)
    x = getattr(spectrum, AXES[against][0])
    for number, name in enumerate(list(spectrum.dipoles)[:_MOST_BEAMS]):
        purcell, beta = spectrum.purcell(name), spectrum.beta(name).reshape(len(x), 2, -1)
        power_curve(axes[0], x, purcell, purcell * spectrum.error, False, f"C{number}", f" {name}")
        for axis, side in zip(axes[1:], sides):
            share = np.nansum(beta[:, spectrum.side_index(side)], axis=1) + 0 * purcell
            power_curve(axis, x, share, 2 * spectrum.error, False, f"C{number}")
    for axis, label in zip(
        axes, ("Purcell factor", *(f"β into the {side} lead" for side in sides))
    ):
        axis.set(ylabel=label, ylim=(0, None))
        _mark(axis, resonances, against, labelled=axis is axes[0])
    axes[0].set_title("What the dipoles give off" + caveat(spectrum))
    axes[0].legend(fontsize=8)
    axes[-1].set_xlabel(AXES[against][1])
    return figure


def phase(
    spectrum: Spectrum, against: str, mode: int, side: str, resonances: Sequence[Resonance]
) -> Figure:
    """Columns for transmission and reflection; rows for phase, group delay and dispersion."""
    figure, axes = panels(3, 2, (11, 7.5), sharex=True)
    x = getattr(spectrum, AXES[against][0])
    for column, name in zip(axes.reshape(3, 2).T, ("Transmission", "Reflection")):
        found = phase_of(spectrum, mode, mode, side, name == "Reflection")
        size = (spectrum.reflection if name == "Reflection" else spectrum.transmission)(
            mode, mode, side
        )
        lost = size <= spectrum.power_error(size)  # its phase is then that of the error
        curves = {
            "Phase (rad)": found.radians(spectrum.energy_ev),
            "Group delay (fs)": found.delay_fs(spectrum.energy_ev),
            "Dispersion (ps/nm)": found.dispersion_ps_per_nm(spectrum.energy_ev),
        }
        for axis, (label, y) in zip(column, curves.items()):
            curve(axis, x, np.where(lost, np.nan, y), "C0")
            _mark(axis, resonances, against, labelled=axis is column[0])
            axis.set_ylabel(label)
        note = caveat(spectrum) + "\nToo few points to follow the phase" * (not found.followed)
        way = f"from the {side}"
        if has_pins(spectrum.case_data):
            way = f"into {spectrum.far_side(side) if name == 'Transmission' else side}"
        column[0].set_title(f"{name} of {spectrum.port_name(mode, side)} {way}{note}")
        column[-1].set_xlabel(AXES[against][1])
        if name == "Transmission" and not found.followed:
            warnings.warn(UNFOLLOWED, AccuracyWarning, stacklevel=4)  # at the caller of plot
    return figure


def caveat(spectrum: Spectrum) -> str:
    text = ""
    if not spectrum.done.all():
        text += f"\n{spectrum.done.sum()} of {len(spectrum.done)} points done"
    if spectrum.case_data["solver"]["guided_only"]:
        text += "\nGuided-mode-only approximation"
    return text


def scaled(fraction: Array, db: bool) -> Array:
    return 10 * np.log10(np.maximum(fraction, 10 ** (_FLOOR_DB / 10))) if db else fraction


def resolved(power: Array, error: Array, db: bool) -> Array:
    """As it is drawn. One that is lost in its error is 0, and in decibels is left out."""
    return scaled(np.where(np.abs(power) <= error, np.nan if db else 0.0, power), db)


def power_curve(
    axis: Any, x: Array, power: Array, error: Array, db: bool, colour: str, label: str | None = None
) -> None:
    """With its estimated error as a band."""
    error = np.fmax(error, _ROUND_OFF)
    rank, y = np.argsort(x), resolved(power, error, db)
    shown = np.flatnonzero(~np.isnan(y[rank]))
    within = rank[shown[0] : shown[-1] + 1] if len(shown) else shown
    curve(axis, x[within], y[within], colour, label)
    rank = rank[extremes(x[rank], power[rank])]
    x, low, high = x[rank], (power - error)[rank], (np.maximum(power, 0) + error)[rank]
    if db:  # a band that reaches down to nothing ends a little below its top
        low = np.where(low > 0, low, _OPEN_BAND * high)
    style = {"color": colour, "alpha": 0.25}
    if len(x) == 1:
        axis.vlines(x, scaled(low, db), scaled(high, db), linewidth=6, **style)
    else:
        axis.fill_between(x, scaled(low, db), scaled(high, db), linewidth=0, **style)


def curve(axis: Any, x: Array, y: Array, colour: str, label: str | None = None) -> None:
    rank = np.argsort(x)
    rank = rank[extremes(x[rank], y[rank])]
    x, y = x[rank], y[rank]
    gaps = np.isnan(np.concatenate([[np.nan], y, [np.nan]]))
    dots = np.full(len(y), True) if len(y) <= 40 else gaps[:-2] & gaps[2:]
    marked = list(np.flatnonzero(dots))
    axis.plot(x, y, color=colour, label=label, linewidth=1, marker=".", markevery=marked)
    axis.ticklabel_format(useOffset=False)
    axis.margins(x=0)
    axis.grid(True, alpha=0.3)


def extremes(x: Array, y: Array) -> Array:
    """The points to draw. Of a long curve, each narrow strip's lowest and highest."""
    if len(x) <= 10 * _BINS:
        return np.arange(len(x))
    kept = []
    for panel in np.split(np.arange(len(x)), np.searchsorted(x, np.linspace(x[0], x[-1], _BINS))):
        known = panel[~np.isnan(y[panel])]
        kept += (
            [known[np.argmin(y[known])], known[np.argmax(y[known])]] if len(known) else [*panel[:1]]
        )
    return np.unique(kept)


def _mark(axis: Any, resonances: Sequence[Resonance], against: str, labelled: bool) -> None:
    """Ticks along the top for all, and a line for the sharpest few."""

    def position(pole: Resonance) -> float:
        if against == "wavelength":
            return pole.wavelength_nm
        return pole.energy_ev * (THZ_PER_EV if against == "frequency" else 1)

    if not resonances:
        return
    along, ticks = axis.get_xaxis_transform(), [position(pole) for pole in resonances]
    axis.vlines(ticks, 0.96, 1, "C3", transform=along, linewidth=0.8, label="resonances")
    sharpest = sorted(resonances, key=lambda pole: -pole.q)[:_LABELLED_RESONANCES]
    for pole in sharpest:
        axis.axvline(position(pole), color="C3", linewidth=0.6, linestyle=":")
    if labelled:
        labels = [f"Q = {pole.q:.4g}" for pole in sharpest]
        top = axis.secondary_xaxis("top")
        top.set_xticks([position(pole) for pole in sharpest], labels)
        top.tick_params(colors="C3", labelrotation=90, labelsize=8)
