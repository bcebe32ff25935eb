from pathlib import Path

from wgrse_hpc.cli import options, output
from wgrse_hpc.results import hdf5
from wgrse_hpc.results.summary import Summary


def add_arguments(parser: options.Parser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT.h5")
    parser.add_argument("--case", action="store_true", help="print the stored case, as JSON")
    parser.add_argument("--done", action="store_true", help="print the number of finished points")


def run(arguments: options.Arguments) -> None:
    if arguments.case:
        print(output.case_as_json(hdf5.read_progress(arguments.result)[0]))
        return
    if arguments.done:
        print(hdf5.read_progress(arguments.result)[2].sum())
        return
    summary = Summary(hdf5.read_in_parts(arguments.result))
    output.print_lines(summary.lines())
    if shortfall := summary.shortfall():
        output.note(f"warning: {shortfall}")
