"""The spaces that a fit starts from: guesses, or those of a coarser level."""

from collections.abc import Iterable, Sequence

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import cladding_eps, ingredients_of
from wgrse_hpc.guides.strip.fit.corrections import Inverse, rough_inverse
from wgrse_hpc.guides.strip.fit.excitation import Port
from wgrse_hpc.guides.strip.fit.snapshots import principal_rows
from wgrse_hpc.guides.strip.ports.mode import Mode, core_bounds
from wgrse_hpc.guides.strip.reduced.space import FullSpace, Space
from wgrse_hpc.guides.strip.section.form import b_form
from wgrse_hpc.guides.strip.section.grid import Fields, Grid
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.guides.strip.section.resolvent import Resolvent
from wgrse_hpc.guides.strip.section.sparse import resolvent_of
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.units import wavenumber

_HEIGHTS = 0.1, 0.4, 0.75  # of n_eff², from the cladding's ε to the greatest; modes lie near these
_FAINT_GUESS = 1e-4  # in energy; the rounds bring in what is weaker, if it is needed
_LEAD_PHASE = 30.0  # radians of a lead, over which a well guided mode counts
_CARRIED = 0.25  # of a coarser level's weakest function; less is an error of the projection


def port_of(
    full: FullSpace, plane: Plane, side: int, mode: Mode, decay: complex, energy_ev: float
) -> Port:
    """The grid's own mode, which the space always keeps, so that a mode near its cut-off is not
    lost among the states of the radiation. An error of its shape costs S as much as it would in the
    phase over 2β/γ², with γ the rate at which it decays sideways.

    Args:
        decay: γ / k0.
    """
    k0 = wavenumber(energy_ev)
    currents = mode.currents(plane.grids(full.parity).placed, k0)
    rows = _near(full, plane, energy_ev, k0**2 * mode.n_eff2, currents, resolvent_of)
    weight = abs(2 * mode.n_eff / decay**2) + _LEAD_PHASE
    return Port(side, k0 * mode.n_eff, Parts(*(weight**0.5 * part for part in rows)))


def guessed(full: FullSpace, planes: Iterable[Plane], energy_ev: float) -> list[Parts]:
    """What these planes' sections guide best."""
    found, k0 = list[Parts](), wavenumber(energy_ev)
    for plane in planes:
        section = plane.section
        densest = max(np.real(material.eps(energy_ev)) for material in ingredients_of(section))
        lightest = max(min(cladding_eps(section, energy_ev), 0.99 * densest), 0)
        loads = _random_loads(plane.grids(full.parity).placed, section, energy_ev)
        squares = (lightest + (densest - lightest) * (height - 0.04j) for height in _HEIGHTS)
        inverse = rough_inverse(plane)
        found += [_near(full, plane, energy_ev, k0**2 * own, loads, inverse) for own in squares]
    return found


def first_rows(several: Sequence[Parts], least: float = _FAINT_GUESS) -> Parts:
    return Parts(*(principal_rows(np.vstack(parts), least) for parts in zip(*several)))


def _near(
    full: FullSpace, plane: Plane, energy_ev: float, beta2: complex, loads: Fields, inverse: Inverse
) -> Parts:
    """For each load, what two inverse iterations at that β² leave, with unit energy."""
    grids, section = plane.grids(full.parity), plane.section
    resolvent = inverse(grids.placed, section, energy_ev, beta2 * (1 + 1e-7))
    fields = resolvent(b_form(grids.placed, section, energy_ev, resolvent(loads)))
    rows = full.harmonics.of(grids.scaled(fields, -1), abs(beta2) ** 0.5)
    sizes = np.hypot(*(np.linalg.norm(part[: len(loads.x)], axis=1) for part in rows))
    return Parts(*(part / np.resize(sizes, len(part))[:, None] for part in rows))


def _random_loads(grid: Grid, section: Section, energy_ev: float) -> Fields:
    """Two patterns of currents where the section differs from its surroundings."""
    random, k0 = np.random.default_rng(0), wavenumber(energy_ev)
    spans = core_bounds(section) if section.edges else 2 * [(-1 / k0, 1 / k0)]
    x, y = (random.uniform(low, high, 12) for low, high in spans)
    (c_x, d_x), (c_y, d_y) = grid.x.values(x), grid.y.values(y)
    strengths = random.normal(size=(2, 2, 12, 12))
    loads = d_x.T @ strengths[0] @ c_y, c_x.T @ strengths[1] @ d_y, np.zeros((2, *grid.shapes[2]))
    # Points would stir up far more near field than mode, so the currents are smoothed first.
    densest = max(abs(material.eps(energy_ev)) for material in ingredients_of(section))
    smoothing = Resolvent(grid, section, energy_ev, 4 * k0**2 * densest)
    return b_form(grid, section, energy_ev, smoothing(Fields(*loads)))


def carried_over(
    full: FullSpace, coarser: Sequence[tuple[Space, Plane, Plane]], ports: Sequence[Parts]
) -> Parts:
    """The functions of a coarser level, whose absorbers begin this one's; and the ports.

    Args:
        coarser: its spaces, each with one of its planes and the same plane of this segment.
    """
    found, least, parity = list(ports), np.inf, full.grid.parity
    for space, old, new in coarser:
        # Each level blunts a tip elsewhere, so a direction's lines are paired if they can be.
        each = zip(*(plane.segment.lines_at(plane.interval, plane.z) for plane in (old, new)))
        source = old.segment.grids_on([b if len(a) == len(b) else a for a, b in each], parity)
        maps = new.grids(parity).maps_from(source)
        sizes = np.concatenate([np.linalg.norm(part, axis=1) for part in space.rows])
        rows = full.harmonics.transverse(space.functions, maps)
        gradient, solenoidal = ((sizes / space.lengths)[:, None] * part for part in rows)
        found.append(Parts(gradient, solenoidal[space.gradients :]))
        least = min(least, _CARRIED * sizes.min() ** 2)
    return first_rows(found, least)
