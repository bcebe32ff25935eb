"""A section's modes, where there is no exact equation to set beside them."""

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
    te_fraction: Array | None  # in a strip
    effective_area_um2: Array | None
    is_port: Array
    unknowns: int  # in the largest symmetry class
    method: str
    shapes: ModeShapes
    at: Callable[[float], Array]  # their n_eff at a nearby energy, smooth but less exact; or NaN
    mismatch_db: Array | None = None  # in a bend: the loss at a junction with the straight guide
    numbers: Array | None = None  # and that of the straight mode which each continues, from 0
    left_out: tuple[int, ...] = ()  # the numbers of the others
