"""One panel's weak form, and the elimination of its bubbles: the functions of z that vanish on its
ends."""

import math
from typing import NamedTuple

import numpy as np

from wgrse_hpc.fem1d.elements import gauss, polynomials, shapes
from wgrse_hpc.guides.strip.grid import product
from wgrse_hpc.guides.strip.moving.forms import StretchSpace, nodes_of
from wgrse_hpc.guides.strip.moving.panels import Panel
from wgrse_hpc.guides.strip.precision import symmetric_solve
from wgrse_hpc.units import Array

_LEAST_DEGREE = 3  # along z, of the functions that the light hardly uses
_WEAK = 5e-3  # in importance; a space whose weakest function is stronger has none such


def functions_at(panel: Panel, t: Array) -> tuple[Array, Array]:
    """Its bubbles by falling degree and then its two hats, and their slopes, at -1 <= t <= 1, as
    [t, function]."""
    own, legendre = shapes(panel.degree), polynomials(t, panel.degree)
    order = [*range(panel.degree - 1, 0, -1), 0, panel.degree]
    slopes = legendre[:, :-1] @ own.slope * 2 / (panel.end - panel.start)
    return (legendre @ own.value)[:, order], slopes[:, order]


class Inside(NamedTuple):
    """For each bubble: the functions across the guide that have it, and their response to all later
    unknowns, [later, function]. The last of those are a constant and a slope along z."""

    members: list[Array]
    responses: list[Array]

    def coefficients(self, start: Array, end: Array) -> Array:
        """Of e, [function of z, function, column], from its values on the two ends."""
        found = np.zeros((len(self.members) + 2, *start.shape), complex)
        found[-2:], later = (start, end), np.vstack([end + start, end - start]) / 2
        for bubble in reversed(range(len(self.members))):
            own = -self.responses[bubble].T @ later.astype(self.responses[bubble].dtype)
            found[bubble, self.members[bubble]], later = own, np.vstack([own, later])
        return found


def without_bubbles(space: StretchSpace, panel: Panel, energy_ev: float) -> tuple[Array, Inside]:
    """The weak form on the panel's two hats, by a block LDLᵀ factorisation.

    No bubble resonates in a panel of under half a wave, so no two need change places.
    """
    members = _members(space, panel)
    columns, responses = _weak_form(space, panel, energy_ev, members), []
    for own in members:
        column, start = columns.pop(0), 0
        below = column[len(own) :]
        responses.append(symmetric_solve(column[: len(own)], below))
        for later in columns:
            later -= responses[-1][start:] @ below[start : start + later.shape[1]].T
            start += later.shape[1]
    (constant, mixed), slope = np.split(columns[0].astype(complex) / 4, 2), columns[1] / 4
    even, odd, sym, skew = constant + slope, constant - slope, mixed + mixed.T, mixed - mixed.T
    matrix = np.block([[even - sym, odd - skew], [odd + skew, even + sym]])
    return matrix, Inside(members, responses)


def _members(space: StretchSpace, panel: Panel) -> list[Array]:
    """The weaker a function is, the fewer digits it needs, and so the lower its degree along z.
    But near a corner the weak ones vary the fastest."""
    degrees = np.full(space.order, panel.degree)
    if panel.is_smooth and panel.degree > _LEAST_DEGREE:
        logs = np.log(space.space.importance)
        weakness = logs / min(logs.min() - 1e-9, math.log(_WEAK))
        degrees -= ((panel.degree - _LEAST_DEGREE + 1) * weakness).astype(int)
    return [np.flatnonzero(degrees >= degree) for degree in range(panel.degree, 1, -1)]


def _weak_form(
    space: StretchSpace, panel: Panel, energy_ev: float, members: list[Array]
) -> list[Array]:
    """Its block columns from the diagonal down: of the bubbles, a constant and a slope. On hats, a
    short panel's large mass would drown the rest in round-off."""
    (z, weights), n = nodes_of(panel), space.order
    mass, coupling, stiffness = space.equation(panel.course, z, energy_ev)
    value, slope = functions_at(panel, gauss(len(z))[0])
    for table in (value, slope):
        table[:, -2:] = table[:, -2:] @ [[1, -1], [1, 1]]
    pairs = (slope, slope), (slope, value), (value, slope), (-value, value)
    factors = np.concatenate([np.einsum("z,za,zb->baz", weights, a, b) for a, b in pairs], 2)
    terms = np.concatenate([mass, coupling, coupling.swapaxes(1, 2), stiffness])
    blocks = iter(product(factors[np.triu_indices(len(z))], terms.reshape(len(terms), -1)))
    chosen = [own if len(own) < n else slice(None) for own in members] + 2 * [slice(None)]
    return [
        np.vstack([next(blocks).reshape(n, n)[rows][:, own] for rows in chosen[number:]])
        for number, own in enumerate(chosen)
    ]
