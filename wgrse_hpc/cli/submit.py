import math
import os
import sys
from pathlib import Path

from wgrse_hpc.case.shipped import EXAMPLE_PREFIX
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.cli.plan import add_hardware, plan_of
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.jobs.plan import Plan
from wgrse_hpc.parallel import mpi, sbatch_options, slurm
from wgrse_hpc.results import files
from wgrse_hpc.results.resume import has_straight_lines, progress_of, with_straight_lines

_TIME_MARGIN = 2.5  # a plan may err by a factor of 2, and a killed job loses its turn
_MEMORY_MARGIN = 1.4  # over the plan's peak, which leaves out the allocator's waste


def add_arguments(parser: options.Parser) -> None:
    add_hardware(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="default: CASE's name, .h5; or if CASE is a folder, a folder for the results",
    )
    parser.add_argument("--resume", action="store_true", help="finish a result file that exists")
    parser.add_argument("--account")
    parser.add_argument("--partition")
    parser.add_argument("--time", help="the limit, as SLURM takes it; default: from the plan")
    parser.add_argument("--job-name", default="wgrse")
    parser.add_argument(
        "--setup", action="append", default=[], metavar="LINE", help="a shell command to run first"
    )
    parser.add_argument(
        "--sbatch",
        action="append",
        default=[],
        metavar="OPTION",
        help="any other option of sbatch, as in qos=long or exclusive; may be repeated",
    )
    parser.add_argument("--one-writer", action="store_true", help="as for run")
    parser.add_argument("--mpi", help="srun's --mpi; default: pmix for Open MPI, otherwise pmi2")
    parser.add_argument("--no-requeue", action="store_true", help="end when stopped")
    parser.add_argument("--print", "--dry-run", action="store_true", help="only print the script")


def run(arguments: options.Arguments) -> None:
    is_batch, name = Path(arguments.case).is_dir(), arguments.case.removeprefix(EXAMPLE_PREFIX)
    result = (arguments.output or Path(name if is_batch else Path(name).stem + ".h5")).absolute()
    if arguments.time:
        slurm.seconds_of(arguments.time)
    extra = sbatch_options.parsed(arguments.sbatch + ["no-requeue"] * arguments.no_requeue)
    if not (arguments.print or is_batch):
        if result.is_file() and not arguments.resume:
            raise WgrseError(f"{result} exists; --resume finishes it, or choose another with -o")
        files.check_writable(result, overwrite=True)
        if result.exists():
            now = inputs.case_of(arguments)
            progress_of(result, with_straight_lines(now) if has_straight_lines(result) else now)
    plan = plan_of(arguments)
    case = arguments.case if name != arguments.case else str(Path(name).absolute())
    program, changes = [sys.executable, "-m", "wgrse_hpc"], [f"--set={c}" for c in arguments.set]
    work = [*program, "batch" if is_batch else "run", case, "-o", str(result)]
    switches = ["--resume", f"--threads={plan.threads}", *["--one-writer"] * arguments.one_writer]
    script = slurm.job_script(
        sbatch_options.merged(_requests(arguments, plan), extra),
        arguments.setup,
        [*_launcher(arguments, plan), *work, *switches * (not is_batch), *changes],
        "no-requeue" not in extra,
        [*([*work, *changes] if is_batch else [*program, "show", str(result)]), "--done"],
    )
    if arguments.print:
        print(script, end="")
        if names := sorted(name for name in os.environ if name.startswith("SBATCH_")):
            output.note(f"given to sbatch by hand, this script yields to {', '.join(names)}")
        return
    print(slurm.submit(script))
    output.note(f"submitted; about {output.duration(plan.seconds)} once it starts, into {result}")


def _requests(arguments: options.Arguments, plan: Plan) -> dict[str, object]:
    minutes = math.ceil((_TIME_MARGIN * plan.seconds + 2 * slurm.WARNING_SECONDS) / 60)
    memory = _MEMORY_MARGIN * plan.memory_per_node_bytes / 2**20 + 200
    return {
        "job-name": arguments.job_name,
        "account": arguments.account,
        "partition": arguments.partition,
        "time": arguments.time or f"{minutes // 60}:{minutes % 60:02}:00",
        "nodes": plan.nodes,
        "ntasks": plan.ranks,
        "ntasks-per-node": plan.ranks_per_node,  # --mem holds no more, and SLURM would pack them
        "cpus-per-task": plan.threads,
        "open-mode": "append",  # keeps the log of a run that was requeued
        "mem": f"{math.ceil(min(memory, 1024 * (arguments.memory_gib or math.inf)))}M",
    }


def _launcher(arguments: options.Arguments, plan: Plan) -> list[str]:
    interface = arguments.mpi or ("pmix" if "Open MPI" in mpi.library_version() else "pmi2")
    return [
        # srun warns of --ntasks-per-node and ignores it, unless all nodes get as many ranks.
        *(
            "env",
            "-u",
            "SLURM_NTASKS_PER_NODE",
            "srun",
            f"--distribution=plane={plan.ranks_per_node}",
        ),
        *(f"--mpi={interface}", f"--cpus-per-task={plan.threads}", "--kill-on-bad-exit"),
        "--export=ALL",  # or sbatch's --export would keep what --setup sets from the ranks
    ]
