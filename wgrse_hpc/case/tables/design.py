"""The shape of a case's parameters, its scan and its optimisation."""

import keyword
import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from wgrse_hpc import limits
from wgrse_hpc.case.expressions import CONSTANTS, FUNCTIONS
from wgrse_hpc.case.tables.types import (
    AnyCase,
    Bounded,
    Length,
    Pair,
    Table,
    Whole,
    Within,
    at_most,
    kind_of,
    rising,
)


def _usable_names(named: dict[str, Any]) -> dict[str, Any]:
    for name in named:
        taken = name in (*CONSTANTS, *FUNCTIONS, "i") or keyword.iskeyword(name)
        if taken or not name.isidentifier():
            cause = "that name is taken" if taken else "a name is made of letters, digits and _"
            raise Within(f".{name}: {cause}")
    if (
        sum(len(value) if isinstance(value, list) else 1 for value in named.values())
        > limits.PARAMETERS
    ):
        raise Within(f" has more than the limit of {limits.PARAMETERS} numbers")
    return named


def _list_or_value(value: Any) -> str:
    return "<list>" if isinstance(value, list) else "<value>"


Parameters = Annotated[
    dict[
        str,
        Annotated[
            Annotated[Bounded, Tag("<value>")]
            | Annotated[
                list[Bounded], Field(min_length=1), at_most(limits.PARAMETERS), Tag("<list>")
            ],
            Discriminator(_list_or_value),
        ],
    ],
    at_most(limits.PARAMETERS),
    AfterValidator(_usable_names),
]


class ParametersOnly(Table):
    parameters: Parameters = {}


class Steps(Table):
    """A range of any numbers."""

    start: Bounded
    stop: Bounded
    points: Annotated[Whole, Field(ge=1, le=limits.POINTS)] | None = None
    step: Bounded | None = None

    @model_validator(mode="after")
    def _countable(self) -> "Steps":
        self._one_of("points", "step")
        span = self.stop - self.start
        if self.step is None:
            if (span == 0) != (self.points == 1):
                raise ValueError("start must equal stop for one point, and differ from it for more")
        elif self.step == 0 or self.step < 0 < span:
            raise ValueError("step must lead from start to stop")
        elif abs(span) >= limits.POINTS * abs(self.step):
            raise ValueError(f"step gives more than the limit of {limits.POINTS} points")
        elif 0 < abs(span) * (1 + 1e-6) < abs(self.step):
            raise ValueError("step is longer than the range")
        return self

    def grid(self, auto_points: int = 0) -> tuple[float, float, int]:
        """The first point, the last, and their number. Steps end at or before `stop`."""
        if self.step is None:
            return (
                self.start,
                self.stop,
                self.points if isinstance(self.points, int) else auto_points,
            )
        step = math.copysign(self.step, self.stop - self.start)
        steps = (self.stop - self.start) / step
        if abs(steps - round(steps)) < 1e-6:
            return self.start, self.stop, round(steps) + 1
        return self.start, self.start + int(steps) * step, int(steps) + 1


Scanned = Annotated[
    Annotated[Steps, Tag("<table>")]
    | Annotated[list[Bounded], Field(min_length=1), at_most(limits.COMBINATIONS), Tag("<list>")],
    Discriminator(kind_of),
    BeforeValidator(lambda value: [value] if kind_of(value) == "<value>" else value),
]
Bounds = Annotated[Pair, AfterValidator(rising)]


class Optimize(Table):
    maximize: str | None = None
    minimize: str | None = None
    over: Annotated[Literal["mean", "worst"], AnyCase] = "mean"
    vary: Annotated[dict[str, Bounds], Field(min_length=1), at_most(limits.PARAMETERS)]
    corners: Annotated[list[dict[str, Bounded]], at_most(limits.CORNERS)] | None = None
    least_width_nm: Length | None = None
    least_gap_nm: Length | None = None
    iterations: Annotated[Whole, Field(ge=0, le=limits.ITERATIONS)] = 100

    @model_validator(mode="after")
    def _one_aim(self) -> "Optimize":
        self._one_of("maximize", "minimize")
        return self
