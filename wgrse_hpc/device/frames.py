"""How one chain of a layout with pins lies in the chip."""

from typing import NamedTuple

from wgrse_hpc.device.forks import Fork
from wgrse_hpc.device.turns import Turn


class Frame(NamedTuple):
    """Its `turns` or its `forks` follow each other from z = 0, each with its end."""

    heading: float = 0.0  # of its left lead, in radians from the layout's x
    turns: tuple[tuple[Turn, float], ...] = ()
    forks: tuple[tuple[Fork | None, float], ...] = ()
    side_faces: tuple[int, ...] = ()  # through which arms leave: 0 is the lower, -1 the upper


STRAIGHT = Frame()
