"""The `wgrse` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import codecs
import io
import os
import sys
import warnings
from contextlib import suppress
from functools import cache
from typing import Any, NoReturn

from wgrse_hpc import environment
from wgrse_hpc.cli.loading import load
from wgrse_hpc.errors import WgrseError, describe
from wgrse_hpc.parallel import launch, stop
from wgrse_hpc.version import __version__

COMMANDS = {
    "run": "compute a spectrum into an HDF5 file",
    "batch": "solve each case of a folder, but for those that are stored and unchanged",
    "example": "list the shipped cases, or print one",
    "material": "show a material's n and k as they are read, or find pages by name",
    "layout": "list and draw what a GDSII or OASIS file holds, and print a case for it",
    "doctor": "report the MPI, eigensolver, HDF5 and BLAS in use",
    "plan": "predict time and memory, and propose a layout of ranks",
    "submit": "write a SLURM job from the plan, and submit it",
    "show": "summarise a result file",
    "plot": "draw a result, a device, its modes or its resonant states",
    "export": "write Touchstone, CSV or SAX data",
    "resonances": "find the poles in a result's range, with their Q",
    "field": "compute or draw the field",
    "farfield": "find where the power goes, and at which angles",
    "modes": "find a section's guided modes",
    "bands": "find the Bloch modes of a period",
    "gradient": "differentiate a case's objective by its parameters",
    "sensitivity": "find what a nanometre of width or thickness changes",
    "optimize": "find the best values of a case's parameters",
    "converge": "measure the error against the basis size",
    "scaling": "measure the time against ranks and size",
}

_IN_ASCII = str.maketrans({"±": "+/-", "µ": "u", "²": "^2", "×": "x", "°": " deg", "ε": "eps"})


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise WgrseError(f"{message} (see {self.prog} --help)")


def main() -> int:
    stop.listen()
    # A pool of threads costs time to start. A large job raises the number later.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if launch.LAUNCHED in os.environ:
        launch.die_with_parent()
    warnings.showwarning = _show_warning
    codecs.register_error("spell", _spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell")
    code = 0
    try:
        with stop.at_once(environment.launched_rank() is None):
            arguments = _parse(sys.argv[1:])
            code = int(arguments.run(arguments) or 0)
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (Exception, stop.Stopped) as error:
        if os.environ.get("WGRSE_DEBUG"):
            raise
        if stop.requested() or isinstance(error, stop.Stopped):
            _say("stopped")
            code = stop.EXIT_CODE
        else:
            _say(f"error: {describe(error)}")
            code = 2 if isinstance(error, WgrseError) else 1
    stop.ignore()
    return code


def _parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="wgrse",
        description="Light in non-uniform planar, round and strip waveguides.",
    )
    parser.add_argument("--version", action="version", version=f"wgrse-hpc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        # An abbreviated flag would break when a later flag begins the same way.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if words[:1] == [name]:
            module = load(name)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(words or ["--help"])


def _spelt(error: UnicodeError) -> tuple[str, int]:
    """In place of what the output's encoding lacks, as in a batch job with a bare locale."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_IN_ASCII)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _say(text: str) -> None:
    if not environment.launched_rank():
        with suppress(BrokenPipeError):
            print(f"wgrse: {text}", file=sys.stderr, flush=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say_once(f"warning: {message}")


_say_once = cache(_say)
