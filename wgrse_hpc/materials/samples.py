"""Turns the values read from a file into rows of n and k by rising wavelength."""

import warnings
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.errors import WgrseError

_SEAM = 0.05  # by which neighbouring rows at one wavelength may differ, as a share of max(1, value)


class Sample(NamedTuple):
    wavelength_nm: float
    value: float
    line: int


Parts = dict[str, Any]  # rows under "n", "k", "eps1" or "eps2", or else a "formula" for n
IMAGINARY_PARTS = ("k", "eps2")


def as_parts(found: dict[str, list[Sample]]) -> Parts:
    """`found` holds each part's samples in the file's order."""
    for sample in found.get("n", []):
        if sample.value < 0:
            raise WgrseError(
                f"line {sample.line}: n = {sample.value:g} is negative; "
                'if this is permittivity, write quantity = "eps" beside file'
            )
    return {part: _distinct(part, samples) for part, samples in found.items() if samples}


def as_table(parts: Parts) -> dict[str, Any]:
    """Rows under "n", or else a "formula"; and rows under "k"."""
    if parts and set(parts) <= set(IMAGINARY_PARTS):
        raise WgrseError(
            f"it holds only {' and '.join(parts)}; name the file of the real part, and give this "
            "one as k_file (--k-file)"
        )
    is_index = "n" in parts or "formula" in parts
    real, imaginary = (parts.get(p, []) for p in (("n", "k") if is_index else ("eps1", "eps2")))
    if len(real) < 2 and "formula" not in parts:
        raise WgrseError("expected at least two rows of wavelength or energy, n and k")
    if not imaginary and set(IMAGINARY_PARTS) & set(parts):
        raise WgrseError("it mixes index and permittivity")
    if "formula" in parts:
        return {"formula": parts["formula"], "k": imaginary}
    if imaginary and max(real[0][0], imaginary[0][0]) >= min(real[-1][0], imaginary[-1][0]):
        raise WgrseError("the real and the imaginary part share no range of wavelengths")
    return {"n": real, "k": imaginary} if is_index else _from_permittivity(real, imaginary)


def _distinct(part: str, samples: list[Sample]) -> list[list[float]]:
    """Neighbours at one wavelength come from rounding, or from a seam between two measurements."""
    values: dict[float, float] = {}
    seams = []
    for wavelength, group in groupby(samples, lambda sample: sample.wavelength_nm):
        same = list(group)
        low, high = min(s.value for s in same), max(s.value for s in same)
        mean = (low + high) / 2
        if high > low:
            seams.append(same[-1].line)
        too_many = high > low and len(seams) > max(2, len(samples) // 3)
        far_apart = high - low > _SEAM * max(1, abs(mean))
        if too_many or far_apart or values.setdefault(wavelength, mean) != mean:
            raise WgrseError(
                f"line {same[-1].line} gives a second {part} for {wavelength:g} nm; keep one"
            )
    _check_one_pass(samples, len(values))
    if seams:
        warnings.warn(
            f"line {seams[0]} of a material's table repeats a wavelength with another {part}; "
            "the mean is used",
            stacklevel=2,
        )
    return [[*row] for row in sorted(values.items())]


def _check_one_pass(samples: list[Sample], distinct: int) -> None:
    """Two runs over the same range are two data sets, which sorting would interleave."""
    wavelengths = np.array([sample.wavelength_nm for sample in samples])
    steps = np.diff(wavelengths)
    if distinct < 6 or distinct <= len(samples) / 2:
        return
    back = np.flatnonzero(steps * np.sign(np.median(steps)) < 0)
    runs = np.split(wavelengths, back + 1)
    if min(map(len, runs)) < 3:
        return  # rows in no order
    for index, before, after in zip(back, runs, runs[1:]):
        shared = min(before.max(), after.max()) - max(before.min(), after.min())
        if shared > 0.5 * min(np.ptp(before), np.ptp(after)):
            raise WgrseError(
                f"line {samples[index + 1].line} starts again over the same wavelengths; "
                "keep one data set, or label each"
            )


def _from_permittivity(real: list[list[float]], imaginary: list[list[float]]) -> dict[str, Any]:
    first = np.array(real).T
    second = np.array(imaginary).T if imaginary else first * [[1], [0]]
    axis = np.union1d(first[0], second[0])
    axis = axis[
        (axis >= max(first[0, 0], second[0, 0])) & (axis <= min(first[0, -1], second[0, -1]))
    ]
    index = np.sqrt(np.interp(axis, *first) + 1j * np.interp(axis, *second))
    # Noise about Im eps = 0 in a metal must not flip k from row to row.
    sign = -1 if second[1].sum() < 0 else 1
    index = np.where(index.real + sign * index.imag < 0, -index, index)
    return {"n": np.c_[axis, index.real].tolist(), "k": np.c_[axis, index.imag].tolist()}
