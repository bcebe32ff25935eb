"""All modes of a lead to a few digits, as eigenpairs of its own small pencil.

An eigensolver misses none, however close they lie, so it says where to look for the exact ones. It
also gives their shapes, which is all that their signs and their names need.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.fem1d.elements import Element
from wgrse_hpc.guides.meshing.line import degree_for_phase
from wgrse_hpc.guides.round.exterior import OUTGOING, Ray
from wgrse_hpc.guides.round.mesh import away_from_axis, degree_near_axis
from wgrse_hpc.guides.round.rings import Light, Rings
from wgrse_hpc.guides.round.space import RoundSpace
from wgrse_hpc.units import Array

# Of a mode that counts as guided. With less its tail is over 10^4 wavelengths long, and its n_eff
# is too near the cladding's index for double precision to tell it from the radiation.
WEAKEST_DECAY = 1e-5
_DIGITS = 8.0  # so few modes are misjudged only within about 1e-8 of their cut-off
_SKIN_GRADING = 0.2  # ratio of neighbouring elements on the way to a metal's surface
_WIDE_PHASE = 150.0  # radians across a ring; resolving all its waves would take many seconds
_SPARE_LOBES = 15  # across such a ring, beyond those of the modes that are wanted
_FIRST_LOBE = 0.03  # of its greatest value, at which a field shows its sign


class Estimate(NamedTuple):
    square: complex  # n_eff²
    family: str  # "HE", "EH", "TE" or "TM"
    forward: bool  # whether its power flows the way that its phase does
    space: RoundSpace
    vector: Array  # [function], of unit power


def overlaps(space: RoundSpace, vectors: Array, others: Sequence[Estimate]) -> Array:
    """Of the transverse fields within the others' last edge, each scaled to 1 there.

    Args:
        vectors: in that space, [function, mode].

    Returns:
        As [mode, other].
    """
    theirs = others[0].space
    r, weights, samples = theirs.usual_samples
    known = np.transpose([other.vector for other in others])
    shapes = []
    for own, kept, columns in ((space.at(r), space.kept, vectors), (samples, theirs.kept, known)):
        shape = np.vstack([own.e_r[:, kept], own.e_phi[:, kept]]) @ columns
        shape *= np.sqrt(np.tile(weights, 2))[:, None]
        shapes.append(shape / np.linalg.norm(shape, axis=0))
    return shapes[0].T @ shapes[1].conj()


def estimates(
    rings: Rings,
    k0: float,
    light: Light,
    lowest: float,
    leaky_near: float | None = None,
    count: int = 1,
) -> list[Estimate]:
    """Those with Re n_eff² above `lowest`.

    Args:
        leaky_near: an n_eff near which leaky modes are wanted. The radiation's states then come
            too.
        count: of those leaky modes.
    """
    space = _space_for(rings, k0, light, leaky_near, count + light.m + _SPARE_LOBES)
    stiffness, mass = space.pencil(rings, k0)
    assert mass is not None
    shift = k0**2 * (max(rings.eps.real.max(), 0) + 1)
    scale = np.abs(stiffness.diagonal()) + shift * np.abs(mass.diagonal())
    both = np.outer(scale, scale) ** -0.5
    inverted = np.linalg.solve((stiffness - shift * mass) * both, mass * both)
    values, vectors = np.zeros(len(mass), complex), np.zeros(mass.shape, complex)
    for own in np.split(np.arange(len(mass)), [space.split] if space.parities else []):
        block = np.ix_(own, own)
        values[own], vectors[block] = scipy.linalg.eig(inverted[block], check_finite=False)
    squares = (shift + 1 / np.where(values, values, -1e-300)) / k0**2
    wanted = (squares.real > lowest) & (np.abs(values) > 1e-9 / shift)
    squares, vectors = squares[wanted], vectors[:, wanted] / np.sqrt(scale)[:, None]
    flux = np.sqrt(squares) * (mass @ vectors)
    forward = np.sum(vectors.conj() * flux, axis=0).real > 0
    vectors /= np.sqrt(np.sum(vectors * flux, axis=0))
    whole = np.zeros((space.size, len(squares)), complex)
    whole[space.kept] = vectors
    _, weights, samples = space.usual_samples
    # Within a ring the first is the divergence of e, so the two are E_z and H_z on one scale.
    divergence = k0**2 * squares * (samples.potential @ space.axial_field(rings, k0) @ vectors)
    curl = samples.curl @ whole[space.split :]
    found = []
    for index, square in enumerate(squares.tolist()):
        family, sign = _family_and_sign(light.m, divergence[:, index], curl[:, index], weights)
        found.append(
            Estimate(square, family, bool(forward[index]), space, sign * vectors[:, index])
        )
    return found


def _family_and_sign(m: int, divergence: Array, curl: Array, weights: Array) -> tuple[str, float]:
    """HE and EH differ in the sign of H_z / E_z. The innermost lobe of E_z, or in TE of H_z, has
    the sign that makes E_r, or E_φ, positive next to the axis of a first mode."""
    if m:
        family = "HE" if (weights @ (divergence.conj() * curl)).real < 0 else "EH"
    else:
        family = "TM" if np.abs(divergence).max() > np.abs(curl).max() else "TE"
    field = curl if family == "TE" else -divergence if m else divergence
    first = np.argmax(np.abs(field) > _FIRST_LOBE * np.abs(field).max())
    return family, math.copysign(1, field[first].real)


def _space_for(
    rings: Rings, k0: float, light: Light, leaky_near: float | None, lobes: int
) -> RoundSpace:
    """Nearby energies share one."""
    k0 = 1.1 ** math.ceil(math.log(k0, 1.1))
    densest, fastest = max(rings.eps.real.max(), 0), _fastest_decay(rings, k0)
    bounds, mesh = away_from_axis([0.0, *rings.radii]), []
    for low, high in pairwise(bounds):
        eps = rings.eps[ring := np.searchsorted(rings.radii, (low + high) / 2)]
        travelling = k0 * math.sqrt(max(eps.real, 0) + abs(eps.imag))
        decaying = k0 * math.sqrt(densest + abs(eps)) if eps.real < densest else 0.0
        if leaky_near is not None and travelling * (high - low) > _WIDE_PHASE:
            # Modes near one index cross so wide a ring at a grazing angle, with few half waves.
            across = k0 * abs(eps - leaky_near**2) ** 0.5 + lobes * math.pi / (high - low)
            travelling, decaying = min(travelling, across), min(decaying, across)
        stretch = max(abs(rings.axial_eps[ring] / eps) ** 0.5, 1)
        travelling, decaying = stretch * travelling, stretch * decaying
        for a, b in pairwise(_with_skins(low, high, fastest if min(rings.eps.real) < 0 else 0)):
            skin = decaying * (b - a)
            phase = max(travelling * (b - a), min(skin, math.sqrt(6 * skin * _DIGITS)), 0.1)
            degree = max(degree_for_phase(phase, _DIGITS), degree_near_axis(a, b, light.m, _DIGITS))
            mesh.append(Element(a, b, max(degree + 1, 6 * (min(rings.eps.real) < 0))))
    span = math.floor(math.log(k0 * WEAKEST_DECAY)), math.ceil(math.log(fastest))
    leak = (
        None if leaky_near is None else k0 * complex(outgoing_root(leaky_near**2 - rings.eps[-1]))
    )
    return _space(light, tuple(mesh), span, leak)


def outgoing_root(squares: Array | complex) -> Array:
    """The decay of a wave that is bound or goes outwards; the cut lies along the radiation's."""
    return np.sqrt(1j * np.asarray(squares)) / OUTGOING


def _fastest_decay(rings: Rings, k0: float) -> float:
    """In 1/nm, about. A plasmon's grows near its resonance, and as a film or a gap thins."""
    fastest = k0 * math.sqrt(2 * np.abs(rings[1:]).max())
    if rings.eps.real.min() >= 0:
        return fastest
    inner, outer = rings.eps[:-1], rings.eps[1:]
    surface = np.abs(inner * outer) / np.maximum(np.abs(inner + outer), 1e-4 * np.abs(inner))
    return max(fastest, k0 * math.sqrt(surface.max()), 4 / np.diff([0, *rings.radii]).min())


def _with_skins(low: float, high: float, decay: float) -> list[float]:
    """The ends of elements that shrink towards each edge, until they follow this decay."""
    cuts, depth = {low, high}, high - low
    while decay * depth > 8:
        depth *= _SKIN_GRADING
        cuts |= {low + depth, high - depth} if low else {high - depth}
    return sorted(cuts)


@lru_cache(maxsize=16)
def _space(
    light: Light, mesh: tuple[Element, ...], span: tuple[int, int], leak: complex | None
) -> RoundSpace:
    """With an outgoing wave for each e-fold of the `span`; more if there are leaky modes."""
    if leak is None:
        direction, rates = 1.0, np.exp(np.arange(span[1], span[0] - 1, -1.0))
    else:
        direction, rates = OUTGOING, np.exp(np.arange(span[1], span[0] + 4, -0.4)) / OUTGOING
        rates = np.array(sorted([*rates, leak or 1e-9], key=abs, reverse=True))
    ray = Ray(mesh[-1].high, direction, rates, light.m + 1, _DIGITS)
    return RoundSpace(light, [list(mesh)] * 2, [rates] * 2, ray)
