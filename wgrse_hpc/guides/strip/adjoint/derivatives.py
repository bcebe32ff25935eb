"""The derivatives of a strip device's results.

By reciprocity a port's adjoint field is its own, and a beam's is that of the beam coming in. If a
variable changes the weak form by δa and a source's work by δℓ, then δS = -(i/2) δa(u, u'), a beam's
amplitude changes by (i/2) (δℓ(u) - δa(v, u)), and a dipole's power by Im (2 δℓ(v) - δa(v, v)).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.device.geometry import layer_count
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution, field_needs
from wgrse_hpc.guides.strip.adjoint.bias import wider_and_thicker
from wgrse_hpc.guides.strip.adjoint.deformation import Deformation, deformation
from wgrse_hpc.guides.strip.adjoint.drawing import DrawnRow, Unfollowed
from wgrse_hpc.guides.strip.adjoint.loads import Changed
from wgrse_hpc.guides.strip.adjoint.work import rates_between
from wgrse_hpc.guides.strip.light.lighting import Lighting, real_parts
from wgrse_hpc.guides.strip.light.lit_row import lit_rows
from wgrse_hpc.guides.strip.light.sources import Ball, Source
from wgrse_hpc.guides.strip.ports.choice import COINCIDENT
from wgrse_hpc.guides.variation import Outputs, Slopes, Variation
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import Array

_KINKED = 0.01  # of the largest slope, by which those to either side of a variable may differ


class _Nudge(NamedTuple):
    variable: int
    case: Case
    step: float


class StripAdjoint:
    """Without a `variation`, its two variables are a nanometre of width and one of thickness."""

    def __init__(self, case: Case, variation: Variation | None) -> None:
        self._case, self._count = case, len(variation.names) if variation else 2
        if layer_count(case.device.body) * self._count > limits.VARIED_LAYERS:
            raise WgrseError(
                f"device.layers: a strip's gradient has a limit of {limits.VARIED_LAYERS} layers, "
                "with all periods, times variables"
            )
        self._is_of_bias = variation is None
        self._nudges = [
            _Nudge(variable, *own)
            for variable in range(self._count)
            for own in (variation.nudged(variable) if variation else ())
        ]
        self._known: tuple[tuple[float, float], Deformation] | None = None

    def needs(self, energy_ev: float) -> FieldNeeds:
        return field_needs(self._case)

    def derivatives(
        self, solution: FieldSolution, outputs: Outputs, resolution: Resolution
    ) -> Slopes:
        case, basis = self._case, solution.basis
        lighting, row = basis.whole_row(resolution)
        rows = lit_rows(solution, row, case.device.body.length)
        emitters = [*_emitters(case, outputs)]
        sources = [lighting.source(own, basis.energy_ev) for _, own in emitters]
        lights = [own.of_ports_and(sources) for own in rows]
        ports, beams = len(solution.s_matrix), len(outputs.beams)
        owners = ports + np.array([number for number, _ in emitters], int)
        values = outputs.stacked(solution.s_matrix, [], [])
        for own, light in zip(rows, lights):
            if light.driven:
                reactions = own.reactions(light)
                values[ports : ports + beams, :ports] += (
                    0.5j * reactions[ports : ports + beams, :ports]
                )
                np.add.at(values[:, 0], owners[beams:], reactions.diagonal().imag[ports + beams :])
        try:
            moving = self._deformation(*basis.drawn_for)
            changed = self._changed(lighting, outputs, sources, basis.energy_ev)
            form, loads = rates_between(rows, lights, [*zip(sources, changed)], moving)
        except Unfollowed:
            return Slopes(values, np.full((*values.shape, self._count), np.nan, complex))
        slopes = np.zeros((*values.shape, form.shape[2]), complex)
        slopes[: ports + beams, :ports] = 0.5j * (loads - form)[: ports + beams, :ports]
        np.add.at(
            slopes[:, 0], owners[beams:], (2 * loads - form).diagonal().T.imag[ports + beams :]
        )
        slopes[..., ~moving.is_followed] = np.nan
        for side, lead in enumerate(map(basis.ports, solution.leads)):
            # Modes that coincide change places as soon as they part.
            gaps = np.diff(np.sort(lead.lead.n_eff[lead.involved].real))
            if not lead.arms and np.any(gaps < COINCIDENT):
                slopes[..., moving.stretches[-side].is_changed] = np.nan
        # A beam's light in a class without ports is not solved for, and would then reach them.
        mirrors, solved = rows[0].mirrors, {own.parity for own in rows}
        for lacking in {own for source in sources for own in source.parities(mirrors)} - solved:
            for axis in (axis for axis in (0, 1) if any(p[axis] != lacking[axis] for p in solved)):
                slopes[..., moving.breaks_mirror(axis, basis.energy_ev)] = np.nan
        return Slopes(values, self._by_variable(slopes))

    def _deformation(self, energy_ev: float, k: float, digits: float) -> Deformation:
        """One serves all levels and energies, unless those blunt its walls differently."""
        row = DrawnRow(self._case.device, energy_ev, k, digits)
        key = (k, digits) if row.is_blunted else (0.0, 0.0)
        if not self._known or self._known[0] != key:
            drawn = (DrawnRow(own.case.device, energy_ev, k, digits) for own in self._nudges)
            others = [*zip(drawn, (own.step for own in self._nudges))]
            self._known = (
                key,
                wider_and_thicker(row) if self._is_of_bias else deformation(row, others),
            )
        return self._known[1]

    def _changed(
        self, lighting: Lighting, outputs: Outputs, sources: Sequence[Source], energy_ev: float
    ) -> list[Changed]:
        found, device = [dict[int, tuple[Source, float]]() for _ in sources], self._case.device
        for number, (_, case, step) in enumerate(self._nudges if sources else ()):
            each = zip(found, sources, _emitters(self._case, outputs), _emitters(case, outputs))
            is_alike = case.device.left == device.left and case.device.right == device.right
            is_alike &= case.device.body.length == device.body.length
            is_alike &= case.materials == self._case.materials
            for changed, source, (_, old), (_, new) in each:
                if isinstance(source, Ball) and isinstance(new, Dipole):
                    changed[number] = Ball(new, source.radius, energy_ev), step
                elif not (is_alike and old == new):
                    changed[number] = lighting.of(case.device).source(new, energy_ev), step
        return [*found]

    def _by_variable(self, slopes: Array) -> Array:
        """From those of the nudges."""
        if self._is_of_bias:
            return slopes
        found = np.zeros((*slopes.shape[:2], self._count), complex)
        variables = np.array([own.variable for own in self._nudges], int)
        changes = np.abs(np.nan_to_num(slopes) * [own.step for own in self._nudges])
        for variable in np.unique(variables):
            own, step = (
                slopes[..., variables == variable],
                self._nudges[np.argmax(variables == variable)].step,
            )
            bend = np.abs(own[..., 0] - own[..., -1]).max(initial=0)
            size = np.abs(own).max(initial=0) + _KINKED * changes.max(initial=0) / abs(step)
            found[..., variable] = own.mean(axis=2) if bend <= _KINKED * size else np.nan
        return found


def _emitters(case: Case, outputs: Outputs) -> Iterator[tuple[int, Beam | Dipole]]:
    """Each with the number of its row under S."""
    yield from enumerate(beam for beam in case.beams if beam.name in outputs.beams)
    dipoles = (dipole for dipole in case.dipoles if dipole.name in outputs.dipoles)
    for number, dipole in enumerate(dipoles, len(outputs.beams)):
        yield from ((number, part) for part, _ in real_parts(dipole))
