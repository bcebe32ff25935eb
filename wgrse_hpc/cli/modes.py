import time

from wgrse_hpc.analysis.modes import guided_modes
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.parallel import resources
from wgrse_hpc.parallel.team import Team

_COLUMNS = {
    "mode": "d",
    "n_eff": ".12f",
    "n_eff_imag": ".3e",
    "exact_n_eff": ".12f",
    "error": ".1e",
    "group_index": ".6f",
    "port": "",
}


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser)
    parser.add_argument("--section", help="default: the first in the case, or plain")
    options.add_energy(parser)
    options.add_ranks(parser)
    options.add_json(parser)


def run(arguments: options.Arguments) -> int:
    def work(team: Team) -> None:
        case, start = inputs.case_on(team, arguments, inputs.case_in_any_file), time.perf_counter()
        section = arguments.section or next(
            iter(case.plain["sections"] if case.layout else case.to_dict()["sections"]), "plain"
        )
        found = guided_modes(case, section, inputs.energy_of(arguments, case), comm=team.comm)
        seconds, peaks = time.perf_counter() - start, team.allgather(resources.peak_memory())
        if team.rank:
            return
        rows = [
            dict(zip(_COLUMNS, (number, n.real, n.imag, exact.real, abs(n - exact), group, port)))
            for number, (n, exact, group, port) in enumerate(
                zip(found.n_eff, found.exact_n_eff, found.group_index, found.is_port.tolist()), 1
            )
        ]
        columns = _COLUMNS
        if found.names:
            rows = [row | {"name": name} for row, name in zip(rows, found.names)]
            columns = {"mode": "d", "name": ""} | _COLUMNS
        if arguments.json:
            names = ("section", "energy_ev", "basis_size", "order", "method")
            facts = {name: getattr(found, name) for name in names}
            print(output.as_json(facts | {"seconds": seconds, "peak_bytes": peaks, "modes": rows}))
            return
        print(
            f"Section {section!r} at {found.energy_ev:.8g} eV: "
            f"N = {found.basis_size}, order {found.order}"
        )
        print(f"{found.method}; {output.duration(seconds)}, {max(peaks) / 2**30:.3g} GiB a rank")
        marked = [row | {"port": "yes" if row["port"] else "no"} for row in rows]
        output.print_table(marked, columns)

    return inputs.on_ranks(arguments, work)
