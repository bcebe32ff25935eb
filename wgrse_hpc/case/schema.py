"""The shape of a case file. Meaning that spans several keys is checked in `build`."""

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
from wgrse_hpc.errors import suggestion


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _rising(pair: list[float]) -> list[float]:
    if pair[0] > pair[1]:
        raise ValueError("the edges are reversed; write [lower, upper]")
    return pair


def _real_and_imaginary(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    return value if isinstance(value, list) else [value, 0.0]


def _kind(value: Any) -> str:
    """The tag of a union's member; errors leave tags out of the place that they name."""
    if isinstance(value, dict | BaseModel):
        return "<table>"
    return "<list>" if isinstance(value, list) else "<value>"


AnyCase = BeforeValidator(_word)
Whole = Annotated[int, BeforeValidator(_whole)]
Length = Annotated[float, Field(ge=0, le=limits.LENGTH_NM)]
Positive = Annotated[float, Field(ge=1e-12, le=1e12)]
Bounded = Annotated[float, Field(ge=-1e12, le=1e12)]
Pair = Annotated[list[Bounded], Field(min_length=2, max_length=2)]
Complex = Annotated[Pair, BeforeValidator(_real_and_imaginary)]
Profile = Annotated[
    Annotated[Literal["linear", "smooth", "bump"], AnyCase, Tag("<value>")]
    | Annotated[list[Pair], Field(min_length=2), Tag("<list>")],
    Discriminator(
        _kind,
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
        tidy = {}
        for key, value in data.items():
            name = _word(str(key))
            if name not in known and name == "polarization":
                raise UnknownKey(str(key), value, "move it above the file's first [table]")
            if name not in known:
                raise UnknownKey(str(key), value, f"unknown key; {suggestion(name, known)}")
            if name in tidy:
                raise UnknownKey(str(key), value, f"{name} is given twice")
            tidy[name] = value
        return tidy

    def _one_of(self, *names: str) -> None:
        if sum(getattr(self, name) is not None for name in names) != 1:
            raise ValueError(f"give exactly one of {', '.join(names)}")


class UnknownKey(ValueError):
    """Carries the key and its value, which pydantic's own location would leave out."""


class Rows(Table):
    n: Annotated[list[Pair], Field(min_length=2)]
    k: list[Pair] = []


class MaterialSpec(Table):
    eps: Complex | None = None
    n: Complex | None = None
    page: str | None = None
    file: str | None = None
    unit: Annotated[
        Literal["nm", "um", "m", "angstrom", "ev", "thz", "cm-1"] | None,
        BeforeValidator(lambda unit: {"µm": "um", "μm": "um"}.get(str(unit), _word(unit))),
    ] = None
    table: Rows | None = None
    lossless: bool | None = None

    @model_validator(mode="after")
    def _one_source(self) -> "MaterialSpec":
        self._one_of("eps", "n", "page", "table" if self.table else "file")
        if self.unit and not self.file:
            raise ValueError("unit goes only with file")
        if self.n and self.n[0] < 0:
            raise ValueError("n must not be negative")
        return self


def _material(value: Any) -> Any:
    if isinstance(value, int | float | complex | list):
        raise ValueError("a bare number could be n or eps; write { n = ... } or { eps = ... }")
    return {"page": value.strip()} if isinstance(value, str) else value


MaterialEntry = Annotated[MaterialSpec, BeforeValidator(_material)]


class Waveguide(Table):
    thickness_nm: Annotated[float, Field(ge=1e-6, le=limits.LENGTH_NM)]
    core: MaterialEntry
    below: MaterialEntry = Field(default={"eps": 1.0}, validate_default=True)  # type: ignore
    above: MaterialEntry = Field(default={"eps": 1.0}, validate_default=True)  # type: ignore


class RegionSpec(Table):
    x_nm: Annotated[Pair, AfterValidator(_rising)]
    material: MaterialEntry


class SectionRamp(Table):
    start: str = Field(alias="from")
    to: str
    profile: Profile = "linear"


class LengthRamp(Table):
    start: Length = Field(alias="from")
    to: Length
    profile: Profile = "linear"


def _value_or_table(value: Any) -> str:
    return "<table>" if _kind(value) == "<table>" else "<value>"


class LayerSpec(Table):
    section: (
        Annotated[
            Annotated[str, Tag("<value>")] | Annotated[SectionRamp, Tag("<table>")],
            Discriminator(_value_or_table),
        ]
        | None
    ) = None
    start: str | None = Field(None, alias="from")
    to: str | None = None
    profile: Profile | None = None
    length_nm: (
        Annotated[
            Annotated[Length, Tag("<value>")] | Annotated[LengthRamp, Tag("<table>")],
            Discriminator(_value_or_table),
        ]
        | None
    ) = None
    repeat: Annotated[Whole, Field(ge=0, le=limits.REPEAT)] | None = None
    layers: list["LayerSpec"] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> "LayerSpec":
        given = {name for name, value in self if value is not None}
        graded = {"start", "to", "length_nm"}
        kinds = [{"section", "length_nm"}, graded, graded | {"profile"}, {"repeat", "layers"}]
        if given not in kinds:
            raise ValueError(
                "a layer has section and length_nm; or from, to and length_nm; or repeat and layers"
            )
        return self


class DeviceSpec(Table):
    left: str = "plain"
    right: str = "plain"
    layers: list[LayerSpec] = []


class Range(Table):
    start: Positive
    stop: Positive
    points: Annotated[
        Annotated[Whole, Field(ge=1, le=limits.POINTS), Tag("<value>")]
        | Annotated[Literal["auto"], AnyCase, Tag("<word>")],
        Discriminator(lambda value: "<word>" if isinstance(value, str) else "<value>"),
    ]

    @model_validator(mode="after")
    def _ordered(self) -> "Range":
        if self.start > self.stop:
            raise ValueError("the range is reversed: start must be below stop")
        if (self.start == self.stop) != (self.points == 1):
            raise ValueError("start must equal stop for one point, and be below it for more")
        return self


Points = Annotated[
    Annotated[Range, Tag("<table>")]
    | Annotated[list[Positive], Field(min_length=1, max_length=limits.POINTS), Tag("<list>")],
    Discriminator(_kind),
    BeforeValidator(lambda value: [value] if _kind(value) == "<value>" else value),
]


class Sweep(Table):
    energy_ev: Points | None = None
    wavelength_nm: Points | None = None
    frequency_thz: Points | None = None

    @model_validator(mode="after")
    def _one_quantity(self) -> "Sweep":
        self._one_of("energy_ev", "wavelength_nm", "frequency_thz")
        return self


class Solver(Table):
    tolerance: Annotated[float, Field(ge=limits.TIGHTEST_TOLERANCE, lt=1)] = 1e-6
    basis: Annotated[Literal["numerical", "analytic"], AnyCase] = "numerical"
    size: Annotated[Whole, Field(ge=4, le=limits.ANALYTIC_SIZE)] | None = None
    compress: bool = True
    eigensolver: Annotated[Literal["auto", "slepc", "lapack"], AnyCase] = "auto"
    interpolate: bool = True
    guided_only: bool = False

    @model_validator(mode="after")
    def _size_goes_with_analytic(self) -> "Solver":
        if self.basis == "analytic" and self.size is None:
            raise ValueError('basis = "analytic" needs size, its number of states')
        if self.basis == "numerical" and self.size is not None:
            raise ValueError(
                'size goes only with basis = "analytic"; the numerical basis follows tolerance'
            )
        return self


class CaseSpec(Table):
    polarization: Annotated[
        Literal["TE", "TM"],
        BeforeValidator(lambda word: word.strip().upper() if isinstance(word, str) else word),
    ] = "TE"
    waveguide: Waveguide
    sections: dict[str, list[RegionSpec]] = {}
    device: DeviceSpec
    sweep: Sweep
    solver: Solver = Field(default={}, validate_default=True)  # type: ignore
