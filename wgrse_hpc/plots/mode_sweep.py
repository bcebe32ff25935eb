"""A section's modes against the wavelength, a scan's parameter or a bend's radius."""

import numpy as np
from matplotlib.figure import Figure

from wgrse_hpc.analysis.mode_sweep import ModeSweep
from wgrse_hpc.plots.style import literal, panels

_MOST_NAMED = 10  # modes, that colours can tell apart
_LOGARITHMIC, _FAINTEST_DB = ("loss_db_per_90_deg", "mismatch_db"), 1e-7
_PANELS = {
    "n_eff": "Effective index",
    "group_index": "Group index",
    "dispersion_ps_per_nm_km": "Dispersion (ps / (nm km))",
    "core_fraction": "Share of the power in the core",
    "te_fraction": "TE fraction",
    "loss_db_per_cm": "Loss (dB/cm)",
    "loss_db_per_90_deg": "Loss in 90° (dB)",
    "mismatch_db": "Mismatch with the straight mode (dB)",
}


def curves(sweep: ModeSweep) -> Figure:
    """Against whatever has the most values, with a curve for each combination of the rest."""
    varied = {"Wavelength (nm)": sweep.wavelength_nm} | {
        literal(name): values for name, values in sweep.parameters.items()
    }
    if sweep.bend_radius_nm is not None:
        varied["Bend radius (µm)"] = sweep.bend_radius_nm / 1000
    label = max(varied, key=lambda name: len(np.unique(varied[name])))
    along = varied.pop(label)
    groups = np.unique([0 * along, *varied.values()], axis=1, return_inverse=True)[1].ravel()
    shown = {
        name: text for name, text in _PANELS.items() if np.nan_to_num(getattr(sweep, name)).any()
    }
    if sweep.bend_radius_nm is not None:
        shown.pop("loss_db_per_cm", None)
    rows = -(-len(shown) // 2)
    figure, axes = panels(rows, 2, (10, 0.8 + 2.8 * rows))
    for axis, (name, text) in zip(axes, shown.items()):
        for mode, values in enumerate(getattr(sweep, name).real.T):
            for group in np.unique(groups):
                some = np.flatnonzero(groups == group)
                some = some[np.argsort(along[some])]
                legend = f"mode {mode + 1}" if not group and mode < _MOST_NAMED else None
                axis.plot(along[some], values[some], ".-", color=f"C{mode}", ms=3, label=legend)
        axis.set(xlabel=label, ylabel=text)
        axis.grid(alpha=0.3)
        if name in _LOGARITHMIC and np.nanmax(values := getattr(sweep, name)) > _FAINTEST_DB:
            axis.set_yscale("log", nonpositive="mask")
            axis.set_ylim(max(values[values > 0].min() / 2, _FAINTEST_DB), 2 * np.nanmax(values))
        if name.startswith("dispersion"):  # it has no bound at a cut-off or an anticrossing
            low, high = np.nanquantile(sweep.dispersion_ps_per_nm_km, [0.05, 0.95])
            rim = 0.3 * (high - low) + 1e-3 * abs(high)
            axis.set_ylim(max(low - rim, axis.get_ylim()[0]), min(high + rim, axis.get_ylim()[1]))
    for axis in axes[len(shown) :]:
        axis.remove()
    axes[0].legend()
    others = [name for name, values in varied.items() if np.ptp(values)]
    each = f", with a curve for each {' and '.join(others)}" if others else ""
    figure.suptitle(f"Modes of {literal(sweep.section)}{each}")
    return figure
