"""Turns a checked description into a device: names become sections, ramps become layers."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wgrse_hpc import limits
from wgrse_hpc.case.drawings import WrittenLayer, drawings_of, has_slants, region_count
from wgrse_hpc.case.layout_device import LayoutDevice
from wgrse_hpc.case.layout_stack import LayoutStack
from wgrse_hpc.case.light import beam_of, dipole_of
from wgrse_hpc.case.painting import Painter, across_the_axis, odd_shapes
from wgrse_hpc.case.tables import case_file as schema
from wgrse_hpc.case.tables.validation import brief, validate_device
from wgrse_hpc.case.template import Place, at, spelt
from wgrse_hpc.device import shapes
from wgrse_hpc.device.assembly import layers_of, tidied, with_repeats
from wgrse_hpc.device.bends import angle_of, bent, in_frame, in_turning_frame
from wgrse_hpc.device.cells import is_skew
from wgrse_hpc.device.frames import STRAIGHT, Frame
from wgrse_hpc.device.geometry import (
    Chain,
    Device,
    Graded,
    Node,
    PortChoice,
    Repeat,
    Uniform,
    chain,
    profile_at,
    repeat,
)
from wgrse_hpc.device.sections import Drawing, Section
from wgrse_hpc.device.shapes import Shape
from wgrse_hpc.device.slicing import slices_of
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.device.turns import turns_of
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.materials.crystals import AxialCrystal, as_seen, with_parts
from wgrse_hpc.materials.library import Library
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import HC_EV_NM

if TYPE_CHECKING:
    from wgrse_hpc.case.pinned_layout import PinnedLayout

Profile = str | list[list[float]]

_STRIP_MARGIN = 0.1  # wavelengths, around a cell; the near field of its corners has died by then
_SHORTEST_BEND_NM = 1e-5  # its parts would be lost in the rounding of their ends


class Builder:
    """`stored` is the case as plain data, with all that its files hold read into it. `data` is
    the same, but with a layout written out as a guide and its layers."""

    def __init__(
        self,
        spec: schema.CaseSpec,
        folder: Path,
        span_ev: tuple[float, float],
        substitute: Callable[[Material], Material] = lambda material: material,
        frame: Frame = STRAIGHT,
    ) -> None:
        self._frame = frame
        self._substitute, self._kind = cache(substitute), spec.guide_kind
        self._polarization = spec.polarization or "both"
        self.stored = self.data = spec.model_dump(by_alias=True, exclude_none=True)
        self.places: dict[Material, str] = {}
        linear = spec.solver.tables == "linear"
        self._library = Library(self.data.get("materials", {}), folder, span_ev, linear)
        self.between_rows = self._library.between_rows
        self.layout: LayoutDevice | None = None
        self.pinned: PinnedLayout | None = None
        if spec.layout:
            stack = LayoutStack(self.data["layout"], folder, self._material)
            if spec.device.ports == "pins":
                self.pinned = _with_pins(stack)
                self.data = self.data | self.pinned.tables(self.data["device"])
            else:
                self.layout = LayoutDevice(stack)
                self.data = self.data | self.layout.tables(self.data["device"])
            del self.data["layout"]
            spec = validate_device(self.data)
        assert spec.waveguide
        self._layer_count = self._region_count = 0
        self._count_regions(sum(map(region_count, self.data["sections"].values())), "sections")
        if "plain" in spec.sections:
            raise WgrseError("sections.plain: that name is taken by [waveguide]; choose another")
        self.drawings = drawings_of(
            self.data, lambda place: self._material(at(self.data, place), spelt(place))
        )
        guide = self.data["waveguide"]
        half = guide["radius_nm"] if self._kind == "round" else guide["thickness_nm"] / 2
        self._sections = {name: drawing.section() for name, drawing in self.drawings.items()}
        self._known = {section[:2]: section for section in reversed(self._sections.values())}
        is_tm, slants = spec.polarization == "TM", has_slants(self.data)
        self._painter = Painter(self._material, folder, is_tm, self._kind, slants)
        self._steps_graded = spec.solver.basis == "analytic"
        self.odd_shapes: list[str] = []
        self._margin = min(max(half, 50.0), 250.0)  # around a cell
        if self._kind == "strip":  # whose meshes must not depend on the unit of length
            self._margin = _STRIP_MARGIN * HC_EV_NM / span_ev[1]
        self._entries = dict(_layer_entries(spec.device.layers, self.data, ("device", "layers")))
        self.written: list[WrittenLayer | Repeat] = []  # a repeat's body is a chain of the same
        self._wavelength_nm, self._is_bent = HC_EV_NM / span_ev[1], False
        left = self._lead(spec.device.left, "left", 0.0)
        body = self._layers(spec.device.layers, "device.layers", None, 0)
        self._is_bent |= bool(frame.turns)
        body = self._with_crystals_turned(in_frame(body, frame, self._short_cells, self._margin))
        self.device = Device(
            plain=self._sections["plain"],
            half_thickness=half,
            left=left,
            right=self._lead(spec.device.right, "right", angle_of(body) if self._is_bent else 0.0),
            body=tidied(body, self._margin),
            ports=PortChoice(
                spec.device.ports == "arms", spec.device.modes, spec.device.n_eff_near
            ),
            side_faces=frame.side_faces,
        )
        beams, dipoles = (spec.beams or {}).items(), (spec.dipoles or {}).items()
        self.beams = tuple(beam_of(*entry, spec, self.device) for entry in beams)
        self.dipoles = tuple(dipole_of(*entry, spec, self.device, span_ev[1]) for entry in dipoles)
        if self.between_rows:  # written down, since a result without it had straight lines
            self.stored["solver"].setdefault("tables", "smooth")

    def _material(self, entry: dict[str, Any], place: str) -> Material:
        material = with_parts(self._library.material(entry, place), self._substitute)
        try:
            material = material.turned(self._frame.heading) if self._frame.heading else material
            material = as_seen(material, self._kind, self._polarization)
        except WgrseError as error:
            raise WgrseError(f"{place}: {error}") from None
        for part in (material, *material.parts):
            self.places.setdefault(part, place)
        return material

    def _lead(self, name: str, side: str, heading: float) -> Section:
        section = self._sections[self._name(name, f"device.{side}")]
        for material in (m for profile in columns_of(section) for m in profile.materials):
            if is_skew(material.turned(heading)):
                after = f", but has turned by {math.degrees(heading):.6g} degrees" * bool(heading)
                raise WgrseError(
                    f"{self.places[material]}: the {side} lead must run along its optic axis, or "
                    f"at right angles to it{after}; only the layers may run at any other angle"
                )
        return section.turned(heading) if heading else section

    def _with_crystals_turned(self, body: Node) -> Node:
        """A crystal stays as it is in the chip, while the frame turns with the guide."""
        for material, place in self.places.items() if self._is_bent else ():
            if isinstance(material, AxialCrystal):
                raise WgrseError(
                    f"{place}: a planar guide in TM cannot bend in a crystal whose optic axis lies "
                    "in the plane; a strip can"
                )
        is_turned = self._is_bent and any(material.has_a_heading for material in self.places)
        return in_turning_frame(body) if is_turned else body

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
            counts = [region_count(self.data["sections"].get(name, [])) for name in (start, end)]
            raise WgrseError(
                f"{place}: from = {start!r} has {counts[0]} regions and to = {end!r} has "
                f"{counts[1]}; they vary one by one, so add regions of zero width"
            )
        if any(a != b and math.isinf(a - b) for a, b in zip(first.edges, last.edges)):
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
            first = len(self.written)
            body = self._layers(layers, f"{place}.layers", spec.position or 0.0, depth)
            self.written[first:] = [Repeat(Chain(tuple(self.written[first:])), times)]
            return repeat(body, times)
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
        if not spec.bend_radius_nm:
            return self._straight_layer(spec, length, place, period)
        place_of_radius = f"{place}.bend_radius_nm"
        if self._kind == "round":
            raise WgrseError(f"{place_of_radius}: a round guide cannot be bent; a strip can")
        if self._steps_graded:
            raise WgrseError(f'{place_of_radius}: a bend needs solver.basis = "numerical"')
        turns = turns_of(spec.bend_radius_nm, math.radians(spec.angle_deg or 0), spec.euler or 0)
        if (length := turns[-1][1]) > limits.LENGTH_NM:
            raise WgrseError(
                f"{place}: the bend is longer than the limit of {limits.LENGTH_NM:g} nm"
            )
        straight = self._straight_layer(spec, length, place, period)
        if length < _SHORTEST_BEND_NM:
            return straight
        self._is_bent = True
        return bent(straight, turns, self._short_cells, place_of_radius)

    @property
    def _short_cells(self) -> float | None:
        """The wavelength by which a bend is cut up. A strip's own meshes see to that."""
        return None if self._kind == "strip" else self._wavelength_nm

    def _straight_layer(
        self, spec: schema.LayerSpec, length: float, place: str, period: float | None
    ) -> Node:
        written = WrittenLayer(*self._entries[id(spec)], period or 0.0, length, [])
        self.written.append(written)
        if isinstance(spec.section, str):
            section = self._sections[self._name(spec.section, f"{place}.section")]
            return self._with_shapes(section, written, place)
        if spec.section is not None:
            start, end = self._ends(spec.section.start, spec.section.to, f"{place}.section")
            self._count_regions(len(start.regions) - 1, place)
            fraction = _fraction(spec.section.profile, period, f"{place}.section")
            return self._with_shapes(start.towards(end, fraction).section(), written, place)
        return self._graded_layer(spec, length, place)

    def _graded_layer(self, spec: schema.LayerSpec, length: float, place: str) -> Node:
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

    def _with_shapes(self, section: Section, written: WrittenLayer, place: str) -> Node:
        layer, entries = Uniform(section, written.length), written.entry.get("shapes")
        if not entries:
            is_plain = not any(map(is_skew, section.materials))
            return layer if is_plain else self._sliced([(_backdrop(layer), layer.length)], place)
        half = self.data["waveguide"].get("thickness_nm", 0) / 2
        own = self.data["sections"].get(
            written.entry["section"] if isinstance(written.entry["section"], str) else ""
        )
        top = (
            own["thickness_nm"] - half if isinstance(own, dict) and "thickness_nm" in own else half
        )
        written.shapes.extend(
            self._painter.shapes(entries, f"{place}.shapes", section, (-half, top), layer.length)
        )
        self.odd_shapes += odd_shapes(entries, layer.length, place)
        self.odd_shapes += across_the_axis(entries, place) if self._kind == "round" else ()
        painted = [shape for own in written.shapes for shape in own]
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


def _with_pins(stack: LayoutStack) -> "PinnedLayout":
    from wgrse_hpc.case.pinned_layout import PinnedLayout  # few runs need shapely

    return PinnedLayout(stack)


def _backdrop(layer: Uniform) -> list[Shape]:
    assert isinstance(layer.section, Section)
    return shapes.background(layer.section, layer.length)


def _layer_entries(
    specs: list[schema.LayerSpec], data: dict[str, Any], place: Place
) -> Iterator[tuple[int, tuple[Place, Any]]]:
    """Each layer's place and plain data, by the id of its checked form."""
    for index, spec in enumerate(specs):
        yield id(spec), ((*place, index), at(data, (*place, index)))
        yield from _layer_entries(spec.layers or [], data, (*place, index, "layers"))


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
        return round(float(profile_at(profile, folded)), 14)
    return float(profile_at(_outline(profile, place), period))


def _outline(rows: list[list[float]], place: str) -> list[list[float]]:
    rising = all(a[0] <= b[0] for a, b in pairwise(rows))
    if not rising or rows[0][0] != 0 or rows[-1][0] != 1 or not all(0 <= r[1] <= 1 for r in rows):
        raise WgrseError(
            f"{place}.profile = {brief(rows)}: rows are [position, fraction]; "
            "positions rise from 0 to 1, and fractions lie between 0 and 1"
        )
    return rows
