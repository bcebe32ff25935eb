"""The limits, by their former name."""

from wgrse_hpc.limits import *  # noqa: F403
