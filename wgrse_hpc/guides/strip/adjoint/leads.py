"""The forces on an endless lead, whose own section may change.

Its fields are sums of modes, so the integrals along it have closed forms. What grows with the
length only delays the ports. S refers to the device's face, so that is left out from there on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.adjoint.forces import Forces, components, forces
from wgrse_hpc.guides.strip.light.lit_row import LeadEnd
from wgrse_hpc.units import Array

# Waves that leave are summed along a complex ray, on which all decay. By the trapezoidal rule in
# the logarithm of the distance, in radians; these leave about 1e-4.
_RAY, _RAY_STEP = np.exp(0.65j), 0.45
_DISTANCES = np.exp(np.arange(-8, 6, _RAY_STEP))
_COMES_IN = 1e-4  # of the greatest amplitude
_IN_A_PORT = 0.05  # likewise; the modes that make an arm's port follow that arm together
_DEGENERATE = 1e-4  # relative, in κ


class InLead(NamedTuple):
    """The light of one class. The amplitudes are [mode, column]."""

    end: LeadEnd
    incoming: Array
    outgoing: Array


def lead_forces(classes: Sequence[InLead], way: int, beyond_nm: float, energy_ev: float) -> Forces:
    """Args:
    way: along the segment's z, in which the lead goes on.
    beyond_nm: from the device's face to the end of the row.
    """
    plane, spaces = classes[0].end.plane, [own.end.space for own in classes]
    splits = np.cumsum([space.order for space in spaces])[:-1]
    kappa = np.concatenate([own.end.modes.kappa for own in classes])
    incoming, outgoing = np.hstack([(own.incoming, own.outgoing) for own in classes])
    distances = _RAY * _DISTANCES / spaces[0].full.k
    decays = (
        kappa * _RAY
    ).imag > 0  # but for a few of the absorbers' own, which hold no light here
    leaving = (decays * np.exp(1j * np.outer(distances, kappa * decays)))[..., None] * outgoing
    leaving *= np.sqrt(_RAY_STEP * distances)[:, None, None]
    left = [*zip(leaving, 1j * kappa[:, None] * leaving)]
    right, sizes = left.copy(), np.abs(incoming) / np.abs(incoming).max(initial=1e-300)
    partners = (sizes > _IN_A_PORT) @ (sizes > _IN_A_PORT).T
    for mode in np.flatnonzero(sizes.max(axis=1, initial=0) > _COMES_IN):
        gaps, own = kappa - kappa[mode], incoming * (np.arange(len(kappa)) == mode)[:, None]
        is_kept = partners[mode] | (np.abs(gaps) < _DEGENERATE * abs(kappa[mode]))
        on_face = -beyond_nm * np.sinc(gaps * is_kept * beyond_nm / (2 * np.pi))
        on_face = on_face * np.exp(-0.5j * gaps * is_kept * beyond_nm)
        out = 2 * np.where(is_kept, on_face, 1j / (gaps + is_kept))[:, None] * outgoing
        back = -1j / (kappa + kappa[mode])[:, None] * incoming
        left.append((own, -1j * kappa[mode] * own))
        right.append((out + back, 1j * kappa[:, None] * (out - back)))

    def fields(pairs: list[tuple[Array, Array]]) -> list[Array]:
        found, whole = [], np.asarray(pairs, complex)
        for own, amounts in zip(classes, np.split(whole, splits, axis=2)):
            space, (field, slope) = own.end.space, (own.end.modes.fields @ amounts).swapaxes(0, 1)
            axial = space.straight(plane, energy_ev).axial[0, : space.order].T
            found.append(components(space, (field, way * slope, way * axial @ slope)))
        return found

    z = np.full(len(left), plane.z)
    return forces(spaces, plane.interval, z, energy_ev, fields(left), fields(right))
