import argparse
import re
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from wgrse_hpc.analysis.layout_survey import LayoutSurvey, extent_of, survey_layout
from wgrse_hpc.case.shipped import EXAMPLE_PREFIX
from wgrse_hpc.cli import options, output
from wgrse_hpc.errors import WgrseError

_MOST_LISTED = 40  # labels or cells; --json has them all


def _layer(text: str) -> list[int]:
    if not (match := re.fullmatch(r"\[?\s*(\d{1,9})\s*(?:[,/]\s*(\d{1,9})\s*)?\]?", text)):
        raise argparse.ArgumentTypeError(f"{text!r} should be a layer and its datatype, as in 1/0")
    return [int(match[1]), int(match[2] or 0)]


def add_arguments(parser: options.Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="GDSII or OASIS, gzipped or not")
    parser.add_argument("--cell", help="default: the only top cell")
    parser.add_argument("--layer", type=_layer, metavar="1/0", help="the guides'; default: a guess")
    parser.add_argument("--case", action="store_true", help="print only the case, and draw nothing")
    options.add_output(parser, "a .png, .svg or .pdf; default: FILE's name and _layout.png, here")
    options.add_json(parser)


def run(arguments: options.Arguments) -> None:
    output.check_output(arguments.output, output.PICTURES, arguments.overwrite)
    survey = survey_layout(arguments.file, arguments.cell, arguments.layer)
    case = survey.case_text()
    if arguments.case and not case:
        raise WgrseError(f"{arguments.file}: {_why_no_case(survey)}")
    picture = _drawn(survey, arguments)
    if arguments.case:
        print(case, end="")
    elif arguments.json:
        layers = [
            {
                "layer": own["layer"],
                "polygons": len(own["polygons_nm"]),
                "extent_nm": extent_of(own),
            }
            for own in survey.layers
        ]
        print(output.as_json(asdict(survey) | {"layers": layers, "case": case}))
    else:
        lines = [*_lines(survey), *[("Picture", str(picture))] * bool(picture)]
        # As comments, so that all that is printed is a case file.
        output.print_lines((f"# {label}", _on_one_line(text)) for label, text in lines)
        print(f"\n{case}" if case else f"# {_why_no_case(survey)}\n", end="")


def _drawn(survey: LayoutSurvey, arguments: options.Arguments) -> Path | None:
    path = arguments.output
    if path is None:
        if arguments.case or arguments.json or survey.cell is None:
            return None
        name = Path(arguments.file.removeprefix(EXAMPLE_PREFIX)).name.split(".")[0]
        path = Path(f"{name}_layout.png")
        if path.exists() and not arguments.overwrite:
            output.note(f"{path} exists, and is kept; --overwrite draws it again")
            return None
    from wgrse_hpc.plots.plot import plot

    plot(survey, path, overwrite=True)
    return path


def _why_no_case(survey: LayoutSurvey) -> str:
    if survey.cell is None:
        return f"it has {len(survey.top_cells)} top cells; choose one with --cell"
    return "the cell draws nothing"


def _lines(survey: LayoutSurvey) -> Iterator[tuple[str, str]]:
    yield "File", f"{survey.file}, on a grid of {survey.grid_nm:g} nm"
    yield "Top cells", _some(survey.top_cells)
    if others := [name for name in survey.cells if name not in survey.top_cells]:
        yield "Cells", _some(others)
    if survey.cell is not None:
        yield "Cell", survey.cell
    for own in survey.layers:
        text = own.get("fault", f"{len(own['polygons_nm'])} polygon(s)")
        if extent := extent_of(own):
            (left, bottom), (right, top) = (
                [round(nm, 6) / 1000 + 0 for nm in corner] for corner in extent
            )
            text += f", x from {left:g} to {right:g} µm, y from {bottom:g} to {top:g} µm"
        yield "Layer", f"{own['layer']}: {text}"
    for label in survey.labels[:_MOST_LISTED]:
        yield "Label", f"{label['text'][:60]!r} on {label['layer']} at {_place(label['at_nm'])}"
    if len(survey.labels) > _MOST_LISTED:
        yield "Label", f"and {len(survey.labels) - _MOST_LISTED} more"
    for pin in survey.pins:
        yield "Pin", f"{pin['name']}: at {_place(pin['at_nm'])}, facing {pin['facing_deg']:g}°"
    if survey.pins:
        return
    for port in survey.ports:
        where = f"{port['side']}, at {_place(port['at_nm'])}, {port['width_nm']:g} nm wide"
        yield "Port", f"{port['name'] or '(no label)'}: {where}"
    yield from (("Note", note.removeprefix("layout: ")) for note in survey.notes)


def _some(names: list[str]) -> str:
    more = f", and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)
    return ", ".join(names[:_MOST_LISTED]) + more


def _place(at_nm: list[float]) -> str:
    return "({:g}, {:g}) µm".format(*(round(nm, 4) / 1000 + 0 for nm in at_nm))


def _on_one_line(text: str) -> str:
    """A name in a file may hold anything."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
