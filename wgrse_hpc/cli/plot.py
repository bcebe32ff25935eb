from pathlib import Path

from wgrse_hpc.analysis.resonances import find_resonances
from wgrse_hpc.case.shipped import EXAMPLE_PREFIX
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.plots.plot import CASE_KINDS, SPECTRUM_KINDS, plot
from wgrse_hpc.plots.spectrum import AXES
from wgrse_hpc.results.hdf5 import load_spectrum


def add_arguments(parser: options.Parser) -> None:
    parser.add_argument("case", metavar="FILE", help="a result file, a case file, or example:NAME")
    options.add_changes(parser)
    options.add_output(parser, "a .png, .svg or .pdf; default: FILE's name and the kind")
    parser.add_argument(
        "--kind",
        choices=SPECTRUM_KINDS + CASE_KINDS,
        help="default: power for a result, else device",
    )
    parser.add_argument("--against", choices=list(AXES), help="default: the sweep's own quantity")
    parser.add_argument("--db", action="store_true", help="powers in decibels")
    parser.add_argument("--resonances", action="store_true", help="find and mark them")
    options.add_light(parser, default_mode=None)
    parser.add_argument("--section", default="plain", help="for modes")
    options.add_energy(parser)


def run(arguments: options.Arguments) -> None:
    name = arguments.case
    is_case = inputs.names_case(name)
    if arguments.set and not is_case:
        raise WgrseError(f"--set changes a case, and {name} is read as a result")
    if arguments.resonances and is_case:
        raise WgrseError(f"--resonances marks a result's spectrum, and {name} is a case")
    spectrum = None if is_case else load_spectrum(name)
    case = spectrum.case if spectrum else inputs.case_of(arguments)
    kind = arguments.kind or ("device" if is_case else "power")
    source = Path(name.removeprefix(EXAMPLE_PREFIX))
    path = arguments.output or source.with_name(f"{source.stem}_{kind}.png")
    output.check_output(path, output.PICTURES, arguments.overwrite)
    plot(
        spectrum or case,
        path,
        kind=kind,
        against=arguments.against,
        db=arguments.db,
        mode=arguments.mode,
        side=arguments.side,
        resonances=find_resonances(case) if arguments.resonances else (),
        section=arguments.section,
        energy_ev=inputs.energy_of(arguments, case),
        overwrite=True,
    )
    print(path)
