from collections import Counter
from pathlib import Path

from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.jobs.batch import FAILED, STOPPED, Batch, Outcome
from wgrse_hpc.parallel import stop
from wgrse_hpc.results import hdf5
from wgrse_hpc.results.summary import Summary


def add_arguments(parser: options.Parser) -> None:
    parser.add_argument("case", metavar="FOLDER", help="of case files, .toml or .json")
    options.add_changes(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="for the results; default: the same"
    )
    options.add_ranks(parser)
    parser.add_argument("--done", action="store_true", help="only print how many points are stored")


def batch_of(arguments: options.Arguments) -> Batch:
    return Batch.of_folder(Path(arguments.case), arguments.output, inputs.changes_of(arguments))


def run(arguments: options.Arguments) -> int:
    if arguments.done:
        print(batch_of(arguments).points_stored())
        return 0
    if options.asks_for_ranks(arguments):
        return options.relaunch(arguments.ranks)
    team = inputs.world()
    batch = team.collectively(lambda: batch_of(arguments))

    def report(name: str, outcome: Outcome) -> None:
        remark = outcome.cause
        if outcome.state not in (FAILED, STOPPED):
            remark = Summary(hdf5.read_in_parts(batch.path(name))).shortfall() or ""
        print(f"{outcome.state:8}{name}{': ' * bool(remark)}{remark}", flush=True)

    counts = Counter(outcome.state for outcome in batch.run(team, report).values())
    if counts[STOPPED]:
        text = f"stopped with {counts[STOPPED]} case(s) unfinished; the same command goes on"
        team.on_root(lambda: output.note(text))
        return stop.EXIT_CODE
    if counts[FAILED]:
        raise WgrseError(f"{counts[FAILED]} of {counts.total()} cases failed, as listed above")
    return 0
