from pathlib import Path

from wgrse_hpc.cli import inputs, options, output, study
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.parallel import resources
from wgrse_hpc.studies import scaling
from wgrse_hpc.studies.convergence import suits_analytic
from wgrse_hpc.timing import PHASES

_COLUMNS = {"study": "", "ranks": "d", "points": "d", "size": "d", "seconds": ".2f"}
_COLUMNS |= {"speedup": ".2f", "efficiency": ".0%"} | dict.fromkeys(PHASES, ".2f") | {"note": ""}


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser, optional=True)
    counts = options.list_of(options.count)
    parser.add_argument(
        "--ranks", type=counts, metavar="N,N,...", help="default: 1, 2, 4, ... cores"
    )
    parser.add_argument("--sizes", type=counts, metavar="N,N,...", help="of the analytic basis")
    parser.add_argument(
        "--results", type=Path, nargs="+", metavar="FILE", help="tabulate finished runs instead"
    )
    study.add_outputs(parser)


def run(arguments: options.Arguments) -> None:
    study.check_outputs(arguments)
    if bool(arguments.case) == bool(arguments.results):
        raise WgrseError("give either CASE or --results")
    if options.is_rank():
        raise WgrseError("scaling starts its own ranks; run it without mpiexec or srun")
    rows = scaling.collect(arguments.results) if arguments.results else _measure(arguments)
    if arguments.json:
        print(output.as_json(rows))
    else:
        output.print_table(rows, _COLUMNS)
    study.save(arguments, rows, "scaling")


def _measure(arguments: options.Arguments) -> list[dict[str, object]]:
    case, cores = inputs.case_of(arguments), resources.usable_cores()
    ranks = arguments.ranks or [*(2**power for power in range(cores.bit_length())), cores]
    largest = case.solver.size or 800
    default = [size for size in (largest // 4, largest // 2, largest) if size >= 20]
    sizes = arguments.sizes or (default if suits_analytic(case) else [])
    output.note(f"timing {2 * len({1, *ranks}) + len(sizes)} runs, one after another")
    return list(scaling.measure(case, ranks, sizes))
