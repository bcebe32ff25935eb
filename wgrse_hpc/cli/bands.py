import math
from dataclasses import asdict
from typing import Any

from wgrse_hpc import digits
from wgrse_hpc.analysis.bands import Bands, bloch_bands
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.parallel.team import Team

_COLUMNS = {"wavelength_nm": ".6g", "energy_ev": ".8g", "n_eff": ".7f", "group_index": ".4f"}
_COLUMNS |= {"loss_db_per_um": ".3g", "in_gap": "", "error": ".0e"}


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser)
    options.add_ranks(parser)
    options.add_json(parser)
    options.add_output(parser, "a band diagram as .png, .svg or .pdf, or the table as .csv")


def run(arguments: options.Arguments) -> int:
    def work(team: Team) -> None:
        case = inputs.case_on(team, arguments, inputs.case_in_any_file)
        team.on_root(
            lambda: output.check_output(
                arguments.output, (".csv", *output.PICTURES), arguments.overwrite
            )
        )
        bands = bloch_bands(case, comm=team.comm)
        team.on_root(lambda: _report(arguments, bands))

    return inputs.on_ranks(arguments, work)


def _report(arguments: options.Arguments, bands: list[Bands]) -> None:
    rows = [
        {name: (vars(point) | vars(mode))[name] for name in _COLUMNS}
        for point in bands
        for mode in point.modes
    ]
    if arguments.output and arguments.output.suffix.lower() == ".csv":
        output.save_table(arguments.output, rows or [dict.fromkeys(_COLUMNS)])
    elif arguments.output:
        from wgrse_hpc.plots.plot import plot

        plot(bands, arguments.output, overwrite=True)
    if arguments.json:
        print(output.as_json([asdict(point) for point in bands]))
    else:
        periods = (point.period_nm for point in bands for _ in point.modes)
        output.print_table([*map(_supported, rows, periods)], _COLUMNS)


def _supported(row: dict[str, Any], period_nm: float) -> dict[str, Any]:
    """With the digits that the error of exp(iKΛ) supports."""
    error = row["error"] / period_nm  # of K
    n_eff = digits.rounded(row["n_eff"], error * row["wavelength_nm"] / (2 * math.pi), 8)
    loss = digits.or_below(row["loss_db_per_um"], 2e4 / math.log(10) * error, 3)
    return row | {"n_eff": n_eff, "loss_db_per_um": loss}
