"""The keys that belong to one kind of guide."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from wgrse_hpc import limits
from wgrse_hpc.case.tables.case_file import CaseSpec
from wgrse_hpc.case.tables.claddings import Cladding
from wgrse_hpc.case.tables.materials import MaterialEntry
from wgrse_hpc.case.tables.types import (
    Length,
    Polarization,
    Span,
    Table,
    Whole,
    Within,
    any_case,
    at_most,
    kind_of,
)

CoreSize = Annotated[float, Field(ge=1e-6, le=limits.LENGTH_NM)]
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


class RoundCase(CaseSpec):
    guide_kind: ClassVar[str] = "round"

    polarization: Annotated[Literal["both", "TE", "TM"], BeforeValidator(_spelt_as_usual)] = "both"
    azimuthal_order: Annotated[Whole, Field(ge=0, le=limits.AZIMUTHAL_ORDER)] = 1
    waveguide: RoundGuide
    sections: Annotated[
        dict[
            str,
            Annotated[
                Annotated[Rings, Tag("<list>")] | Annotated[RoundSection, Tag("<table>")],
                Discriminator(lambda value: "<table>" if kind_of(value) == "<table>" else "<list>"),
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


def schema_for(data: Any) -> type[PlanarCase | RoundCase]:
    """A radius makes the guide round."""
    guides = _values_of(data, "waveguide")
    is_round = any(_values_of(guide, "radius_nm", "radius_um") for guide in guides)
    return RoundCase if is_round else PlanarCase


def _values_of(table: Any, *names: str) -> list[Any]:
    entries = table.items() if isinstance(table, dict) else ()
    return [value for key, value in entries if any_case(str(key)) in names]


# By kind: each of its own keys that the other lacks, and what the other has in its place.
_OWN_KEYS = {
    "planar": {
        "waveguide.thickness_nm": "radius_nm alone",
        "waveguide.below": "cladding",
        "waveguide.above": "cladding",
        "sections.x_nm": "r_nm",
        "layout": "[sections] and device.layers",
    },
    "round": {
        "azimuthal_order": "polarization",
        "waveguide.cladding": "below and above",
        "sections.r_nm": "x_nm",
        "sections.radius_nm": "a list of regions",
        "sections.regions": "the list of regions itself",
    },
}
_MARKS = {"planar": "has no radius_nm, so it is planar", "round": "has radius_nm, so it is round"}


def foreign_key(data: Any, kind: str) -> str | None:
    """A complaint about the first key of another kind of guide, if there is one."""
    if kind == "planar" and "both" in map(any_case, _values_of(data, "polarization")):
        return (
            f"polarization = 'both' is for round guides, but this [waveguide] {_MARKS[kind]}; "
            "a planar guide takes 'TE' or 'TM'"
        )
    for place, name in _guide_keys(data):
        for other, keys in _OWN_KEYS.items():
            if other != kind and (instead := keys.get(name.replace("_um", "_nm"))):
                return (
                    f"{place} is a key of {other} guides, but this [waveguide] {_MARKS[kind]}; "
                    f"a {kind} guide takes {instead}"
                )
    return None


def _guide_keys(data: Any) -> list[tuple[str, str]]:
    """Each key's place as it was written, and its name as in `_OWN_KEYS`."""

    def keys_of(table: Any, place: str, group: str) -> list[tuple[str, str]]:
        given = table.items() if isinstance(table, dict) else ()
        return [(f"{place}{k}", f"{group}{any_case(str(k))}") for k, v in given if v is not None]

    found = keys_of(data, "", "")
    for guide in _values_of(data, "waveguide"):
        found += keys_of(guide, "waveguide.", "waveguide.")
    for sections in _values_of(data, "sections"):
        for name, section in sections.items() if isinstance(sections, dict) else ():
            place = f"sections.{name}"
            found += keys_of(section, f"{place}.", "sections.")
            regions = next(iter(_values_of(section, "regions")), section)
            place += ".regions" * (regions is not section)
            for index, region in enumerate(regions if isinstance(regions, list) else ()):
                found += keys_of(region, f"{place}[{index}].", "sections.")
    return found
