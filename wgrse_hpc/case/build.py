"""Turns a checked description into a device: names become sections, ramps become layers."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.painting import Painter, odd_shapes
from wgrse_hpc.case.tables import case_file as schema
from wgrse_hpc.case.tables.validation import brief
from wgrse_hpc.device import shapes
from wgrse_hpc.device.assembly import layers_of, tidied, with_repeats
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.geometry import (
    PROFILES,
    Chain,
    Device,
    Graded,
    Node,
    PortChoice,
    Uniform,
    chain,
    repeat,
)
from wgrse_hpc.device.sections import Drawing, Region, Section
from wgrse_hpc.device.shapes import Shape
from wgrse_hpc.device.slicing import slices_of
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.materials.library import Library
from wgrse_hpc.materials.models import Material

Profile = str | list[list[float]]


class Builder:
    """`data` is the case as plain data; the tables of measured materials are read into it."""

    def __init__(
        self,
        spec: schema.CaseSpec,
        folder: Path,
        span_ev: tuple[float, float],
        substitute: Callable[[Material], Material] = lambda material: material,
    ) -> None:
        self._substitute = cache(substitute)
        self.data = spec.model_dump(by_alias=True, exclude_none=True)
        self.places: dict[Material, str] = {}
        self._library = Library(self.data.get("materials", {}), folder, span_ev)
        self._layer_count = self._region_count = 0
        self._count_regions(sum(map(len, spec.sections.values())), "sections")
        self.drawings = self._drawings()
        self._sections = {name: drawing.section() for name, drawing in self.drawings.items()}
        self._known = {section[:2]: section for section in reversed(self._sections.values())}
        self._painter = Painter(self._material, folder, spec.polarization == "TM")
        self._steps_graded = spec.solver.basis == "analytic"
        self.odd_shapes: list[str] = []
        self._margin = min(max(spec.waveguide.thickness_nm / 2, 50.0), 250.0)  # around a cell
        self._entries = dict(_layer_entries(spec.device.layers, self.data["device"]["layers"]))
        self.device = Device(
            plain=self._sections["plain"],
            half_thickness=spec.waveguide.thickness_nm / 2,
            left=self._sections[self._name(spec.device.left, "device.left")],
            right=self._sections[self._name(spec.device.right, "device.right")],
            body=tidied(self._layers(spec.device.layers, "device.layers", None, 0), self._margin),
            ports=PortChoice(
                spec.device.ports == "arms", spec.device.modes, spec.device.n_eff_near
            ),
        )
        self.beams = tuple(self._beam(*entry) for entry in (spec.beams or {}).items())

    def _drawings(self) -> dict[str, Drawing]:
        guide = self.data["waveguide"]
        half = guide["thickness_nm"] / 2
        core = Region(-half, half, self._material(guide["core"], "waveguide.core"))
        (below, lower), (above, upper) = self._stack("below", -half), self._stack("above", half)
        stack_edges = (*(layer.low for layer in lower), *(layer.high for layer in upper))
        self._plain_regions = 1 + len(stack_edges)
        if "plain" in self.data["sections"]:
            raise WgrseError("sections.plain: that name is taken by [waveguide]; choose another")
        drawings = {}
        for name, entries in {"plain": [], **self.data["sections"]}.items():
            regions = [core, *lower, *upper]
            for index, entry in enumerate(entries):
                material = self._material(entry["material"], f"sections.{name}[{index}].material")
                regions.append(Region(entry["x_nm"][0], entry["x_nm"][1], material))
            drawings[name] = Drawing(below, above, tuple(regions), stack_edges)
        return drawings

    def _stack(self, side: str, face: float) -> tuple[Material, list[Region]]:
        """A cladding's endless medium, and its layers from the core's face outwards."""
        entry, place = self.data["waveguide"][side], f"waveguide.{side}"
        if not isinstance(entry, list):
            return self._material(entry, place), []
        layers = []
        for index, layer in enumerate(entry):
            material = self._material(layer["material"], f"{place}[{index}].material")
            outer = face + math.copysign(layer.get("thickness_nm", 0), face)
            layers.append(Region(min(face, outer), max(face, outer), material))
            face = outer
        return material, layers[:-1]

    def _beam(self, name: str, spec: schema.BeamSpec) -> Beam:
        """By default its waist is where its axis meets the device: mid-way, on the core."""
        half, length = self.device.half_thickness, self.device.body.length
        x, z = {"left": (0, 0), "right": (0, length)}.get(
            spec.side, (half if spec.side == "above" else -half, length / 2)
        )
        x, z = (
            usual if given is None else given for usual, given in ((x, spec.x_nm), (z, spec.z_nm))
        )
        return Beam(name, spec.side, spec.waist_nm, spec.angle_deg, x, z)

    def _material(self, entry: dict[str, Any], place: str) -> Material:
        material = self._substitute(self._library.material(entry, place))
        self.places.setdefault(material, place)
        return material

    def _count_regions(self, more: int, place: str) -> None:
        self._region_count += more
        if self._region_count > limits.ALL_REGIONS:
            raise WgrseError(f"{place}: more than the limit of {limits.ALL_REGIONS} regions in all")

    def _name(self, name: str, place: str) -> str:
        if name not in self.drawings:
            hint = suggestion(name, self.drawings)
            raise WgrseError(f"{place} = {name!r}: unknown section; {hint}")
        return name

    def _ends(self, start: str, end: str, place: str) -> tuple[Drawing, Drawing]:
        first = self.drawings[self._name(start, f"{place}.from")]
        last = self.drawings[self._name(end, f"{place}.to")]
        if len(first.regions) != len(last.regions):
            raise WgrseError(
                f"{place}: from = {start!r} has {len(first.regions) - self._plain_regions} regions "
                f"and to = {end!r} has {len(last.regions) - self._plain_regions}; they vary one by "
                "one, so add regions of zero width"
            )
        for a, b in zip(first.regions, last.regions):
            if any(x != y and math.isinf(x - y) for x, y in zip(a[:2], b[:2])):
                raise WgrseError(f"{place}: an edge at inf cannot move; give it to both sections")
        return first, last

    def _layers(
        self, specs: list[schema.LayerSpec], place: str, period: float | None, depth: int
    ) -> Node:
        """`period` runs from 0 to 1 through the nearest enclosing repeat."""
        return chain(
            self._repeat(spec, f"{place}[{index}]", depth + 1)
            if spec.layers is not None
            else self._layer(spec, f"{place}[{index}]", period)
            for index, spec in enumerate(specs)
        )

    def _repeat(self, spec: schema.LayerSpec, place: str, depth: int) -> Node:
        times, layers = spec.repeat or 0, spec.layers or []
        if depth > limits.NESTING:
            raise WgrseError(f"{place}: nesting is deeper than the limit of {limits.NESTING}")
        varies = any(
            isinstance(layer.section, schema.SectionRamp)
            or isinstance(layer.length_nm, schema.LengthRamp)
            for layer in layers
        )
        if not varies or times < 2:
            return repeat(
                self._layers(layers, f"{place}.layers", spec.position or 0.0, depth), times
            )
        self._check_count(times * len(layers), f"{place}.repeat = {times}")
        periods = (index / max(times - 1, 1) for index in range(times))
        return chain(self._layers(layers, f"{place}.layers", period, depth) for period in periods)

    def _check_count(self, more: int, place: str) -> None:
        if self._layer_count + more > limits.LAYERS:
            raise WgrseError(f"{place}: more than the limit of {limits.LAYERS} written-out layers")

    def _layer(self, spec: schema.LayerSpec, place: str, period: float | None) -> Node:
        self._check_count(1, place)
        self._layer_count += 1
        length = spec.length_nm or 0.0
        if isinstance(length, schema.LengthRamp):
            fraction = _fraction(length.profile, period, f"{place}.length_nm")
            length = length.start + fraction * (length.to - length.start)
        if isinstance(spec.section, str):
            section = self._sections[self._name(spec.section, f"{place}.section")]
            return self._with_shapes(Uniform(section, length), spec, place)
        if spec.section is not None:
            start, end = self._ends(spec.section.start, spec.section.to, f"{place}.section")
            self._count_regions(len(start.regions) - 1, place)
            fraction = _fraction(spec.section.profile, period, f"{place}.section")
            return self._with_shapes(
                Uniform(start.towards(end, fraction).section(), length), spec, place
            )
        start, end = self._ends(spec.start or "", spec.to or "", place)
        if len(start.regions) - 1 > limits.GRADED_REGIONS:
            raise WgrseError(
                f"{place}: more than the limit of {limits.GRADED_REGIONS} regions in a graded layer"
            )
        if any(
            math.isinf(a.high - a.low) and a.material != b.material
            for a, b in zip(start.regions, end.regions)
        ):
            raise WgrseError(
                f"{place}: an endless region cannot change its material within a graded layer; "
                "use a repeat whose section has from and to"
            )
        if not isinstance(spec.profile, list):
            return self._varying([_graded(start, end, length, spec.profile or "linear")], place)
        self._check_count(len(spec.profile) - 2, f"{place}.profile")
        self._layer_count += len(spec.profile) - 2
        self._count_regions(len(spec.profile) * (len(start.regions) - 1), f"{place}.profile")
        return self._varying(
            [
                _graded(start.towards(end, a[1]), start.towards(end, b[1]), length * (b[0] - a[0]))
                for a, b in pairwise(_outline(spec.profile, place))
            ],
            place,
        )

    def _varying(self, pieces: list[Uniform | Graded], place: str) -> Node:
        if self._steps_graded:
            return chain(pieces)
        pictures = [
            (shapes.graded(piece) if isinstance(piece, Graded) else _backdrop(piece), piece.length)
            for piece in pieces
        ]
        return self._sliced(pictures, place)

    def _with_shapes(self, layer: Uniform, spec: schema.LayerSpec, place: str) -> Node:
        if not spec.shapes:
            return layer
        painted = self._painter.shapes(self._entries[id(spec)]["shapes"], f"{place}.shapes")
        self.odd_shapes += odd_shapes(self._entries[id(spec)]["shapes"], layer.length, place)
        node = self._sliced([(_backdrop(layer) + painted, layer.length)], f"{place}.shapes")
        if isinstance(node, Chain) and all(isinstance(item, Uniform) for item in node.items):
            return with_repeats(node.items)
        return node

    def _sliced(self, pictures: list[tuple[list[Shape], float]], place: str) -> Node:
        try:
            slices = [piece for picture in pictures for piece in slices_of(*picture)]
        except WgrseError as error:
            raise WgrseError(f"{place}: {error}") from None
        if not slices:
            return chain([])
        return layers_of(slices, self._margin, self._known)


def _backdrop(layer: Uniform) -> list[Shape]:
    assert isinstance(layer.section, Section)
    return shapes.background(layer.section, layer.length)


def _layer_entries(specs: list[schema.LayerSpec], entries: list[Any]) -> Iterator[tuple[int, Any]]:
    """Each layer's plain data, by the id of its checked form."""
    for spec, entry in zip(specs, entries):
        yield id(spec), entry
        yield from _layer_entries(spec.layers or [], entry.get("layers", []))


def _graded(
    start: Drawing, end: Drawing, length: float, profile: str = "linear"
) -> Uniform | Graded:
    return Uniform(start.section(), length) if start == end else Graded(start, end, length, profile)


def _fraction(profile: Profile, period: float | None, place: str) -> float:
    if period is None:
        raise WgrseError(f"{place}: from and to vary over the periods of a repeat; there is none")
    if isinstance(profile, str):
        # A bump's two halves must be exact mirror images, so that one is solved for both.
        folded = round(min(period, 1 - period), 13) if profile == "bump" else period
        return round(float(PROFILES[profile](folded)), 14)
    return float(np.interp(period, *np.array(_outline(profile, place)).T))


def _outline(rows: list[list[float]], place: str) -> list[list[float]]:
    rising = all(a[0] <= b[0] for a, b in pairwise(rows))
    if not rising or rows[0][0] != 0 or rows[-1][0] != 1 or not all(0 <= r[1] <= 1 for r in rows):
        raise WgrseError(
            f"{place}.profile = {brief(rows)}: rows are [position, fraction]; "
            "positions rise from 0 to 1, and fractions lie between 0 and 1"
        )
    return rows
