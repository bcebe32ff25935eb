"""The command `modes`, with --sweep or with several radii."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from wgrse_hpc import digits
from wgrse_hpc.analysis.mode_sweep import QUANTITIES, ModeSweep, mode_sweep
from wgrse_hpc.case.case import Case
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.cli.progress import progress_bar
from wgrse_hpc.parallel.team import Team

_OPTIONAL = "te_fraction", "loss_db_per_90_deg", "mismatch_db"
_STYLES = {
    "wavelength_nm": ".7g",
    "mode": "d",
    "n_eff_imag": ".3e",
    "error": ".1e",
    "group_index": ".4f",
    "core_fraction": ".4f",
    "te_fraction": ".4f",
}


def run(arguments: options.Arguments, team: Team, case: Case, section: str) -> None:
    case = case if arguments.sweep else case.one_device()
    if arguments.energy_ev or arguments.wavelength_nm or not arguments.sweep:
        case = case.at_energies([inputs.energy_of(arguments, case) or case.middle_energy_ev])
    with progress_bar(not team.rank and sys.stderr.isatty(), "points") as progress:
        sweep = mode_sweep(
            case,
            section,
            comm=team.comm,
            progress=progress,
            bend_radius_nm=arguments.bend_radius_nm,
        )
    team.on_root(lambda: _report(arguments, sweep))


def _report(arguments: options.Arguments, sweep: ModeSweep) -> None:
    rows = list(_rows(sweep))
    if arguments.output and arguments.output.suffix.lower() == ".csv":
        output.save_table(arguments.output, rows)
    elif arguments.output:
        from wgrse_hpc.plots.plot import plot

        plot(sweep, arguments.output, overwrite=True)
    if arguments.json:
        print(output.as_json({"section": sweep.section, "modes": rows}))
        return
    supported = [row | {"n_eff": digits.rounded(row["n_eff"], row["error"], 13)} for row in rows]
    output.print_table(supported, {name: _STYLES.get(name, ".5g") for name in rows[0]})


def _rows(sweep: ModeSweep) -> Iterator[dict[str, Any]]:
    """One for each mode at each point where it is guided."""
    names = [
        name
        for name in QUANTITIES[1:]
        if name not in _OPTIONAL or np.isfinite(getattr(sweep, name)).any()
    ]
    for row, mode in np.argwhere(np.isfinite(sweep.n_eff)).tolist():
        n_eff = sweep.n_eff[row, mode]
        found = (
            {} if sweep.bend_radius_nm is None else {"bend_radius_nm": sweep.bend_radius_nm[row]}
        )
        found |= {"wavelength_nm": sweep.wavelength_nm[row], "mode": mode + 1}
        found |= {"n_eff": n_eff.real, "n_eff_imag": n_eff.imag}
        found |= {name: getattr(sweep, name)[row, mode] for name in names}
        # A parameter may have the name of a column.
        yield {
            f"parameters.{name}" if name in found else name: values[row]
            for name, values in sweep.parameters.items()
        } | found
