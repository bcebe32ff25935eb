"""LAPACK's routines only return a flag if they fail, and leave their arguments as the answer."""

from typing import Any

from wgrse_hpc.errors import WgrseError


def checked(reply: tuple[Any, ...]) -> tuple[Any, ...]:
    """What a routine of `scipy.linalg.lapack` has returned, without its last entry, `info`."""
    *results, info = reply
    if info < 0:
        raise ValueError(f"LAPACK was given a wrong argument, number {-info}")
    if info:
        raise WgrseError(
            "a matrix is exactly singular, as it can be at a cut-off or on a lossless resonance; "
            "move the wavelength a little"
        )
    return (*results,)
