import math
from dataclasses import asdict
from typing import Any

from wgrse_hpc import digits
from wgrse_hpc.analysis.resonances import Resonance, find_resonances
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.cli.progress import progress_bar
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.parallel.team import Team

_COLUMNS = {
    "energy_ev": ".10f",
    "energy_uncertainty_ev": ".0e",
    "wavelength_nm": ".5f",
    "linewidth_ev": ".4e",
    "q": ".6g",
    "q_uncertainty": ".1g",
    "transmission": ".4f",
    "reflection": ".4f",
    "loss": ".4f",
    "number": "d",
}


def add_arguments(parser: options.Parser) -> None:
    parser.add_argument("case", metavar="FILE", help="a case file, example:NAME, or a result file")
    options.add_changes(parser)
    parser.add_argument("--min-q", type=options.positive, help="leave out broader poles")
    parser.add_argument(
        "--volumes",
        action="store_true",
        default=None,
        help="give the mode volumes, as a case with dipoles does",
    )
    options.add_light(parser)
    options.add_ranks(parser)
    options.add_json(parser)
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(arguments: options.Arguments) -> int:
    def work(team: Team) -> None:
        case = inputs.case_on(team, arguments, inputs.case_in_any_file)
        light = {"mode": arguments.mode, "side": arguments.side}
        with progress_bar(team.rank == 0 and not arguments.quiet, "solves") as progress:
            found = find_resonances(
                case,
                **light,
                min_q=arguments.min_q,
                comm=team.comm,
                progress=progress,
                volumes=arguments.volumes,
            )
        if team.rank:
            return
        if case.solver.guided_only:
            output.note("these poles are of the guided-mode-only approximation")
        if any(pole.q < 0 for pole in found):
            output.note("a resonance with a negative Q grows: the device lases")
        rows, least = [asdict(pole) for pole in found], f"{found.complete_above_q:.0f}"
        if arguments.json:
            print(output.as_json(rows))
        elif rows:
            tolerance = min(case.solver.tolerance, kind_of(case).pole_tolerance)
            columns = _COLUMNS | ({"free_spectral_range_nm": ".5g"} if case.pinned else {})
            if not all(math.isnan(pole.mode_volume) for pole in found):
                columns |= {"mode_volume": ".3g", "mode_volume_um3": ".3g"}
                output.note(
                    "a mode volume is in (λ/n)³, and then in µm³; in a planar guide it is an area"
                )
            output.print_table([_shown(pole, tolerance) for pole in found], columns)
            output.note(f"every resonance with a Q above {least} is listed")
        else:
            print(f"No resonances in this range with a Q above {least}.")

    return inputs.on_ranks(arguments, work)


def _shown(pole: Resonance, tolerance: float) -> dict[str, Any]:
    """With the digits that its uncertainties support."""
    row = {name: None if math.isnan(value) else value for name, value in asdict(pole).items()}
    share = pole.energy_uncertainty_ev / pole.energy_ev
    powers = dict.fromkeys(("transmission", "reflection", "loss"), (max(2 * tolerance, 1e-4), 5))
    errors = powers | {
        "energy_ev": (max(pole.energy_uncertainty_ev, 1e-10), 13),
        "wavelength_nm": (max(share * pole.wavelength_nm, 1e-5), 13),
        "linewidth_ev": (pole.linewidth_uncertainty_ev, 5),
        "q": (pole.q_uncertainty, 6),
    }
    return row | {k: digits.rounded(v, *errors[k]) for k, v in row.items() if v and k in errors}
