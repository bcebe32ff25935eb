"""The field of a solved device, at some points across the guide and some places along it."""

from typing import Protocol

import numpy as np

from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField, Source
from wgrse_hpc.units import Array

_COLUMNS_AT_ONCE = 4096  # bounds the temporary arrays


class Sampler(Protocol):
    """A kind of guide's functions, at fixed points across it."""

    points: int

    def of_modes(self, layer: LayerField) -> tuple[Array, Array | None]:
        """The field for a unit of each mode's amplitude, [point, mode]; and that for a unit of
        the amplitude's slope, if any component depends on it."""

    def in_cell(self, cell: CellField, z: Array) -> Array:
        """Of its one copy and first input, at z from its start, as [point, z]."""


def on_grid(
    solution: FieldSolution, inputs: Array, sampler: Sampler, z: Array, source: Source | None = None
) -> Array:
    """As [point, z], for the ports' amplitudes `inputs`, [port, 1]. Parts that hold no z of the
    grid are never worked out, so a close view of a long grating is cheap."""
    rank = np.argsort(z)
    rising, field = z[rank], np.zeros((sampler.points, len(z)), complex)

    def within(start: Array, end: Array) -> tuple[Array, Array]:
        slack = 1e-14 * end  # sums of lengths differ by round-off
        return np.searchsorted(rising, start - slack), np.searchsorted(rising, end + slack, "right")

    for part in solution.parts(inputs, source, lambda *span: np.less(*within(*span))):
        if isinstance(part, LayerField):
            of_amplitude, of_slope = sampler.of_modes(part)
        for copy, start in enumerate(part.starts):
            own = part.copies([copy])
            columns = rank[slice(*within(start, start + part.part.length))]
            if isinstance(own, CellField):
                field[:, columns] = sampler.in_cell(own, z[columns] - start)
                continue
            if own.side:
                columns = np.flatnonzero(z <= 0 if own.side == "left" else z >= start)
            for first in range(0, len(columns), _COLUMNS_AT_ONCE):
                some = columns[first : first + _COLUMNS_AT_ONCE]
                u, slope = own.amplitudes(z[some] - start, source)
                field[:, some] = of_amplitude @ u[:, :, 0, 0]
                if of_slope is not None:
                    field[:, some] += of_slope @ slope[:, :, 0, 0]
    return field
