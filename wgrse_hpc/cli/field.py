import argparse

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.analysis.field import compute_field
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.cli.resonance_choice import add_resonance, chosen_resonance
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.results import hdf5
from wgrse_hpc.units import Array


def _range(text: str) -> Array:
    try:
        first, last, count = text.split(":")
        start, stop, points = float(first), float(last), int(count)
        if -1e15 < start <= stop < 1e15 and 1 <= points <= limits.FIELD_POINTS:
            return np.linspace(start, stop, points)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} should be start:stop:points, with start <= stop and "
        f"1 to {limits.FIELD_POINTS} points"
    )


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser)
    options.add_energy(parser)
    options.add_light(parser)
    parser.add_argument("--beam", metavar="NAME", help="let this beam come in, and no mode")
    parser.add_argument("--dipole", metavar="NAME", help="let this dipole shine, and no mode")
    add_resonance(parser)
    for names in (("--x-nm", "--r-nm"), ("--y-nm",), ("--z-nm",)):
        parser.add_argument(*names, type=_range, help=f"write {names[0]}=START:STOP:POINTS")
    parser.add_argument(
        "--tolerance",
        type=options.positive,
        help="default: 1e-5; 1e-3 for a picture; 0.01 for a dipole; 0.03 for a strip",
    )
    options.add_output(parser, "an .h5 file of the values, or a .png, .svg or .pdf", required=True)


def run(arguments: options.Arguments) -> None:
    case, path = inputs.case_in_any_file(arguments), arguments.output
    output.check_output(path, (".h5", ".hdf5", *output.PICTURES), arguments.overwrite)
    picture = path.suffix.lower() in output.PICTURES
    resonance = chosen_resonance(arguments, case)
    field = compute_field(
        case,
        None if resonance else inputs.energy_of(arguments, case),
        arguments.x_nm,
        arguments.z_nm,
        mode=arguments.mode,
        side=arguments.side,
        beam=arguments.beam,
        resonance=resonance,
        tolerance=arguments.tolerance
        or (None if arguments.dipole else max(1e-3 * picture, kind_of(case).field_tolerance)),
        dipole=arguments.dipole,
        y_nm=arguments.y_nm,
    )
    if picture:
        from wgrse_hpc.plots.plot import plot

        plot(field, path, overwrite=True)
    else:
        arrays = {name: getattr(field, name) for name in ("x_nm", "z_nm", "field")}
        facts = {name: getattr(field, name) for name in ("energy_ev", "mode", "side", "error")}
        facts |= {"beam": field.beam} if field.beam else {}
        facts |= {"dipole": field.dipole} if field.dipole else {}
        facts |= {"resonance": resonance.number, "q": resonance.q} if resonance else {}
        if case.azimuthal_order is not None:
            arrays["r_nm"], facts["azimuthal_order"] = field.r_nm, field.case.azimuthal_order
        arrays |= {} if field.y_nm is None else {"y_nm": field.y_nm}
        arrays |= {} if field.places_nm is None else {"places_nm": field.places_nm}
        facts["components"] = " ".join(field.components)
        hdf5.write_arrays(path, arrays, facts | {"polarization": case.polarization})
    sizes = " x ".join(
        str(len(own)) for own in (field.x_nm, field.y_nm, field.z_nm) if own is not None
    )
    print(f"{path}: {sizes} points, estimated error {field.spoken_error}")
