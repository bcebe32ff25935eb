"""The exact shapes of a multilayer's modes. Lengths are in units of 1/k0."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from wgrse_hpc.fem1d.elements import gauss
from wgrse_hpc.guides.planar.ports.multilayer import Multilayer
from wgrse_hpc.guides.planar.ports.tridiagonal import Tridiagonal, null_vectors
from wgrse_hpc.units import Array

_PIECE_PHASE = 2.0  # radians; at π a piece would resonate between its two ends
_CLOSE = 1e-8  # decays; beyond this gap round-off mixes two modes by less than 1e-7
SAME_DECAY = 2e-14  # what round-off leaves uncertain in one
_POINTS = 12  # on a panel of the quadrature, which spans 4 radians or e-folds


class Profiles:
    """Each mode by its values at some nodes, between which it is a sum of two exponentials.

    They are scaled to n_eff ∫ w u² dx = 1, where w is 1 in TE and 1/ε in TM.

    Args:
        decays: [mode], by falling real part, with all the members of any cluster.
        positive_at: the number of the edge at which Re u > 0.

    Attributes:
        nodes: their x, [node]: the edges, and more where a mode oscillates.
        values: u, [node, mode].
    """

    def __init__(self, guide: Multilayer, decays: Array, positive_at: int) -> None:
        self.guide, self.n_eff, self._decays = guide, guide.n_eff(decays), decays
        phases = np.abs(guide.inner_rates(decays).imag).max(axis=1, initial=0) * guide.widths
        counts = (phases // _PIECE_PHASE).astype(int) + 1
        self._layers = np.repeat(np.arange(len(counts)), counts)  # [piece]
        self._lengths = (guide.widths / counts)[self._layers, None]
        self._weights = np.array(guide.weights[1:-1])[self._layers, None]
        self._flux_weights = np.array(guide.flux_weights[1:-1])[self._layers, None]
        self._rates = guide.inner_rates(decays)[self._layers]
        self.nodes = guide.edges[0] + np.append(0, np.cumsum(self._lengths))
        scale = max(np.abs(decays).max(initial=0), 1)
        logs = null_vectors(self._balance, self._slope, decays, _CLOSE * scale, SAME_DECAY * scale)
        logs -= logs.real.max(axis=0)
        values = np.exp(logs)
        if guide.symmetric:
            parity = np.sign(np.sum(values.conj() * values[::-1], axis=0).real)
            values = (values + parity * values[::-1]) / 2
        own, mutual = self._mass(decays)
        norms = np.sum(own * values**2, axis=0) + 2 * np.sum(mutual * values[1:] * values[:-1], 0)
        factors = (self.n_eff * norms) ** -0.5
        # The value itself may be far too small to hold, where the mode lives in another guide.
        phase = np.exp(1j * logs[counts[:positive_at].sum()].imag)
        self.values: Array = values * factors * np.where((phase * factors).real < 0, -1, 1)

    def at(self, x: Array, slopes: bool = False) -> Array:
        """u, or its slope, at the points [x], as [x, mode].

        At a distance d from a node, along a piece of length h, that node adds its value times
        sinh(rate (h - d)) / sinh(rate h).
        """
        found = np.zeros((len(x), len(self._decays)), complex)
        for face, depth in ((0, self.nodes[0] - x), (-1, x - self.nodes[-1])):
            rate, beyond = self.guide.endless_rate(self._decays, face), depth >= 0
            found[beyond] = self.values[face] * np.exp(-depth[beyond, None] * rate)
            found[beyond] *= (-rate if face else rate) if slopes else 1
        inside = (self.nodes[0] < x) & (x < self.nodes[-1])
        piece = np.searchsorted(self.nodes, x[inside]) - 1
        rate, length = self._rates[piece], self._lengths[piece]
        along = (x[inside] - self.nodes[piece])[:, None]
        for node, distance, way in ((piece, along, -1), (piece + 1, length - along, 1)):
            rest = np.expm1(-2 * rate * (length - distance))
            share = (-way * rate * (2 + rest) if slopes else rest) / np.expm1(-2 * rate * length)
            found[inside] += self.values[node] * np.exp(-rate * distance) * share
        return found

    def weight_at(self, x: Array) -> Array:
        return np.array(self.guide.weights)[np.searchsorted(self.guide.edges, x)]

    def quadrature(self, others: Sequence["Profiles"] = ()) -> tuple[Array, Array]:
        """Points and weights between the outermost edges, for products of these sets of modes."""
        sets = [self, *others]
        steepest = max(np.abs(each._rates).max(initial=1) for each in sets)
        nodes = np.unique(np.concatenate([each.nodes for each in sets]))
        bounds = [nodes]
        for low, high in pairwise(nodes):
            # Panels double in width away from both ends, as the modes fall off.
            steps = 2 / steepest * 2.0 ** np.arange(math.log2((high - low) * steepest / 4))
            bounds += [low + steps, high - steps]
        cuts, (points, weights) = np.unique(np.concatenate(bounds)), gauss(_POINTS)
        half = np.diff(cuts)[:, None] / 2
        return (cuts[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()

    def overlaps(self, other: "Profiles") -> Array:
        """The mean of ∫ e × h′ and ∫ e′ × h, as [mode, other's mode], over the whole line."""
        x, weights = self.quadrature([other])
        ends = min(self.nodes[0], other.nodes[0]), max(self.nodes[-1], other.nodes[-1])
        mine, theirs = (each.at(np.append(x, ends)) for each in (self, other))
        total = np.zeros((len(self.n_eff), len(other.n_eff)), complex)
        for each, n_eff in ((self, self.n_eff[:, None]), (other, other.n_eff)):
            integral = (mine[:-2].T * weights * each.weight_at(x)) @ theirs[:-2]
            for face, row in ((0, -2), (-1, -1)):
                rates = (p.guide.endless_rate(p._decays, face) for p in (self, other))
                tail = np.outer(mine[row], theirs[row]) / np.add.outer(*rates)
                integral += each.guide.weights[face] * tail
            total += n_eff * integral / 2
        return total

    def _balance(self, decays: Array) -> Tridiagonal:
        """The jump of w u' at each node, which is zero for a mode, as a matrix on the values.

        A piece of length h adds w rate coth(rate h) at each of its nodes, and couples the two by
        -w rate / sinh(rate h). An endless medium adds w rate.
        """
        guide = self.guide
        rates = guide.inner_rates(decays)[self._layers]
        admittance, rest = self._flux_weights * rates, -np.expm1(-2 * rates * self._lengths)
        ends = [guide.flux_weights[face] * guide.endless_rate(decays, face) for face in (0, -1)]
        log_coupling = np.log(-2 * admittance / rest) - rates * self._lengths
        return Tridiagonal(_at_nodes(admittance * (2 - rest) / rest, ends), log_coupling)

    def _mass(self, decays: Array) -> tuple[Array, Array]:
        """∫ w u² dx as a tridiagonal form in the nodes' values: its diagonal and its couplings."""
        guide, length = self.guide, self._lengths
        phase = guide.inner_rates(decays)[self._layers] * length
        rest = -np.expm1(-2 * phase)
        coth, csch = (2 - rest) / rest, 2 * np.exp(-phase) / rest
        thin = np.abs(phase) < 3e-4  # where the closed form cancels
        own = np.where(thin, 1 / 3, (coth / phase - csch**2) / 2)
        mutual = np.where(thin, 1 / 6, csch * (coth - 1 / phase) / 2)
        ends = [guide.weights[face] / (2 * guide.endless_rate(decays, face)) for face in (0, -1)]
        return _at_nodes(self._weights * length * own, ends), self._weights * length * mutual

    def _slope(self, decays: Array) -> Tridiagonal:
        """The derivative of `_balance` by the decay, which is 2 decay times `_mass`."""
        own, mutual = self._mass(decays)
        return Tridiagonal(2 * decays * own, np.log(2 * decays * mutual + 1e-300))


def _at_nodes(pieces: Array, ends: list[Array]) -> Array:
    """Adds up, for each node, the terms of what lies on its two sides."""
    row = np.vstack([ends[0], pieces, ends[1]])
    return row[:-1] + row[1:]
