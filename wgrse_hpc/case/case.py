"""A checked case, from Python data or from a TOML file."""

import json
import re
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case import template
from wgrse_hpc.case.build import Builder
from wgrse_hpc.case.changes import with_changes
from wgrse_hpc.case.expressions import Scope, Value, Variable, mentions
from wgrse_hpc.case.layouts import cell_in_a_file
from wgrse_hpc.case.origins import pin_origins
from wgrse_hpc.case.scan import scan_of
from wgrse_hpc.case.shipped import EXAMPLE_PREFIX, example_path
from wgrse_hpc.case.tables.case_file import Range
from wgrse_hpc.case.tables.validation import (
    brief,
    plain_data,
    validate,
    validate_device,
    validate_parameters,
)
from wgrse_hpc.device.frames import STRAIGHT
from wgrse_hpc.device.geometry import Device
from wgrse_hpc.device.sections import Section
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.materials.models import Material, unaltered
from wgrse_hpc.materials.pages import Page, similar_pages
from wgrse_hpc.text import read_text
from wgrse_hpc.units import HC_EV_NM, Array, spoken, to_energy

_AUTO_PROBES = 2001  # stand in for the points of points = "auto" until the solver has chosen them


class Case:
    """A device, a sweep and solver settings. `data` has the layout of a case file.

    Files of measured materials are looked for in `folder`.
    """

    frame = STRAIGHT

    def __init__(self, data: Mapping[str, Any], folder: str | PathLike[str] = ".") -> None:
        self._folder, data = Path(folder), plain_data(data)
        pin_origins(data)
        texts = template.expressions(data) if isinstance(data, dict) else {}
        self.parameters: dict[str, Value] = validate_parameters(data) if texts else {}
        # The expressions first stand in for a first period, so that the rest is checked as written.
        scope = Scope(self.parameters | {"i": 0})
        for place, text in texts.items():
            template.at(data, place[:-1])[place[-1]] = template.evaluated(scope, place, text)
        with self._naming_parameters(), cell_in_a_file(data):
            spec = validate(data)
            self.parameters = plain_data(spec.parameters or {})
            self.quantity, points = next(
                (key, value) for key, value in spec.sweep if value is not None
            )
            self.auto_points = isinstance(points, Range) and points.points == "auto"
            if isinstance(points, Range):
                points = np.linspace(*points.grid(_AUTO_PROBES))
            self.energy_ev: Array = to_energy(np.asarray(points, float), self.quantity)
            self._span_ev = float(self.energy_ev.min()), float(self.energy_ev.max())
            builder = Builder(spec, self._folder, self._span_ev, frame=self.frame)
        self.scan = scan_of(spec, len(self.energy_ev), self.auto_points)
        self.optimize, self.solver = spec.optimize, spec.solver
        self.radiation = bool(spec.output and spec.output.radiation)
        self.guide_kind, self.polarization = spec.guide_kind, spec.polarization
        self.azimuthal_order: int | None = getattr(spec, "azimuthal_order", None)
        self._data, self.layout = builder.stored, builder.layout
        self.plain = builder.data  # with numbers for all expressions, and layers for a layout
        self._expanded: template.ExpandedCase | None = None
        template.restore(texts, self._data)
        if texts:
            self._expand()
        else:
            self._take(builder)

    def _expand(self) -> None:
        self._expanded = template.ExpandedCase(self._data, self.parameters)
        with self._naming_parameters():
            builder = Builder(validate_device(self._expanded.data), self._folder, self._span_ev)
            self.plain, self.layout = builder.data, builder.layout
            self._take(builder)

    @contextmanager
    def _naming_parameters(self) -> Iterator[None]:
        try:
            yield
        except WgrseError as error:
            values = {(name, None): value for name, value in self.parameters.items()}
            raise WgrseError(f"{error}{template.where(values)}") from None  # type: ignore[arg-type]

    def _take(self, builder: Builder) -> None:
        self._drawings = builder.drawings
        self._places = builder.places
        self._device, self.pinned = builder.device, builder.pinned
        self.materials = self._device.materials
        if self.pinned:
            self.materials = [own for own in self._places if len(own.parts) == 1]
        self.beams, self.dipoles, self.written = builder.beams, builder.dipoles, builder.written
        self.odd_shapes, self.between_rows = builder.odd_shapes, builder.between_rows
        for material in self.materials:
            self._check_material(material)
        self.crystals = [material for material in self._places if len(material.parts) > 1]
        for crystal in self.crystals:
            self._check_crystal(crystal)

    @property
    def device(self) -> Device:
        self.refuse_pins("what needs light along one axis")
        return self._device

    def refuse_pins(self, work: str) -> None:
        if self.pinned:
            raise WgrseError(f'device.ports = "pins" does not go with {work} yet')

    @property
    def middle_energy_ev(self) -> float:
        return float(np.sort(self.energy_ev)[len(self.energy_ev) // 2])

    @property
    def core_key(self) -> str:
        """That of [waveguide] which gives the core's size."""
        return "radius_nm" if self.guide_kind == "round" else "thickness_nm"

    @property
    def radiates(self) -> bool:
        """Whether it asks what leaves through the claddings."""
        return self.radiation or bool(self.beams)

    @property
    def needs_field(self) -> bool:
        """Whether a sweep of it needs the light inside the device, and not S alone."""
        return self.radiates or bool(self.dipoles)

    @property
    def sweep_as_written(self) -> Any:
        """The points of its `quantity`, as plain data."""
        return self._data["sweep"][self.quantity]

    def to_dict(self) -> dict[str, Any]:
        """The whole case, with defaults and measured tables filled in."""
        return plain_data(self._data)

    def save(self, path: str | PathLike[str]) -> None:
        """As a JSON case file that needs no other file. It replaces one that is there."""
        path = Path(path)
        if path.suffix != ".json":
            raise WgrseError(f"{path}: a case is saved as JSON, so name it .json")
        if len(text := json.dumps(self.to_dict())) > limits.FILE_BYTES:
            raise WgrseError(f"{path}: it would exceed the limit of {limits.FILE_BYTES >> 20} MiB")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")

    def updated(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with values replaced, as in {"solver.tolerance": 1e-9}."""
        return _changed(self._data, changes, self._folder)

    def with_parameters(self, values: Mapping[str, Any]) -> "Case":
        """A copy at other values of some parameters, and without any scan."""
        for name in values.keys() - self.parameters.keys():
            raise WgrseError(f"unknown parameter {name!r}; {suggestion(name, self.parameters)}")
        case = copy(self)
        case.parameters = validate_parameters({"parameters": self.parameters | dict(values)})
        sweep = {key: value for key, value in self._data["sweep"].items() if key != "parameters"}
        case._data, case.scan = self._data | {"parameters": case.parameters, "sweep": sweep}, None
        if self._expanded:
            case._expand()
        return case

    def combination(self, number: int) -> "Case":
        """One of a scan's, counted from 0."""
        return self.with_parameters(self.scan.combination(number)) if self.scan else self

    def slopes(self) -> dict[template.Place, dict[Variable, float]]:
        """Of the numbers in `plain`, by the parameters."""
        return self._expanded.slopes() if self._expanded else {}

    def uses(self, parameter: str) -> bool:
        aims = (self.optimize.maximize, self.optimize.minimize) if self.optimize else ()
        texts = (*template.expressions(self._data).values(), *aims)
        return any(text and mentions(text, parameter) for text in texts)

    def at_energies(self, energy_ev: Any = None, *, wavelength_nm: Any = None) -> "Case":
        """With another sweep, given by one of the two. A scan stays a scan."""
        if (energy_ev is None) == (wavelength_nm is None):
            raise WgrseError("give energy_ev or wavelength_nm, and not both")
        if energy_ev is None:
            return self.updated({"sweep.wavelength_nm": wavelength_nm})
        return self.updated({"sweep.energy_ev": energy_ev})

    def one_device(self) -> "Case":
        """For work that takes no scan: the device at the values in [parameters], with a warning."""
        if not self.scan:
            return self
        values = ", ".join(f"{name} = {self.parameters[name]:g}" for name in self.scan.values)
        warnings.warn(
            f"the scan is left out: this is for {values}, from [parameters]", stacklevel=3
        )
        return self.with_parameters({})

    def refuse_scan(self, work: str) -> None:
        if self.scan:
            raise WgrseError(
                f"{work} are of one device, and this is a scan; choose one with `wgrse {work} FILE "
                "--set sweep.parameters={} --set parameters.NAME=VALUE`, or in Python with "
                "spectrum.at(...) or case.with_parameters(...)"
            )

    def with_numerical_basis(self) -> "Case":
        settings = {key: value for key, value in self._data["solver"].items() if key != "size"}
        return self.updated({"solver": settings | {"basis": "numerical"}})

    def written_out(self) -> "Case":
        """With any [layout] as a guide, the sections "left" and "right", and one layer. One with
        pins gives only a section for each."""
        if not (self.layout or self.pinned):
            return self
        tables = {key: self.plain[key] for key in ("waveguide", "sections", "device")}
        return Case(self._data | tables | {"layout": None}, self._folder)

    def ports_only(self) -> "Case":
        """Without beams, dipoles and radiated powers, for work that needs only S."""
        return (
            self.updated(dict.fromkeys(("beams", "dipoles", "output")))
            if self.needs_field
            else self
        )

    def with_materials(self, substitute: Callable[[Material], Material]) -> "Case":
        """A copy whose device has other materials. Its data stay those of the original."""
        case, spec = copy(self), validate_device(self.plain)
        case._take(Builder(spec, self._folder, self._span_ev, substitute, self.frame))
        return case

    def section(self, name: str) -> Section:
        """The cross-section of that name."""
        if name not in self._drawings:
            raise WgrseError(f"section {name!r} is unknown; {suggestion(name, self._drawings)}")
        return self._drawings[name].section()

    def place_of(self, material: Material) -> str:
        return f"{self._places.get(material, 'a material')} ({material})"

    def _check_crystal(self, crystal: Material) -> None:
        for part in crystal.parts:
            self._check_material(part)
        first, *others = (np.real(part.eps(self.energy_ev)) for part in crystal.parts)
        if any(np.any(first * other <= 0) for other in others):
            raise WgrseError(
                f"{self.place_of(crystal)}: Re eps must have one sign in all directions. A "
                "hyperbolic medium guides endlessly many modes, and cannot be solved"
            )

    def _check_material(self, material: Material) -> None:
        lowest, highest = material.range_ev
        slack = 1 + 1e-9  # a table's own end must pass after a change of unit
        outside = (self.energy_ev * slack < lowest) | (self.energy_ev > highest * slack)
        if outside.any():
            farthest = max(self.energy_ev[outside], key=lambda e: max(lowest / e, e / highest))
            page = unaltered(material)
            hint = similar_pages(page.name, self._span_ev) if isinstance(page, Page) else ""
            raise WgrseError(
                f"sweep.{self.quantity}: {spoken(farthest)} is outside the data of "
                f"{self.place_of(material)}, which cover {lowest:.6g} to {highest:.6g} eV "
                f"({HC_EV_NM / highest:.6g} to {HC_EV_NM / lowest:.6g} nm){hint}"
            )
        for pole in material.poles_ev:
            if self._span_ev[0] <= pole <= self._span_ev[1]:
                raise WgrseError(
                    f"{self.place_of(material)}: eps is infinite at {spoken(pole)}, in the sweep"
                )
        if fault := material.fault(self.energy_ev):
            raise WgrseError(f"{self.place_of(material)}: {fault}")
        size = np.abs(material.eps(self.energy_ev))
        if not np.all(size <= limits.PERMITTIVITY):
            raise WgrseError(
                f"{self.place_of(material)}: |eps| must be finite and at most "
                f"{limits.PERMITTIVITY:g} over the sweep"
            )
        if (self.polarization != "TE" or self.guide_kind == "strip") and np.any(
            size < 1 / limits.PERMITTIVITY
        ):
            light = "TM light" if self.polarization == "TM" else "light with an E across an edge"
            raise WgrseError(f"{self.place_of(material)}: {light} needs eps other than 0")


def _changed(data: Mapping[str, Any], changes: Mapping[str, Any], folder: str | Path) -> Case:
    case = Case(with_changes(data, changes), folder)
    for path in changes:
        table, name, *_ = *re.findall(r"[^.\[\]]+", path), "", ""
        if table.lower() == "parameters" and name and not case.uses(name):
            others = suggestion(name, filter(case.uses, case.parameters))
            warnings.warn(f"{path} has no effect, as no expression uses it; {others}", stacklevel=3)
        elif table.lower() == "parameters" and case.scan and name in case.scan.values:
            warnings.warn(f"{path} has no effect on the scan; set sweep.{path}", stacklevel=3)
    return case


def load_case(path: str | PathLike[str], changes: Mapping[str, Any] | None = None) -> Case:
    """Read a TOML or JSON file, or "example:NAME". `changes` is as in `Case.updated`."""
    name = str(path)
    shipped = name.startswith(EXAMPLE_PREFIX)
    file = example_path(name.removeprefix(EXAMPLE_PREFIX)) if shipped else Path(path)
    text = read_text(file)
    try:
        data = json.loads(text) if file.suffix == ".json" else tomllib.loads(text)
        return _changed(data, changes or {}, "." if shipped else file.parent)
    except tomllib.TOMLDecodeError as error:
        raise WgrseError(f"{name}: not valid TOML: {error}{_syntax_hint(text, error)}") from None
    except RecursionError:
        raise WgrseError(f"{name}: nesting is deeper than the limit of {limits.NESTING}") from None
    except (WgrseError, ValueError) as error:
        raise WgrseError(f"{name}: {error}") from None


def as_case(source: Case | Mapping[str, Any] | str | PathLike[str]) -> Case:
    if isinstance(source, Case):
        return source
    return Case(source) if isinstance(source, Mapping) else load_case(source)


def _syntax_hint(text: str, error: Exception) -> str:
    number = re.search(r"line (\d+)", str(error))
    if not number:
        return ""
    line = text.split("\n")[int(number[1]) - 1]
    causes = {
        "[“”‘’„]": "use straight quotes",
        "[\u00a0\u200b\u202f]": "it holds a non-breaking or invisible space",
        "[\u2212\u2013]": "use a plain - for minus",
        r"\\": "write paths with /, or in single quotes",
        r"=\s*-?\d+,\d": "use a decimal point, not a comma",
    }
    cause = next((f"; {hint}" for pattern, hint in causes.items() if re.search(pattern, line)), "")
    return f": {brief(line.strip())}{cause}"
