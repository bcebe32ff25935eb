"""Scans, optimisations and Bloch bands."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from wgrse_hpc.analysis.bands import Bands
from wgrse_hpc.design.optimize import Optimum
from wgrse_hpc.plots.spectrum import AXES, caveat, curve, power_curve, resolved
from wgrse_hpc.plots.style import panels
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.units import Array

_MOST_CURVES = 8  # that colours can tell apart
_MOST_BEAMS = 3  # that fit in one legend


def _powers(spectrum: Spectrum, mode: int, side: str) -> dict[str, Array]:
    found = {
        f"Into {name}": spectrum.efficiency(name, mode, side)
        for name in list(spectrum.beams)[:_MOST_BEAMS]
    }
    if spectrum.dipoles:
        names = list(spectrum.dipoles)[:_MOST_BEAMS]
        found |= {f"Purcell factor of {name}": spectrum.purcell(name) for name in names}
        return found | {f"β of {name}": np.nansum(spectrum.beta(name), axis=1) for name in names}
    return found | {
        "Transmission": spectrum.transmission(mode, side=side),
        "Reflection": spectrum.reflection(mode, side=side),
    }


def scan(spectrum: Spectrum, against: str, db: bool, mode: int, side: str, as_map: bool) -> Figure:
    """Curves for one parameter; or a map of it against the frequency or a second parameter.

    Whatever else varies is held at the middle of its values.
    """
    assert spectrum.case.scan
    values, (key, spectral) = spectrum.case.scan.values, AXES[against]
    axes_of = {**values, spectral: getattr(spectrum, key)[: len(spectrum.case.energy_ev)]}
    varied = [name for name, own in axes_of.items() if len(own) > 1][:2] or list(values)[:1]
    index = tuple(np.s_[:] if name in varied else len(own) // 2 for name, own in axes_of.items())
    held = [
        f"{name} = {own[len(own) // 2]:.6g}" for name, own in axes_of.items() if name not in varied
    ]
    powers, first = _powers(spectrum, mode, side), axes_of[varied[0]]
    figure, axes = panels(len(powers), 1, (8.5, 1 + 2.3 * len(powers)), sharex=True)
    for axis, (name, power) in zip(axes, powers.items()):
        error = spectrum.power_error(power, 1 if name.startswith("Into") else spectrum.modes)
        error = power * spectrum.error if name.startswith("Purcell") else error
        shape = [len(own) for own in axes_of.values()]
        power, error = (own.reshape(shape)[index] for own in (power, error))
        label = name + (" (dB)" if db else "\n(power fraction)" * (not name.startswith("Purcell")))
        if len(varied) == 1:
            power_curve(axis, first, power, error, db, "C0")
        elif varied[1] == spectral and len(first) <= _MOST_CURVES and not as_map:
            for number, value in enumerate(first):
                own = power[number], error[number], db, f"C{number}", f"{varied[0]} = {value:.6g}"
                power_curve(axis, axes_of[spectral], *own)
            axes[0].legend(fontsize=8)
        else:
            table = resolved(power, error, db)
            rows, columns = np.argsort(first), np.argsort(axes_of[varied[1]])
            mesh = axis.pcolormesh(
                axes_of[varied[1]][columns], first[rows], table[rows][:, columns], rasterized=True
            )
            figure.colorbar(mesh, ax=axis, label=label)
            label = varied[0]
        axis.set_ylabel(label)
    source = "The dipoles" if spectrum.dipoles else f"Mode {mode} from the {side}"
    axes[0].set_title(", ".join([source, *held]) + caveat(spectrum))
    axes[-1].set_xlabel(varied[-1])
    return figure


def optimum(best: Optimum) -> Figure:
    before, after = (_powers(each, 1, "left") for each in (best.before, best.after))
    figure, (history, spectra) = panels(1, 2, (10, 3.8))
    history.plot(best.history, ".-")
    history.set(
        xlabel="Iteration", ylabel="Objective", title=f"From {best.start:.4g} to {best.value:.4g}"
    )
    history.grid(alpha=0.3)
    for number, name in enumerate(before):
        for own, when, dashes in ((before, "before", ":"), (after, "after", "-")):
            curve(spectra, best.after.wavelength_nm, own[name], f"C{number}", f"{name}, {when}")
            spectra.lines[-1].set(fillstyle="none" if own is before else "full")
            spectra.lines[-1].set(
                linestyle=dashes, markevery=None, marker="o" if len(own[name]) < 10 else ""
            )
    spectra.set(xlabel="Wavelength (nm)", ylabel="Power fraction", ylim=(0, None))
    spectra.legend(fontsize=8)
    return figure


def bands(points: Sequence[Bands]) -> Figure:
    figure, axes = panels(1, 3, (11, 4.5), sharey=True)
    rows = [
        (
            p.wavelength_nm,
            abs(np.angle(m.factor)) / np.pi,
            m.group_index,
            m.loss_db_per_um,
            m.in_gap,
        )
        for p in points
        for m in p.modes
    ]
    wavelength, *columns, gap = np.array(rows, float).reshape(-1, 5).T
    for axis, values, label in zip(
        axes, columns, ("Re K Λ / π, reduced", "Group index", "Decay (dB/µm)")
    ):
        for chosen, colour, name in ((gap == 0, "C0", "travels"), (gap == 1, "C3", "in a gap")):
            axis.plot(values[chosen], wavelength[chosen], ".", color=colour, label=name)
        axis.set_xlabel(label)
        axis.grid(alpha=0.3)
    axes[0].set(ylabel="Wavelength (nm)", title=f"Period {points[0].period_nm:g} nm")
    axes[0].invert_yaxis()
    axes[0].legend()
    return figure
