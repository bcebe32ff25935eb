from collections.abc import Iterator
from dataclasses import asdict

from wgrse_hpc import digits
from wgrse_hpc.analysis.farfield import FarField, far_field
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.cli.resonance_choice import add_resonance, chosen_resonance
from wgrse_hpc.guides.far_field import Cone, Sky
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.units import spoken

_LAST_DIGIT = 1e-6  # of a power; --json has them all


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser)
    options.add_energy(parser)
    options.add_light(parser)
    parser.add_argument("--dipole", metavar="NAME", help="let this dipole radiate, and no mode")
    add_resonance(parser)
    parser.add_argument(
        "--na",
        type=options.positive,
        help="in three dimensions, also the power within this aperture",
    )
    options.add_json(parser)
    options.add_output(parser, "draw the angular pattern into this .png, .svg or .pdf")


def run(arguments: options.Arguments) -> None:
    case = inputs.case_in_any_file(arguments)
    output.check_output(arguments.output, output.PICTURES, arguments.overwrite)
    if arguments.resonance:
        kind_of(case).emission(Resolution(0), None)  # refuses before the search
    resonance = chosen_resonance(arguments, case)
    far = far_field(
        case,
        None if resonance else inputs.energy_of(arguments, case),
        mode=arguments.mode,
        side=arguments.side,
        na=arguments.na,
        resonance=resonance,
        dipole=arguments.dipole,
    )
    if arguments.output:
        from wgrse_hpc.plots.plot import plot

        plot(far, arguments.output, overwrite=True)
    if arguments.json:
        derived = {name: getattr(far, name) for name in ("radiated", "directionality", "total")}
        sides = {"radiated_up": far.up.power, "radiated_down": far.down.power}
        sides |= {"divergence_deg": far.facet.width_deg} if far.facet else {}
        sides |= {} if far.collected is None else {"collected": far.collected}
        print(output.as_json(derived | sides | asdict(far)))
        return
    output.print_lines(list(_lines(far)))


def _lines(far: FarField) -> Iterator[tuple[str, str]]:
    def share(power: float) -> str:
        return digits.rounded(power, max(far.error, _LAST_DIGIT), 7)

    energy, is_round = spoken(far.energy_ev), isinstance(far.up, Cone)
    if far.resonance or far.dipole:
        yield (
            "Light",
            f"{far.source} at {energy}, as shares of what leaves" + " it" * bool(far.dipole),
        )
        yield (
            "Guided",
            f"{share(far.reflected)} to the left, and {share(far.transmitted)} to the right",
        )
    else:
        yield "Light", f"{far.source} at {energy}"
        yield "Reflected", share(far.reflected)
        yield "Transmitted", share(far.transmitted)
    if far.other_modes > far.error:
        yield "Other modes", f"{share(far.other_modes)}, guided by the leads but no ports"
    if far.in_slabs:
        yield "In slabs", f"{share(far.in_slabs)}, guided away by flat layers"
    upwards = "to the right" if is_round else "up"
    yield "Radiated", f"{share(far.radiated)}, of which {far.directionality:.1%} goes {upwards}"
    for name, way in zip(("right", "left") if is_round else ("up", "down"), (far.up, far.down)):
        angle = (
            f"{way.peak_angle_deg:.2f}° from the axis"
            if is_round
            else f"{way.peak_angle_deg:+.2f}° from the normal"
        )
        text = f"{share(way.power)}, strongest at {angle}" if way.power else "0"
        if isinstance(way, Cone | Sky) and way.collected is not None:
            text += f"; {share(way.collected)} within NA {far.na:g}"
        yield f"  {name}", text
    if beyond := far.facet:
        text = (
            f"{share(beyond.power)} beyond it, with a divergence of {beyond.width_deg:.2f}° (FWHM)"
        )
        if isinstance(far.up, Sky) and far.collected is not None:
            text += f"; {share(far.collected)} within NA {far.na:g}"
        yield "  facet", text
    for name, power in far.beams.items():
        yield "  beam", f"{share(power)} into {name}"
    if far.resonance:
        yield "Accuracy", f"estimated error of each part {far.error:.0e}"
        return
    cause = "" if is_round else ": an endless part absorbs"
    yield "Absorbed", share(far.absorbed) + f" (as what is left{cause})" * far.absorbed_by_balance
    yield "Total", f"{share(far.total)} (estimated error of each part {far.error:.0e})"
