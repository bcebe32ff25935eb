"""Differences of plain solves: they check the adjoint's gradient, and replace it where it fails.

The adjoint holds where a variable moves smooth boundaries and leaves the ports as they are. It
fails where shapes touch, and where a beam's medium or a mixture of supermodes changes.
"""

from collections.abc import Collection

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.template import Place, at
from wgrse_hpc.design.variables import Design
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.model.model import Model
from wgrse_hpc.solver import refinement
from wgrse_hpc.units import HC_EV_NM, Array

# The longest step of a number: a length in wavelengths, an angle in degrees, and any other.
_LENGTH_STEP, _ANGLE_STEP, _OTHER_STEP = 5e-4, 0.05, 2e-3
_LARGEST_CHANGE = 0.01  # of S in one step, so that third derivatives add only about 1e-4
_AGREEMENT = 2e-3  # relative, of the adjoint with a difference; and of two differences
_NOISE = 3  # times the error that a level aims for, as when a step changes the mesh
_BENT = 0.03  # of the slope, by which its two sides may differ before a kink is looked for
_KINKED = 0.62  # of that, left at half the step: 1/2 if smooth, 0.71 at a cusp, and 1 at a kink
_DIFFERENCED_TOLERANCE = 1e-6  # 1e-4 of the change in one step
_MOST_HALVINGS = 6  # shorter steps would drown in the error of the solves
_LIKE_EFFECTS = 15.0  # the greatest ratio within a group
_SLIGHT_EFFECT = 3e-3  # of the greatest; all slighter ones make one group


class Differences:
    """At one energy. Arrays are [row, port]: S, and under it the rows of the `beams`."""

    def __init__(
        self,
        design: Design,
        beams: Collection[str],
        energy_ev: float,
        resolution: Resolution,
        middle: Array | None = None,
    ) -> None:
        """`middle` is the result for the design itself, if that is known."""
        self._design, self._beams, self._energy = design, beams, energy_ev
        self._resolution, self._noise = resolution, _NOISE * 10**-resolution.digits
        rates = np.zeros(len(design.vector))
        for place, own in design.jacobian.items():
            for index, slope in own.items():
                rates[index] = max(rates[index], abs(slope) / _step_of(place, energy_ev))
        self._steps = np.divide(1, rates, out=0 * rates, where=rates > 0)
        self._middle = self._solved(design.vector, None) if middle is None else middle

    @classmethod
    def precise(cls, design: Design, beams: Collection[str], energy_ev: float) -> "Differences":
        tolerance = min(design.case.solver.tolerance, _DIFFERENCED_TOLERANCE)
        start = refinement.first_resolution(design.case, tolerance)
        return cls(design, beams, energy_ev, start._replace(level=1))

    def doubted(self, slopes: Array) -> list[int]:
        """The variables whose `slopes`, [row, port, variable], fail the check.

        Those of like effect are checked at once, along a random direction, so that none drowns
        another. A group that fails is halved.
        """
        case, jacobian = self._design.case, self._design.jacobian
        unsure = {i for place, own in jacobian.items() if not _is_sure(case, place) for i in own}
        moving = np.array([index for index in sorted(unsure) if self._steps[index]], int)
        effects = np.nan_to_num(np.abs(slopes).max(axis=(0, 1), initial=0) * self._steps)[moving]
        shares = np.maximum(effects / max(effects.max(initial=0), self._noise), _SLIGHT_EFFECT)
        ranks = np.floor(-np.log(shares) / np.log(_LIKE_EFFECTS))
        groups, failed = [moving[ranks == rank] for rank in np.unique(ranks)], list[int]()
        while groups:
            group = groups.pop()
            if not self._confirms(slopes, group):
                failed += group.tolist() if len(group) == 1 else []
                groups += np.array_split(group, 2) if len(group) > 1 else []
        return sorted(failed)

    def slope(self, variable: int, refuse_kinks: bool) -> Array:
        """By Richardson's extrapolation, from steps that are halved until two agree."""
        direction = np.eye(len(self._steps))[variable] * self._steps[variable]
        before, step, bend = None, 2.0, 0.0
        for _ in range(_MOST_HALVINGS + 1):
            sides = self._one_sided(step * direction)
            if sides and (change := np.abs(sides[0]).max()) > 10 * _LARGEST_CHANGE:
                step *= 2 * _LARGEST_CHANGE / change
                sides, before = self._one_sided(step * direction), None
            if not sides:
                step, before = step / 8, None
                continue
            slope, noise = np.mean(sides, axis=0) / step, self._noise / step
            size, earlier_bend = np.abs(slope).max(), bend
            bend = np.abs(sides[0] - sides[-1]).max() / step
            if before is not None and len(before[1]) == len(sides):
                kinked = bend > max(_KINKED * earlier_bend, _BENT * size + 10 * noise)
                agreed = np.abs(slope - before[0]).max() < 5 * _AGREEMENT * size + 3 * noise
                if agreed and not (kinked and refuse_kinks):
                    better = slope + (slope - before[0]) / (3 if len(sides) == 2 else 1)
                    return better / self._steps[variable]
            before, step = (slope, sides), step / 2
        if before is not None and not refuse_kinks:
            return before[0] / self._steps[variable]
        name, value = self._design.names[variable], self._design.vector[variable]
        raise WgrseError(
            f"there is no gradient by {name} at {value:g}: the result has a kink or a jump there, "
            "as it does where two edges meet or a mode is cut off; move it a little to one side"
        )

    def _confirms(self, slopes: Array, among: Array) -> bool:
        random, step = np.random.default_rng(len(among)), np.zeros(len(self._steps))
        step[among] = random.choice([-1, 1], len(among)) * random.uniform(0.6, 1, len(among))
        step *= self._steps
        # Those at a bound all step inwards.
        vector, (low, high) = self._design.vector, self._design.bounds.T
        step = np.where(vector == low, abs(step), np.where(vector == high, -abs(step), step))
        if not np.isfinite(slopes[..., among]).all():
            return False
        slopes = np.where(step != 0, slopes, 0)
        step *= _LARGEST_CHANGE / max(np.abs(slopes @ step).max(), _LARGEST_CHANGE)
        sides = self._one_sided(step)
        if len(sides) == 1:  # a difference of second order, from two steps on that side
            shorter = self._one_sided(step / 2)
            sides = [4 * shorter[0] - sides[0]] * (len(shorter) == 1)
        if not sides:
            return False
        change = np.mean(sides, axis=0)
        size, bend = np.abs(change).max(), np.abs(sides[0] - sides[-1]).max()
        if np.abs(change - slopes @ step).max() > _AGREEMENT * size + self._noise:
            return False
        if bend < _BENT * size + 10 * self._noise:
            return True
        shorter = self._one_sided(step / 2)
        return len(shorter) == 2 and 2 * np.abs(shorter[0] - shorter[1]).max() < _KINKED * bend

    def _one_sided(self, step: Array) -> list[Array]:
        """The change over this step, from ahead and from behind, where the device can be built."""
        changes, (low, high) = [], self._design.bounds.T
        for way in (1, -1):
            here, there = self._design.vector, self._design.vector + way * step
            if np.any((here == low) & (there < low) | (here == high) & (there > high)):
                continue
            try:
                changes.append(way * (self._solved(there, self._middle.shape) - self._middle))
            except WgrseError:
                continue
        return changes

    def _solved(self, vector: Array, shape: tuple[int, ...] | None) -> Array:
        case = self._design.case if shape is None else self._design.case_at(vector)
        model = Model(case, [self._energy], self._resolution, "lapack")
        rows = model.responses(model.expansion(self._energy))
        ports = rows.shape[1]
        beams = [ports + row for row, beam in enumerate(case.beams) if beam.name in self._beams]
        values = rows[[*range(ports), *beams]]
        if shape not in (None, values.shape):
            raise WgrseError("a mode is cut off")
        return values


def _is_sure(case: Case, place: Place) -> bool:
    """Whether the adjoint has a closed form by this number: a beam's, or a plain layer's length."""
    if place[-1] != "length_nm" or case.device.cells:
        return place[0] == "beams"
    return "shapes" not in at(case.plain, place[:-1]) and at(case.plain, place) > 0


def _step_of(place: Place, energy_ev: float) -> float:
    keys = [key for key in place if isinstance(key, str)]
    if keys[-1] == "angle_deg":
        return _ANGLE_STEP
    is_length = keys[-1].endswith("_nm") or (keys[-1] in ("from", "to") and "length_nm" in keys)
    return _LENGTH_STEP * HC_EV_NM / energy_ev if is_length else _OTHER_STEP
