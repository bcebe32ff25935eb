"""The field of a planar device on a grid in x and z."""

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.outline import outline
from wgrse_hpc.guides.planar.radiation.beam_source import BeamSource
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import HC_EV_NM, Array

_COLUMNS_AT_ONCE = 4096


def _view(case: Case, beam: Beam | None) -> tuple[tuple[float, float], tuple[float, float]]:
    """The device with a margin, and more on the side of a beam or a facet."""
    device, margin = case.device, HC_EV_NM / case.energy_ev[0]
    edges, side = outline(device).extent or (0, 0), beam.side if beam else None
    low = edges[0] - (2 if side == "below" else 0.7) * margin
    high = edges[-1] + (2 if side == "above" else 0.7) * margin
    before, after = ((1.5 if lead.edges else 3) * margin for lead in (device.left, device.right))
    return (low, high), (-before, device.body.length + after)


def _on_grid(
    solution: FieldSolution, inputs: Array, x: Array, z: Array, currents: BeamSource | None = None
) -> Array:
    states = solution.expansion.values(x)
    rank = np.argsort(z)
    rising = z[rank]
    field = np.zeros((len(x), len(z)), complex)

    def within(start: Array, end: Array) -> tuple[Array, Array]:
        slack = 1e-14 * end  # sums of lengths differ by round-off
        return np.searchsorted(rising, start - slack), np.searchsorted(rising, end + slack, "right")

    for stretch in solution.stretches(inputs, currents, lambda *span: np.less(*within(*span))):
        if isinstance(stretch, CellField):
            for element, values in stretch.solved.in_elements(stretch.traces[:, :, 0]):
                shape = element.shape
                for copy, start in enumerate(stretch.starts):
                    columns = rank[slice(*within(start + shape.start, start + shape.end))]
                    along = np.clip(z[columns] - start, shape.start, shape.end)
                    inside = (shape.lower.at(along) - 1e-9 <= x[:, None]) & (
                        x[:, None] <= shape.upper.at(along) + 1e-9
                    )
                    row, column = np.nonzero(inside)
                    if len(row):
                        field[row, columns[column]] = (
                            element.values(x[row], along[column]) @ values[: element.size, copy]
                        )
            continue
        shapes = states @ stretch.modes.field
        for copy, start in enumerate(stretch.starts):
            if stretch.side:
                columns = np.flatnonzero(z <= 0 if stretch.side == "left" else z >= start)
            else:
                columns = rank[slice(*within(start, start + stretch.part.length))]
            for first in range(0, len(columns), _COLUMNS_AT_ONCE):
                some = columns[first : first + _COLUMNS_AT_ONCE]
                amplitudes = _amplitudes(stretch, copy, z[some] - start)
                if currents:
                    amplitudes += currents.driven(stretch.modes, z[some], stretch.inside(start))[0]
                field[:, some] = shapes @ amplitudes
    return field


def _amplitudes(stretch: LayerField, copy: int, z: Array) -> Array:
    """As [mode, z]. In a lead only guided modes come in; the others would overflow there."""
    total = np.zeros((len(stretch.forward), len(z)), complex)
    for waves, distance in ((stretch.forward, z), (stretch.backward, stretch.part.length - z)):
        wave = waves[:, copy, 0]
        present = wave != 0
        if stretch.side is None:
            distance = np.maximum(distance, 0)
        phases = np.exp(1j * np.outer(stretch.modes.kappa[present], distance))
        total[present] += wave[present, None] * phases
    return total
