"""The error of a port whose eigenvalue stays away from its exact n_eff."""

import math

from wgrse_hpc.device.geometry import length_of
from wgrse_hpc.device.sections import Section
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.units import HC_EV_NM, wavenumber

_SHRINKING = 0.3  # a misfit that falls by this shows in the difference of two levels anyway
_ROUND_OFF = 1e-12  # of n_eff; the refinement's floor stands for less


class PortMisfit:
    """Two levels that share such a misfit agree with each other, and are both wrong."""

    def __init__(self) -> None:
        self._before: dict[Section, float] = {}

    def hidden_error(self, model: Model, team: Team) -> float:
        """Of the level that has just been solved: the phase that its ports lose along the device's
        stretches of their own guide, and over a wavelength more."""
        device, error = model.case.device, 0.0
        leads = list(dict.fromkeys((device.left, device.right)))
        everyones = team.allgather([model.misfits.get(lead, 0.0) for lead in leads])
        for lead, misfit in zip(leads, map(max, zip(*everyones))):
            least = max(
                _SHRINKING * self._before.get(lead, math.inf), _ROUND_OFF * wavenumber(model.high)
            )
            if misfit > least:
                error = max(error, misfit * (length_of(lead, device.body) + HC_EV_NM / model.low))
            self._before[lead] = misfit
        return error
