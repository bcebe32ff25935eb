"""Adds up the work of the light's forces along a whole device, for each variable."""

from collections.abc import Sequence

import numpy as np

from wgrse_hpc.device.turns import Turn
from wgrse_hpc.guides.strip.adjoint.deformation import Deformation
from wgrse_hpc.guides.strip.adjoint.drawing import Unfollowed
from wgrse_hpc.guides.strip.adjoint.forces import components, forces
from wgrse_hpc.guides.strip.adjoint.leads import InLead, lead_forces
from wgrse_hpc.guides.strip.adjoint.loads import Changed, load_rates
from wgrse_hpc.guides.strip.adjoint.motion import SpanMotion
from wgrse_hpc.guides.strip.light.lit_row import LitRow, RowLight
from wgrse_hpc.guides.strip.light.sources import Source
from wgrse_hpc.guides.strip.segments.parts import Span
from wgrse_hpc.units import Array

_REACH = 0.3  # radians, by which smoothing, or a slanted corner, may have moved a wall


def rates_between(
    rows: Sequence[LitRow],
    lights: Sequence[RowLight],
    sources: Sequence[tuple[Source, Changed]],
    deformation: Deformation,
) -> tuple[Array, Array]:
    """Those of the weak form between the columns of each class's light; and those of the work that
    the `sources`, which drive the last columns, do on each. Both are [column, column, variable]."""
    energy, count = rows[0].solver.energy_ev, lights[0].inputs.shape[1]
    total = np.zeros((count * (count + 1) // 2, len(deformation.is_followed)), complex)
    loads = np.zeros((count, count, total.shape[1]), complex)
    reach = _REACH / rows[0].ends[0].space.full.k
    for each in zip(*map(LitRow.in_spans, rows, lights)):
        span, copies, _ = each[0]
        _check(span)
        spaces = [row.solver.spaces.spaces[span.segment] for row in rows]
        for copy, placed in enumerate(copies):
            motion = SpanMotion(deformation, span, placed, reach)
            for in_panel in zip(*(own[2] for own in each)):
                own = [light.some(slice(copy * count, (copy + 1) * count)) for light in in_panel]
                panel = motion.fine_enough(own[0].panel)
                z = panel.nodes[0]
                fields = [
                    components(space, (*light.at(z), light.axial_at(z)))
                    for space, light in zip(spaces, own)
                ]
                total += motion.work(
                    panel, forces(spaces, panel.interval, z, energy, fields), energy
                )
                for column, (source, changed) in enumerate(sources, count - len(sources)):
                    if source.touches(placed.start, span.length):
                        loads[column] += load_rates(source, changed, motion, spaces, own, energy)
    for side, classes in enumerate(zip(*map(LitRow.in_leads, rows, lights))):
        stretch, end = deformation.stretches[-side], classes[0][0]
        if stretch.is_changed.any():
            span, placed = rows[0].stubs[side]
            way, beyond = (
                (2 * side - 1) * placed.signs[2],
                abs(end.z - side * deformation.breaks[-1]),
            )
            summed = lead_forces([InLead(*own) for own in classes], way, beyond, energy)
            motion = SpanMotion(deformation, span, placed, reach)
            total += motion.in_lead(end.plane, stretch, summed, energy)
    found, pairs = np.zeros((count, count, total.shape[1]), complex), np.triu_indices(count)
    found[pairs] = found[pairs[::-1]] = total
    return found, loads


def _check(span: Span) -> None:
    for panel in span.panels:
        interval = span.segment.tracks.intervals[panel.interval]
        if interval.slanted and interval.slanted.has_crossings:
            raise Unfollowed  # its laminates change with the walls
        if not isinstance(interval.piece.turn, Turn | None):
            raise Unfollowed
