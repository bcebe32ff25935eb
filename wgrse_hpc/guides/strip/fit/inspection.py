"""Tests the light in one span: the error that it leaves in S, and what would mend that."""

from collections.abc import Mapping, Sequence

import numpy as np

from wgrse_hpc.guides.strip.fit import snapshots
from wgrse_hpc.guides.strip.fit.columns import Columns
from wgrse_hpc.guides.strip.fit.corrections import Corrector
from wgrse_hpc.guides.strip.fit.estimate import AT_JOINTS, Errors, Tally
from wgrse_hpc.guides.strip.fit.residuals import End, ExcitedSpan
from wgrse_hpc.guides.strip.fit.sample import SpanEnd
from wgrse_hpc.guides.strip.reduced.space import Space, modes_of
from wgrse_hpc.guides.strip.section.grid import Fields, dots, mapped, transposed
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.guides.strip.segments.parts import Span
from wgrse_hpc.guides.strip.segments.segment import PlacedGrid
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.units import Array

_MOST_IN_STEP, _FAINT_MODE = 3, 0.02  # guided modes; and the least power of one, of the strongest's
_LEADING = 40  # functions, which hold those modes well enough
# What a joint's fields count for, as light over so many lengths 1/k. Two spaces must hold them far
# better than the light inside, since their errors there do not average out.
_JOINT_E, _JOINT_H = 16.0, 8.0
_SMOOTH_H = 10.0  # times k; finer eddies of that H are the residual's own
_WEAK_CORRECTION = 1 / 30  # of an error that is negligible; many such may yet add up


def inspected(
    excited: ExcitedSpan,
    columns: Columns,
    ends: Sequence[Mapping[SpanEnd, End]],
    spans: Sequence[Span],
    corrector: Corrector,
    tally: Tally,
    negligible: float,
) -> tuple[Errors, snapshots.Snapshots]:
    """Args:
    ends: at each of its own, those of the `spans` that the columns have beside it.
    tally: an empty one, for its columns.
    negligible: an error of S.
    """
    space, span = excited.space, excited.span
    loads, offered = excited.loads(columns.inside), [snapshots.nothing(space)]
    for end, beside in enumerate(ends):
        grids, fluxes, beyond = span.plane(end).grids(space.full.parity), [], []
        for (number, at), theirs in beside.items():
            if spans[number].segment is not span.segment:
                theirs = _carried(theirs, spans[number].plane(at).grids(space.full.parity), grids)
                beyond.append(theirs)
            fluxes.append(theirs.flux.flat)
        # The mean of its own H and its neighbour's stands for the true one.
        jump = space.full.grid.fields((sum(fluxes) - loads[-end]) / 2)
        loads[-end] += space.full.harmonics.balanced(jump).flat
        if beyond:
            theirs = End(
                *(
                    Fields(*(np.sum(terms, axis=0) for terms in zip(*parts)))
                    for parts in zip(*beyond)
                )
            )
            grids = span.open_plane(end).grids(space.full.parity)
            offered.append(
                _at_joint(space, grids, excited.end(end, columns.at_joints[end]), theirs, tally)
            )
    guided = _guided_wavenumbers(excited, columns.inside, corrector.light_lines[0])
    found = [snapshots.nothing(space)]
    for correction in corrector.corrections(loads, guided, negligible):
        weight = tally.add(correction.kind, correction.reactions, correction.energies)
        if correction.fields:
            rows = space.full.harmonics.of(correction.fields, correction.beta)
            found.append(snapshots.by_cost(space, rows, weight * correction.shares))
    least = _WEAK_CORRECTION * negligible
    corrections = snapshots.lacking_most(space, snapshots.stacked(found), least)[0]
    # What the space has of the light is worth no more than what it lacks.
    worth = np.single(tally.weight**0.5)
    used = excited.energy(columns.every * worth)
    offered = [Parts(*(part * worth for part in rows)) for rows in offered]
    return tally.errors, snapshots.Snapshots(corrections, snapshots.stacked(offered), used)


def _carried(end: End, source: PlacedGrid, target: PlacedGrid) -> End:
    field = mapped(*target.maps_from(source), end.field)
    return End(field, mapped(*transposed(source.maps_from(target)), end.flux))


def _at_joint(space: Space, grids: PlacedGrid, ours: End, theirs: End, tally: Tally) -> Parts:
    """Where another space begins, E itself jumps. That costs S the reaction of each side's H on the
    other's E, which would cancel if both were continuous; half of it is counted on each side.

    Returns:
        The E and the H on the joint, which both spaces should hold.
    """
    harmonics, k = space.full.harmonics, space.full.k
    reactions = dots(ours.flux[:2], theirs.field[:2]) + dots(theirs.flux[:2], ours.field[:2])
    electric = harmonics.transverse(theirs.field)
    jump = harmonics.on_a_face(electric) - harmonics.on_a_face(harmonics.transverse(ours.field))
    tally.add(AT_JOINTS, (reactions + reactions.T) / 4, jump.conj() @ jump.T)
    mean = grids.scaled(Fields(*map(np.subtract, ours.flux, theirs.flux)), -1).times(0.5 / k)
    gradient, eddies = harmonics.transverse(grids.scaled(grids.placed.field_of(mean), -1))
    magnetic = gradient, eddies / (1 + (harmonics.steepness.solenoidal / (_SMOOTH_H * k)) ** 2)
    both = (electric, _JOINT_E), (magnetic, _JOINT_H)
    return snapshots.stacked(
        Parts(*(part * (weight / k) ** 0.5 for part in rows)) for rows, weight in both
    )


def _guided_wavenumbers(excited: ExcitedSpan, mixing: Array, light_line: float) -> Array:
    """Of the modes of the span's straight guide that carry most of its light."""
    leading = np.argsort(-excited.space.importance)[:_LEADING]
    mass, _, stiffness, *_ = excited.space.straight(excited.span.middle, excited.energy_ev)
    pencil = (matrix[0][np.ix_(leading, leading)].astype(complex) for matrix in (stiffness, mass))
    kappa, _, duals = modes_of(Pencil(*pencil), excited.space.full.k)
    is_guided = (np.abs(kappa.imag) < 0.05 * kappa.real) & (kappa.real > light_line)
    fields = np.hstack([light.coefficients[0, leading] @ mixing for light in excited.lights])
    powers = np.sum(np.abs(duals[:, is_guided].T @ fields) ** 2, axis=1) * kappa.real[is_guided]
    rank = np.argsort(-powers)[:_MOST_IN_STEP]
    return kappa.real[is_guided][rank[powers[rank] > _FAINT_MODE * powers.max(initial=0)]]
