"""Where the power of one dipole goes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wgrse_hpc.analysis.illumination import Budget, far_field_needs, refined_budget
from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.far_field import Cone, Pattern
from wgrse_hpc.model.model import Model
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.solver.dipoles import Powers, feels, of_any_light, over_all_orders

_ORDER_SHARE = 0.25  # of the tolerance


def dipole_budget(case: Case, na: float | None, tolerance: float) -> tuple[Budget, float]:
    """For a case of one energy and one dipole: in shares of its power, with their error."""

    def light(model: Model) -> Budget:
        solution = FieldSolution(model.expansion(model.high), model.items)
        (power,), (amplitudes,) = model.kind.emitted(solution, model.resolution)
        ends = np.split(np.sum(np.abs(amplitudes) ** 2, axis=0), [solution.left_ports])
        radiation = model.kind.dipole_radiation(solution, model.resolution, na)
        return Budget([end.sum() for end in ends], radiation, power, model.kind.dipole_floor)

    if case.azimuthal_order is None:
        budget, error = refined_budget(case, light, tolerance, far_field_needs(case))
        return _summed([budget], [1.0]), error
    budgets, shares = list[Budget](), list[float]()

    def of_order(order: int) -> Powers:
        if not feels(case, order):
            return np.zeros((1, 1)), np.zeros((1, 1))
        changes = of_any_light(order) | {"output": {"radiation": True}}
        own = (
            case
            if order == case.azimuthal_order and case.polarization == "both"
            else case.updated(changes)
        )
        budget, error = refined_budget(own, light, _ORDER_SHARE * tolerance, far_field_needs(own))
        if order != case.azimuthal_order:
            others = budget.radiation._replace(other_modes=sum(budget.guided))
            budget = budget._replace(guided=[0.0, 0.0], radiation=others)
        budgets.append(budget)
        shares.append(0.5 if order else 1.0)  # the mean of cos² mφ
        return np.full((1, 1), budget.power), np.full((1, 1), error * (budget.power + budget.floor))

    total, errors = over_all_orders(case.updated({"solver.tolerance": tolerance}), of_order)
    return _summed(budgets, shares), (errors / total).item()


def _summed(budgets: Sequence[Budget], shares: Sequence[float]) -> Budget:
    """Over their total power. The `shares` make a cone's intensity its mean round the axis."""
    total, each = sum(own.power for own in budgets), [own.radiation for own in budgets]

    def over_total(powers: Sequence[Any]) -> Any:
        return None if any(power is None for power in powers) else sum(powers) / total

    def pattern(patterns: Sequence[Any]) -> Pattern | None:
        if not (first := patterns[0]):
            return None
        sums = {
            key: over_total([vars(own)[key] for own in patterns])
            for key in {"power", "collected"} & {*vars(first)}
        }
        for key in {"power_per_deg", "per_steradian"} & {*vars(first)}:
            curves = [
                vars(own)[key] * (share if key == "per_steradian" else 1)
                for own, share in zip(patterns, shares)
            ]
            moved = (
                np.apply_along_axis(
                    lambda row, own=own: np.interp(first.angle_deg, own.angle_deg, row), -1, curve
                )
                for own, curve in zip(patterns[1:], curves[1:])
            )
            sums[key] = over_total([curves[0], *moved])
        if isinstance(first, Cone) and len(patterns) > 1:
            sums["peak_angle_deg"] = float(
                first.angle_deg[sums["per_steradian"].sum(axis=0).argmax()]
            )
        return replace(first, **sums)  # type: ignore[no-any-return]

    down, up, facet, absorbed, _, *apart = zip(*each)
    patterns: Any = dict(zip(("down", "up", "facet"), map(pattern, (down, up, facet))))
    powers = dict(zip(("absorbed", "other_modes", "in_slabs"), map(over_total, (absorbed, *apart))))
    guided = over_total([np.array(own.guided) for own in budgets]).tolist()
    return Budget(guided, each[0]._replace(**patterns, **powers))
