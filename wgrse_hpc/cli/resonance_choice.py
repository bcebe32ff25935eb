"""The options by which `field` and `farfield` show a resonance, and no incoming light."""

from wgrse_hpc.analysis.resonances import Resonance, find_resonances
from wgrse_hpc.case.case import Case
from wgrse_hpc.cli import options
from wgrse_hpc.cli.progress import progress_bar
from wgrse_hpc.errors import WgrseError


def add_resonance(parser: options.Parser) -> None:
    parser.add_argument(
        "--resonance",
        type=options.count,
        metavar="N",
        help="that of `wgrse resonances` so numbered",
    )
    parser.add_argument("--min-q", type=options.positive, help="as it was for that list")


def chosen_resonance(arguments: options.Arguments, case: Case) -> Resonance | None:
    if not arguments.resonance:
        if arguments.min_q:
            raise WgrseError("--min-q goes only with --resonance")
        return None
    if getattr(arguments, "beam", None) or arguments.energy_ev or arguments.wavelength_nm:
        raise WgrseError("--resonance has its own energy, and no beam comes in; give neither")
    with progress_bar(True, "solves") as progress:
        found = find_resonances(case.one_device(), min_q=arguments.min_q, progress=progress)
    return found.numbered(arguments.resonance)
