"""The shape of a case file. Meaning that spans several keys is checked in `build`."""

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
from wgrse_hpc.case.twins import converted, twin_of
from wgrse_hpc.errors import suggestion
from wgrse_hpc.materials.axes import UNITS, unit_spelling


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


class TooMany(ValueError):
    """Its message follows the place directly, since the value is too long to quote."""


def at_most(limit: int) -> BeforeValidator:
    """Counts a list or a table before its entries are checked, which would take long."""

    def check(value: Any) -> Any:
        if isinstance(value, list | dict) and len(value) > limit:
            raise TooMany(f"has {len(value)} entries, more than the limit of {limit}")
        return value

    return BeforeValidator(check)


AnyCase = BeforeValidator(_word)
Whole = Annotated[int, BeforeValidator(_whole)]
Length = Annotated[float, Field(ge=0, le=limits.LENGTH_NM)]
Positive = Annotated[float, Field(ge=1e-12, le=1e12)]
Bounded = Annotated[float, Field(ge=-1e12, le=1e12)]
Pair = Annotated[list[Bounded], Field(min_length=2, max_length=2)]
Complex = Annotated[Pair, BeforeValidator(_real_and_imaginary)]
Profile = Annotated[
    Annotated[Literal["linear", "smooth", "bump"], AnyCase, Tag("<value>")]
    | Annotated[list[Pair], Field(min_length=2), at_most(limits.PROFILE_ROWS), Tag("<list>")],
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
        twins = {twin: name for name in known if (twin := twin_of(name)) and twin not in known}
        tidy = {}
        for key, value in data.items():
            name = _word(str(key))
            if name not in known and name == "polarization":
                raise UnknownKey(str(key), value, "move it above the file's first [table]")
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


class UnknownKey(ValueError):
    """Carries the key and its value, which pydantic's own location would leave out."""


Wavelengths = Annotated[list[Positive], Field(min_length=2, max_length=2), AfterValidator(_rising)]
Terms = Annotated[list[Bounded], Field(min_length=1), at_most(limits.COEFFICIENTS)]
NotNegative = Annotated[float, Field(ge=0, le=1e12)]


class PageFormulaSpec(Table):
    number: Annotated[Whole, Field(ge=1, le=9)]
    coefficients: Annotated[list[float], Field(min_length=1), at_most(limits.COEFFICIENTS)]
    range_nm: Wavelengths


class Rows(Table):
    n: Annotated[list[Pair], Field(min_length=2), at_most(limits.TABLE_ROWS)] | None = None
    formula: PageFormulaSpec | None = None
    k: Annotated[list[Pair], at_most(limits.TABLE_ROWS)] = []

    @model_validator(mode="after")
    def _one_index(self) -> "Rows":
        self._one_of("n", "formula")
        return self


class SellmeierSpec(Table):
    a: Bounded = 1.0
    b: Terms
    c_um2: Terms | None = None
    resonance_nm: Terms | None = None
    range_nm: Wavelengths | None = None

    @model_validator(mode="after")
    def _in_pairs(self) -> "SellmeierSpec":
        self._one_of("c_um2", "resonance_nm")
        if len(self.c_um2 or self.resonance_nm or ()) != len(self.b):
            raise ValueError(f"b has {len(self.b)} terms, and each needs one resonance")
        return self


class CauchySpec(Table):
    a: Positive
    b_um2: Bounded = 0.0
    c_um4: Bounded = 0.0
    range_nm: Wavelengths | None = None


class Oscillator(Table):
    strength: Bounded
    energy_ev: Positive
    damping_ev: NotNegative = 0.0


class DrudeLorentzSpec(Table):
    eps_inf: Bounded = 1.0
    plasma_ev: NotNegative = 0.0
    damping_ev: NotNegative = 0.0
    oscillators: Annotated[list[Oscillator], at_most(limits.COEFFICIENTS)] = []
    range_nm: Wavelengths | None = None


def _unit(word: Any) -> Any:
    if word is not None and (word := unit_spelling(str(word))) not in UNITS:
        raise ValueError(f"should be one of {', '.join(UNITS)}")
    return word


# Each has a maker in materials.library.
_SOURCES = ("eps", "n", "name", "page", "sellmeier", "cauchy", "drude_lorentz")
_COMPANIONS = {"unit": "file", "quantity": "file", "columns": "file", "k": "n", "pages": "name"}


class MaterialSpec(Table):
    eps: Complex | None = None
    n: Complex | None = None
    k: Bounded | None = None
    name: str | None = None
    pages: Annotated[list[str], Field(max_length=2)] | None = None
    page: str | None = None
    file: str | None = None
    unit: Annotated[str | None, BeforeValidator(_unit)] = None
    quantity: Annotated[Literal["n", "eps"] | None, AnyCase] = None
    columns: (
        Annotated[list[Annotated[Whole, Field(ge=1)]], Field(min_length=2, max_length=4)] | None
    ) = None
    table: Rows | None = None
    sellmeier: SellmeierSpec | None = None
    cauchy: CauchySpec | None = None
    drude_lorentz: DrudeLorentzSpec | None = None
    lossless: bool | None = None

    @model_validator(mode="after")
    def _one_source(self) -> "MaterialSpec":
        self._one_of(*_SOURCES, "table" if self.table else "file")
        for key, source in _COMPANIONS.items():
            if getattr(self, key) is not None and getattr(self, source) is None:
                raise ValueError(f"{key} goes only with {source}")
        if self.n and self.n[0] < 0:
            raise ValueError("n must not be negative")
        if self.n and self.n[1] and self.k is not None:
            raise ValueError("k is given twice: in n = [n, k], and by itself")
        return self


def _material(value: Any) -> Any:
    if isinstance(value, int | float | complex | list):
        raise ValueError("a bare number could be n or eps; write { n = ... } or { eps = ... }")
    if isinstance(value, str):
        return {"page" if "/" in value else "name": value.strip()}
    return value


def _material_names(named: dict[str, Any]) -> dict[str, Any]:
    for name in named:
        if "/" in name or name != name.strip():
            raise ValueError(f"the name {name!r} must have no / and no space at its ends")
    return named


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
    layers: Annotated[list["LayerSpec"], at_most(limits.LAYERS)] | None = None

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
    layers: Annotated[list[LayerSpec], at_most(limits.LAYERS)] = []


class Range(Table):
    start: Positive
    stop: Positive
    points: (
        Annotated[
            Annotated[Whole, Field(ge=1, le=limits.POINTS), Tag("<value>")]
            | Annotated[Literal["auto"], AnyCase, Tag("<word>")],
            Discriminator(lambda value: "<word>" if isinstance(value, str) else "<value>"),
        ]
        | None
    ) = None
    step: Bounded | None = None

    @model_validator(mode="after")
    def _countable(self) -> "Range":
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

    def grid(self, auto_points: int) -> tuple[float, float, int]:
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
    materials: (
        Annotated[
            dict[str, MaterialEntry],
            at_most(limits.MATERIALS),
            AfterValidator(_material_names),
        ]
        | None
    ) = None
    sections: Annotated[
        dict[str, Annotated[list[RegionSpec], at_most(limits.REGIONS)]],
        at_most(limits.SECTIONS),
    ] = {}
    device: DeviceSpec
    sweep: Sweep
    solver: Solver = Field(default={}, validate_default=True)  # type: ignore
