"""The S-matrix of one uniform layer, and of the junction with a lead."""

import numpy as np
from scipy.linalg import lapack

from wgrse_hpc.device.sections import Section
from wgrse_hpc.lapack import checked
from wgrse_hpc.scattering.blocks import Block, Piece, Propagation
from wgrse_hpc.scattering.expansion import Expansion, Modes
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array

_COLUMNS_AT_ONCE = 256  # bounds the temporary arrays


def decaying(kappa: Array) -> Array:
    """Inside a layer either root will do, and this one cannot overflow."""
    return np.where(kappa.imag < 0, -kappa, kappa)


def incoming(p: Array, modes: Modes, field_factors: Array, slope_factors: Array) -> Array:
    """Twice the wave that enters a face, [state, mode], given factors [mode] on u and on u'/i."""
    root = np.sqrt(p)[:, None]
    matrix = np.empty(modes.field.shape, complex, order="F")
    for start in range(0, len(p), _COLUMNS_AT_ONCE):
        some = slice(start, start + _COLUMNS_AT_ONCE)
        matrix[:, some] = root * modes.field[:, some] * field_factors[some]
        matrix[:, some] += modes.flux[:, some] * slope_factors[some] / root
    return matrix


def halves(kappa: Array, length: float) -> list[tuple[Array, Array]]:
    """The factors [mode] on u and u'/i at the left face, for the even and for the odd field."""
    minus = -np.expm1(1j * kappa * length)
    return [(2 - minus, kappa * minus), (minus, kappa * (2 - minus))]


@phase("layers")
def layer_block(p: Array, modes: Modes, length: float, keep: int) -> Block:
    """The S-matrix of a uniform layer, between two planes of the reference guide.

    With X = diag(exp(iκL)), a = √p field and b = flux κ / √p, the layer's even and odd fields give
    r ± t = 2 a (1 ± X) [a (1 ± X) + b (1 ∓ X)]⁻¹ - 1. Only decaying exponentials occur, so any
    length is stable.

    Args:
        p: the reference guide's propagation constants, [state].
        modes: the layer's N eigenmodes.
        length: L, in nm.
        keep: how many of the states to list.

    Returns:
        Reflection and transmission, each [keep, keep].
    """
    rows = np.sqrt(p[:keep, None]) * modes.field[:keep]
    even, odd = (
        _divided(rows * field, incoming(p, modes, field, slope))
        for field, slope in halves(decaying(modes.kappa), length)
    )
    reflection = even + odd - np.eye(keep)
    return Block(reflection, even - odd, reflection)


def lead_waves(
    expansion: Expansion, section: Section, modes: Modes
) -> tuple[list[int], Array, Array]:
    """Which of a lead's modes make its ports, and the two matrices of `Expansion.port_waves`."""
    chosen = expansion.guided(section, modes.kappa)
    guided = Modes(modes.kappa[chosen], modes.field[:, chosen], modes.flux[:, chosen])
    return chosen, *expansion.port_waves(section, guided)


@phase("layers")
def lead_block(expansion: Expansion, section: Section, modes: Modes, keep: int) -> Block:
    """The junction from a lead on the left to the reference guide on the right.

    u and mass u′ are continuous there. With a and b as in `layer_block`, the modes that leave into
    the lead are (a + b)⁻¹ times twice the waves from the right, and (a + b)⁻¹ (b - a) times its
    own incoming modes.

    Returns:
        Its block, from the lead's ports to the first `keep` states.
    """
    chosen, waves, measure = lead_waves(expansion, section, modes)
    root, count = np.sqrt(expansion.p)[:, None], len(measure)
    matrix = incoming(expansion.p, modes, np.ones(len(root)), modes.kappa)
    sources = np.hstack([root * modes.field[:, chosen] @ waves, np.eye(len(root), keep)])
    solved = 2 * checked(lapack.zgesv(matrix, sources, overwrite_a=True, overwrite_b=True))[2]
    leaving = measure @ solved[chosen]
    return Block(
        np.eye(count) - leaving[:, :count],
        leaving[:, count:].T,
        (root * modes.field)[:keep] @ solved[:, count:] - np.eye(keep),
    )


def reference_lead(expansion: Expansion, length: float) -> Piece:
    """The same where the lead is the reference guide, `length` from its ports to its face."""
    ports, count = expansion.basis.ports(expansion.basis.reference), expansion.guided_count
    delays = np.exp(1j * expansion.p[:count] * length)
    if not (ports.may_coincide and ports.count):
        return Propagation(delays[: ports.count])
    states = Modes(expansion.p[:count], np.eye(count), np.eye(count))
    waves = expansion.port_waves(expansion.basis.reference, states)[0]
    through = (delays * np.sqrt(states.kappa))[:, None] * waves
    return Block(np.zeros(2 * [ports.count], complex), through, np.zeros((count, count), complex))


def _divided(rows: Array, matrix: Array) -> Array:
    """The leading square of rows [k, n] times matrix⁻¹ [n, n]. Overwrites both arguments."""
    factors, pivots = checked(lapack.zgetrf(matrix, overwrite_a=True))
    (solved,) = checked(lapack.zgetrs(factors, pivots, rows.T, trans=1, overwrite_b=True))
    return solved[: len(rows)].T.copy()
