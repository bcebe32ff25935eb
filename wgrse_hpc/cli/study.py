"""The table and the picture that both studies can save."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wgrse_hpc.cli import options, output


def add_outputs(parser: options.Parser) -> None:
    options.add_json(parser)
    options.add_output(parser, "save the table as .csv or .json")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw it into a .png, .svg or .pdf"
    )


def check_outputs(arguments: options.Arguments) -> None:
    output.check_output(arguments.output, output.TABLES, arguments.overwrite)
    output.check_output(arguments.plot, output.PICTURES, arguments.overwrite)


def save(arguments: options.Arguments, rows: Sequence[dict[str, Any]], kind: str) -> None:
    if arguments.output:
        output.save_table(arguments.output, rows)
    if arguments.plot:
        from wgrse_hpc.plots import studies, style

        style.save(getattr(studies, kind)(rows), arguments.plot)
