"""The currents k0² Δε E of some light, gathered on a few nodes across the guide."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.guides.strip.light.background import core_nodes
from wgrse_hpc.guides.strip.light.lighting import Lighting
from wgrse_hpc.guides.strip.light.lit_row import LitRow, RowLight
from wgrse_hpc.guides.strip.light.points import Contrast, is_still
from wgrse_hpc.guides.strip.light.sources import Ball
from wgrse_hpc.guides.strip.reduced.space import Space
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.units import Array

# From z to some waves and their slopes, each [kind, z], and the square of their wavenumber [z].
Along = Callable[[Array], tuple[Array, Array, Array]]


class Currents:
    """All are [axis, column, x, y]."""

    def __init__(
        self,
        lighting: Lighting,
        energy_ev: float,
        lights: Sequence[tuple[LitRow, RowLight]],
        dipole: Dipole | None,
    ) -> None:
        ball = dipole and lighting.source(dipole, energy_ev)
        own = ball.currents() if isinstance(ball, Ball) else None
        self._nodes = core_nodes(lighting.device, energy_ev, own[:2] if own else ((), ()))
        self._lights, self.columns, self._energy = lights, lights[0][1].inputs.shape[1], energy_ev
        self._of_functions = cache(self._of_functions_in)
        self.x, self.y = (nodes.places for nodes in self._nodes)
        # All classes have the same Gauss points.
        each = ([*map(np.concatenate, zip(*self._in_spans(*light)))] for light in lights)
        self._z, self._body = next(each)
        self._body = sum((currents for _, currents in each), self._body)
        self._leads = [lead for light in lights for lead in self._in_leads(*light)]
        if own:
            x, y = (nodes.weights(places) for nodes, places in zip(self._nodes, own[:2]))
            self._z = np.append(self._z, own[2])
            self._body = np.vstack([self._body, (x.T @ own[3] @ y)[:, :, None]])
        self.length_nm, self.width_nm = (
            float(np.ptp(self._z)),
            float(np.hypot(np.ptp(self.x), np.ptp(self.y)) / 2),
        )
        self._places = np.append(self._z, [z for z, *_ in self._leads])

    def wavenumbers(self, undamped: float) -> Array:
        """Of the leads' modes whose loss is below that share."""
        kappa = np.concatenate([kappa for _, _, kappa, _, _ in self._leads])
        return kappa.real[np.abs(kappa.imag) < undamped * kappa.real]

    def along_z(self, along: Along) -> Array:
        """Their integrals with those waves, [kind, axis, column, x, y]."""
        waves, slopes, squares = along(self._places)
        found = np.tensordot(waves[:, : len(self._z)], self._body, 1)
        for at, (_, way, kappa, amplitudes, shapes) in enumerate(self._leads, len(self._z)):
            # ∫ exp(iκs) u ds, from the row's end outwards
            integrals = (1j * kappa * waves[:, at, None] - way * slopes[:, at, None]) / (
                kappa**2 - squares[at]
            )
            found += np.tensordot(integrals[:, None] * amplitudes.T, shapes, 1).swapaxes(1, 2)
        return found

    def absorbed(self) -> Array:
        """k0² ∫ Im ε |E|², as [column]. The classes do not interfere in it."""
        total = np.zeros(self.columns)
        for row, light in self._lights:
            for span, _, lights in row.in_spans(light):
                space = row.solver.spaces.spaces[span.segment]
                for own in lights:
                    z, lengths = own.panel.nodes
                    for at, length, e, axial in zip(z, lengths, own.at(z)[0], own.axial):
                        plane = Plane(span.segment, own.panel.interval, at)
                        lossy = Contrast(plane, space.full.grid, self._energy, of_loss=True)
                        field = lossy.points.field(space.fields(e, axial))
                        each = np.sum(field.conj() * lossy.currents(field), axis=(0, 2, 3)).real
                        total += length * each.reshape(-1, self.columns).sum(axis=0)
        return total

    def _in_spans(self, row: LitRow, light: RowLight) -> Iterator[tuple[Array, Array]]:
        """Gauss points z, and the currents there with their weights."""
        for span, copies, lights in row.in_spans(light):
            space = row.solver.spaces.spaces[span.segment]
            for own in lights:
                (z, lengths), interval = own.panel.nodes, own.panel.interval
                field = own.at(z)[0]
                if is_still(span.segment, interval):
                    amounts = np.concatenate([field, own.axial], axis=1)
                    values = np.tensordot(amounts, self._of_functions(space, interval), (1, 0))
                else:
                    planes = (Plane(span.segment, interval, at) for at in z)
                    values = np.array(
                        [self._of(space, *at) for at in zip(planes, field, own.axial)]
                    )
                values = values.reshape(len(z), len(copies), -1, *values.shape[2:]).swapaxes(2, 3)
                for copy, placed in enumerate(copies):
                    factors = np.outer(lengths, placed.signs)[..., None, None, None]
                    yield placed.in_device(span, z), factors * values[:, copy]

    def _in_leads(
        self, row: LitRow, light: RowLight
    ) -> Iterator[tuple[float, int, Array, Array, Array]]:
        """Each lead's z and its way out; and its waves' κ outwards, amplitudes and currents."""
        for way, (end, coming, leaving) in zip((-1, 1), row.in_leads(light)):
            kappa, fields, _ = end.modes
            used = np.flatnonzero(np.abs(coming).max(axis=1, initial=0) > 1e-9)
            kappa, fields = np.append(kappa, -kappa[used]), np.hstack([fields, fields[:, used]])
            axial = end.space.straight(end.plane, self._energy).axial[0, : end.space.order].T
            amounts = np.vstack([fields, 1j * way * kappa * (axial @ fields)])
            shapes = np.tensordot(
                amounts, self._of_functions(end.space, end.plane.interval), (0, 0)
            )
            yield end.z, way, kappa, np.vstack([leaving, coming[used]]), shapes

    def _of_functions_in(self, space: Space, interval: int) -> Array:
        units = np.eye(space.order + space.gradients)
        plane = Plane(
            space.full.segment, interval, space.full.segment.tracks.intervals[interval].middle
        )
        return self._of(space, plane, units[: space.order], units[space.order :])

    def _of(self, space: Space, plane: Plane, transverse: Array, axial: Array) -> Array:
        """As [column, axis, x, y]."""
        contrast = Contrast(plane, space.full.grid, self._energy)
        field = contrast.points.field(space.fields(transverse, axial))
        return contrast.points.to_nodes(contrast.currents(field), self._nodes).swapaxes(0, 1)
