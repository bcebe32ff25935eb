"""A layout with pins: its layers in the true plane, and the straight guide beyond each pin.

Places are the layout's own x + iy, in nm.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import shapely

from wgrse_hpc.case.layout_stack import LayoutStack
from wgrse_hpc.case.pins import Pin, pins_of, spoken_place
from wgrse_hpc.device import polygons
from wgrse_hpc.device.areas import Area, area_of, box_at, in_frame_of, outlines_of
from wgrse_hpc.device.polygons import Interval
from wgrse_hpc.errors import WgrseError

_SECTION_DECIMALS = 4  # of a nanometre; coarser than what turning a cell leaves
_ON_THE_PLANE_NM = 1e-5
_MISFIT = 1.25  # the ratio within which a guide has the width that its pin states
_MOST_SHEAR = 0.2  # the slope of a wall at a pin, beyond which it is taken for a skew end face


class PinGuide(NamedTuple):
    """What goes on for ever from a pin. Across it, y is as the light that comes in sees it."""

    pin: Pin
    spans: list[list[Interval]]  # of each layer
    core_layer: int
    depth: float  # within the cell, from which on it stands for the drawing

    @property
    def core(self) -> Interval:
        spans = self.spans[self.core_layer]
        return spans[0][0], spans[-1][1]

    def area(self, spans: Sequence[Interval], length: float, start: float | None = None) -> Area:
        """Those spans, drawn out to this far beyond the pin."""
        along = -length, self.depth if start is None else start
        return shapely.union_all([box_at(self.pin.at, -self.pin.facing, along, s) for s in spans])


class PinnedLayout:
    """Attributes:
    guides: one for each pin, with any bias.
    slack_nm: by which rounding to the grid may move a vertex.
    """

    def __init__(self, stack: LayoutStack) -> None:
        self.stack = stack
        if stack.is_layered:
            raise WgrseError(
                'layout.below and layout.above: in a planar layout with ports = "pins" light goes '
                "any way, so give one cladding"
            )
        if "range_nm" in stack.table:
            raise WgrseError('layout.range_um does not go with ports = "pins"; move the pins')
        self.pins = pins_of(stack.table, stack.drawn)
        self.slack_nm = 2 * polygons.sliver_width(stack.contents["grid_nm"])
        self._drawn = [area_of(layer) for layer in stack.drawn]
        self._unbiased = [self._guide_at(pin) for pin in self.pins]
        self._biases = [entry.get("bias_nm") or 0.0 for entry in stack.entries]
        self.guides = [self._biased(guide) for guide in self._unbiased]
        self.core_layers = sorted({guide.core_layer for guide in self.guides})
        self._check_leads()

    @cached_property
    def bounds(self) -> tuple[complex, complex]:
        """The lower left and the upper right corner of what is drawn."""
        left, bottom, right, top = shapely.total_bounds(self._drawn).tolist()
        return complex(left, bottom), complex(right, top)

    @property
    def size(self) -> float:
        return abs(self.bounds[1] - self.bounds[0])

    @property
    def guide_length(self) -> float:
        """About that of all its guides together."""
        return sum(self._drawn[number].length for number in self.core_layers) / 2

    def layers(self) -> list[Area]:
        """As far as the pins, and with any bias."""
        from wgrse_hpc.case.gds.bias import offset  # gdstk is slow to load

        found = []
        for number, (area, bias) in enumerate(zip(self._drawn, self._biases)):
            for guide in self._unbiased:
                wider = [(a - self.slack_nm, b + self.slack_nm) for a, b in guide.spans[number]]
                is_square = guide.depth <= _ON_THE_PLANE_NM
                area -= guide.area(wider, self.size, -self.slack_nm if is_square else None)
            leads = [guide.area(guide.spans[number], 10 * abs(bias)) for guide in self._unbiased]
            area = shapely.union_all([area, *leads])
            if bias and not area.is_empty:
                area = area_of(offset(outlines_of(area), bias, holes=True))
                for guide in self.guides:
                    wider = [(a - self.slack_nm, b + self.slack_nm) for a, b in guide.spans[number]]
                    area -= guide.area(wider, 20 * abs(bias), 0.0)
            found.append(area)
        return found

    def tables(self, device: dict[str, Any]) -> dict[str, Any]:
        """Of a case that holds each pin's guide as a section, and nothing else."""
        sections = {guide.pin.name: guide.spans for guide in self.guides}
        sections.pop("plain", None)  # which names [waveguide]
        tables = self.stack.tables(sections, [], 0.0)
        own = {key: value for key, value in device.items() if key != "ports"}
        return {"waveguide": tables["waveguide"], "sections": tables["sections"], "device": own}

    def _guide_at(self, pin: Pin) -> PinGuide:
        """A face that the grid has turned or moved a little is cut off just within it."""
        seen = [
            [in_frame_of(own, pin.at, -pin.facing) for own in layer] for layer in self.stack.drawn
        ]
        on_plane, within = (
            section_of(pin, [polygons.intervals_at(layer, depth, 1) for layer in seen])
            for depth in (_ON_THE_PLANE_NM, self.slack_nm)
        )
        if not within:
            is_reversed = any(polygons.covers(layer, -self.slack_nm) for layer in seen)
            raise WgrseError(
                f"layout.pins: {pin} faces into its guide; facing_deg points out of the cell"
                if is_reversed
                else f"layout.pins: {pin} lies on no guide of the listed layers{self._nearest(pin)}"
            )
        least = _MOST_SHEAR * self.slack_nm
        if on_plane and (
            _are_alike(on_plane[0], within[0], least)
            or all(abs(np.sum(own[core])) < least for own, core in (on_plane, within))  # it flares
        ):
            return PinGuide(pin, *on_plane, _ON_THE_PLANE_NM)
        deeper = [polygons.intervals_at(layer, 4 * self.slack_nm, 1) for layer in seen]
        behind, core = section_of(pin, deeper), within[1]
        if not behind or not _are_alike([behind[0][core]], [within[0][core]], 3 * self.slack_nm):
            raise WgrseError(
                f"layout.pins: {pin} faces {pin.facing_deg:g} degrees, which is not the way that "
                "its guide ends there"
            )
        return PinGuide(pin, *within, self.slack_nm)

    def _nearest(self, pin: Pin) -> str:
        link = shapely.shortest_line(shapely.union_all(self._drawn), _point(pin.at))
        return f"; the nearest is at {spoken_place(complex(*link.coords[0]))}"

    def _biased(self, guide: PinGuide) -> PinGuide:
        spans = [
            polygons.joined([(low - bias, high + bias) for low, high in layer])
            for layer, bias in zip(guide.spans, self._biases)
        ]
        if not spans[guide.core_layer]:
            raise WgrseError(
                f"layout.layers[{guide.core_layer}].bias_nm = {self._biases[guide.core_layer]:g}: "
                f"it leaves nothing of the guide at {guide.pin}"
            )
        return guide._replace(spans=spans)

    def _check_leads(self) -> None:
        """A guide that is drawn on beyond its pin, just as its lead goes, is no obstacle."""
        cores = shapely.union_all([self._drawn[number] for number in self.core_layers])
        slack, leads = self.slack_nm, []
        for guide in self._unbiased:
            (low, high), reach = guide.core, 100 * self.size
            leads.append(guide.area([(low + slack / 2, high - slack / 2)], reach, -slack))
            flanks = [(low - 2 * slack, low - slack), (high + slack, high + 2 * slack)]
            own = self._drawn[guide.core_layer]
            ahead = shapely.get_parts(cores & leads[-1])
            stub = guide.area([guide.core], 2 * slack)
            met = [
                own & guide.area(flanks, reach, -slack),
                *ahead[~shapely.intersects(ahead, stub)],
            ]
            if not (obstacle := shapely.union_all(met)).is_empty:
                link = shapely.shortest_line(obstacle, _point(guide.pin.at))
                raise WgrseError(
                    f"layout.pins: the endless guide of {guide.pin} would meet the drawing at "
                    f"{spoken_place(complex(*link.coords[0]))}"
                )
        for (one, first), (other, second) in combinations(zip(self.pins, leads), 2):
            if first.intersects(second):
                link = shapely.shortest_line(first & second, _point(one.at))
                raise WgrseError(
                    f"layout.pins: the endless guides of {one} and {other} would meet at "
                    f"{spoken_place(complex(*link.coords[0]))}"
                )


def _point(at: complex) -> Area:
    return shapely.Point(at.real, at.imag)


def section_of(pin: Pin, spans: list[list[Interval]]) -> tuple[list[list[Interval]], int] | None:
    """The narrowest layer that is under all of the pin is its core; on a much wider face, only as
    wide as the pin. Of the others, all that hangs together with that goes on too."""
    half = 0.49 * pin.width
    under = [[s for s in layer if s[0] < half and -half < s[1]] for layer in spans]
    if not any(under):
        return None
    widths = [layer[-1][1] - layer[0][0] if layer else np.inf for layer in under]
    if any(pin.width / _MISFIT <= width < np.inf for width in widths):
        widths = [width if pin.width / _MISFIT <= width else np.inf for width in widths]
    core = len(widths) - 1 - int(np.argmin(widths[::-1]))
    if 0 < _MISFIT * pin.width < widths[core] and len(under[core]) == 1:
        ((low, high),) = under[core]
        under[core] = [(max(low, -pin.width / 2), min(high, pin.width / 2))]
        spans = [under[core] if n == core else layer for n, layer in enumerate(spans)]
    islands = polygons.joined([span for layer in spans for span in layer])
    own = [s for s in islands if s[0] <= under[core][-1][1] and under[core][0][0] <= s[1]]
    kept = [[s for s in layer if own[0][0] <= s[0] and s[1] <= own[-1][1]] for layer in spans]
    kept[core] = under[core]
    return [[*map(tuple, np.round(layer, _SECTION_DECIMALS).tolist())] for layer in kept], core


def _are_alike(first: list[list[Interval]], second: list[list[Interval]], within: float) -> bool:
    return all(
        len(a) == len(b) and np.allclose(a, b, rtol=0, atol=within) for a, b in zip(first, second)
    )
