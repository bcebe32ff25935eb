from dataclasses import asdict

from wgrse_hpc.analysis.farfield import far_field
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.units import spoken


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser)
    options.add_energy(parser)
    options.add_light(parser)
    options.add_json(parser)
    options.add_output(parser, "draw the angular pattern into this .png, .svg or .pdf")


def run(arguments: options.Arguments) -> None:
    case = inputs.case_in_any_file(arguments)
    output.check_output(arguments.output, output.PICTURES, arguments.overwrite)
    far = far_field(
        case, inputs.energy_of(arguments, case), mode=arguments.mode, side=arguments.side
    )
    if arguments.output:
        from wgrse_hpc.plots.plot import plot

        plot(far, arguments.output, overwrite=True)
    if arguments.json:
        derived = {name: getattr(far, name) for name in ("radiated", "directionality", "total")}
        sides = {"radiated_up": far.up.power, "radiated_down": far.down.power}
        sides |= {"divergence_deg": far.facet.width_deg} if far.facet else {}
        print(output.as_json(derived | sides | asdict(far)))
        return
    output.print_lines(
        [
            ("Light", f"mode {far.mode} from the {far.side} at {spoken(far.energy_ev)}"),
            ("Reflected", f"{far.reflected:.6f}"),
            ("Transmitted", f"{far.transmitted:.6f}"),
            ("Radiated", f"{far.radiated:.6f}, of which {far.directionality:.1%} goes up"),
            *(
                (
                    f"  {name}",
                    f"{way.power:.6f}, strongest at {way.peak_angle_deg:+.2f}° from the normal"
                    if way.power
                    else "0",
                )
                for name, way in (("up", far.up), ("down", far.down))
            ),
            *(
                (
                    "  facet",
                    f"{way.power:.6f} beyond it, with a divergence of {way.width_deg:.2f}° (FWHM)",
                )
                for way in [far.facet]
                if way
            ),
            *(("  beam", f"{power:.6f} into {name}") for name, power in far.beams.items()),
            (
                "Absorbed",
                f"{far.absorbed:.6f}"
                + " (as what is left: an endless part absorbs)" * far.absorbed_by_balance,
            ),
            ("Total", f"{far.total:.6f} (estimated error of each part {far.error:.0e})"),
        ]
    )
