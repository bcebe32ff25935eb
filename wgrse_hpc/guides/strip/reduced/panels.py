"""One panel's weak form, and the elimination of its bubbles: the functions of z that vanish on its
ends."""

from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.reduced.space import Equation, symmetric_solve
from wgrse_hpc.guides.strip.section.products import product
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
    axial: Array  # as in `Equation`

    def light(self, panel: Panel, start: Array, end: Array) -> PanelLight:
        bubbles, later = [], np.vstack([end + start, end - start]) / 2
        for response in reversed(self.responses):
            bubbles.append(-response.T @ later)
            later = np.vstack([bubbles[-1], later])
        light = PanelLight(panel, np.array([start, *bubbles, end]), np.empty(0))
        both = np.concatenate(light.at(panel.nodes[0])[::-1], axis=1)
        return light._replace(axial=self.axial.swapaxes(1, 2) @ both)


def without_bubbles(panel: Panel, equation: Equation) -> tuple[Array, Inside]:
    """The weak form on the panel's two hats, by a block LDLᵀ factorisation.

    No bubble resonates in a panel of under half a wave, so no two need change places.

    Args:
        equation: at its Gauss points; or at one z, if it is the same at all.
    """
    columns, responses, n = _block_columns(panel, equation), [], equation.mass.shape[1]
    while len(columns) > 2:
        column = columns.pop(0)
        responses.append(symmetric_solve(column[:n], column[n:]))
        for start, later in zip(range(0, len(column), n), columns):
            later -= responses[-1][start:] @ column[n + start : 2 * n + start].T
    (constant, mixed), slope = np.split(columns[0].astype(complex) / 4, 2), columns[1] / 4
    even, odd, sym, skew = constant + slope, constant - slope, mixed + mixed.T, mixed - mixed.T
    matrix = np.block([[even - sym, odd - skew], [odd + skew, even + sym]])
    return matrix, Inside(responses, equation.axial)


def _block_columns(panel: Panel, equation: Equation) -> list[Array]:
    """From the diagonal down: of the bubbles by falling degree, a constant and a slope. On hats, a
    short panel's large mass would drown the rest in round-off."""
    (z, weights), (mass, coupling, stiffness, _) = panel.nodes, equation
    value, slope = (
        np.column_stack([own[:, -2:0:-1], own[:, -1] + own[:, 0], own[:, -1] - own[:, 0]])
        for own in panel.functions(z)
    )
    pairs = (slope, slope), (slope, value), (value, slope), (-value, value)
    each = [np.einsum("z,za,zb->baz", weights, a, b) for a, b in pairs]
    factors = np.concatenate([own.reshape(*own.shape[:2], len(mass), -1).sum(3) for own in each], 2)
    terms = np.concatenate([mass, coupling, coupling.swapaxes(1, 2), stiffness])
    blocks = product(factors[np.triu_indices(len(z))], terms.reshape(len(terms), -1))
    stops = np.cumsum(range(len(z), 1, -1))
    return [own.reshape(-1, mass.shape[1]) for own in np.split(blocks, stops)]
