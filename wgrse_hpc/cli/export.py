from pathlib import Path

from wgrse_hpc.cli import options, output
from wgrse_hpc.results.export import export
from wgrse_hpc.results.hdf5 import load_spectrum


def add_arguments(parser: options.Parser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT.h5")
    options.add_output(parser, "Touchstone (.s2p, .s4p, ...), .csv, or .npz for SAX", required=True)
    parser.add_argument(
        "--modes", type=options.count, help="keep only the first modes of each lead"
    )


def run(arguments: options.Arguments) -> None:
    spectrum = load_spectrum(arguments.result)
    export(spectrum, arguments.output, modes=arguments.modes, overwrite=arguments.overwrite)
    if not spectrum.done.all():
        output.note(f"warning: only {spectrum.done.sum()} of {len(spectrum.done)} points are done")
    print(arguments.output)
