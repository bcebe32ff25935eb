"""Which number of a case a point of the device belongs to, and how that number moves it."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.case.drawings import Band, Terms, WrittenLayer, bands_of
from wgrse_hpc.case.template import Place
from wgrse_hpc.device.geometry import SIDES, Chain, Repeat, layer_count, profile_at
from wgrse_hpc.device.splines import spline_weights, vertex_shares
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

ON_NM = 1e-6  # how close a point must be to a boundary to lie on it
# A number, the points that it moves, and their velocity vx + i vz.
Motion = tuple[Place, Array, Any]


class DrawnLayer:
    """A layer as the case has it."""

    def __init__(self, data: dict[str, Any], written: WrittenLayer) -> None:
        self._data, (self.place, entry, self._position, self.length, self._painted) = data, written
        self.graded, length = "from" in entry, (*self.place, "length_nm")
        self.length_terms: Terms = [(length, 1.0)]
        if isinstance(entry.get("length_nm"), dict):
            share = float(profile_at(entry["length_nm"]["profile"], self._position))
            self.length_terms = [((*length, "from"), 1 - share), ((*length, "to"), share)]
        self._ramp = entry if self.graded else entry["section"]
        self.shapes: list[dict[str, Any]] = entry.get("shapes", [])

    @cached_property
    def bands(self) -> list[tuple[Band, Band]]:
        """At the two ends of its grading or its ramp."""
        ramp = self._ramp
        names = (ramp, ramp) if isinstance(ramp, str) else (ramp["from"], ramp["to"])
        return list(zip(*(bands_of(self._data, name) for name in names)))

    def fraction(self, z: Array, profile: Any = None) -> Array:
        if isinstance(self._ramp, str):
            return 0 * z
        along = np.clip(z / self.length, 0, 1) if self.graded else self._position + 0 * z
        return profile_at(profile or self._ramp.get("profile", "linear"), along)

    def fraction_slopes(self, z: Array) -> Iterator[tuple[Place, Array]]:
        """For the numbers that the fraction depends on at a fixed z."""
        if isinstance(self._ramp, str):
            return
        if self.graded:
            slope = (self.fraction(z * (1 - 1e-7)) - self.fraction(z)) / (1e-7 * self.length)
            yield from ((place, factor * slope) for place, factor in self.length_terms)
        rows = self._ramp.get("profile")
        for index, column in np.ndindex(np.shape(rows)) if isinstance(rows, list) else ():
            moved = np.array(rows)
            moved[index, column] += 1e-7
            place = (*self.place, *["section"] * (not self.graded), "profile", index, column)
            yield place, (self.fraction(z, moved.tolist()) - self.fraction(z)) / 1e-7

    def motions(self, x: Array, z: Array, normal: Array) -> Iterator[Motion]:
        """Of the boundary points [point]. Each belongs to the last painted edge through it."""
        free = np.ones(len(x), bool)
        for index, shape in reversed(list(enumerate(self.shapes))):
            for on, motions in _outline(shape, x + 1j * z, normal, self.length):
                chosen = np.flatnonzero(on & free)
                free[chosen] = False
                for key, velocity in motions if len(chosen) else ():
                    yield (
                        (*self.place, "shapes", index, *key),
                        chosen,
                        np.broadcast_to(velocity, x.shape)[chosen],
                    )
        free &= np.abs(normal.real) > 1e-9 * np.abs(normal)
        share = self.fraction(z)
        for first, last in self.bands[::-1]:
            for a, b, start, end in zip(first.edges, last.edges, first.terms, last.terms):
                if np.isinf(a) or not len(
                    chosen := np.flatnonzero(free & (abs(a + share * (b - a) - x) < ON_NM))
                ):
                    continue
                free[chosen] = False
                for terms, weight in ((start, 1 - share[chosen]), (end, share[chosen])):
                    yield from ((place, chosen, factor * weight) for place, factor in terms)
                for place, slope in self.fraction_slopes(z[chosen]) if a != b else ():
                    yield place, chosen, (b - a) * slope

    def fillings(self, x: Array, z: Array) -> Iterator[tuple[Array, Place, Place]]:
        """The points [point] of each thing painted, with its material at the two ends of a ramp."""
        free = np.ones(len(x), bool)
        for index, shape in reversed(list(enumerate(self.shapes))):
            chosen = np.flatnonzero(free & self._covers(index, x, z))
            free[chosen] = False
            if len(chosen) and "material" in shape:
                yield chosen, *2 * [(*self.place, "shapes", index, "material")]  # type: ignore[misc]
        share = self.fraction(z)
        for first, last in self.bands[::-1]:
            low, high = (
                a if a == b else a + share * (b - a) for a, b in zip(first.edges, last.edges)
            )
            chosen = np.flatnonzero(free & (low <= x) & (x < high))
            free[chosen] = False
            if len(chosen):
                yield chosen, first.material, last.material

    def _covers(self, index: int, x: Array, z: Array) -> Array:
        entry = self.shapes[index]
        if "values" in entry:  # its many rectangles make one
            length, width = entry["pixel_nm"] * np.array(np.shape(entry["values"]))
            return (np.abs(x) < width / 2) & (z < length)
        return np.any([shape.contains(x, z) for shape in self._painted[index]], axis=0)

    def edges(self, z: float) -> list[float]:
        """Those of its regions and rectangles, even where the materials on both sides are equal."""
        share = float(self.fraction(np.array([z]))[0])
        found = [
            a + share * (b - a)
            for p, q in self.bands
            for a, b in zip(p.edges, q.edges)
            if np.isfinite(a)
        ]
        return found + [x for shape in self.shapes for x in shape.get("x_nm", []) if np.isfinite(x)]


def _corners(points: list[list[float]]) -> Array:
    return np.array([*points, points[0]]) @ [1, 1j]


def _outline(
    shape: dict[str, Any], at: Array, normal: Array, length: float
) -> Iterator[tuple[Array, list[tuple[Place, Any]]]]:
    """For each side of a shape: which points lie on it, and the velocities that its
    numbers give."""

    def along(own_normal: Any) -> Array:
        return np.abs((normal * np.conj(own_normal)).imag) < 1e-4 * np.abs(normal * own_normal)

    if "center_nm" in shape:
        a, b = np.resize(shape["radius_nm"], 2)
        if not a * b:
            return
        offset = at - complex(*shape["center_nm"])
        unit = offset.real / a + 1j * offset.imag / b
        radii: list[tuple[Place, Any]] = [
            (("radius_nm",), unit),
            (("radius_nm", 0), unit.real),
            (("radius_nm", 1), 1j * unit.imag),
        ]
        on = (np.abs(np.abs(unit) - 1) * min(a, b) < ON_NM) & along(
            unit.real / a + 1j * unit.imag / b
        )
        yield on, [(("center_nm", 0), 1), (("center_nm", 1), 1j), *radii]
    elif "widths_nm" in shape:
        widths, centres = shape["widths_nm"], shape.get("centers_nm", [0.0])
        start, end = shape.get("z_nm", (0, length))
        shares = vertex_shares(widths, centres)
        between = np.transpose(
            [
                np.interp(at.imag, start + shares * (end - start), unit)
                for unit in np.eye(len(shares))
            ]
        )
        by_width, by_centre = (
            between @ spline_weights(len(own), shares) for own in (widths, centres)
        )
        for way in (-0.5, 0.5):
            on = np.abs(by_centre @ centres + way * by_width @ widths - at.real) < ON_NM
            of_widths = [(("widths_nm", n), way * own) for n, own in enumerate(by_width.T)]
            of_centres = [(("centers_nm", n), own) for n, own in enumerate(by_centre.T)]
            yield on & (start < at.imag) & (at.imag < end), [*of_widths, *of_centres]
    elif "x_nm" in shape:
        spans = {"x_nm": (at.real, 1), "z_nm": (at.imag, 1j)}
        for key, other in (("x_nm", "z_nm"), ("z_nm", "x_nm")):
            within = (
                (shape[other][0] < spans[other][0])
                & (spans[other][0] < shape[other][1])
                & along(spans[key][1])
            )
            for end in (0, 1):
                yield (
                    within & (np.abs(spans[key][0] - shape[key][end]) < ON_NM),
                    [((key, end), spans[key][1])],
                )
    for points in shape.get("polygons_nm") or [shape.get("polygon_nm")] * ("polygon_nm" in shape):
        for index, (start, end) in enumerate(pairwise(_corners(points))):
            if start != end:
                t = (at - start) / (end - start)
                on = (
                    (np.abs(t.imag * abs(end - start)) < ON_NM)
                    & (t.real > 0)
                    & (t.real < 1)
                    & along(1j * (end - start))
                )
                ends = ((index, 1 - t.real), ((index + 1) % len(points), t.real))
                yield (
                    on,
                    [
                        (("polygon_nm", k, axis), 1j**axis * weight)
                        for k, weight in ends
                        for axis in (0, 1)
                    ],
                )


class Layout:
    """The case's layers with every period written out. Equal periods share their `DrawnLayer`."""

    def __init__(self, case: Case) -> None:
        if layer_count(Chain(tuple(case.written))) > limits.LAYERS:
            raise WgrseError(
                f"device.layers: a gradient's limit is {limits.LAYERS} layers, with all periods"
            )
        self._data = data = case.plain
        self.layers = self._written_out(case.written)
        self.bounds = np.cumsum([0.0, *(layer.length for layer in self.layers)])
        self.leads = [
            DrawnLayer(data, WrittenLayer((), {"section": data["device"][side]}, 0.0, 0.0, []))
            for side in SIDES
        ]

    def index_at(self, z: Array) -> Array:
        return np.clip(np.searchsorted(self.bounds, z) - 1, 0, len(self.layers) - 1)

    def _written_out(self, items: Iterable[WrittenLayer | Repeat]) -> list[DrawnLayer]:
        found: list[DrawnLayer] = []
        for item in items:
            if isinstance(item, Repeat):
                found += self._written_out(item.body.items) * item.times
            else:
                found.append(DrawnLayer(self._data, item))
        return found
