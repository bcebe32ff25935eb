from dataclasses import asdict
from pathlib import Path

from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.cli.batch import batch_of
from wgrse_hpc.jobs.plan import Plan, make_plan
from wgrse_hpc.jobs.slips import warn_of_slips
from wgrse_hpc.parallel import resources


def add_arguments(parser: options.Parser) -> None:
    add_hardware(parser)
    options.add_json(parser)
    parser.set_defaults(output=None)


def add_hardware(parser: options.Parser) -> None:
    options.add_case(parser)
    parser.add_argument("--nodes", type=options.count, default=1)
    parser.add_argument("--cores-per-node", type=options.count, help="default: this machine's")
    parser.add_argument(
        "--memory-gib", type=options.positive, help="of a node; default: this machine's"
    )
    parser.add_argument("--ranks", type=options.count, help="in all; default: the plan's choice")


def plan_of(arguments: options.Arguments) -> Plan:
    memory = resources.usable_memory()
    if arguments.memory_gib:
        memory = resources.Memory(arguments.memory_gib * 2**30, "a node's memory")
    cores = arguments.cores_per_node or resources.usable_cores()
    if Path(arguments.case).is_dir():
        return batch_of(arguments).plan(arguments.nodes, cores, memory, arguments.ranks)
    case = inputs.case_of(arguments)
    warn_of_slips(case)
    return make_plan(case, arguments.nodes, cores, memory, arguments.ranks)


def run(arguments: options.Arguments) -> None:
    plan = plan_of(arguments)
    if arguments.json:
        print(output.as_json(asdict(plan)))
        return
    rank, node = (size / 2**30 for size in (plan.memory_per_rank_bytes, plan.memory_per_node_bytes))
    output.print_lines(
        [
            (
                "Work",
                f"{plan.points} points in {plan.tasks} task(s); "
                f"order {plan.order}, by {plan.eigensolver}",
            ),
            (
                "Layout",
                f"{plan.ranks} rank(s) on {plan.nodes} node(s), at most {plan.ranks_per_node} on "
                f"each; {plan.groups} group(s), {plan.threads} thread(s) a rank",
            ),
            (
                "Queue",
                "each group takes the dearest task left as it comes free, on any host"
                if plan.groups > 1
                else "one group works through the tasks",
            ),
            ("Memory", f"{rank:.3g} GiB a rank, {node:.3g} GiB a node"),
            (
                "Time",
                f"about {output.duration(plan.seconds)} ({output.duration(plan.core_seconds)} "
                "on one core), on cores like this machine's",
            ),
        ]
    )
