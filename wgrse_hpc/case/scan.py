"""The combinations of a scan's parameters, the first slowest."""

import math
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.tables.case_file import CaseSpec
from wgrse_hpc.case.tables.design import Steps
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.units import Array


class Scan(NamedTuple):
    values: dict[str, Array]  # each [value]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def combination(self, number: int) -> dict[str, float]:
        indices = np.unravel_index(number, self.shape)
        return {name: float(own[i]) for (name, own), i in zip(self.values.items(), indices)}

    def rows(self, frequencies: int) -> dict[str, Array]:
        """Each parameter's value, [row]."""
        grids = np.meshgrid(*self.values.values(), indexing="ij")
        return {
            name: np.repeat(grid.ravel(), frequencies) for name, grid in zip(self.values, grids)
        }


def scan_of(spec: CaseSpec, frequencies: int, auto_points: bool) -> Scan | None:
    """The case's scan, if it has one. It checks the names in [optimize] too.

    Args:
        frequencies: the number of points in each combination.
        auto_points: whether the sweep chooses its own points, which a scan cannot.
    """
    known, scanned = spec.parameters or {}, spec.sweep.parameters or {}
    varied = spec.optimize.vary if spec.optimize else {}
    corners = enumerate((spec.optimize and spec.optimize.corners) or [])
    tables: dict[str, Any] = {f"optimize.corners[{number}]": own for number, own in corners}
    named: dict[str, Any] = {"sweep.parameters": scanned, "optimize.vary": varied}
    for table, names in (named | tables).items():
        for name in names:
            if name not in known:
                hint = suggestion(name, known) if known else "give it a value under [parameters]"
                raise WgrseError(f"{table}.{name}: unknown parameter; {hint}")
            if table in tables and (name in varied or isinstance(known[name], list)):
                raise WgrseError(
                    f"{table}.{name}: a corner sets single numbers that are not varied; add a "
                    "parameter such as `bias` to that one where it is used"
                )
            if names is scanned and isinstance(known[name], list):
                raise WgrseError(
                    f"{table}.{name}: that parameter is a list, and a scan takes single numbers"
                )
    if not scanned:
        return None
    if spec.optimize or auto_points:
        other = "[optimize], which has corners for that" if spec.optimize else 'points = "auto"'
        raise WgrseError(f"sweep.parameters: a scan does not go together with {other}")
    scan = Scan(
        {
            name: np.linspace(*own.grid()) if isinstance(own, Steps) else np.array(own)
            for name, own in scanned.items()
        }
    )
    if scan.size > limits.COMBINATIONS or scan.size * frequencies > limits.POINTS:
        raise WgrseError(
            f"sweep.parameters: {scan.size} combinations of {frequencies} points are more than the "
            f"limit of {limits.COMBINATIONS} combinations, or of {limits.POINTS} rows"
        )
    return scan
