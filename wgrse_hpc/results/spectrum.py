"""The result of a sweep."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.results import delay
from wgrse_hpc.units import HC_EV_NM, THZ_PER_EV, Array

SIDES = ("left", "right")


class Rows(NamedTuple):
    """Finished points, and where they go in the sweep."""

    at: Array
    S: Array
    n_eff: Array
    error: Array
    basis_size: Array
    order: Array
    direct: Array


def columns(modes: int) -> dict[str, tuple[tuple[int, ...], Any]]:
    """For each array with a row per point: the shape of a row, and what an unfinished row holds."""
    return {
        "S": ((2 * modes, 2 * modes), np.complex128(complex(np.nan, np.nan))),
        "n_eff": ((2, modes), np.float64(np.nan)),
        "error": ((), np.float64(np.nan)),
        "basis_size": ((), np.int32(0)),
        "order": ((), np.int32(0)),
        "direct": ((), np.int8(0)),
        "done": ((), np.int8(0)),
    }


def blank(count: int, modes: int) -> dict[str, Array]:
    return {name: np.full((count, *shape), fill) for name, (shape, fill) in columns(modes).items()}


@dataclass(eq=False, repr=False)
class Spectrum:
    """The arrays are those of the result file. Modes are numbered from 1."""

    energy_ev: Array  # [point], as are all arrays without a shape here
    S: Array  # [point, out, in]
    n_eff: Array  # [point, side, mode]
    error: Array
    basis_size: Array
    order: Array
    direct: Array
    done: Array
    case_data: dict[str, Any]
    info: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.done, self.direct = self.done.astype(bool), self.direct.astype(bool)

    def __repr__(self) -> str:
        done = "" if self.done.all() else f" (only {self.done.sum()} done)"
        return (
            f"<Spectrum of {len(self.done)} points{done}, with up to {self.modes} modes in a lead>"
        )

    @cached_property
    def case(self) -> Case:
        return Case(self.case_data)

    @property
    def modes(self) -> int:
        return self.n_eff.shape[2]

    @property
    def wavelength_nm(self) -> Array:
        return HC_EV_NM / self.energy_ev

    @property
    def frequency_thz(self) -> Array:
        return THZ_PER_EV * self.energy_ev

    def port(self, mode: int, side: str = "left") -> int:
        """The index in S of a lead's mode."""
        if side not in SIDES:
            raise WgrseError(f"side = {side!r}: should be 'left' or 'right'")
        if not isinstance(mode, int | np.integer) or not 1 <= mode <= self.modes:
            raise WgrseError(f"mode = {mode!r}: the leads guide modes 1 to {self.modes}")
        return SIDES.index(side) * self.modes + mode - 1

    def transmission(self, mode: int = 1, into: int | None = None, side: str = "left") -> Array:
        """The power fraction from `mode`, coming from `side`, `into` one mode or by default all."""
        return self._power(self.port(mode, side), into, SIDES[side == "left"])

    def reflection(self, mode: int = 1, into: int | None = None, side: str = "left") -> Array:
        return self._power(self.port(mode, side), into, side)

    def loss(self, mode: int = 1, side: str = "left") -> Array:
        """The power fraction that leaves in no guided mode."""
        return 1 - self.transmission(mode, None, side) - self.reflection(mode, None, side)

    def group_delay_fs(
        self, mode: int = 1, into: int = 1, side: str = "left", *, reflected: bool = False
    ) -> Array:
        """Of the transmission or the reflection. It warns if the points are too far apart."""
        return self._followed_phase(mode, into, side, reflected).delay_fs(self.energy_ev)

    def dispersion_ps_per_nm(
        self, mode: int = 1, into: int = 1, side: str = "left", *, reflected: bool = False
    ) -> Array:
        """The slope of that group delay against wavelength."""
        phase = self._followed_phase(mode, into, side, reflected)
        return phase.dispersion_ps_per_nm(self.energy_ev)

    def _followed_phase(self, mode: int, into: int, side: str, reflected: bool) -> delay.Phase:
        phase = phase_of(self, mode, into, side, reflected)
        if not phase.followed:
            warnings.warn(delay.UNFOLLOWED, AccuracyWarning, stacklevel=3)
        return phase

    def _power(self, source: int, into: int | None, side: str) -> Array:
        if into is not None:
            return np.abs(self.S[:, self.port(into, side), source]) ** 2
        first = self.port(1, side)
        total = np.nansum(np.abs(self.S[:, first : first + self.modes, source]) ** 2, axis=1)
        return np.where(np.isnan(self.S[:, source, source]), np.nan, total)


def phase_of(spectrum: Spectrum, mode: int, into: int, side: str, reflected: bool) -> delay.Phase:
    source = spectrum.port(mode, side)
    target = spectrum.port(into, side if reflected else SIDES[side == "left"])
    return delay.follow(
        spectrum.energy_ev,
        spectrum.S[:, target, source],
        spectrum.error,
        spectrum.n_eff[:, SIDES.index(side), mode - 1],
        spectrum.case.device.body.length,
        reflected,
    )
