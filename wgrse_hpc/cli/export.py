from pathlib import Path

from wgrse_hpc.analysis.export import export
from wgrse_hpc.cli import options
from wgrse_hpc.results.hdf5 import load_spectrum


def add_arguments(parser: options.Parser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT.h5")
    options.add_output(parser, "Touchstone (.s2p, .s4p, ...), .csv, or .npz for SAX", required=True)
    parser.add_argument(
        "--modes", type=options.count, help="keep only the first modes of each lead"
    )
    names = options.list_of(str)
    parser.add_argument(
        "--port-names", type=names, metavar="A,B", help="for SAX; default: in0,out0"
    )
    parser.add_argument(
        "--mode-names", type=names, metavar="A,B,...", help="for SAX; default: TE0,TE1,..."
    )
    parser.add_argument(
        "--gplugins", action="store_true", help="write the .npz of gdsfactory's plugins"
    )


def run(arguments: options.Arguments) -> None:
    spectrum = load_spectrum(arguments.result)
    written = export(
        spectrum,
        arguments.output,
        modes=arguments.modes,
        overwrite=arguments.overwrite,
        port_names=arguments.port_names,
        mode_names=arguments.mode_names,
        gplugins=arguments.gplugins,
    )
    print(*written, sep="\n")
