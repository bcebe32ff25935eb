"""Solves a span of panels at one energy: its weak form on its two ends, and the field inside."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wgrse_hpc.fem1d.elements import gauss
from wgrse_hpc.guides.strip.moving.bubbles import Inside, functions_at, without_bubbles
from wgrse_hpc.guides.strip.moving.forms import StretchSpace, nodes_of
from wgrse_hpc.guides.strip.moving.panels import Panel
from wgrse_hpc.guides.strip.moving.pieces import Span
from wgrse_hpc.units import Array, wavenumber

_NODE_COUNTS = 5, 9, 17  # each holds the last one's, to interpolate along a run of panels
_ROUGH, _ROUGH_SLACK = 0.67, 10.0  # of a panel's degree, and of the accuracy
_LEAST_SAVING = 1.5  # panels for each node


class Condensed(NamedTuple):
    """Of a span. Single precision is enough for a field."""

    matrix: Array  # on its start, and then its end
    joints: list[Array]  # each inner one's field, from those of the start and the next joint
    insides: dict[int, Inside]  # of some panels


class PanelLight(NamedTuple):
    coefficients: Array  # of e, [function of z, function, column]
    axial: Array  # E_ζ, [Gauss point, potential, column]

    def as_solved(self, panel: Panel) -> Panel:
        return panel._replace(degree=len(self.coefficients) - 1)


class StretchSolver:
    """Args:
    accuracy: of S, to which the panels of a long run are interpolated.
    rough: whether lower degrees will do, which get the light's phase wrong but not its shape.
    """

    def __init__(self, space: StretchSpace, energy_ev: float, accuracy: float, rough: bool) -> None:
        self._space, self._energy = space, energy_ev
        self._accuracy = accuracy * (_ROUGH_SLACK if rough else 1)
        self._panels = [
            p._replace(degree=max(round(_ROUGH * p.degree), 2)) if rough else p
            for p in space.mesh.panels
        ]
        self._runs: dict[int, _Run | None] = {}

    def condensed(self, span: Span, inside: Collection[int] | None) -> Condensed:
        """With an `inside`, it serves for fields, and most quickly in those panels."""
        n, found = self._space.order, Condensed(np.empty(0), [], {})
        for number in span.numbers:
            panel = self._panels[number]
            if run := self._run(panel):
                matrix = run.at(panel.start)
            else:
                matrix, own = self._solved(panel)
                if inside and number in inside:
                    single = [each.astype(np.csingle, copy=False) for each in own.responses]
                    found.insides[number] = own._replace(responses=single)
            if number > span.numbers.start:
                before = found.matrix
                links = np.hstack([before[n:, :n], matrix[:n, n:]])
                response = np.linalg.solve(before[n:, n:] + matrix[:n, :n], links)
                left = before[:n, :n] - links[:, :n].T @ response[:, :n]
                rest = -links[:, n:].T @ response
                matrix = np.block(
                    [[left, rest[:, :n].T], [rest[:, :n], rest[:, n:] + matrix[n:, n:]]]
                )
                found.joints.extend([] if inside is None else [response.astype(np.complex64)])
            found = found._replace(matrix=matrix)
        return found

    def lights(
        self, span: Span, solved: Condensed, ends: Array, numbers: Collection[int]
    ) -> dict[int, PanelLight]:
        """In those of its panels, for the fields on its two ends, [2 × function, column]."""
        start, end = np.split(ends, 2)
        joints = [end]
        for response in solved.joints[::-1]:
            joints.append(-response @ np.vstack([start, joints[-1]]))
        joints, found = [start, *joints[::-1]], {}
        for index, number in enumerate(span.numbers):
            if number not in numbers:
                continue
            panel = self._panels[number]
            inside = solved.insides.get(number) or self._solved(panel)[1]
            own = inside.coefficients(*joints[index : index + 2])
            field, slope = (
                np.tensordot(t, own, 1) for t in functions_at(panel, gauss(len(own))[0])
            )
            axial = self._space.axial(panel.course, nodes_of(panel)[0], self._energy, field, slope)
            found[number] = PanelLight(own, axial)
        return found

    def _solved(self, panel: Panel) -> tuple[Array, Inside]:
        return without_bubbles(self._space, panel, self._energy)

    def _run(self, panel: Panel) -> "_Run | None":
        if panel.run >= 0 and panel.run not in self._runs:
            self._runs[panel.run] = self._interpolated(
                [p for p in self._panels if p.run == panel.run]
            )
        return self._runs.get(panel.run)

    def _interpolated(self, panels: list[Panel]) -> "_Run | None":
        """None if there are too few panels for that to pay."""
        first, length = panels[0], panels[0].end - panels[0].start
        sizes = np.tile(self._space.space.sizes, 2) * (2 * wavenumber(self._energy)) ** 0.5
        known: dict[float, Array] = {}
        for count in _NODE_COUNTS:
            if len(panels) < _LEAST_SAVING * max(count, _NODE_COUNTS[1]):
                break
            nodes = np.cos(np.linspace(0, np.pi, count)).round(14)
            for node in set(nodes.tolist()) - set(known):
                start = first.start + (node + 1) / 2 * (panels[-1].start - first.start)
                matrix = self._solved(first._replace(start=start, end=start + length))[0]
                known[node] = np.linalg.inv(
                    matrix / np.outer(sizes, sizes) - 1j * np.eye(len(sizes))
                )
            values = np.array([known[node] for node in nodes.tolist()])
            series = np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, count - 1)), values, 1)
            # The leading functions carry the light; the others' errors count as little as they do.
            weights = np.tile(self._space.space.importance, 2)
            if (
                np.abs(series[-1] * np.outer(weights, weights)).max() * len(panels) ** 0.5
                < self._accuracy
            ):
                return _Run(first.start, panels[-1].start, series, sizes)
        return None


class _Run(NamedTuple):
    """Panels of one length, by where they start. What is interpolated is the response between
    matched ends, which unlike the weak form has no poles nearby."""

    first: float
    last: float
    series: Array
    sizes: Array  # the roots of the ends' admittance

    def at(self, start: float) -> Array:
        t = 2 * (start - self.first) / (self.last - self.first) - 1
        response = np.tensordot(chebyshev.chebvander(t, len(self.series) - 1)[0], self.series, 1)
        return (np.linalg.inv(response) + 1j * np.eye(len(response))) * np.outer(
            self.sizes, self.sizes
        )
