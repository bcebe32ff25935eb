"""The modes nearest to an effective index, whether they are guided or leak.

They lie among the states of the absorbers, which stand for the radiation. Those are no stronger in
the core than at the rim of the real elements, and so are told apart.
"""

from collections.abc import Callable

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.strip.ports.arnoldi import Arnoldi, random_loads
from wgrse_hpc.guides.strip.ports.grids import Grids
from wgrse_hpc.guides.strip.ports.mode import Mode, core_bounds
from wgrse_hpc.guides.strip.ports.survey import SURVEY_DIGITS
from wgrse_hpc.modal.ports import WEAK_ABSORPTION

_MOST_STEPS, _STEPS_BETWEEN_LOOKS = 80, 8
_RESIDUAL = 1e-4
_EMERGING = 0.05  # a greater residual is that of no mode yet
_CONFINED = 2.0  # the greatest |E|² in the core, over that at the rim
_SAMPLES = 15


def modes_near(
    section: Section, energy_ev: float, n_eff: float, count: int, suits: Callable[[Mode], bool]
) -> list[Mode]:
    """Roughly: so many that suit, or as many as stand out from the radiation."""
    if not section.edges:
        return []
    grids, found = Grids(section, energy_ev, SURVEY_DIGITS, is_open=True), list[Mode]()

    def distance(mode: Mode) -> float:
        return abs(mode.n_eff - n_eff)

    for grid in map(grids.of, grids.parities):
        loads, modes = random_loads(grid, grids.section, energy_ev, 2), list[Mode]()
        arnoldi = Arnoldi(grid, grids.section, energy_ev, n_eff**2, loads)
        for step, (squares, residuals, vectors) in enumerate(arnoldi.steps(_MOST_STEPS), 1):
            if step % _STEPS_BETWEEN_LOOKS:
                continue
            settled = (residuals < _RESIDUAL) & (squares.real > 0)
            modes = arnoldi.modes(vectors[:, settled])
            modes = [mode for mode in modes if _is_confined(mode, grids.section) and suits(mode)]
            farthest = sorted([*map(distance, found + modes), *[np.inf] * count])[count - 1]
            nearer = np.abs(np.sqrt(squares + 0j) - n_eff) < farthest
            if not np.any(nearer & ~settled & (residuals < _EMERGING)) and farthest < np.inf:
                break
        found = sorted(found + modes, key=distance)[:count]
    return found


def _is_confined(mode: Mode, section: Section) -> bool:
    if not -WEAK_ABSORPTION - _RESIDUAL < mode.n_eff.imag < mode.n_eff.real:
        return False
    meshes = (line.axis.unfolded().mesh for line in (mode.grid.x, mode.grid.y))
    window = [np.linspace(mesh[0].low, mesh[-1].high, 20 * _SAMPLES) for mesh in meshes]
    core = (np.linspace(*span, 2 * _SAMPLES + 1)[1::2] for span in core_bounds(section))
    inside, whole = (
        np.sum(np.abs(mode.grid.sampled(mode.fields, *places)[:2]) ** 2, axis=0)[0]
        for places in (core, [0.999 * x + 0.001 * x.mean() for x in window])
    )
    return bool(inside.max() > _CONFINED * max(whole[[0, -1]].max(), whole[:, [0, -1]].max()))
