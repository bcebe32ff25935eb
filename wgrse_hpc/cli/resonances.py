from dataclasses import asdict

from wgrse_hpc.analysis.resonances import find_resonances
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.parallel.team import Team

_COLUMNS = {
    "energy_ev": ".10f",
    "energy_uncertainty_ev": ".0e",
    "wavelength_nm": ".5f",
    "linewidth_ev": ".4e",
    "q": ".6g",
    "q_uncertainty": ".1g",
    "transmission": ".4f",
    "reflection": ".4f",
    "loss": ".4f",
}


def add_arguments(parser: options.Parser) -> None:
    parser.add_argument("case", metavar="FILE", help="a case file, example:NAME, or a result file")
    options.add_changes(parser)
    parser.add_argument("--min-q", type=options.positive, default=0, help="leave out broader poles")
    options.add_light(parser)
    options.add_ranks(parser)
    options.add_json(parser)


def run(arguments: options.Arguments) -> int:
    def work(team: Team) -> None:
        case = inputs.case_on(team, arguments, inputs.case_in_any_file)
        found = find_resonances(case, mode=arguments.mode, side=arguments.side, comm=team.comm)
        rows = [asdict(pole) for pole in found if pole.q >= arguments.min_q]
        if team.rank:
            return
        if case.solver.guided_only:
            output.note("these poles are of the guided-mode-only approximation")
        if arguments.json:
            print(output.as_json(rows))
        elif rows:
            output.print_table(rows, _COLUMNS)
        else:
            print("No resonances in this range.")

    return inputs.on_ranks(arguments, work)
