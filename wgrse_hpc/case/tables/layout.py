"""The table [layout], which takes the whole device from a GDSII or OASIS file."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from wgrse_hpc import limits
from wgrse_hpc.case.tables.claddings import Cladding
from wgrse_hpc.case.tables.materials import MaterialEntry
from wgrse_hpc.case.tables.shapes import Polygon
from wgrse_hpc.case.tables.types import (
    AnyCase,
    Bounded,
    Pair,
    Positive,
    Span,
    Table,
    Walls,
    Whole,
    Within,
    at_most,
    rising,
)

LayerNumber = Annotated[
    list[Annotated[Whole, Field(ge=0, lt=2**32)]], Field(min_length=2, max_length=2)
]


class PaintedLayer(Walls):
    layer: LayerNumber
    material: MaterialEntry
    x_nm: Span | None = None
    bias_nm: Annotated[float, Field(ge=-limits.BIAS_NM, le=limits.BIAS_NM)] | None = None


class Outlines(Table):
    layer: LayerNumber
    polygons_nm: Annotated[list[Polygon], at_most(limits.VERTICES)]  # of the layout's [x, y]
    slivers: Whole  # that were closed


class Label(Table):
    text: str
    at_nm: Pair
    on_pin_layer: bool
    depth: Whole | None = None  # of references, if it belongs to a sub-cell


class StoredPort(Table):
    name: str
    at_nm: Pair
    facing_deg: float
    width_nm: float


def _fit_for_a_port(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
        raise ValueError("it names a port, so write a letter and up to 63 letters, digits or _")
    return name


class PinSpec(Table):
    name: Annotated[str, AfterValidator(_fit_for_a_port)]
    at_nm: Pair
    facing_deg: Bounded


class Contents(Table):
    """What was read from the file. A case keeps it, so that its result needs the file no more."""

    cell: str
    grid_nm: Positive
    layers: list[Outlines]
    labels: Annotated[list[Label], at_most(limits.LAYOUT_LABELS)]
    pins: Annotated[list[Polygon], at_most(limits.VERTICES)]
    ports: Annotated[list[StoredPort], at_most(limits.LAYOUT_LABELS)] | None = None


class LayoutSpec(Table):
    file: str
    cell: str | None = None
    range_nm: Annotated[Pair, AfterValidator(rising)] | None = None
    cladding: MaterialEntry | None = None
    below: Cladding | None = None
    above: Cladding | None = None
    layers: Annotated[list[PaintedLayer], Field(min_length=1), at_most(limits.LAYOUT_LAYERS)]
    pin_layer: LayerNumber | None = None
    pins: (
        Annotated[
            Annotated[Literal["stored"], AnyCase, Tag("<word>")]
            | Annotated[list[PinSpec], Field(min_length=1), at_most(limits.PINS), Tag("<list>")],
            Discriminator(lambda value: "<word>" if isinstance(value, str) else "<list>"),
        ]
        | None
    ) = None
    contents: Contents | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "LayoutSpec":
        if self.cladding and (self.below or self.above):
            raise Within(": give cladding, or else below and above")
        if self.range_nm and self.range_nm[0] == self.range_nm[1]:
            raise Within(".range_nm has no length")
        heights = [layer.x_nm is not None for layer in self.layers]
        if any(heights) and not all(heights):
            raise Within(
                f".layers[{heights.index(False)}].x_nm is missing: give heights to all layers, "
                "for three dimensions, or to none"
            )
        for index, layer in enumerate(self.layers):
            if layer.sidewall_deg and not layer.x_nm:
                raise Within(f".layers[{index}].sidewall_deg needs its heights, x_nm")
        return self
