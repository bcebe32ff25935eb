"""How finely one level meshes a strip device, and how well it fits its reduced spaces."""

import math
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.geometry import Device, layer_count
from wgrse_hpc.device.outline import outline
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.units import wavenumber

_DIGITS_PER_LEVEL = 0.7  # fewer than in a line's basis, since here each digit doubles the order
_SNAPSHOT_DIGITS_PER_DIGIT = 1.4  # many weak functions are left out, and their energies add up
# Digits of the snapshots, in a short device. It may scatter much, and they cost less than a level.
_MORE_AT_STEPS, _MORE_AT_TIPS = 0.4, 1.0
_FEWER_WITH_CELLS = 0.55  # digits of the snapshots; but not at steps of layers
# The errors of many joints add up too, and slow light at a band's edge magnifies them.
_MANY_JOINTS, _DIGITS_PER_DECADE_OF_JOINTS, _MOST_FOR_JOINTS = 1000, 3.3, 2.2
_WIDTH_PER_ENERGY = 0.1  # relative; of an interval for which one more energy's snapshots are taken
_NARROW = 0.015  # relative; within so much, one energy serves a search for resonances


class Aim(NamedTuple):
    """What a device's spaces are to serve."""

    level: int
    energies: tuple[float, ...]  # at which they are fitted
    digits: float  # of S
    mesh_digits: float  # of n_eff
    fitted_digits: float  # of the energy that is left out
    layer_weight: float  # by which the light in uniform layers counts more
    radiating_weight: float  # however many joints there are, they radiate no more than comes in
    reach_nm: float  # how far light travels along the device
    inside: bool  # whether resonances are wanted, which the ports need not light
    evened: bool  # whether weak light counts as much as strong, as it may be so at another energy

    @property
    def accuracy(self) -> float:
        return 10**-self.digits


def aim_of(
    device: Device, low: float, high: float, resolution: Resolution, needs: FieldNeeds
) -> Aim:
    """For all energies from `low` to `high`."""
    digits = resolution.first_digits + _DIGITS_PER_LEVEL * resolution.level
    piling = joints = 0.0
    if not needs.inside:  # an error of n_eff piles up in S, but not in a resonance's energy
        piling = math.log10(1 + wavenumber(high) * device.body.length / 4)
        joints = math.log10(1 + layer_count(device.body) / _MANY_JOINTS)
    fitted = _SNAPSHOT_DIGITS_PER_DIGIT * digits + 0.2 + 0.2 * min(piling, 1.5)
    has_steps = bool(device.cells and outline(device).junctions)
    if not needs.inside:
        fitted += _more_if_short(device, has_steps) * max(1 - piling, 0)
    for_joints = min(_DIGITS_PER_DECADE_OF_JOINTS * joints, _MOST_FOR_JOINTS)
    fitted += for_joints - _FEWER_WITH_CELLS * bool(device.cells)
    energies = _snapshot_energies(low, high, fitted, needs.inside)
    return Aim(
        level=resolution.level,
        energies=energies,
        digits=digits,
        mesh_digits=digits + 1 + piling,
        fitted_digits=fitted,
        layer_weight=10 ** (_FEWER_WITH_CELLS * has_steps / 2),
        radiating_weight=10 ** (-for_joints / 2),
        reach_nm=max(device.body.length, needs.length_nm),
        inside=needs.inside,
        evened=len(energies) > 1 or needs.inside,
    )


def _more_if_short(device: Device, has_steps: bool) -> float:
    if any(len({len(piece.curves) for piece in cell.slices}) > 1 for cell in device.cells):
        return _MORE_AT_TIPS
    return _MORE_AT_STEPS * (has_steps or not device.cells)


def _snapshot_energies(low: float, high: float, digits: float, inside: bool) -> tuple[float, ...]:
    """Chebyshev's points of the first kind."""
    width = math.log(high / low) / _WIDTH_PER_ENERGY * math.sqrt(digits / 3.5)
    count = 1 + (high > low * (1 + (_NARROW if inside else 1e-9))) * math.ceil(width + 1e-9)
    angles = np.pi * (np.arange(count) + 0.5) / count
    return tuple(((high + low) / 2 - (high - low) / 2 * np.cos(angles)).tolist())
