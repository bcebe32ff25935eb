"""What one level of a strip device aims for: how fine its meshes are, and how good its fit."""

import math
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.geometry import Device, layer_count
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.units import Array, wavenumber

_DIGITS_PER_LEVEL = 0.7  # fewer than in a line's basis, since here each digit doubles the order
# The fit knows its own error in S, so that need only leave room for the difference of two levels.
# These are its shares of 10^-first_digits, which is a third of the tolerance, on the first two.
_SHARES, _SHARE_PER_LEVEL = (1.5, 2.25), 0.4
_SHARES_OF_A_SWEPT_GRATING = 1.2, 1.8  # whose levels differ the most, at the edges of its band
# Radiation that no other port's light meets may yet be met by what a space elsewhere has lost.
_UNMET = 0.05
_SHARE_OF_A_CLASS = 0.5  # of a dipole's error, to which up to four add
_ROUGHEST = 1e-4  # the error down to which single precision serves
_PANEL_ROUND_OFF, _FEWEST_PANELS = 5e-7, 100  # in single precision; a few graded ones count as many
_WIDTH_PER_ENERGY = 0.045  # relative; of an interval in which one more energy is fitted
_NARROW = 0.015  # relative; within so much, one energy serves a search for resonances
_SHARP_FEATURE = 0.01  # a second difference of |S| from point to point
_CORNERS = 10  # of steps, that a device has about; each adds its own error
_GRATING_LAYERS = 20
_SLOWING_LAYERS = 330  # of a grating, beyond which its steps add more error than its length does


class Targets(NamedTuple):
    level: int
    energies: tuple[float, ...]  # at which the spaces are fitted
    digits: float  # of S
    mesh_digits: float  # of n_eff
    error: float  # of S, that the fit may leave
    unmet: float  # see `Tally`
    reach_nm: float  # how far light travels along the device
    is_excited_inside: bool  # as resonances must be, which the ports need not light
    # Whether the fit may use single precision and low degrees along z, as the first level only
    # prepares the way for one that does not.
    is_rough: bool
    is_swept: bool  # whether the spaces must serve more energies or lengths than they are fitted to
    is_grating: bool
    caution: float = 1.0  # a factor on the estimate

    @property
    def accuracy(self) -> float:
        return 10**-self.digits

    @property
    def is_for_s(self) -> bool:
        """Whether S alone is wanted, and no field."""
        return self.unmet < 1

    def round_off_share(self, panels: int) -> float:
        """Of its error, that so many panels add in single precision. The fit's tests see it."""
        return (panels + _FEWEST_PANELS) * _PANEL_ROUND_OFF / self.error


def targets_of(
    device: Device, low: float, high: float, resolution: Resolution, needs: FieldNeeds
) -> Targets:
    """For all energies from `low` to `high`."""
    first, level = resolution
    # Like S, a beam's amplitude and a dipole's power are stationary.
    digits, only_s = first + _DIGITS_PER_LEVEL * level, needs._replace(beams=()) == FieldNeeds()
    is_stationary = (
        needs._replace(beams=(), dipoles=(), radiation=False, beam_pairs=False) == FieldNeeds()
    )
    # An error of n_eff piles up in S, but not in a resonance's energy.
    piling = 1 + wavenumber(high) * device.body.length / 4
    layers = layer_count(device.body)
    slowing = 1 if needs.inside else max(layers / _SLOWING_LAYERS, 1)
    is_grating = layers >= _GRATING_LAYERS
    # The next level's test sees this mesh's error as well as the fit's, so the phase gets only half
    # its share. But a grating's steps need new functions on each mesh in any case.
    phases = 0 if needs.inside else piling * (1 if is_grating else 2)
    error = 10**-digits * (piling if needs.inside else 1)
    if is_stationary:
        shares = _SHARES_OF_A_SWEPT_GRATING if high > low and is_grating else _SHARES
        error = 10**-first * shares[min(level, 1)] * _SHARE_PER_LEVEL ** max(level - 1, 0)
        error *= _SHARE_OF_A_CLASS if needs.dipoles else 1
    return Targets(
        level=level,
        energies=_fitted_energies(low, high, digits, level, needs.inside),
        digits=digits,
        mesh_digits=digits + math.log10(_CORNERS + phases) + math.log10(slowing),
        error=error,
        unmet=_UNMET if only_s else 1.0,
        reach_nm=max(device.body.length, needs.length_nm) + 10 / wavenumber(high),
        is_excited_inside=needs.inside,
        is_rough=not level and error > _ROUGHEST and not needs.dipoles,
        is_swept=high > low,
        is_grating=is_grating,
    )


def sharpest_point(values: Array) -> int | None:
    """Of a sweep or a scan, [point, ...], if it has a sharp feature. Light dwells the longest
    there, and so magnifies every error the most."""
    if len(values) < 3:
        return None
    bends = np.abs(np.diff(np.abs(values), 2, axis=0)).reshape(len(values) - 2, -1).max(axis=1)
    return 1 + int(bends.argmax()) if bends.max() > _SHARP_FEATURE else None


def _fitted_energies(
    low: float, high: float, digits: float, level: int, inside: bool
) -> tuple[float, ...]:
    """Chebyshev's points, from the middle outwards. Every other level has the ends instead, and
    some between those points, where the last one's errors are the greatest."""
    if high <= low * (1 + (_NARROW if inside else 1e-9)):
        return ((low + high) / 2,)
    count = 1 + math.ceil(math.log(high / low) / _WIDTH_PER_ENERGY * math.sqrt(digits / 4.2))
    angles = np.linspace(0, count, max(count - 1, 2)) if level % 2 else np.arange(count) + 0.5
    places = sorted(np.cos(np.pi * angles / count).round(12).tolist(), key=abs)
    return tuple((high + low) / 2 + (high - low) / 2 * place for place in places)
