"""The least width and the least gap that a design must keep."""

import math
from collections.abc import Iterator

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.design.variables import Design
from wgrse_hpc.device.cells import Slice, is_curved, materials_of
from wgrse_hpc.device.geometry import leaves, slices_in
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

# The device is watched in so many parts along z, each of which has a rule of its own. A few for
# each control point, so that one rule seldom has to hold two places.
_PARTS_A_VARIABLE, _FEWEST_PARTS, _MOST_PARTS = 4, 16, 200
_FAR_FROM_IT = 10.0  # times the least; also where a part has no such width at all
SLACK = 1e-4  # relative, by which a design may break a rule


class Rules:
    """A width is that of a region between two lighter ones, as seen from above, and a gap that of
    one between two denser ones. Both are taken across the guide, normal to their mean course."""

    def __init__(self, case: Case, variables: int) -> None:
        assert case.optimize
        self._least = np.array([case.optimize.least_width_nm or 0, case.optimize.least_gap_nm or 0])
        self._parts = int(np.clip(_PARTS_A_VARIABLE * variables, _FEWEST_PARTS, _MOST_PARTS))
        if self:
            case.refuse_pins("optimize.least_width_nm or least_gap_nm")
            margins = self.margins(case).reshape(-1, self._parts)
            for kind, own in zip(np.flatnonzero(self._least), margins):
                if own.min() < -SLACK:
                    name, least = ("width", "gap")[kind], self._least[kind]
                    raise WgrseError(
                        f"optimize.least_{name}_nm = {least:g}: it starts with a {name} of "
                        f"{least * (1 + own.min()):.4g} nm, "
                        f"{(own.argmin() + 0.5) / self._parts:.0%} of the way along the device"
                    )

    def __bool__(self) -> bool:
        return bool(self._least.any())

    def margins(self, case: Case) -> Array:
        """Relative, and negative where a rule is broken; [rule]."""
        found, total = (
            np.full((2, self._parts), np.inf),
            sum(own.length for own in leaves(case.device.body)),
        )
        for z, kinds, widths in _widths(case, total / self._parts):
            parts = np.minimum((z / (total or 1) * self._parts).astype(int), self._parts - 1)
            np.minimum.at(found, (kinds, parts), widths)
        is_ruled = self._least > 0
        return np.minimum(found[is_ruled] / self._least[is_ruled, None], _FAR_FROM_IT).ravel() - 1

    def slopes(self, design: Design) -> Array:
        """Of those, [rule, variable]."""
        here = self.margins(design.case)
        found = np.zeros((len(here), len(design.vector)))
        for variable in range(len(design.vector)):
            for case, step in design.nudged(variable)[:1]:
                change = (
                    self.margins(case) - here
                )  # it jumps where a feature passes to another part
                found[:, variable] = np.where(np.abs(change) < 0.1, change / step, 0)
        return found


def _widths(case: Case, spacing_nm: float) -> Iterator[tuple[Array, Array, Array]]:
    """Some z, with each repeat's body once; whether it is a gap there; and its size."""
    device, start, energy = case.device, 0.0, case.middle_energy_ev
    row: list[tuple[float, Slice]] = [(0.0, Slice.of(device.left, 0, 0))]
    for leaf in leaves(device.body):
        row += ((start, piece) for piece in slices_in(leaf))
        start += leaf.length
    for offset, piece in [*row, (start, Slice.of(device.right, 0, 0))]:
        length = piece.end - piece.start
        count = 2 + math.ceil(length / (spacing_nm or 1)) + 7 * any(map(is_curved, piece.curves))
        z = np.linspace(piece.start, piece.end, count)
        media = (materials_of(medium)[0] for medium in piece.media)
        rises = np.sign(np.diff([round(abs(medium.eps(energy)), 9) for medium in media]))
        for zone in np.flatnonzero(rises[1:] * rises[:-1] < 0):
            low, high = piece.curves[zone : zone + 2]
            course = np.hypot(1, (low.slope(z) + high.slope(z)) / 2)
            yield (
                offset + z,
                np.full(count, int(rises[zone] < 0)),
                (high.at(z) - low.at(z)) / course,
            )
