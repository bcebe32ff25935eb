"""A section's modes, for a kind of guide that has no exact equation to set beside them."""

from collections.abc import Callable
from typing import NamedTuple

from wgrse_hpc.guides.mode_shapes import ModeShapes
from wgrse_hpc.units import Array


class ModeTable(NamedTuple):
    """The ports come first. Each array is [mode]."""

    n_eff: Array
    error: Array  # estimated
    imag_error: Array  # likewise of Im n_eff alone
    group_index: Array
    te_fraction: Array
    effective_area_um2: Array
    is_port: Array
    unknowns: int  # in the largest symmetry class
    method: str
    shapes: ModeShapes
    at: Callable[[float], Array]  # their n_eff at a nearby energy, smooth but less exact; or NaN
