"""How the work of a beam's or a dipole's currents on a field changes. The field's coefficients are
held, so it moves with the mesh, while the currents stay where they are or change of their own."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy

import numpy as np

from wgrse_hpc.guides.strip.adjoint.motion import Rates, SpanMotion
from wgrse_hpc.guides.strip.light.points import Mesh, Points
from wgrse_hpc.guides.strip.light.sources import Source
from wgrse_hpc.guides.strip.reduced.panels import PanelLight
from wgrse_hpc.guides.strip.reduced.space import Space
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.units import Array

_NUDGE_NM = 1e-4  # of the mesh's fastest line; far less than its thinnest element

Changed = Mapping[int, tuple[Source, float]]  # by some variables: the source after that step


def load_rates(
    source: Source,
    changed: Changed,
    motion: SpanMotion,
    spaces: Sequence[Space],
    lights: Sequence[PanelLight],
    energy_ev: float,
) -> Array:
    """In one panel, from the light of each class there, as [column, variable]."""
    span, placed, panel = motion.span, motion.placed, lights[0].panel
    found = np.zeros((lights[0].axial.shape[2], motion.variables), complex)
    for each in zip(*(source.samples(span, panel, placed, space.full.grid) for space in spaces)):
        z, points, weights = each[0]
        plane, place = Plane(span.segment, panel.interval, z), float(placed.in_device(span, z))  # type: ignore[arg-type]
        along = np.sum([*map(_along_the_mesh, spaces, lights, each)], axis=0)
        stretch = motion.stretch_at(z, panel)
        currents = source.density(plane, points, place, placed)

        def work(
            own: Points, currents: Array, along: Array = along, weights: Array = weights
        ) -> Array:
            return np.tensordot(own.upright(along), currents * weights, ((0, 2, 3), (0, 1, 2)))

        plain = work(points, currents)
        for variable, step, mesh, advance, widening in _moved(plane, *motion.with_slopes(panel, z)):
            moved, later = points.on(mesh), place + placed.signs[2] * advance
            own = source.density(plane, moved, later, placed)
            own = own * (moved.areas / points.areas * widening**source.is_in_a_volume)
            stretched = along * np.reshape([1, 1, 1 / widening], (3, 1, 1, 1))
            found[:, variable] += (work(moved, own, stretched) - plain) / step
        refilled = dict(motion.eps_rates(panel.interval, np.full(1, z), stretch, energy_ev))
        for variable, (other, step) in changed.items():
            more = step * refilled[variable][0] if variable in refilled else 0.0
            own = other.density(plane, points, place, placed, more)
            found[:, variable] += (work(points, own) - plain) / step
    return found


def _along_the_mesh(space: Space, light: PanelLight, sample: tuple[float, Points, Array]) -> Array:
    """As [component, column, x, y]."""
    z, points = np.full(1, sample[0]), sample[1]
    fields = space.fields(light.at(z)[0][0], light.axial_at(z)[0])
    return points.along_the_mesh(fields).astype(complex)


def _moved(
    plane: Plane, rates: Rates, slopes: Rates
) -> Iterator[tuple[int, float, Mesh, float, float]]:
    """For each variable that moves it: a step, the mesh after that, how far it has advanced, and
    the factor by which lengths along z have grown."""
    mesh = Mesh(plane)
    speeds = [np.abs(part).reshape(-1, part.shape[-1]) for part in (*rates[:3], *slopes[:3])]
    fastest = np.vstack(speeds).max(axis=0)
    for variable in np.flatnonzero(fastest).tolist():
        step, moved = _NUDGE_NM / fastest[variable], copy(mesh)
        (x, y, advance), (rising, moving, widening) = (
            [step * part[0, ..., variable] for part in own[:3]] for own in (rates, slopes)
        )
        moved.x, moved.y, moved.is_sheared = (
            mesh.x + x,
            mesh.y + y,
            mesh.is_sheared or (y != y[0]).any(),
        )
        moved.rising = (mesh.rising + rising) / (1 + widening)
        moved.moving = (mesh.moving + moving) / (1 + widening)
        yield variable, step, moved, float(advance), 1 + float(widening)
