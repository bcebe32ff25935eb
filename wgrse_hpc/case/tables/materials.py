"""The shape of a material's entry in a case file."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from wgrse_hpc import limits
from wgrse_hpc.case.tables.types import (
    AnyCase,
    Bounded,
    Complex,
    Pair,
    Polarization,
    Positive,
    Table,
    Whole,
    at_most,
    rising,
)
from wgrse_hpc.materials.axes import UNITS, unit_spelling

Wavelengths = Annotated[list[Positive], Field(min_length=2, max_length=2), AfterValidator(rising)]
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


class SlabSpec(Table):
    thickness_nm: Positive
    core: "MaterialEntry"
    below: "MaterialEntry" = Field(default={"eps": 1.0}, validate_default=True)  # type: ignore
    above: "MaterialEntry" = Field(default={"eps": 1.0}, validate_default=True)  # type: ignore
    polarization: Polarization = "TE"


# Each has a maker in materials.library.
_SOURCES = (
    "eps",
    "n",
    "name",
    "page",
    "sellmeier",
    "cauchy",
    "drude_lorentz",
    "slab",
    "ordinary",
    "principal",
)
_COMPANIONS = {
    **dict.fromkeys(("k_file", "unit", "quantity", "columns"), "file"),
    "k": "n",
    "pages": "name",
    "extraordinary": "ordinary",
    "axis": "ordinary",
}


class MaterialSpec(Table):
    eps: Complex | None = None
    n: Complex | None = None
    k: Bounded | None = None
    name: str | None = None
    pages: Annotated[list[str], Field(max_length=2)] | None = None
    page: str | None = None
    file: str | None = None
    k_file: str | None = None
    unit: Annotated[str | None, BeforeValidator(_unit)] = None
    quantity: Annotated[Literal["n", "eps"] | None, AnyCase] = None
    columns: (
        Annotated[list[Annotated[Whole, Field(ge=1)]], Field(min_length=2, max_length=4)] | None
    ) = None
    table: Rows | None = None
    sellmeier: SellmeierSpec | None = None
    cauchy: CauchySpec | None = None
    drude_lorentz: DrudeLorentzSpec | None = None
    slab: SlabSpec | None = None
    ordinary: "MaterialEntry | None" = None
    extraordinary: "MaterialEntry | None" = None
    axis: Annotated[list[Bounded], Field(min_length=3, max_length=3)] | None = None
    principal: Annotated[list["MaterialEntry"], Field(min_length=3, max_length=3)] | None = None
    lossless: bool | None = None
    delta_n: Complex | None = None

    @model_validator(mode="after")
    def _one_source(self) -> "MaterialSpec":
        self._one_of(*_SOURCES, "table" if self.table else "file")
        for key, source in _COMPANIONS.items():
            if getattr(self, key) is not None and getattr(self, source) is None:
                raise ValueError(f"{key} goes only with {source}")
        if self.ordinary and not (self.extraordinary and max(map(abs, self.axis or [0])) > 1e-100):
            raise ValueError("ordinary needs extraordinary, and an axis = [x, y, z] other than 0")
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


def material_names(named: dict[str, Any]) -> dict[str, Any]:
    for name in named:
        if "/" in name or name != name.strip():
            raise ValueError(f"the name {name!r} must have no / and no space at its ends")
    return named


MaterialEntry = Annotated[MaterialSpec, BeforeValidator(_material)]
