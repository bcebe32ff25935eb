"""What a gradient is taken by: a case's parameters, or the vector of a function that makes one."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wgrse_hpc.case.case import Case, as_case
from wgrse_hpc.case.expressions import Variable
from wgrse_hpc.case.tables.validation import plain_data
from wgrse_hpc.case.template import Place, normal_place, spelt
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.guides.variation import Jacobian
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.units import HC_EV_NM, Array

# The longest step of a number in a difference: a length in wavelengths, an angle in degrees, and
# any other. A nudge is so much of that: far below any feature, and far above any rounding.
_LENGTH_STEP, _ANGLE_STEP, _OTHER_STEP, _NUDGE = 5e-4, 0.05, 2e-3, 0.025


@dataclass(frozen=True)
class Design:
    """A device at some values of its variables."""

    case: Case
    names: list[str]
    vector: Array  # [variable]
    jacobian: Jacobian
    case_at: Callable[[Array], Case]  # for other values, and not yet checked
    bounds: Array  # [variable, 2]
    is_one_sided: bool = False  # whether kinks may pass unseen, as they may in a search

    def __post_init__(self) -> None:
        for place in self.jacobian:
            if "repeat" in place[2:]:
                raise WgrseError(f"{spelt(place)} has no gradient: it is a whole number")

    @cached_property
    def steps(self) -> Array:
        """The longest of each variable in a difference; 0 if nothing depends on it."""
        rates, energy = np.zeros(len(self.vector)), self.case.middle_energy_ev
        for place, own in self.jacobian.items():
            for index, slope in own.items():
                rates[index] = max(rates[index], abs(slope) / _step_of(place, energy))
        return np.divide(1, rates, out=0 * rates, where=rates > 0)

    def nudged(self, variable: int) -> list[tuple[Case, float]]:
        """See `Variation`. At a bound it goes only inwards."""
        found = list[tuple[Case, float]]()
        size, value = _NUDGE * self.steps[variable], self.vector[variable]
        for step, bound in zip((size, -size), self.bounds[variable, ::-1]) if size else ():
            if value != bound and not (found and self.is_one_sided):
                with suppress(WgrseError):
                    unit = np.arange(len(self.vector)) == variable
                    found.append((self.case_at(self.vector + step * unit), step))
        if size and not found and np.ptp(self.bounds[variable]):
            raise WgrseError(
                f"there is no gradient by {self.names[variable]} at {value:g}: no device can be "
                "built on either side of that"
            )
        return found


def _step_of(place: Place, energy_ev: float) -> float:
    keys = [key for key in place if isinstance(key, str)]
    if keys[-1].endswith("_deg"):
        return _ANGLE_STEP
    is_length = keys[-1].endswith("_nm") or (keys[-1] in ("from", "to") and "length_nm" in keys)
    return _LENGTH_STEP * HC_EV_NM / energy_ev if is_length else _OTHER_STEP


def designable(case: Case) -> Case:
    if case.scan or case.auto_points or case.solver.guided_only or case.solver.basis != "numerical":
        raise WgrseError(
            "gradients need the numerical basis and fixed points: "
            'no scan, points = "auto" or guided_only'
        )
    case = case.updated({"output": None}) if case.radiation else case
    if case.guide_kind == "strip" and case.pinned:
        raise WgrseError(
            'a strip with device.ports = "pins" cannot have gradients yet; if all its ports face '
            'along one axis, use ports = "arms"'
        )
    check_case(case)
    return case


def variables_of(case: Case, names: Collection[str]) -> list[Variable]:
    for name in names:
        if name not in case.parameters:
            raise WgrseError(f"unknown parameter {name!r}; {suggestion(name, case.parameters)}")
    own = ((name, case.parameters[name]) for name in names)
    return [
        (name, i)
        for name, value in own
        for i in (range(len(value)) if isinstance(value, list) else [None])
    ]


def gathered(variables: Sequence[Variable], vector: Array) -> dict[str, Any]:
    """A vector over the variables, in the form of the parameters."""
    found: dict[str, Any] = {}
    for (name, index), value in zip(variables, vector.tolist()):
        found[name] = value if index is None else [*found.get(name, []), value]
    return found


def by_parameters(case: Case, variables: Sequence[Variable]) -> Design:
    case, index = designable(case), {variable: number for number, variable in enumerate(variables)}
    jacobian = {
        place: {index[variable]: slope for variable, slope in own.items() if variable in index}
        for place, own in case.slopes().items()
    }
    bounds = case.optimize.vary if case.optimize else {}
    return Design(
        case,
        [spelt((name,) if i is None else (name, i)) for name, i in variables],
        np.array([np.ravel(case.parameters[name])[i or 0] for name, i in variables], float),
        {place: own for place, own in jacobian.items() if own},
        lambda vector: case.with_parameters(gathered(variables, vector)),
        np.array([bounds.get(name, (-np.inf, np.inf)) for name, _ in variables]).reshape(-1, 2),
    )


def by_vector(device: Callable[[Array], Any], vector: Array, made: Any, case: Case) -> Design:
    """`made` is what the function gives at the vector, and `case` the same once it is checked."""
    return Design(
        designable(case),
        [str(index) for index in range(len(vector))],
        vector,
        _jacobian_by_differences(device, vector, made, case),
        lambda other: as_case(device(other)),
        np.tile([-np.inf, np.inf], (len(vector), 1)),
    )


def _jacobian_by_differences(
    device: Callable[[Array], Any], vector: Array, made: Any, case: Case
) -> Jacobian:
    """Differences of the description alone; nothing is solved for them."""

    def data(of: Any) -> Any:
        of = of.plain if isinstance(of, Case) else Case(of).plain if "parameters" in of else of
        return {key: value for key, value in of.items() if key != "parameters"}

    middle, jacobian = data(made), Jacobian()
    for index, value in enumerate(vector):
        step = 1e-6 * (abs(value) + 1e-2)
        ends = {0.0: middle}
        for change in (-step, step):
            try:
                ends[change] = data(device(vector + change * (np.arange(len(vector)) == index)))
            except WgrseError:
                continue
        low, high = min(ends), max(ends)
        for place, difference in _differences(ends[low], ends[high], ()):
            place, microns = normal_place(place, case.plain)
            parts = [(place, difference.real), ((*place[:-1], 1), difference.imag)]
            for own, part in parts[: 1 + bool(difference.imag)]:
                jacobian.setdefault(own, {})[index] = part / (high - low) * (1000 if microns else 1)
    return jacobian


def _differences(old: Any, new: Any, place: Place) -> Iterator[tuple[Place, complex]]:
    try:
        if old is new or old == new:
            return
    except ValueError:  # they hold arrays
        old, new = plain_data(old), plain_data(new)
    if isinstance(old, Mapping) and isinstance(new, Mapping) and old.keys() == new.keys():
        for key in old:
            yield from _differences(old[key], new[key], (*place, key))
    elif isinstance(old, list | tuple) and isinstance(new, list | tuple) and len(old) == len(new):
        for index, (a, b) in enumerate(zip(old, new)):
            yield from _differences(a, b, (*place, index))
    elif all(isinstance(each, int | float | complex | np.number) for each in (old, new)):
        yield from [(place, complex(new - old))] * bool(new != old)
    else:
        raise WgrseError(
            f"{spelt(place)} changes its form with the vector; only numbers may change"
        )
