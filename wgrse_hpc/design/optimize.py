"""Finds a good design on coarse solves; a fresh one then checks it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from wgrse_hpc.case.case import Case
from wgrse_hpc.design.search import Progress, Search
from wgrse_hpc.design.variables import designable
from wgrse_hpc.jobs.common_case import CaseSource, common_case
from wgrse_hpc.jobs.solve import solve
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results.spectrum import Spectrum

_ROUNDS = 3  # of climbing, each on a finer level than the last

_MISLED = "where its coarse solves no longer agree with a fresh one; optimise the new design again"


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best design that was found.

    `start` and `value` are from fresh solves at the case's tolerance; `history` is from
    coarse ones.
    """

    start: float
    value: float
    error: float
    parameters: dict[str, Any]
    iterations: int
    case: Case
    objective: str
    history: list[float]  # the best so far, after each iteration
    before: Spectrum
    after: Spectrum
    converged: bool = True  # whether it is a local optimum
    stopped: str = ""  # why, in words


class _Checked(NamedTuple):
    """A design, solved afresh at the case's tolerance."""

    case: Case
    spectrum: Spectrum  # without a corner's changes
    value: float
    error: float


def optimize(case: CaseSource, *, comm: Any = None, progress: Progress | None = None) -> Optimum:
    """Find a local optimum of the objective in the case's [optimize], within its bounds.

    A mean over the sweep and the corners is optimised by L-BFGS-B. A worst case, or a design with
    a least width or gap, takes SLSQP.

    Args:
        case: as for `solve`.
        comm: an mpi4py communicator, whose ranks all make this call and share the corners, the
            frequencies and a strip's fits.
        progress: called on the first rank as the best design improves, with the iteration, its
            value and its parameters.

    Returns:
        The best design that a fresh solve confirms, which may be the one that it started from.
    """
    team = Team(comm)
    case = common_case(team, case)
    search = Search(designable(case), team, progress)

    def checked(design: Case) -> _Checked:
        objective = search.objective
        cases = objective.at_corners(design)
        spectra = team.among_groups(lambda n, group: solve(cases[n], comm=group.comm), len(cases))
        return _Checked(design, spectra[0], *objective.of_spectra(cases, spectra))

    best = start = checked(case)
    for _ in range(_ROUNDS):
        search.refine_until_near(best.value)
        search.climb()
        found = checked(case.with_parameters(search.parameters))
        if search.objective.sign * (found.value - best.value) > 0:
            best = found
        # A design that has grown sensitive may have outrun the coarse solve.
        if search.is_near(found.value) or search.iterations_left <= 0 or best is not found:
            break
    misled = search.converged and not search.is_near(best.value)
    return Optimum(
        start.value,
        best.value,
        best.error,
        {name: best.case.parameters[name] for name in search.parameters},
        len(search.history) - 1,
        best.case,
        search.objective.text,
        search.history,
        start.spectrum,
        best.spectrum,
        search.converged and not misled,
        _MISLED if misled else search.reason(),
    )
