"""How a strip device's S changes with a nanometre of width, or of thickness."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wgrse_hpc.design import fitted
from wgrse_hpc.design.gradient import PROMISED, padded
from wgrse_hpc.design.variables import designable
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.variation import Outputs
from wgrse_hpc.jobs.common_case import CaseSource, common_case
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.units import Array


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Its arrays are [point, out, in, width or thickness], and each is for one nanometre."""

    spectrum: Spectrum
    dS: Array
    error: Array  # estimated, of each entry of that

    @property
    def power(self) -> Array:
        """The change of |S|²."""
        return 2 * (self.spectrum.S[..., None].conj() * self.dS).real

    @property
    def phase_deg(self) -> Array:
        """The change of the phase of S."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.degrees((self.dS / self.spectrum.S[..., None]).imag)


def sensitivity(case: CaseSource, *, comm: Any = None) -> Sensitivity:
    """To the width of all its lines at once, and to the thickness of its core.

    For the width, each wall moves by half a nanometre, normal to itself and away from its denser
    side. For the thickness, the core's top rises with all that is above it, and a slab stays.
    """
    team = Team(comm)
    case = common_case(team, case).one_device().ports_only()
    adjoint = kind_of(designable(case)).adjoint_by_bias()
    spectrum, levels = fitted.solved_and_compared(case, adjoint, Outputs(), team)
    for found, earlier, factor in levels:
        if fitted.unfollowed(found):
            raise WgrseError(
                "there is no sensitivity where slanted walls cross or part, or where two ports' "
                "modes coincide, as in a square core; choose one polarization, or use `gradient`"
            )
        slopes, before = (padded(spectrum, own, Outputs())[0] for own in (found, earlier))
        error = factor * np.abs(slopes - before)
        worst, largest = (np.nanmax(own, (0, 1, 2), initial=0) for own in (error, abs(slopes)))
        if team.from_root(all(worst <= PROMISED * largest)):
            return Sensitivity(spectrum, slopes, error)
    raise WgrseError(f"the sensitivity cannot be had to {PROMISED:.0%} within the size limits")
