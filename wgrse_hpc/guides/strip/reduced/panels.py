"""One panel's weak form, and the elimination of its bubbles: the functions of z that vanish on its
ends."""

from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.reduced.space import Equation, symmetric_solve
from wgrse_hpc.guides.strip.section.products import like, mixed
from wgrse_hpc.guides.strip.segments.panels import Panel
from wgrse_hpc.units import Array


class PanelLight(NamedTuple):
    """Some fields in one panel, as coefficients in the reduced space."""

    panel: Panel
    coefficients: Array  # of e, [function of z, function, column]
    axial: Array  # E_ζ, [Gauss point, gradient, column]

    def at(self, z: Array) -> tuple[Array, Array]:
        """e and its slope, each [z, function, column]."""
        field, slope = (np.tensordot(own, self.coefficients, 1) for own in self.panel.functions(z))
        return field, slope


class Inside(NamedTuple):
    """What gives the field in a panel from that on its ends."""

    # Of each bubble, by falling degree, to all later unknowns, [later, function]. The last of those
    # are a constant and a slope along z.
    responses: list[Array]
    rank: Array  # the functions, in the order in which the responses have them
    axial: Array  # as in `Equation`

    def light(self, panel: Panel, start: Array, end: Array) -> PanelLight:
        later = np.vstack([(end + start)[self.rank], (end - start)[self.rank]]) / 2
        coefficients = np.zeros((panel.degree + 1, *start.shape), complex)
        coefficients[0], coefficients[-1] = start, end
        for bubble, response in zip(coefficients[1:], reversed(self.responses)):
            bubble[self.rank[: response.shape[1]]] = own = -response.T @ like(later, response)
            later = np.vstack([own, later])
        light = PanelLight(panel, coefficients, np.empty(0))
        both = np.concatenate(light.at(panel.nodes[0])[::-1], axis=1)
        return light._replace(axial=self.axial.swapaxes(1, 2) @ like(both, self.axial))


def without_bubbles(panel: Panel, equation: Equation, degrees: Array) -> tuple[Array, Inside]:
    """The weak form on the panel's two hats, by a block LDLᵀ factorisation.

    No bubble resonates in a panel of under half a wave, so no two need change places.

    Args:
        equation: at its Gauss points; or at one z, if it is the same at all.
        degrees: along z, that each function needs in a panel of the usual kind.
    """
    rank, responses = np.argsort(-degrees, kind="stable"), []
    degrees = degrees + max(panel.degree - degrees.max(), 0)
    counts = [np.count_nonzero(degrees >= own) for own in range(panel.degree, 1, -1)]
    columns = _block_columns(panel, equation, rank, [*counts, len(rank), len(rank)])
    while len(columns) > 2:
        column = columns.pop(0)
        pivot, links = np.split(column, [column.shape[1]])
        responses.append(symmetric_solve(pivot, links))
        for later in columns:
            later -= responses[-1][-len(later) :] @ links[-len(later) :][: later.shape[1]].T
    back = np.ix_(*2 * [np.argsort(rank)])
    constant, across, slope = (
        own[back].astype(complex) / 4 for own in (*np.split(columns[0], 2), columns[1])
    )
    even, odd, sym, skew = constant + slope, constant - slope, across + across.T, across - across.T
    matrix = np.block([[even - sym, odd - skew], [odd + skew, even + sym]])
    return matrix, Inside(responses, rank, equation.axial)


def _block_columns(panel: Panel, equation: Equation, rank: Array, counts: list[int]) -> list[Array]:
    """From the diagonal down: of the bubbles by falling degree, a constant and a slope, each with
    so many of the ranked functions. On hats, a short panel's large mass would drown the rest in
    round-off."""
    z, weights = panel.nodes
    mass, coupling, stiffness = (own.take(rank, 1).take(rank, 2) for own in equation[:3])
    value, slope = (
        np.column_stack([own[:, -2:0:-1], own[:, -1] + own[:, 0], own[:, -1] - own[:, 0]])
        for own in panel.functions(z)
    )
    pairs = (slope, slope), (slope, value), (value, slope), (-value, value)
    each = [np.einsum("z,za,zb->baz", weights, a, b) for a, b in pairs]
    factors = np.concatenate([own.reshape(*own.shape[:2], len(mass), -1).sum(3) for own in each], 2)
    terms, columns = np.concatenate([mass, coupling, coupling.swapaxes(1, 2), stiffness]), []
    for first, count in enumerate(counts):
        blocks = mixed(terms[..., :count], factors[first, first:].T)
        columns.append(np.vstack([own[:rows] for own, rows in zip(blocks, counts[first:])]))
    return columns
