from dataclasses import asdict

import numpy as np

from wgrse_hpc import digits
from wgrse_hpc.cli import inputs, options, output
from wgrse_hpc.design.gradient import gradient
from wgrse_hpc.parallel.team import Team


def add_arguments(parser: options.Parser) -> None:
    options.add_case(parser)
    options.add_ranks(parser)
    options.add_json(parser)


def run(arguments: options.Arguments) -> int:
    def work(team: Team) -> None:
        found = gradient(inputs.case_on(team, arguments), comm=team.comm)
        if team.rank:
            return
        if arguments.json:
            print(output.as_json(asdict(found)))
            return
        value = digits.rounded(found.value, found.error, 8)
        slopes = (
            (name, " ".join(f"{x:.5g}" for x in np.ravel(own)))
            for name, own in found.gradient.items()
        )
        output.print_lines(
            [
                ("Value", f"{value} (estimated error {found.error:.0e})"),
                *slopes,
            ]
        )

    return inputs.on_ranks(arguments, work)
