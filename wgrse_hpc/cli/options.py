"""Arguments that several commands share. It loads no numerics, so that ranks start soon."""

import argparse
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wgrse_hpc import environment
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.parallel import launch, resources

Parser = argparse.ArgumentParser
Arguments = argparse.Namespace
_MOST_LOCAL_RANKS = 1024  # more than any one node has cores, so surely a slip


def count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 10**9:
        raise argparse.ArgumentTypeError(f"{text!r} should be a whole number above 0")
    return int(text)


def positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} should be a number above 0")


def list_of(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [kind(word.strip()) for word in text.split(",")]


def add_case(parser: Parser, optional: bool = False) -> None:
    parser.add_argument(
        "case", metavar="CASE", nargs="?" if optional else None, help="a case file, or example:NAME"
    )
    add_changes(parser)


def add_changes(parser: Parser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="replace a value of the case, as in solver.tolerance=1e-9; may be repeated",
    )


def add_energy(parser: Parser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--energy-ev", type=positive, help="default: the middle of the sweep")
    group.add_argument("--wavelength-nm", type=positive)


def add_light(parser: Parser, default_mode: int | None = 1) -> None:
    parser.add_argument(
        "--mode", type=count, default=default_mode, help="the incoming mode, from 1"
    )
    parser.add_argument("--side", default="left", help="where it comes from: left, right or a pin")


def add_output(parser: Parser, purpose: str, required: bool = False) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=required, metavar="FILE", help=purpose
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def add_json(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def add_ranks(parser: Parser, default: str = "1") -> None:
    parser.add_argument(
        "--ranks",
        type=lambda text: resources.usable_cores() if text == "all" else count(text),
        metavar="N",
        help=f"ranks to start, or 'all' for one on each core (default: {default})",
    )


def is_rank() -> bool:
    """Whether mpiexec or srun started this process."""
    return environment.launched_rank() is not None or environment.slurm_tasks() > 1


def asks_for_ranks(arguments: Arguments) -> bool:
    """Whether --ranks names several that are still to be started."""
    return not is_rank() and (arguments.ranks or 1) > 1


def relaunch(ranks: int) -> int:
    """Runs this command again on that many ranks."""
    if ranks > _MOST_LOCAL_RANKS:
        raise WgrseError(f"--ranks {ranks}: at most {_MOST_LOCAL_RANKS} start on one machine")
    return launch.run_on_ranks(ranks, ["-m", "wgrse_hpc", *sys.argv[1:]])
