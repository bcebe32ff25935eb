import argparse
import operator
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from wgrse_hpc import digits, limits
from wgrse_hpc.analysis.modes import GuidedModes, LeftOutWarning, guided_modes
from wgrse_hpc.cli import inputs, mode_sweep, options, output
from wgrse_hpc.parallel import resources
from wgrse_hpc.parallel.team import Team

_GROUP_ERROR = 5.0  # times that of n_eff, whose error grows about as this power of the frequency
_COLUMNS = {
    "mode": "d",
    "n_eff": ".12f",
    "n_eff_imag": ".3e",
    "exact_n_eff": ".12f",
    "error": ".1e",
    "group_index": ".6f",
    "port": "",
}
_SHAPE_COLUMNS = {"dispersion_ps_per_nm_km": ".4g", "core_fraction": ".4f"}
_TABLE_COLUMNS = {
    "error": ".1e",
    "te_fraction": ".4f",
    "effective_area_um2": ".4f",
    "loss_db_per_cm": ".4g",
    "loss_db_per_90_deg": ".4g",
    "mismatch_db": ".3g",
}


def _radii(unit_nm: float, text: str) -> list[float]:
    if text.count(":") != 2:
        return [unit_nm * radius for radius in options.list_of(options.positive)(text)]
    start, stop, points = text.split(":")
    if (count := options.count(points)) > limits.MODE_SWEEP:
        raise argparse.ArgumentTypeError(
            f"{text!r} is above the limit of {limits.MODE_SWEEP} radii"
        )
    return [*unit_nm * np.linspace(options.positive(start), options.positive(stop), count)]


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser)
    parser.add_argument("--section", help="default: the first in the case, or plain")
    options.add_energy(parser)
    parser.add_argument(
        "--sweep", action="store_true", help="follow them over the case's wavelengths and scan"
    )
    radius = parser.add_mutually_exclusive_group()
    for name, unit_nm in (("um", 1000.0), ("nm", 1.0)):
        radius.add_argument(
            f"--bend-radius-{name}",
            dest="bend_radius_nm",
            type=partial(_radii, unit_nm),
            metavar="R",
            help="bend the section towards +y; R1,R2,... or START:STOP:POINTS sweeps the radius",
        )
    options.add_ranks(parser)
    options.add_json(parser)
    options.add_output(
        parser, "a .png, .svg or .pdf of their fields; or of a sweep, which may be a .csv"
    )


def run(arguments: options.Arguments) -> int:
    radius, *more_radii = arguments.bend_radius_nm or [None]
    is_sweep = arguments.sweep or bool(more_radii)

    def work(team: Team) -> None:
        suffixes = (*output.PICTURES, *[".csv"] * is_sweep)
        team.on_root(lambda: output.check_output(arguments.output, suffixes, arguments.overwrite))
        case, start = inputs.case_on(team, arguments, inputs.case_in_any_file), time.perf_counter()
        section = arguments.section or next(
            iter(
                case.plain["sections"] if case.layout or case.pinned else case.to_dict()["sections"]
            ),
            "plain",
        )
        if is_sweep:
            mode_sweep.run(arguments, team, case, section)
            return
        found = guided_modes(
            case, section, inputs.energy_of(arguments, case), comm=team.comm, bend_radius_nm=radius
        )
        seconds, peaks = time.perf_counter() - start, team.allgather(resources.peak_memory())
        if team.rank:
            return
        rows = [
            dict(zip(_COLUMNS, (number, n.real, n.imag, exact.real, abs(n - exact), group, port)))
            for number, n, exact, group, port in zip(
                found.numbers.tolist(),
                found.n_eff,
                found.exact_n_eff,
                found.group_index,
                found.is_port.tolist(),
            )
        ]
        columns = _COLUMNS
        if found.names:
            rows = [row | {"name": name} for row, name in zip(rows, found.names)]
            columns = {"mode": "d", "name": ""} | _COLUMNS
        if found.table:
            more = {k: v for k, v in _TABLE_COLUMNS.items() if getattr(found, k) is not None}
            values = zip(*(getattr(found, name) for name in more))
            rows = [row | dict(zip(more, own)) for row, own in zip(rows, values)]
            columns = {k: v for k, v in _COLUMNS.items() if k != "exact_n_eff"} | more
            rows = [{key: row[key] for key in columns} for row in rows]
        shapes = zip(rows, found.dispersion_ps_per_nm_km, found.core_fraction)
        rows = [row | dict(zip(_SHAPE_COLUMNS, own)) for row, *own in shapes]
        columns = columns | _SHAPE_COLUMNS
        if arguments.output:
            from wgrse_hpc.plots.plot import plot

            warnings.simplefilter("ignore", LeftOutWarning)  # it has been said
            plot(
                case,
                arguments.output,
                kind="modes",
                section=section,
                energy_ev=found.energy_ev,
                overwrite=True,
                bend_radius_nm=radius,
            )
        if arguments.json:
            names = ("section", "energy_ev", "basis_size", "order", "method")
            facts = {name: getattr(found, name) for name in names}
            facts |= {"bend_radius_nm": radius} if radius else {}
            print(output.as_json(facts | {"seconds": seconds, "peak_bytes": peaks, "modes": rows}))
            return
        bent = f", bent to R = {radius / 1000:g} µm," if radius else ""
        print(
            f"Section {section!r}{bent} at {found.energy_ev:.8g} eV: "
            f"N = {found.basis_size}, order {found.order}"
        )
        print(f"{found.method}; {output.duration(seconds)}, {max(peaks) / 2**30:.3g} GiB a rank")
        marked = [row | {"port": "yes" if row["port"] else "no"} for row in rows]
        output.print_table([*map(operator.or_, marked, _supported(found))], columns)

    return inputs.on_ranks(arguments, work)


def _supported(found: GuidedModes) -> list[dict[str, str]]:
    """For each mode, the cells that have an estimated error, with the digits that it supports."""
    if not found.table:
        return [{}] * len(found.n_eff)
    cells, errors = [], zip(found.table.error, found.table.imag_error)
    unit = replace(found, n_eff=np.array([1j]))  # whose losses are those for each unit of Im n_eff
    factors = {name: getattr(unit, name) for name in ("loss_db_per_cm", "loss_db_per_90_deg")}
    for n_eff, group, (error, imag_error) in zip(found.n_eff, found.group_index, errors):
        own = {"n_eff": digits.rounded(n_eff.real, error, 13)}
        own["group_index"] = digits.rounded(group, _GROUP_ERROR * error, 7)
        own["n_eff_imag"] = "0"
        if n_eff.imag or found.bend_radius_nm:
            for name, factor in ({"n_eff_imag": [1]} | factors).items():
                if factor is not None:
                    own[name] = digits.or_below(factor[0] * n_eff.imag, factor[0] * imag_error, 4)
        cells.append(own)
    return cells
