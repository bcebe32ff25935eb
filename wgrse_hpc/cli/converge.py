from wgrse_hpc.case.case import Case
from wgrse_hpc.cli import inputs, options, output, study
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.studies.convergence import convergence, fitted_order, suits_analytic

_SIZES = (50, 100, 200, 400, 800, 1600)  # doublings, as far as a laptop goes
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
        help="of the analytic basis; for a strip, unknowns of its cross-section",
    )
    basis.add_argument("--numerical", action="store_true", help="study the numerical basis instead")
    options.add_ranks(parser)
    study.add_outputs(parser)


def _sizes(arguments: options.Arguments, case: Case) -> list[int] | None:
    if arguments.sizes or arguments.numerical or not suits_analytic(case):
        return arguments.sizes
    largest = case.solver.size
    if largest is None:
        return list(_SIZES)
    return [largest, *(largest >> k for k in range(1, 10) if largest >> k >= _SIZES[0])]


def run(arguments: options.Arguments) -> int:
    def work(team: Team) -> None:
        case = inputs.case_on(team, arguments).one_device()
        team.on_root(lambda: study.check_outputs(arguments))
        energies = sorted(set(arguments.energy_ev or [case.middle_energy_ev]))
        sizes = _sizes(arguments, case.at_energies(energies))
        rows = convergence(case, energies, sizes, team)
        if team.rank == 0:
            is_analytic = sizes and not kind_of(case).is_sized_by_unknowns
            _report(arguments, rows, "analytic" if is_analytic else "numerical")

    return inputs.on_ranks(arguments, work)


def _report(arguments: options.Arguments, rows: list[dict[str, float]], basis: str) -> None:
    fits = []
    for energy in dict.fromkeys(row["energy_ev"] for row in rows):
        series = [row for row in rows if row["energy_ev"] == energy]
        orders = {name: fitted_order(series, name) for name in [*_ERRORS, "seconds"]}
        fits.append({"energy_ev": energy} | orders)
    if arguments.json:
        print(output.as_json({"basis": basis, "rows": rows, "fitted_order": fits}))
    else:
        columns = {"energy_ev": ".8g", "size": "d", "order": "d", "seconds": ".3f"} | _ERRORS
        output.print_table(rows, columns | {"reference_uncertainty": ".0e"})
        print(f"\nFitted powers of N, in the {basis} basis:")
        output.print_table(fits, dict.fromkeys(fits[0], ".2f") | {"energy_ev": ".8g"})
    study.save(arguments, rows, "convergence")
