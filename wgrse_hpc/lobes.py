"""The width of a peak."""

import numpy as np

from wgrse_hpc.units import Array


def lobe_width(along: Array, excess: Array) -> tuple[float, bool]:
    """How far `excess` stays above zero around its peak, and whether it does so to an end."""
    top, ends, cut_short = int(np.argmax(excess)), [], False
    for outwards in (slice(top, None, -1), slice(top, None)):
        below = int(np.argmax(excess[outwards] < 0))
        around = [below, below - 1]
        crossing = np.interp(0, excess[outwards][around], along[outwards][around])
        ends.append(crossing if below else along[outwards][-1])
        cut_short |= not below
    return float(ends[1] - ends[0]), cut_short
