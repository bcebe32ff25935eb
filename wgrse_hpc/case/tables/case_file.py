"""The shape of a case file. Meaning that spans several keys is checked in `build`."""

import re
from itertools import filterfalse
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from wgrse_hpc import limits
from wgrse_hpc.case.tables.design import Optimize, Parameters, Scanned, Steps
from wgrse_hpc.case.tables.layout import LayoutSpec
from wgrse_hpc.case.tables.materials import MaterialEntry, material_names
from wgrse_hpc.case.tables.shapes import ShapeSpec
from wgrse_hpc.case.tables.types import (
    AnyCase,
    Bounded,
    Complex,
    Length,
    Polarization,
    Positive,
    Profile,
    Table,
    Whole,
    Within,
    any_case,
    at_most,
    kind_of,
)

_NO_GUIDE = "waveguide is missing; or take the whole device from a [layout]"
_LAYOUT_TOLERANCE = 1e-4  # moving a wall by its grid of 1 nm changes S by more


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
    bend_radius_nm: Annotated[float, Field(ge=1e-3, le=limits.LENGTH_NM)] | None = None
    angle_deg: Annotated[float, Field(ge=-limits.BEND_DEGREES, le=limits.BEND_DEGREES)] | None = (
        None
    )
    euler: Annotated[float, Field(ge=0, le=1)] | None = None
    shapes: Annotated[list[ShapeSpec], at_most(limits.SHAPES)] | None = None
    repeat: Annotated[Whole, Field(ge=0, le=limits.REPEAT)] | None = None
    layers: Annotated[list["LayerSpec"], at_most(limits.LAYERS)] | None = None
    # Of a period that has been written out: where it stands in its repeat, from 0 to 1.
    position: Annotated[float, Field(ge=0, le=1)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> "LayerSpec":
        given = {name for name, value in self if value is not None}
        bend = {"bend_radius_nm", "angle_deg"}
        if given & (bend | {"euler"}):
            if not bend <= given or given & {"length_nm", "shapes", "repeat", "layers"}:
                raise ValueError(
                    "a bend has bend_radius_nm, angle_deg and any euler in place of length_nm, and "
                    "has no shapes"
                )
            given = given - bend - {"euler"} | {"length_nm"}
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
    ports: Annotated[Literal["modes", "arms", "pins"], AnyCase] | None = None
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
    tables: Annotated[Literal["smooth", "linear"], AnyCase] | None = None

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
    y_nm: Bounded | None = None
    polarization: Polarization | None = None


def _beam_names(beams: dict[str, BeamSpec]) -> dict[str, BeamSpec]:
    for name in beams:
        if not name.isidentifier() or re.fullmatch(r"in0|out0|(left|right)_\d+", name):
            raise Within(
                f".{name}: a beam's name becomes a port's, so make it of letters, digits and _, "
                "and other than in0, out0, left_1 or right_1"
            )
    return beams


def _points_somewhere(along: list[list[float]]) -> list[list[float]]:
    if len(along) != 3 or max(abs(part) for pair in along for part in pair) < 1e-100:
        raise ValueError("should be three numbers that are not all 0; each may be [re, im]")
    return along


class DipoleSpec(Table):
    x_nm: Bounded | None = None
    y_nm: Bounded | None = None
    r_nm: Length | None = None
    z_nm: Bounded
    along: Annotated[list[Complex], at_most(3), AfterValidator(_points_somewhere)]


def _dipole_names(dipoles: dict[str, DipoleSpec]) -> dict[str, DipoleSpec]:
    for name in filterfalse(str.isidentifier, dipoles):
        raise Within(f".{name}: a dipole's name is made of letters, digits and _")
    return dipoles


class Output(Table):
    radiation: bool = False


class CaseSpec(Table):
    """What all kinds of guide share. Each gives its own types to those that are open here."""

    guide_kind: ClassVar[str]

    polarization: str
    waveguide: Any
    layout: LayoutSpec | None = None
    materials: (
        Annotated[
            dict[str, MaterialEntry], at_most(limits.MATERIALS), AfterValidator(material_names)
        ]
        | None
    ) = None
    sections: dict[str, Any]
    device: DeviceSpec
    beams: (
        Annotated[dict[str, BeamSpec], at_most(limits.BEAMS), AfterValidator(_beam_names)] | None
    ) = None
    dipoles: (
        Annotated[dict[str, DipoleSpec], at_most(limits.DIPOLES), AfterValidator(_dipole_names)]
        | None
    ) = None
    output: Output | None = None
    parameters: Parameters | None = None
    optimize: Optimize | None = None
    sweep: Sweep
    solver: Solver = Field(default={}, validate_default=True)  # type: ignore

    @model_validator(mode="before")
    @classmethod
    def _one_description(cls, data: Any) -> Any:
        """A layout stands for the guide and its layers, and has defaults of its own."""
        if not isinstance(data, dict):
            return data
        keys = {any_case(str(key)): key for key in data if data[key] is not None}
        if not keys:
            raise Within(_NO_GUIDE)
        if "layout" not in keys:
            return data
        layout = data[keys["layout"]]
        entries = layout.items() if isinstance(layout, dict) else ()
        lists_pins = any(any_case(str(k)) == "pins" and isinstance(v, list) for k, v in entries)
        ports = "pins" if lists_pins else "arms"
        device = with_default(data.get(keys.get("device"), {}), "ports", ports)
        solver = with_default(data.get(keys.get("solver"), {}), "tolerance", _LAYOUT_TOLERANCE)
        return data | {keys.get("device", "device"): device, keys.get("solver", "solver"): solver}

    @model_validator(mode="after")
    def _layout_stands_alone(self) -> "CaseSpec":
        device = self.device
        written = {
            "waveguide": self.waveguide,
            "sections": self.sections,
            "device.layers": device.layers,
            "device.left": device.left != "plain",
            "device.right": device.right != "plain",
        }
        if not (self.layout or self.waveguide):
            raise Within(_NO_GUIDE)
        for name in filter(written.get, written) if self.layout else ():
            raise Within(f"{name} does not go with [layout], which is the whole device")
        if device.ports == "pins":
            self._check_what_goes_with_pins()
        elif self.layout and isinstance(self.layout.pins, list):
            raise Within('layout.pins: a list of them needs device.ports = "pins"')
        return self

    def _check_what_goes_with_pins(self) -> None:
        if not self.layout:
            raise Within('device.ports = "pins" needs a [layout]; for layers, use "arms"')
        asked = {
            "[beams]": self.beams,
            "[dipoles]": self.dipoles,
            "output.radiation": self.output and self.output.radiation,
            "device.n_eff_near": self.device.n_eff_near,
            "solver.guided_only": self.solver.guided_only,
            'solver.basis = "analytic"': self.solver.basis == "analytic",
        }
        for name in filter(asked.get, asked):
            raise Within(f'{name} does not go with device.ports = "pins" yet')


def with_default(table: Any, key: str, value: Any) -> Any:
    if not isinstance(table, dict) or key in (any_case(str(name)) for name in table):
        return table
    return table | {key: value}
