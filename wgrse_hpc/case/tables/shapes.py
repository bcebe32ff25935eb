"""The shape of an entry in a layer's `shapes`."""

import math
from typing import Annotated

from pydantic import Discriminator, Field, Tag, ValidationInfo, model_validator

from wgrse_hpc import limits
from wgrse_hpc.case.tables.materials import MaterialEntry
from wgrse_hpc.case.tables.types import Bounded, Length, Pair, Span, Walls, Whole, Within, at_most

Polygon = Annotated[list[Pair], Field(min_length=3)]
Fraction = Annotated[float, Field(ge=0, le=1)]
_OF_STRIPS = {"y_nm", *Walls.model_fields}
_SHAPE_KEYS = {
    "center_nm": ({"radius_nm", "material"}, set[str]()),
    "polygon_nm": ({"material"}, set()),
    "widths_nm": ({"material"}, {"centers_nm", "z_nm"}),
    "x_nm": ({"z_nm", "material"}, set()),
    "gds": ({"layer", "material"}, {"cell", "origin_nm", "polygons_nm", "placed_at_nm"}),
    "pixels": ({"pixel_nm", "materials"}, {"values"}),
    "values": ({"pixel_nm", "materials"}, set()),
}


class ShapeSpec(Walls):
    center_nm: Pair | None = None
    radius_nm: (
        Annotated[
            Annotated[Length, Tag("<value>")]
            | Annotated[list[Length], Field(min_length=2, max_length=2), Tag("<list>")],
            Discriminator(lambda value: "<list>" if isinstance(value, list) else "<value>"),
        ]
        | None
    ) = None
    polygon_nm: Annotated[Polygon, at_most(limits.POLYGON_VERTICES)] | None = None
    widths_nm: (
        Annotated[list[Length], Field(min_length=1), at_most(limits.OUTLINE_POINTS)] | None
    ) = None
    centers_nm: (
        Annotated[list[Bounded], Field(min_length=1), at_most(limits.OUTLINE_POINTS)] | None
    ) = None
    x_nm: Span | None = None
    y_nm: Span | None = None  # in a strip guide, whose x_nm is any shape's height
    z_nm: Span | None = None
    gds: str | None = None
    layer: Annotated[list[Whole], Field(min_length=2, max_length=2)] | None = None
    cell: str | None = None
    origin_nm: Pair | None = None
    # A stored result may hold a path of no width as a polygon of fewer than three points.
    polygons_nm: (
        Annotated[list[Annotated[list[Pair], Field(min_length=1)]], at_most(limits.VERTICES)] | None
    ) = None
    placed_at_nm: Pair | None = None  # see case.origins
    pixels: str | None = None
    pixel_nm: Annotated[float, Field(ge=1e-3, le=1e9)] | None = None
    values: Annotated[list[list[Fraction]], Field(min_length=1), at_most(limits.PIXELS)] | None = (
        None
    )
    material: MaterialEntry | None = None
    materials: Annotated[list[MaterialEntry], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="after")
    def _one_kind(self, info: ValidationInfo) -> "ShapeSpec":
        given = {name for name, value in self if value is not None}
        if info.context == "strip":  # a rectangle is endless in y, unless it says otherwise
            given = given - {"x_nm", *_OF_STRIPS} | (
                {"x_nm"} if "y_nm" in given or given & {"z_nm", "widths_nm"} == {"z_nm"} else set()
            )
        elif foreign := sorted(given & _OF_STRIPS):
            raise Within(f".{foreign[0]} is a key of strip guides, and this one is {info.context}")
        kind = next((key for key in _SHAPE_KEYS if key in given), None)
        if kind is None:
            across = "y_nm" if info.context == "strip" else "x_nm"
            raise ValueError(
                f"a shape has one of center_nm, polygon_nm, widths_nm, {across}, gds and pixels"
            )
        needed, optional = _SHAPE_KEYS[kind]
        if missing := sorted(needed - given):
            raise Within(f".{missing[0]} is missing")
        if extra := sorted(given - needed - optional - {kind}):
            raise Within(f".{extra[0]} does not go with {kind}")
        if self.widths_nm and self.z_nm and not 0 < self.z_nm[1] - self.z_nm[0] < math.inf:
            raise Within(".z_nm: an outline needs a finite length")
        widths = {len(row) for row in self.values or [[0]]}
        if len(widths) > 1 or not 0 < min(widths) * len(self.values or [0]) <= limits.PIXELS:
            raise Within(f".values needs rows of equal length, and at most {limits.PIXELS} pixels")
        return self
