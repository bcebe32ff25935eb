"""Which of a section's modes are wanted, and in which order."""

import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.guides.strip.grid import Parity
from wgrse_hpc.guides.strip.line import EVEN, ODD
from wgrse_hpc.guides.strip.ports.mode import Mode
from wgrse_hpc.guides.strip.ports.refinement import DEGENERATE
from wgrse_hpc.modal.grouping import clusters
from wgrse_hpc.units import spoken

NEAR_HALF = 0.1  # a TE fraction so near to a half may be about to pass it


class Request(NamedTuple):
    """Which modes are wanted, and how well."""

    span: tuple[float, float]  # of energies
    polarization: str
    most: int | None
    digits: float
    eigensolver: str
    planes: tuple[bool, bool] = (True, True)  # whether the device keeps its leads' mirror planes

    def may_mix(self, first: Parity, second: Parity) -> bool:
        """Whether the device can pass light between these two classes of a lead."""
        return all(a == b or not kept for a, b, kept in zip(first, second, self.planes))


def suits(mode: Mode, polarization: str, slack: float = 0.0) -> bool:
    way = {"both": 0, "TE": 1, "TM": -1}[polarization]
    return not way or way * (mode.te_fraction() - 0.5) > -slack


def in_order(modes: Sequence[Mode]) -> list[Mode]:
    """By falling n_eff. Of degenerate ones TE comes before TM, and then even before odd."""
    falling = sorted(modes, key=lambda mode: -mode.n_eff.real)
    ties = clusters(np.array([mode.n_eff.real for mode in falling]), DEGENERATE) if modes else []
    groups = ([falling[index] for index in tie] for tie in ties)
    return [mode for own in groups for mode in (sorted(own, key=_rank) if own[1:] else own)]


def _rank(mode: Mode) -> tuple[bool, ...]:
    """A mode's symmetry is that of its larger component."""
    is_te, (in_x, in_y) = mode.te_fraction() > 0.5, mode.grid.parity
    return not is_te, in_y != (ODD if is_te else EVEN), in_x != (EVEN if is_te else ODD)


def report_doubts(doubtful: Iterable[Mode], ports: Sequence[Mode], energy_ev: float) -> None:
    """Of surveyed modes that a finer grid did not confirm. One above a port would change its
    number, and is refused."""
    for mode in doubtful:
        message = (
            f"at {spoken(energy_ev)} a section seems to have a mode near n_eff = "
            f"{mode.n_eff.real:.4f} that a finer grid does not confirm, as it leaks strongly or "
            "clings to a metal's corner"
        )
        if above := sum(port.square.real < mode.square.real for port in ports):
            sure = len(ports) - above
            advice = f"; device.modes = {sure} keeps the ports above it" if sure else ""
            raise WgrseError(f"{message}. So the lead's ports are in doubt{advice}")
        warnings.warn(f"{message}; it is left out", AccuracyWarning, stacklevel=2)
