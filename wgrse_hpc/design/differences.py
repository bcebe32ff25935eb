"""Differences of plain solves: they check the adjoint's gradient, and replace it where it fails.

The adjoint holds where a variable moves smooth boundaries and leaves the ports as they are. It
fails where shapes touch, and where a beam's medium or a mixture of supermodes changes.
"""

import warnings
from functools import cached_property

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.template import Place, at
from wgrse_hpc.design.objective import values_of
from wgrse_hpc.design.variables import Design, designable
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.guides.variation import Outputs
from wgrse_hpc.jobs.solve import solve
from wgrse_hpc.model.model import Model
from wgrse_hpc.solver import refinement
from wgrse_hpc.units import Array

_LARGEST_CHANGE = 0.01  # of S in one step, so that third derivatives add only about 1e-4
_AGREEMENT = 2e-3  # relative, of the adjoint with a difference; and of two differences
_NOISE = 3  # times the error that a level aims for, as when a step changes the mesh
_BENT = 0.03  # of the slope, by which its two sides may differ before a kink is looked for
_KINKED = 0.62  # of that, left at half the step: 1/2 if smooth, 0.71 at a cusp, and 1 at a kink
_DIFFERENCED_TOLERANCE = 1e-6  # 1e-4 of the change in one step
# A fitted basis cannot be made so good, so its steps are longer.
_FITTED_TOLERANCE, _FITTED_STEPS = 1e-4, 12.0
_MOST_HALVINGS = 6  # shorter steps would drown in the error of the solves
_LIKE_EFFECTS = 15.0  # the greatest ratio within a group
_SLIGHT_EFFECT = 3e-3  # of the greatest; all slighter ones make one group


class Differences:
    """At one energy. Arrays are [row, port], as `Slopes.values`."""

    def __init__(
        self,
        design: Design,
        outputs: Outputs,
        energy_ev: float,
        resolution: Resolution | None = None,
        middle: Array | None = None,
    ) -> None:
        """Without a `resolution`, its solves are fine enough to give slopes. `middle` is the result
        for the design itself, if that is known."""
        self._design, self._outputs, self._energy = design, outputs, energy_ev
        case, is_fitted = design.case, kind_of(design.case).is_fitted
        wanted = _FITTED_TOLERANCE if is_fitted or case.pinned else _DIFFERENCED_TOLERANCE
        self._tolerance, self._resolution = min(case.solver.tolerance, wanted), resolution
        if not (resolution or is_fitted or case.pinned or outputs.dipoles):
            self._resolution = refinement.first_resolution(case, self._tolerance)._replace(level=1)
        self.noise = _NOISE * 10**-self._resolution.digits if self._resolution else 0.0
        self._longer = _FITTED_STEPS if wanted == _FITTED_TOLERANCE else 1.0
        self._steps = self._longer * design.steps
        self._known = middle

    @cached_property
    def middle(self) -> Array:
        return self._solved(self._design.vector, None) if self._known is None else self._known

    def doubted(self, slopes: Array) -> list[int]:
        """The variables whose `slopes`, [row, port, variable], fail the check.

        Those of like effect are checked at once, along a random direction, so that none drowns
        another. A group that fails is halved.
        """
        case, jacobian = self._design.case, self._design.jacobian
        unsure = {i for place, own in jacobian.items() if not _is_sure(case, place) for i in own}
        moving = np.array([index for index in sorted(unsure) if self._steps[index]], int)
        effects = np.nan_to_num(np.abs(slopes).max(axis=(0, 1), initial=0) * self._steps)[moving]
        shares = np.maximum(effects / max(effects.max(initial=0), self.noise), _SLIGHT_EFFECT)
        ranks = np.floor(-np.log(shares) / np.log(_LIKE_EFFECTS))
        groups, failed = [moving[ranks == rank] for rank in np.unique(ranks)], list[int]()
        while groups:
            group = groups.pop()
            if not self._confirms(slopes, group):
                failed += group.tolist() if len(group) == 1 else []
                groups += np.array_split(group, 2) if len(group) > 1 else []
        return sorted(failed)

    def slope(self, variable: int, refuse_kinks: bool) -> tuple[Array, float]:
        """By Richardson's extrapolation, from steps that are halved until two agree. With
        what the solves' own errors may have left in it."""
        if not self._steps[variable]:
            return 0 * self.middle, 0.0
        direction = np.eye(len(self._steps))[variable] * self._steps[variable]
        before, step, bend = None, 2.0, 0.0
        largest = _LARGEST_CHANGE * max(
            np.abs(self.middle).max(), 1
        )  # a Purcell factor may be great
        for _ in range(_MOST_HALVINGS + 1):
            sides = self._one_sided(step * direction)
            if sides and (change := np.abs(sides[0]).max()) > 10 * largest:
                step *= 2 * min(self._longer, 4) * largest / change
                sides, before = self._one_sided(step * direction), None
            if not sides:
                step, before = step / 8, None
                continue
            slope, noise = np.mean(sides, axis=0) / step, self.noise / step
            size, earlier_bend = np.abs(slope).max(), bend
            bend = np.abs(sides[0] - sides[-1]).max() / step
            if before is not None and len(before[1]) == len(sides):
                kinked = bend > max(_KINKED * earlier_bend, _BENT * size + 10 * noise)
                agreed = (
                    np.abs(slope - before[0]).max()
                    < 5 * _AGREEMENT * self._longer**0.5 * size + 3 * noise
                )
                if agreed and not (kinked and refuse_kinks):
                    better = slope + (slope - before[0]) / (3 if len(sides) == 2 else 1)
                    return better / self._steps[variable], noise / self._steps[variable]
            before, step = (slope, sides), step / 2
        if before is not None and not refuse_kinks:
            return before[0] / self._steps[variable], np.inf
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
        if np.abs(change - slopes @ step).max() > _AGREEMENT * size + self.noise:
            return False
        if bend < _BENT * size + 10 * self.noise:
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
                changes.append(way * (self._solved(there, self.middle.shape) - self.middle))
            except WgrseError:
                continue
        return changes

    def _solved(self, vector: Array, shape: tuple[int, ...] | None) -> Array:
        case = self._design.case if shape is None else designable(self._design.case_at(vector))
        if self._resolution:
            model = Model(
                case.updated({"dipoles": None}) if case.dipoles else case,
                [self._energy],
                self._resolution,
                "lapack",
            )
            rows = model.responses(model.expansion(self._energy))
            ports, wanted = rows.shape[1], self._outputs.beams
            beams = [rows[ports + n] for n, beam in enumerate(case.beams) if beam.name in wanted]
            values = self._outputs.stacked(rows[:ports], beams, [])
        else:
            case = case.at_energies([self._energy]).updated({"solver.tolerance": self._tolerance})
            with warnings.catch_warnings(action="ignore"):
                spectrum = solve(case)
            values = values_of(spectrum, 0, self._outputs)
            self.noise = max(self.noise, float(spectrum.error[0]) * max(np.abs(values).max(), 1))
        if shape not in (None, values.shape):
            raise WgrseError("a mode is cut off")
        return values


def _is_sure(case: Case, place: Place) -> bool:
    """Whether the adjoint has a closed form by this number: a beam's, or a plain layer's length."""
    if place[-1] != "length_nm" or case.device.cells:
        return place[0] == "beams"
    return "shapes" not in at(case.plain, place[:-1]) and at(case.plain, place) > 0
