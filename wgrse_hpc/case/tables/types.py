"""What the tables of a case file are made of."""

import math
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from wgrse_hpc import limits
from wgrse_hpc.case.tables.twins import converted, twin_of
from wgrse_hpc.errors import suggestion


def any_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def rising(pair: list[float]) -> list[float]:
    if pair[0] > pair[1]:
        raise ValueError("the edges are reversed; write [lower, upper]")
    return pair


def _real_and_imaginary(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    return value if isinstance(value, list) else [value, 0.0]


def kind_of(value: Any) -> str:
    """The tag of a union's member; errors leave tags out of the place that they name."""
    if isinstance(value, dict | BaseModel):
        return "<table>"
    return "<list>" if isinstance(value, list) else "<value>"


class TooMany(ValueError):
    """Its message follows the place directly, since the value is too long to quote."""


class Within(ValueError):
    """Its message goes on with the place, as in "[1].thickness_nm ..."."""


def _endless(value: Any) -> Any:
    """JSON has no infinity, so it may be a word."""
    return float(value) if value in ("inf", "+inf", "-inf") else value


def _edge(value: float) -> float:
    if not (abs(value) <= 1e12 or math.isinf(value)):
        raise ValueError("should be a number of at most 1e12 in size, or inf or -inf")
    return value


def _not_at_infinity(pair: list[float]) -> list[float]:
    if pair[0] == math.inf or pair[1] == -math.inf:
        raise ValueError("an endless region runs from -inf, or to inf")
    return pair


def at_most(limit: int) -> BeforeValidator:
    """Counts a list or a table before its entries are checked, which would take long."""

    def check(value: Any) -> Any:
        if isinstance(value, list | dict) and len(value) > limit:
            raise TooMany(f"has {len(value)} entries, more than the limit of {limit}")
        return value

    return BeforeValidator(check)


AnyCase = BeforeValidator(any_case)
Polarization = Annotated[
    Literal["TE", "TM"],
    BeforeValidator(lambda word: word.strip().upper() if isinstance(word, str) else word),
]
Whole = Annotated[int, BeforeValidator(_whole)]
Length = Annotated[float, Field(ge=0, le=limits.LENGTH_NM)]
Positive = Annotated[float, Field(ge=1e-12, le=1e12)]
Bounded = Annotated[float, Field(ge=-1e12, le=1e12)]
Pair = Annotated[list[Bounded], Field(min_length=2, max_length=2)]
Edge = Annotated[float, Field(allow_inf_nan=True), BeforeValidator(_endless), AfterValidator(_edge)]
Span = Annotated[
    list[Edge],
    Field(min_length=2, max_length=2),
    AfterValidator(rising),
    AfterValidator(_not_at_infinity),
]
Complex = Annotated[Pair, BeforeValidator(_real_and_imaginary)]
Profile = Annotated[
    Annotated[Literal["linear", "smooth", "bump"], AnyCase, Tag("<value>")]
    | Annotated[list[Pair], Field(min_length=2), at_most(limits.PROFILE_ROWS), Tag("<list>")],
    Discriminator(
        kind_of,
        custom_error_type="profile",
        custom_error_message="expected a profile's name or rows of [position, fraction]",
    ),
]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_in_any_case(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        twins = {twin: name for name in known if (twin := twin_of(name)) and twin not in known}
        tidy = {}
        for key, value in data.items():
            name = any_case(str(key))
            if name not in known and name == "polarization":
                raise UnknownKey(str(key), value, "move it above the file's first [table]")
            if name.startswith("diameter") and "radius_nm" in known:
                raise UnknownKey(str(key), value, "unknown key; give half of it as radius_nm")
            if name not in known and name not in twins:
                hint = suggestion(name, [*known, *twins] if name.endswith("um") else known)
                raise UnknownKey(str(key), value, f"unknown key; {hint}")
            if twins.get(name, name) in tidy:
                units = ", counting both _nm and _um" if twin_of(name) else ""
                raise UnknownKey(str(key), value, f"{name} is given twice{units}")
            if name in twins:
                name, value = twins[name], converted(value, twins[name])
            tidy[name] = value
        return tidy

    def _one_of(self, *names: str) -> None:
        if sum(getattr(self, name) is not None for name in names) != 1:
            raise ValueError(f"give exactly one of {', '.join(names)}")


def _from_the_vertical(angle: float) -> float:
    if abs(angle) > limits.SIDEWALL_DEG:
        raise ValueError(
            f"the limit is {limits.SIDEWALL_DEG} degrees; the angle is from the vertical, so an "
            "upright wall has 0"
        )
    return angle


class Walls(Table):
    """Of anything that is painted in a strip."""

    sidewall_deg: Annotated[float, AfterValidator(_from_the_vertical)] | None = None
    width_at: Annotated[Literal["top", "middle", "bottom"], AnyCase] | None = None


class UnknownKey(ValueError):
    """Carries the key and its value, which pydantic's own location would leave out."""
