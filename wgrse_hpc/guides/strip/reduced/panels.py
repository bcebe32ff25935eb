"""One panel's weak form, and the elimination of its bubbles: the functions of z that vanish on its
ends."""

from typing import NamedTuple

import numpy as np

from wgrse_hpc.fem1d.elements import gauss, polynomials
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
        field, slope = (
            np.tensordot(table, self.coefficients, 1) for table in self.panel.functions(z)
        )
        return field, slope

    def axial_at(self, z: Array) -> Array:
        """E_ζ, [z, gradient, column]."""
        _, start, end, degree, *_ = self.panel
        table = polynomials(2 * (z - start) / (end - start) - 1, degree)
        weights = table @ np.linalg.inv(polynomials(gauss(degree + 1)[0], degree))
        return np.tensordot(weights, self.axial, 1)

    def some(self, columns: slice | list[int]) -> "PanelLight":
        return PanelLight(self.panel, self.coefficients[..., columns], self.axial[..., columns])


class PanelDrive(NamedTuple):
    """What loads add to a panel's light while its later unknowns are held. All end in [pattern]."""

    bubbles: list[Array]  # by falling degree
    axial: Array


class Ranked(NamedTuple):
    """An equation whose functions stand by falling degree along z, as all else in this module."""

    terms: Array  # its mass, coupling, the transpose of that, and stiffness, [4 × z, n, n]
    axial: Array  # as in `Equation`, whose order it keeps
    rank: Array  # the number of each function in its space
    degrees: Array  # that each needs in a panel of the usual kind
    axial_stiffness: Array | None  # only if there will be loads

    @classmethod
    def of(cls, equation: Equation, degrees: Array, is_loaded: bool) -> "Ranked":
        (mass, coupling, stiffness, axial, alone), rank = (
            equation,
            np.argsort(-degrees, kind="stable"),
        )
        places = rank[:, None] * len(rank) + rank
        terms = np.empty((4, *mass.shape), np.result_type(mass, coupling, stiffness))
        parts = (mass, places), (coupling, places), (coupling, places.T), (stiffness, places)
        for term, (part, entries) in zip(terms, parts):
            part.reshape(len(part), -1).take(entries, 1, term, "clip")
        return cls(
            terms.reshape(-1, *places.shape),
            axial,
            rank,
            degrees[rank],
            alone if is_loaded else None,
        )


class Inside(NamedTuple):
    """What gives the field in a panel from that on its ends."""

    # Of each bubble, by falling degree, to all later unknowns, [later, function]. The last of those
    # are a constant and a slope along z.
    responses: list[Array]
    rank: Array
    axial: Array
    weights: Array  # of the equation's z at each Gauss point
    axial_stiffness: Array | None  # this and the bubbles' pivots, only if there will be loads
    pivots: list[Array]

    def light(
        self, panel: Panel, start: Array, end: Array, drive: PanelDrive | None = None
    ) -> PanelLight:
        later = np.vstack([end + start, end - start]) / 2
        coefficients = np.zeros((panel.degree + 1, *start.shape), complex)
        coefficients[0, self.rank], coefficients[-1, self.rank] = start, end
        for number, response in enumerate(reversed(self.responses), 1):
            amounts = -response.T @ like(later, response) + (drive.bubbles[-number] if drive else 0)
            coefficients[number, self.rank[: response.shape[1]]] = amounts
            later = np.vstack([amounts, later])
        light = PanelLight(panel, coefficients, np.empty(0))
        both = like(np.concatenate(light.at(panel.nodes[0])[::-1], axis=1), self.axial)
        axial = mixed(self.axial, self.weights.T).swapaxes(1, 2) @ both
        return light._replace(axial=axial + drive.axial if drive else axial)

    def driven(self, panel: Panel, loads: Array) -> tuple[PanelDrive, Array, Array]:
        """Eliminates loads on e and then on E_ζ, [Gauss point, function and gradient, pattern].

        Returns:
            Their drive; what is left on the two hats, [hat, function, pattern]; and their reactions
            on that drive, [pattern, pattern].
        """
        assert self.axial_stiffness is not None
        (z, lengths), (on_e, on_axial) = panel.nodes, np.split(loads, [len(self.rank)], axis=1)
        # A part of E_ζ of higher degree than e's slope has no partner in e, and would radiate
        # sideways as if it were constant along z.
        nodes, unit = gauss(panel.degree + 1)
        kept = polynomials(nodes, panel.degree)[:, :-1]
        on_axial = np.tensordot(unit[:, None] * kept / (unit @ kept**2) @ kept.T, on_axial, 1)
        on_slope, on_field = np.split(mixed(self.axial, self.weights.T) @ on_axial, 2, axis=1)
        tables = zip(panel.functions(z), (on_e + on_field, on_slope))
        each = np.add(*(np.tensordot(table, own, (0, 0)) for table, own in tables))[:, self.rank]
        stiffness = mixed(self.axial_stiffness, self.weights.T)
        axial = np.array(
            [symmetric_solve(m, j.T).T / w for m, j, w in zip(stiffness, on_axial, lengths)]
        )
        reactions, bubbles = np.tensordot(on_axial, axial, ((0, 1), (0, 1))), []
        parts = [own[: len(pivot)] for own, pivot in zip(each[-2:0:-1], self.pivots)]
        later = np.vstack([*parts, each[-1] + each[0], each[-1] - each[0]])
        for pivot, response in zip(self.pivots, self.responses):
            own, later = np.split(later, [len(pivot)])
            bubbles.append(symmetric_solve(pivot, own.T).T)
            reactions, later = reactions + own.T @ bubbles[-1], later - response @ own
        constant, slope = np.split(later, 2)
        return (
            PanelDrive(bubbles, axial),
            np.array([constant - slope, constant + slope]) / 2,
            reactions,
        )


def without_bubbles(panel: Panel, equation: Ranked, weights: Array) -> tuple[Array, Inside]:
    """The weak form on the panel's two hats, by a block LDLᵀ factorisation.

    No bubble resonates in a panel of under half a wave, so no two need change places.

    Args:
        weights: that interpolate the equation at its Gauss points, [point, z].
    """
    degrees, responses = equation.degrees + max(panel.degree - equation.degrees[0], 0), []
    degrees = np.maximum(degrees, panel.least_degree)
    counts = [np.count_nonzero(degrees >= degree) for degree in range(panel.degree, -1, -1)]
    rows = _block_rows(panel, equation.terms, weights, counts)
    pivots = []
    while len(rows) > 2:
        row = rows.pop(0)
        pivot, links = np.hsplit(row, [len(row)])
        responses.append(symmetric_solve(pivot, links.T))
        pivots += [] if equation.axial_stiffness is None else [pivot.copy()]
        for later in rows:
            tail = slice(-later.shape[1], None)
            later -= responses[-1][tail][: len(later)] @ links[:, tail]
    (constant, across), slope = np.hsplit(rows[0].astype(complex) / 4, 2), rows[1] / 4
    # A span may nearly resonate between its ends, and would then magnify any asymmetry.
    constant, slope = (constant + constant.T) / 2, (slope + slope.T) / 2
    even, odd, sym, skew = constant + slope, constant - slope, across + across.T, across.T - across
    matrix = np.block([[even - sym, odd - skew], [odd + skew, even + sym]])
    return matrix, Inside(
        responses, equation.rank, equation.axial, weights, equation.axial_stiffness, pivots
    )


def _block_rows(panel: Panel, terms: Array, weights: Array, counts: list[int]) -> list[Array]:
    """From the diagonal on: of the bubbles by falling degree, a constant and a slope, each with so
    many functions. On hats, a short panel's large mass would drown the rest in round-off."""
    (z, lengths), n = panel.nodes, terms.shape[1]
    value, slope = (
        np.column_stack([table[:, -2:0:-1], table[:, -1] + table[:, 0], table[:, -1] - table[:, 0]])
        for table in panel.functions(z)
    )
    pairs = (slope, slope), (slope, value), (value, slope), (-value, value)
    factors = np.dstack([(a.T[:, None] * b.T * lengths) @ weights for a, b in pairs])
    flat, rows = terms.reshape(len(terms), -1).view(terms.real.dtype), []
    for first, count in enumerate(counts):
        blocks = like(factors[first, first:], flat) @ flat[:, : flat.shape[1] // n * count]
        each = zip(blocks.view(terms.dtype).reshape(len(blocks), count, n), counts[first:])
        rows.append(np.hstack([block[:, :columns] for block, columns in each]))
    return rows
