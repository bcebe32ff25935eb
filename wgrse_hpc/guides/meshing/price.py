"""How many elements a cell is expected to have."""

import math

from wgrse_hpc.device.cells import Cell, Raster, is_curved
from wgrse_hpc.device.geometry import Device
from wgrse_hpc.device.outline import outline
from wgrse_hpc.guides.meshing.line import Mesher
from wgrse_hpc.guides.resolution import Resolution


def element_count(device: Device, mesher: Mesher, cell: Cell, resolution: Resolution) -> float:
    """Without meshing it: for its pieces, its size in wavelengths, its corners and its pixels."""
    k, (low, high) = mesher.steepest, outline(device).extent or (0, 0)
    cell, corners = mesher.walled(cell)
    pieces = sum(
        sum(1 + 3 * is_curved(c) for c in piece.curves if c.size) + 2 for piece in cell.slices
    )
    count = pieces + (1 + k * cell.length / 9) * (2 + k * (high - low) / 11)
    bends = [min(point.bend, 1) for point in corners if point.bend]
    each = (5, 2.0) if mesher.tm else (1, 4.0)
    count += sum(
        each[0] * max(resolution.digits + 2 * math.log10(bend) - each[1], 0) for bend in bends
    )
    for raster in (medium for medium in cell.media if isinstance(medium, Raster)):
        spacing = mesher.pixel_spacing(raster, resolution)
        count += raster.fractions.size * (raster.pixel / (8 * spacing)) ** 2
    return count
