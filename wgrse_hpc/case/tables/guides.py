"""The keys that belong to one kind of guide."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from wgrse_hpc import limits
from wgrse_hpc.case.tables.case_file import CaseSpec, with_default
from wgrse_hpc.case.tables.claddings import Cladding
from wgrse_hpc.case.tables.foreign_keys import values_of
from wgrse_hpc.case.tables.materials import MaterialEntry
from wgrse_hpc.case.tables.types import (
    Bounded,
    Length,
    Polarization,
    Span,
    Table,
    Walls,
    Whole,
    Within,
    any_case,
    at_most,
    kind_of,
)

CoreSize = Annotated[float, Field(ge=1e-6, le=limits.LENGTH_NM)]
_STRIP_TOLERANCE = 1e-3  # a nanometre of width changes S by more
_AIR = {"eps": 1.0}


class PlanarGuide(Table):
    thickness_nm: CoreSize
    core: MaterialEntry
    below: Cladding = Field(default=_AIR, validate_default=True)  # type: ignore
    above: Cladding = Field(default=_AIR, validate_default=True)  # type: ignore


class PlanarRegion(Table):
    x_nm: Span
    material: MaterialEntry


class PlanarCase(CaseSpec):
    guide_kind: ClassVar[str] = "planar"

    polarization: Polarization = "TE"
    waveguide: PlanarGuide | None = None
    sections: Annotated[
        dict[str, Annotated[list[PlanarRegion], at_most(limits.REGIONS)]], at_most(limits.SECTIONS)
    ] = {}


class RoundGuide(Table):
    radius_nm: CoreSize
    core: MaterialEntry
    cladding: Cladding = Field(default=_AIR, validate_default=True)  # type: ignore


def _from_the_axis(radii: list[float]) -> list[float]:
    if radii[0] < 0:
        raise ValueError("a radius cannot be negative; r = 0 is the axis")
    return radii


class Ring(Table):
    r_nm: Annotated[Span, AfterValidator(_from_the_axis)]
    material: MaterialEntry


Rings = Annotated[list[Ring], at_most(limits.REGIONS)]


class RoundSection(Table):
    """The plain guide, changed."""

    radius_nm: Length | None = None
    regions: Rings | None = None


def _spelt_as_usual(word: Any) -> Any:
    return {"te": "TE", "tm": "TM", "both": "both"}.get(any_case(str(word)), word)


AnyPolarization = Annotated[Literal["both", "TE", "TM"], BeforeValidator(_spelt_as_usual)]


def _list_or_table(section: Any) -> str:
    return "<table>" if kind_of(section) == "<table>" else "<list>"


class RoundCase(CaseSpec):
    guide_kind: ClassVar[str] = "round"

    polarization: AnyPolarization = "both"
    azimuthal_order: Annotated[Whole, Field(ge=0, le=limits.AZIMUTHAL_ORDER)] = 1
    waveguide: RoundGuide
    sections: Annotated[
        dict[
            str,
            Annotated[
                Annotated[Rings, Tag("<list>")] | Annotated[RoundSection, Tag("<table>")],
                Discriminator(_list_or_table),
            ],
        ],
        at_most(limits.SECTIONS),
    ] = {}

    @model_validator(mode="after")
    def _hybrid_above_order_0(self) -> "RoundCase":
        if self.azimuthal_order and self.polarization != "both":
            raise Within(
                f"polarization = {self.polarization!r}: that is for planar guides, and for round "
                f"ones at azimuthal_order = 0; at order {self.azimuthal_order} all modes are "
                "hybrid, so leave it out"
            )
        return self


class StripGuide(PlanarGuide, Walls):
    width_nm: CoreSize
    slab_nm: Length | None = None

    @model_validator(mode="after")
    def _slab_within_core(self) -> "StripGuide":
        if (self.slab_nm or 0) > self.thickness_nm:
            raise Within(
                f".slab_nm = {self.slab_nm:g}: it is the core's lowest part, so at most "
                "thickness_nm"
            )
        return self


class StripRegion(Walls):
    x_nm: Span | None = None
    y_nm: Span | None = None
    material: MaterialEntry


Boxes = Annotated[list[StripRegion], at_most(limits.STRIP_REGIONS)]


class StripSection(Table):
    """The plain guide, changed."""

    width_nm: Length | None = None
    shift_nm: Bounded | None = None
    thickness_nm: Length | None = None
    regions: Boxes | None = None


class StripCase(CaseSpec):
    guide_kind: ClassVar[str] = "strip"

    polarization: AnyPolarization = "both"
    waveguide: StripGuide | None = None
    sections: Annotated[
        dict[
            str,
            Annotated[
                Annotated[Boxes, Tag("<list>")] | Annotated[StripSection, Tag("<table>")],
                Discriminator(_list_or_table),
            ],
        ],
        at_most(limits.SECTIONS),
    ] = {}

    @model_validator(mode="before")
    @classmethod
    def _own_tolerance(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        key = next((key for key in data if any_case(str(key)) == "solver"), "solver")
        return data | {key: with_default(data.get(key, {}), "tolerance", _STRIP_TOLERANCE)}


def schema_for(data: Any) -> type[CaseSpec]:
    """A radius makes the guide round, and a width or a layout's heights make it a strip."""
    layers = [own for layout in values_of(data, "layout") for own in values_of(layout, "layers")]
    if any(
        isinstance(own, list) and any(values_of(layer, "x_nm", "x_um") for layer in own)
        for own in layers
    ):
        return StripCase
    for schema, key in ((RoundCase, "radius"), (StripCase, "width")):
        if any(values_of(own, f"{key}_nm", f"{key}_um") for own in values_of(data, "waveguide")):
            return schema
    return PlanarCase
