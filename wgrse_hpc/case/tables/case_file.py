"""The shape of a case file. Meaning that spans several keys is checked in `build`."""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from wgrse_hpc import limits
from wgrse_hpc.case.tables.design import Optimize, Parameters, Scanned, Steps
from wgrse_hpc.case.tables.materials import MaterialEntry, material_names
from wgrse_hpc.case.tables.shapes import ShapeSpec
from wgrse_hpc.case.tables.types import (
    AnyCase,
    Bounded,
    Length,
    Polarization,
    Positive,
    Profile,
    Span,
    Table,
    Whole,
    Within,
    at_most,
    kind_of,
)


class StackLayer(Table):
    material: MaterialEntry
    thickness_nm: Length | None = None

    @model_validator(mode="before")
    @classmethod
    def _inf_is_endless(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {key: value for key, value in data.items() if value != math.inf}


def _outwards(layers: list[StackLayer]) -> list[StackLayer]:
    for index, layer in enumerate(layers[:-1]):
        if layer.thickness_nm is None:
            raise Within(f"[{index}].thickness_nm must be finite: only the last layer is endless")
    if layers[-1].thickness_nm is not None:
        raise Within(
            f"[{len(layers) - 1}].thickness_nm: the last layer is endless; leave its thickness "
            "out, or add the medium beyond it"
        )
    return layers


def _is_stack(value: Any) -> str:
    numbers = isinstance(value, list) and any(isinstance(item, int | float) for item in value)
    return "<list>" if isinstance(value, list) and not numbers else "<value>"


Cladding = Annotated[
    Annotated[MaterialEntry, Tag("<value>")]
    | Annotated[
        list[StackLayer],
        Field(min_length=1),
        at_most(limits.STACK_LAYERS),
        AfterValidator(_outwards),
        Tag("<list>"),
    ],
    Discriminator(_is_stack),
]


class Waveguide(Table):
    thickness_nm: Annotated[float, Field(ge=1e-6, le=limits.LENGTH_NM)]
    core: MaterialEntry
    below: Cladding = Field(default={"eps": 1.0}, validate_default=True)  # type: ignore
    above: Cladding = Field(default={"eps": 1.0}, validate_default=True)  # type: ignore


class RegionSpec(Table):
    x_nm: Span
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
    return "<table>" if kind_of(value) == "<table>" else "<value>"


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
    shapes: Annotated[list[ShapeSpec], at_most(limits.SHAPES)] | None = None
    repeat: Annotated[Whole, Field(ge=0, le=limits.REPEAT)] | None = None
    layers: Annotated[list["LayerSpec"], at_most(limits.LAYERS)] | None = None
    # Of a period that has been written out: where it stands in its repeat, from 0 to 1.
    position: Annotated[float, Field(ge=0, le=1)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> "LayerSpec":
        given = {name for name, value in self if value is not None}
        graded = {"start", "to", "length_nm"}
        kinds = [{"section", "length_nm"}, graded, graded | {"profile"}, {"repeat", "layers"}]
        if given not in [*kinds, kinds[0] | {"shapes"}, kinds[-1] | {"position"}]:
            raise ValueError(
                "a layer has section, length_nm and any shapes; or from, to and length_nm; "
                "or repeat and layers"
            )
        return self


class DeviceSpec(Table):
    left: str = "plain"
    right: str = "plain"
    layers: Annotated[list[LayerSpec], at_most(limits.LAYERS)] = []
    ports: Annotated[Literal["modes", "arms"], AnyCase] | None = None
    modes: Annotated[Whole, Field(ge=1, le=limits.PORTS)] | None = None
    n_eff_near: Annotated[float, Field(gt=0, le=limits.PERMITTIVITY**0.5)] | None = None

    @model_validator(mode="after")
    def _near_goes_with_modes(self) -> "DeviceSpec":
        if self.n_eff_near is not None and self.modes is None:
            raise ValueError("n_eff_near needs modes, the number of ports to take near that index")
        return self


class Range(Steps):
    start: Positive
    stop: Positive
    points: (
        Annotated[
            Annotated[Whole, Field(ge=1, le=limits.POINTS), Tag("<value>")]
            | Annotated[Literal["auto"], AnyCase, Tag("<word>")],
            Discriminator(lambda value: "<word>" if isinstance(value, str) else "<value>"),
        ]
        | None
    ) = None  # type: ignore[assignment]


Points = Annotated[
    Annotated[Range, Tag("<table>")]
    | Annotated[list[Positive], Field(min_length=1, max_length=limits.POINTS), Tag("<list>")],
    Discriminator(kind_of),
    BeforeValidator(lambda value: [value] if kind_of(value) == "<value>" else value),
]


class Sweep(Table):
    energy_ev: Points | None = None
    wavelength_nm: Points | None = None
    frequency_thz: Points | None = None
    parameters: Annotated[dict[str, Scanned], at_most(32)] | None = None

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


def _leaves_the_guide(angle: float) -> float:
    if abs(angle) >= 90:
        raise ValueError(
            "a beam must point away from the device, so less than 90 from the normal (or, at a "
            "facet, from the axis); one along the guide needs a facet, with side = 'right'"
        )
    return angle


class BeamSpec(Table):
    side: Annotated[Literal["above", "below", "left", "right"], AnyCase] = "above"
    waist_nm: Positive
    angle_deg: Annotated[float, AfterValidator(_leaves_the_guide)] = 0.0
    x_nm: Bounded | None = None
    z_nm: Bounded | None = None


def _beam_names(beams: dict[str, BeamSpec]) -> dict[str, BeamSpec]:
    for name in beams:
        if not name.isidentifier() or re.fullmatch(r"in0|out0|(left|right)_\d+", name):
            raise Within(
                f".{name}: a beam's name becomes a port's, so make it of letters, digits and _, "
                "and other than in0, out0, left_1 or right_1"
            )
    return beams


class Output(Table):
    radiation: bool = False


class CaseSpec(Table):
    polarization: Polarization = "TE"
    waveguide: Waveguide
    materials: (
        Annotated[
            dict[str, MaterialEntry], at_most(limits.MATERIALS), AfterValidator(material_names)
        ]
        | None
    ) = None
    sections: Annotated[
        dict[str, Annotated[list[RegionSpec], at_most(limits.REGIONS)]], at_most(limits.SECTIONS)
    ] = {}
    device: DeviceSpec
    beams: (
        Annotated[dict[str, BeamSpec], at_most(limits.BEAMS), AfterValidator(_beam_names)] | None
    ) = None
    output: Output | None = None
    parameters: Parameters | None = None
    optimize: Optimize | None = None
    sweep: Sweep
    solver: Solver = Field(default={}, validate_default=True)  # type: ignore
