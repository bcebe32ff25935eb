"""Which of a section's modes are wanted, and in which order."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import ingredients_of
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.guides.strip.ports.grids import Grids
from wgrse_hpc.guides.strip.ports.leaky import modes_near
from wgrse_hpc.guides.strip.ports.mode import Mode, overlaps, rayleigh
from wgrse_hpc.guides.strip.ports.refinement import DEGENERATE, refined, unconfirmed
from wgrse_hpc.guides.strip.ports.survey import rough_modes
from wgrse_hpc.guides.strip.section.grid import Parity
from wgrse_hpc.guides.strip.section.line import EVEN, ODD
from wgrse_hpc.modal.grouping import clusters
from wgrse_hpc.modal.ports import FAINT_SHARE
from wgrse_hpc.units import spoken, wavenumber

COINCIDENT = 2e-4  # in n_eff; two grids may mix modes that are closer in different ways
SURE_HEIGHT = 3e-3  # in n_eff² above the light line; ten times the error of the survey's grid
_NEAR_HALF = 0.05  # a TE fraction so near to a half may pass it on a finer grid
_CLOSE = 0.02  # of a mode's distance from the light line or the densest medium, in n_eff²


class Request(NamedTuple):
    """Which modes are wanted, and how well."""

    span: tuple[float, float]  # of energies
    polarization: str
    most: int | None
    digits: float
    eigensolver: str
    planes: tuple[bool, bool] = (True, True)  # whether the device keeps its leads' mirror planes
    near: float | None = None  # an n_eff, if the modes nearest to it are wanted

    def grids(self, section: Section, digits: float) -> Grids:
        return Grids(section, self.span[1], digits, is_open=bool(self.near))

    def nearest(self, section: Section, energy_ev: float) -> list[Mode]:
        """Roughly."""
        assert self.near
        suited = partial(suits, polarization=self.polarization)
        return modes_near(section, energy_ev, self.near, self.most or 1, suited)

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
    return [mode for group in groups for mode in (sorted(group, key=_rank) if group[1:] else group)]


def _rank(mode: Mode) -> tuple[bool, ...]:
    """A mode's symmetry is that of its larger component."""
    is_te, (in_x, in_y) = mode.te_fraction() > 0.5, mode.grid.parity
    return not is_te, in_y != (ODD if is_te else EVEN), in_x != (EVEN if is_te else ODD)


def height_of(mode: Mode, grids: Grids, energy_ev: float) -> float:
    return mode.n_eff2.real - grids.light_line(mode.grid.parity, energy_ev)


def are_close(mode: Mode, other: Mode, grids: Grids, energy_ev: float) -> bool:
    """Whether a device's small space may mix the second into the first."""
    densest = max(np.real(material.eps(energy_ev)) for material in ingredients_of(grids.section))
    room = min(height_of(mode, grids, energy_ev), abs(densest - mode.n_eff2.real))
    return abs(mode.n_eff2 - other.n_eff2) < max(_CLOSE * room, 4 * abs(mode.n_eff) * COINCIDENT)


def candidates(
    grids: Grids,
    energy_ev: float,
    request: Request,
    on_arms: list[Mode] | None,
    followed: list[Mode],
) -> list[Mode]:
    """The modes that may make ports, with all that lie above them or close below in the classes
    that the device can mix with theirs.

    Args:
        on_arms: the arms' own modes, if the ports are to be like those.
        followed: ports of a nearby energy, which must be among them.
    """
    if request.near:
        rough = [rayleigh(mode, grids.section, energy_ev) for mode in followed]
        rough = rough or request.nearest(grids.drawn, energy_ev)
        return refined(grids, energy_ev, rough, request.eigensolver)
    k0, rough, wanted = wavenumber(energy_ev), list[Mode](), list[Mode]()
    sought, room = [*(on_arms or ()), *followed], request.most or math.inf
    room = room if on_arms is None else 0
    # Of each one's power, what is still to be found. A port changes shape from energy to energy.
    lacking = np.repeat([1 - FAINT_SHARE, 0.5], [len(on_arms or ()), len(followed)])
    for mode in rough_modes(grids.drawn, energy_ev):
        is_complete = room <= 0 and lacking.max(initial=0) <= 0
        if is_complete and not any(are_close(port, mode, grids, energy_ev) for port in wanted):
            break
        rough.append(mode)
        shares = np.abs(overlaps([mode], sought, k0)[0]) ** 2
        lacking -= shares
        if shares.sum() > FAINT_SHARE or (
            room > 0 and suits(mode, request.polarization, _NEAR_HALF)
        ):
            wanted.append(mode)
            room -= suits(mode, request.polarization, -_NEAR_HALF)
    every = room > 0 or lacking.max(initial=0) > 0.4  # the coarse grid may have missed a weak one
    if not every:
        classes = {mode.grid.parity for mode in wanted}
        rough = [m for m in rough if any(request.may_mix(m.grid.parity, c) for c in classes)]
    modes = refined(grids, energy_ev, rough, request.eigensolver, every)
    ports = [mode for mode in in_order(modes) if suits(mode, request.polarization)]
    report_doubts(grids, energy_ev, wanted, modes, ports[: request.most])
    return modes


def report_doubts(
    grids: Grids, energy_ev: float, rough: list[Mode], modes: list[Mode], ports: Sequence[Mode] = ()
) -> None:
    """Of the `rough` modes that a finer grid's do not confirm. One that lies above a port would
    change its number, and is refused."""
    heights = [height_of(mode, grids, energy_ev) for mode in rough]
    sure = min(SURE_HEIGHT, 0.1 * max(heights, default=0))
    clear = [mode for mode, height in zip(rough, heights) if height > sure]
    for mode in unconfirmed(clear, modes, wavenumber(energy_ev)):
        message = (
            f"at {spoken(energy_ev)} a section seems to have a mode near n_eff = "
            f"{mode.n_eff.real:.4f} that a finer grid does not confirm, as it leaks strongly or "
            "clings to a metal's corner"
        )
        if below := sum(port.n_eff2.real < mode.n_eff2.real for port in ports):
            above = len(ports) - below
            advice = f"; device.modes = {above} keeps the ports above it" if above else ""
            raise WgrseError(f"{message}. So the lead's ports are in doubt{advice}")
        warnings.warn(f"{message}; it is left out", AccuracyWarning, stacklevel=2)
