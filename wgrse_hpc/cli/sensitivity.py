from collections.abc import Iterator

import numpy as np

from wgrse_hpc import digits
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.design.sensitivity import Sensitivity, sensitivity
from wgrse_hpc.parallel.team import Team

_BY = "width", "thickness"
_DARK = 10  # times the error of S; a weaker path has no phase to speak of


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser)
    options.add_output(parser, "the table, as .csv or .json")
    options.add_ranks(parser)
    options.add_json(parser)


def _rows(found: Sensitivity) -> Iterator[dict[str, float | str | None]]:
    """Each path once, as S is symmetric."""
    spectrum, power, phase = found.spectrum, found.power, found.phase_deg
    names = spectrum.port_names
    for at in zip(*np.nonzero(np.triu(np.isfinite(spectrum.S)))):
        (point, source, target), size = at, abs(spectrum.S[at])
        row: dict[str, float | str | None] = {"wavelength_nm": spectrum.wavelength_nm[point]}
        row |= {"from": names[source], "to": names[target], "power": size**2}
        is_lit, slack = size > _DARK * spectrum.error[point], spectrum.error[point]
        for number, name in enumerate(_BY):
            own = *at, number
            error, speed = found.error[own], abs(found.dS[own])
            row |= {
                f"power_per_nm_{name}": power[own],
                f"power_per_nm_{name}_error": 2 * (size * error + speed * slack),
                f"deg_per_nm_{name}": phase[own] if is_lit else None,
                f"deg_per_nm_{name}_error": np.degrees((error + speed * slack / size) / size)
                if is_lit
                else None,
            }
        yield row


def run(arguments: options.Arguments) -> int:
    def work(team: Team) -> None:
        team.on_root(
            lambda: output.check_output(arguments.output, output.TABLES, arguments.overwrite)
        )
        found = sensitivity(inputs.case_on(team, arguments), comm=team.comm)
        team.on_root(lambda: _report(arguments, [*_rows(found)]))

    return inputs.on_ranks(arguments, work)


def _report(arguments: options.Arguments, rows: list[dict[str, float | str | None]]) -> None:
    if arguments.output:
        output.save_table(arguments.output, rows)
    if arguments.json:
        print(output.as_json(rows))
        return
    slopes = [f"{what}_per_nm_{name}" for name in _BY for what in ("power", "deg")]
    shown = [
        row | {key: row[key] and digits.rounded(row[key], row[f"{key}_error"], 3) for key in slopes}  # type: ignore[arg-type]
        for row in rows
    ]
    styles = {"wavelength_nm": ".6g", "from": "", "to": "", "power": ".4f"}
    output.print_table(shown, styles | dict.fromkeys(slopes, ""))
