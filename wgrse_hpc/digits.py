"""Numbers as they are printed: with the digits that their estimated errors support."""

import math
from typing import Any

import numpy as np

from wgrse_hpc.units import Array

_ROUND_OFF = 1e-13  # of an entry of S, where there is no estimate


def power_error(power: Array | float, amplitude_error: Array | float, ports: int = 1) -> Any:
    """Of the sum of |S|² over so many ports, if each entry may be off by `amplitude_error`."""
    spread = np.fmax(amplitude_error, _ROUND_OFF) * ports**0.5
    return spread * (2 * np.sqrt(np.abs(power)) + spread)


def rounded(value: float, error: float, most: int = 5) -> str:
    """Down to the place of the error's first digit, and with at `most` so many digits."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.{most}g}"
    decimals = -math.floor(math.log10(error))
    digits = decimals + 1 + math.floor(math.log10(abs(value))) if value else 0
    if digits > most:
        return f"{value:.{most}g}"
    value = round(value, decimals) + 0.0  # not -0
    if 0 < abs(value) < 1e-4:
        return f"{value:.{max(digits - 1, 0)}e}"
    return f"{value:.{max(decimals, 0)}f}"


def ceiling(value: float) -> str:
    """Rounded up to one digit."""
    if not 0 < value < math.inf:
        return f"{value:g}"
    unit = 10.0 ** math.floor(math.log10(value))
    return f"{math.ceil(value / unit - 1e-9) * unit:.1g}"


def or_below(value: float, error: float, most: int = 5) -> str:
    """For a size such as a power, which may be lost in its error."""
    if abs(value) <= error:
        return f"below {ceiling(max(value, 0) + error)}"
    return rounded(value, error, most)


def decibels(power: float, error: float) -> str:
    """Such as "-3.84 ± 0.05 dB"."""
    if power <= 2 * error:
        return f"below {math.ceil(10 * math.log10(max(power, 0) + error))} dB"
    spread = max(10 * math.log10(power / (power - error)), 1e-4)  # more digits mean nothing in dB
    return f"{rounded(10 * math.log10(power), spread, 7)} ± {ceiling(spread)} dB"
