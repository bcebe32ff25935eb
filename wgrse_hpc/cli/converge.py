from pathlib import Path

from wgrse_hpc.analysis.convergence import convergence, fitted_order, suits_analytic
from wgrse_hpc.case.case import Case
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.parallel.mpi import Team

_SIZES = (50, 100, 200, 400, 800, 1600)
_ERRORS = {"s_error": ".2e", "s_relative_error": ".2e", "kappa_error": ".2e"}


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--energy-ev",
        type=options.list_of(options.positive),
        metavar="E,E,...",
        help="default: the middle of the sweep",
    )
    basis = parser.add_mutually_exclusive_group()
    basis.add_argument(
        "--sizes",
        type=options.list_of(options.count),
        metavar="N,N,...",
        help="of the analytic basis",
    )
    basis.add_argument("--numerical", action="store_true", help="study the numerical basis instead")
    options.add_ranks(parser)
    add_study_outputs(parser)


def add_study_outputs(parser: options.Parser) -> None:
    options.add_json(parser)
    options.add_output(parser, "save the table as .csv or .json")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw it into a .png, .svg or .pdf"
    )


def check_study_outputs(arguments: options.Arguments) -> None:
    output.check_output(arguments.output, output.TABLES, arguments.overwrite)
    output.check_output(arguments.plot, output.PICTURES, arguments.overwrite)


def _sizes(arguments: options.Arguments, case: Case) -> list[int] | None:
    if arguments.sizes or arguments.numerical or not suits_analytic(case):
        return arguments.sizes
    largest = case.solver.size
    return (
        [largest >> k for k in range(10) if k == 0 or largest >> k >= 50] if largest else [*_SIZES]
    )


def run(arguments: options.Arguments) -> int:
    def work(team: Team) -> None:
        case = team.together(lambda: inputs.case_of(arguments))
        team.by_leader(lambda: check_study_outputs(arguments))
        energies = sorted(set(arguments.energy_ev or [case.middle_energy_ev]))
        sizes = _sizes(arguments, case.at_energies(energies))
        rows = convergence(case, energies, sizes, team)
        if team.rank == 0:
            _report(arguments, rows, "analytic" if sizes else "numerical")

    return inputs.on_ranks(arguments, work)


def _report(arguments: options.Arguments, rows: list[dict[str, float]], basis: str) -> None:
    fits = [
        {"energy_ev": energy}
        | {
            name: fitted_order([r for r in rows if r["energy_ev"] == energy], name)
            for name in [*_ERRORS, "seconds"]
        }
        for energy in dict.fromkeys(row["energy_ev"] for row in rows)
    ]
    if arguments.json:
        print(output.as_json({"basis": basis, "rows": rows, "fitted_order": fits}))
    else:
        columns = {"energy_ev": ".8g", "size": "d", "order": "d", "seconds": ".3f"} | _ERRORS
        output.print_table(rows, columns | {"reference_uncertainty": ".0e"})
        print(f"\nFitted powers of N, in the {basis} basis:")
        output.print_table(fits, dict.fromkeys(fits[0], ".2f") | {"energy_ev": ".8g"})
    if arguments.output:
        output.save_table(arguments.output, rows)
    if arguments.plot:
        from wgrse_hpc.plots import studies, style

        style.save(studies.convergence(rows), arguments.plot)
