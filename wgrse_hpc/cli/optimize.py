import time
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc import digits
from wgrse_hpc.case.case import Case
from wgrse_hpc.case.saving import CaseText
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.design import layout
from wgrse_hpc.design.optimize import Optimum, optimize
from wgrse_hpc.parallel import stop
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results import files

_PAUSE_SECONDS = 1.0  # between two lines of progress


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser)
    options.add_output(parser, "the case with the best values, as .toml or .json", required=True)
    options.add_ranks(parser)
    options.add_json(parser)
    parser.add_argument(
        "--plot", action="store_true", help="also draw the history and the spectra, as FILE.png"
    )
    parser.add_argument(
        "--gds", type=Path, metavar="FILE", help="also write the design as a cell with its pins"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")


class _Keeper:
    """Holds the best design so far on the disk."""

    def __init__(self, arguments: options.Arguments, case: Case) -> None:
        self._path, self._quiet, self._shown = arguments.output, arguments.quiet, -np.inf
        output.check_output(self._path, (".toml", ".json"), arguments.overwrite)
        output.check_output(_picture(arguments), output.PICTURES, arguments.overwrite)
        output.check_output(arguments.gds, layout.SUFFIXES, arguments.overwrite)
        if arguments.gds:
            layout.check_drawable(case)
        self._text = CaseText(arguments.case, inputs.changes_of(arguments), self._path)
        self.saved = False

    def save(self, parameters: dict[str, Any]) -> None:
        with stop.at_once(False), files.replacing(self._path) as draft:
            draft.write_text(self._text.with_parameters(parameters), "utf-8")
            self.saved = True

    def improved(self, iteration: int, value: float, parameters: dict[str, Any]) -> None:
        self.save(parameters)
        if not self._quiet and time.monotonic() > self._shown + _PAUSE_SECONDS:
            self._shown = time.monotonic()
            output.note(f"iteration {iteration}: {value:.6g}")


def _picture(arguments: options.Arguments) -> Path | None:
    return arguments.output.with_suffix(".png") if arguments.plot else None


def run(arguments: options.Arguments) -> int:
    def work(team: Team) -> None:
        case, keepers = inputs.case_on(team, arguments), list[_Keeper]()
        team.on_root(lambda: keepers.append(_Keeper(arguments, case)))
        try:
            best = optimize(case, comm=team.comm, progress=lambda *news: keepers[0].improved(*news))
        except stop.Stopped:
            if keepers and keepers[0].saved:
                output.note(
                    "the best design so far, which no fresh solve has checked, is in "
                    f"{arguments.output}"
                )
            raise
        team.on_root(lambda: _report(arguments, keepers[0], best))

    return inputs.on_ranks(arguments, work)


def _spoken(layer: dict[str, Any]) -> str:
    heights = ", from x = {:g} to {:g} nm".format(*layer["x_nm"]) if "x_nm" in layer else ""
    return f"layer {layer['layer']} is {layer['material']}{heights}"


def _report(arguments: options.Arguments, keeper: _Keeper, best: Optimum) -> None:
    keeper.save(best.parameters)
    if picture := _picture(arguments):
        from wgrse_hpc.plots.plot import plot

        plot(best, picture, overwrite=True)
    layers = layout.write_layout(best.case, arguments.gds, overwrite=True) if arguments.gds else []
    if arguments.json:
        names = ("start", "value", "error", "parameters", "iterations", "converged", "stopped")
        print(output.as_json({name: getattr(best, name) for name in names}))
        return
    start, value = (digits.rounded(own, best.error, 6) for own in (best.start, best.value))
    output.print_lines(
        [
            (
                "Objective",
                f"{best.objective}: from {start} to {value} in {best.iterations} iterations",
            ),
            ("Stopped", best.stopped),
            ("Accuracy", f"estimated error {best.error:.0e}, from a fresh solve"),
            *(
                (name, " ".join(f"{x:.6g}" for x in np.ravel(own)))
                for name, own in best.parameters.items()
            ),
            ("Design", str(arguments.output)),
            *(("Layout", f"{arguments.gds}: {_spoken(layer)}") for layer in layers),
        ]
    )
