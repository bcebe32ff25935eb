"""Convergence and scaling studies."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from wgrse_hpc.plots.style import panels
from wgrse_hpc.studies.convergence import Row, fitted_order
from wgrse_hpc.timing import PHASES


def _line(axis: Any, rows: Sequence[Row], x: str, y: str, style: str, label: str) -> None:
    known = [row for row in rows if row[y]]
    if known:
        axis.loglog(
            [row[x] for row in known], [row[y] for row in known], style, label=label, markersize=4
        )
        axis.tick_params(axis="x", which="minor", labelrotation=60, labelsize=7)
        axis.grid(True, alpha=0.3)
        axis.legend(fontsize=8)


def convergence(rows: Sequence[Row]) -> Figure:
    figure, axes = panels(1, 3, (12, 4))
    views = (
        ("size", "s_relative_error", "Basis size N", "Relative error of S"),
        ("size", "kappa_error", "Basis size N", "Relative error of the guided κ"),
        ("seconds", "s_relative_error", "Time (s)", "Relative error of S"),
    )
    for axis, (x, y, x_label, y_label) in zip(axes, views):
        for energy in dict.fromkeys(row["energy_ev"] for row in rows):
            series = [row for row in rows if row["energy_ev"] == energy]
            order = fitted_order(series, y) if x == "size" else None
            label = f"{energy:.6g} eV" + (f", $N^{{{order:.2f}}}$" if order else "")
            _line(axis, series, x, y, "o-", label)
        axis.set(xlabel=x_label, ylabel=y_label)
    return figure


def scaling(rows: Sequence[Row]) -> Figure:
    figure, (speed, phases, size) = panels(1, 3, (13, 4.2))
    study = {
        name: [row for row in rows if row["study"] == name]
        for name in ("strong", "weak", "projection", "size")
    }
    _line(speed, study["strong"], "ranks", "speedup", "o-", "strong, measured")
    _line(speed, study["weak"], "ranks", "speedup", "s-", "weak, measured")
    _line(speed, study["projection"], "ranks", "speedup", "x:", "strong, projection (not measured)")
    speed.set(xlabel="Ranks", ylabel="Speed-up")
    measured = [row for row in study["strong"] if row["speedup"]]
    below = [0.0] * len(measured)
    for name in PHASES if measured else ():
        heights = [row[name] for row in measured]
        phases.bar(range(len(measured)), heights, bottom=below, label=name)
        phases.legend(fontsize=8)
        below = [a + b for a, b in zip(below, heights)]
    phases.set_xticks(range(len(measured)), [row["ranks"] for row in measured])
    phases.set(xlabel="Ranks", ylabel="Time on a rank (s)")
    for name in ("seconds", "matrix", "eigen", "layers", "cascade"):
        _line(size, study["size"], "size", name, "o-", "total" if name == "seconds" else name)
    size.set(xlabel="Basis size N", ylabel="Time (s)")
    return figure
