from wgrse_hpc.cli import options
from wgrse_hpc.cli.loading import load


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser)
    options.add_output(parser, "the HDF5 result file", required=True)
    options.add_ranks(parser, "the usable cores, if the job is worth it")
    parser.add_argument("--threads", type=options.count, help="BLAS threads on each rank")
    parser.add_argument("--groups", type=options.count, help="groups of ranks; each shares a task")
    parser.add_argument("--resume", action="store_true", help="compute only what the file lacks")
    parser.add_argument(
        "--one-writer", action="store_true", help="send all rows to the first rank, which writes"
    )
    parser.add_argument("--plot", action="store_true", help="also draw the spectrum, as FILE.png")
    parser.add_argument(
        "--strict", action="store_true", help="exit with 3 if the tolerance is missed"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")


def run(arguments: options.Arguments) -> int:
    if options.asks_for_ranks(arguments):
        return options.relaunch(arguments.ranks)  # without loading the solver here
    return load("job").carry_out(arguments)
