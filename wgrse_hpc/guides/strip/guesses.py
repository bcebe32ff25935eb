"""First snapshots, from before anything is known of the light in a device."""

from collections.abc import Sequence

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import ingredients_of
from wgrse_hpc.guides.strip.grid import Fields, Grid, joined
from wgrse_hpc.guides.strip.ports.mode import core_bounds
from wgrse_hpc.guides.strip.ports.port_set import within
from wgrse_hpc.guides.strip.ports.survey import rough_modes
from wgrse_hpc.guides.strip.resolvent import Resolvent
from wgrse_hpc.units import wavenumber

_HEIGHTS = 0.2, 0.42, 0.65  # n_eff², over the greatest ε; near these the modes are guessed
MOST_STARTS = 8  # sections whose own modes a fit starts from


def mode_near(
    grid: Grid, section: Section, energy_ev: float, square: complex, loads: Fields
) -> Fields:
    """For each load, what two inverse iterations at that n_eff² leave, with about unit power."""
    k0 = wavenumber(energy_ev)
    resolvent = Resolvent(grid, section, energy_ev, k0**2 * square * (1 + 1e-7))
    fields = resolvent(grid.b_form(section, energy_ev, resolvent(loads)))
    pairs = zip(fields, grid.loads_from(grid, fields.x, fields.y))
    sizes = np.sqrt(sum(np.sum(own.conj() * load, axis=(1, 2)).real for own, load in pairs))
    peaks = fields.flat[np.arange(len(sizes)), np.abs(fields.flat).argmax(axis=1)]
    return fields.mixed(np.diag(np.abs(peaks) / peaks / sizes / k0**0.5))


def _random_loads(
    grid: Grid, section: Section, energy_ev: float, random: np.random.Generator
) -> Fields:
    """Two patterns of currents where the section differs from its surroundings."""
    spans = core_bounds(section)
    x, y = (random.uniform(low, high, 12) for low, high in spans)
    (c_x, d_x), (c_y, d_y), strengths = (
        grid.x.values(x),
        grid.y.values(y),
        random.normal(size=(2, 2, 12, 12)),
    )
    loads = d_x.T @ strengths[0] @ c_y, c_x.T @ strengths[1] @ d_y
    # Points would stir up far more near field than mode, so the currents are smoothed first.
    smoothing = Resolvent(
        grid,
        section,
        energy_ev,
        4
        * wavenumber(energy_ev) ** 2
        * max(abs(m.eps(energy_ev)) for m in ingredients_of(section)),
    )
    return grid.b_form(
        section, energy_ev, smoothing(Fields(*loads, np.zeros((2, *grid.shapes[2]))))
    )


def guesses(grid: Grid, section: Section, energy_ev: float) -> Fields:
    """Mixtures of what the section guides best."""
    densest = max(np.real(material.eps(energy_ev)) for material in ingredients_of(section))
    loads = _random_loads(grid, section, energy_ev, np.random.default_rng(0))
    squares = (densest * (height - 0.03j) for height in _HEIGHTS)
    return joined([mode_near(grid, section, energy_ev, square, loads) for square in squares])


def resonance_currents(grid: Grid, sections: Sequence[Section], energy_ev: float) -> Fields:
    """Each sends out one of the sections' modes with unit power; or if they have none, smooth
    light of any kind."""
    k0, found = wavenumber(energy_ev), []
    for section in sections[:MOST_STARTS]:
        modes = [m for m in rough_modes(section, energy_ev) if within(m.grid.parity, grid.parity)]
        found += [mode.currents(grid, k0) for mode in modes]
        if not modes and section.edges:
            smooth = guesses(grid, section, energy_ev).some([0, 1])
            found.append(grid.b_form(section, energy_ev, smooth).times(k0))
    return Fields(*(part.real for part in joined(found)))
