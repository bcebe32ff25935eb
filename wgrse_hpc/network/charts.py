"""A chart: a sketch as one chain sees it. Its places are z + iy, in nm."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import shapely
from scipy.spatial import KDTree

from wgrse_hpc.case.layout_stack import Box
from wgrse_hpc.device import polygons
from wgrse_hpc.device.areas import Area, as_rows, rings_of
from wgrse_hpc.device.frames import Frame
from wgrse_hpc.device.polygons import Interval
from wgrse_hpc.network.neglect import Neglect
from wgrse_hpc.network.sketches import ENDLESS, Sketch, Unsolvable
from wgrse_hpc.network.tails import Tails
from wgrse_hpc.units import Array

DECIMALS = 4  # of a nanometre, so that what is level or symmetric stays so in spite of round-off
_NEWTON_STEPS, _FULL_STEPS, _STEP_NM, _FOUND_NM = 100, 10, 1e-3, 1e-7
_STRAIGHT_NM = 2e-4  # a side whose image bulges by less stays one side
_ROUND_OFF_NM = 1e-3
_ROUGHEST_NM = 0.5  # as _STRAIGHT_NM, far out in the tails of the light
_RIPPLE_PHASE = 2.0  # radians of the guided wave; light does not feel a ripple of so short a period
_SNAP_SLOPE = 0.1  # a vertex of so gentle a wall may slide along it
_LEAST_PIECES, _MOST_PIECES = 2, 12


class Plane(Protocol):
    """From a chain's coordinates to the layout's x + iy."""

    def place(self, y: Any, z: Any) -> Any: ...


class End(NamedTuple):
    """Where a pin's guide leaves a chain."""

    lead: int  # among `Device.leads`
    across: float  # the pin's place in that lead's section
    beyond_nm: float  # how far the chain's own plane lies outside the pin's


class Chart(NamedTuple):
    plane: Plane
    length: float
    frame: Frame
    layers: list[list[Array]]  # polygons as rows of [z, y]
    boxes: list[list[Box]]
    ends: list[End]  # of the sketch's pins, in their order
    neglect: Neglect

    @property
    def kind(self) -> str:
        _, turns, forks, side_faces = self.frame
        if turns or forks:
            return "a lone guide" if turns else "a junction with arms at an angle"
        return "the true plane, with side arms" if side_faces else "a device along one axis"

    @property
    def least_radiated(self) -> float:
        """Of the power from some port, unless it is reflected: two arms cannot both pass all
        their light into one."""
        counts = [sum(end.lead == lead for end in self.ends) for lead in (0, 1)]
        is_straight = not (self.frame.forks or self.frame.side_faces)
        return 1 - min(counts) / max(counts) if is_straight and min(counts) else 0.0

    def spans(self, end: int) -> list[list[Interval]]:
        """Of each layer, in the left lead (0) or the right (1)."""
        z, found = end * self.length, []
        for layer, boxes in zip(self.layers, self.boxes):
            spans = [span for along, span in boxes if along[0] <= z <= along[1]]
            found.append(polygons.joined([*spans, *polygons.intervals_at(layer, z, 1 - 2 * end)]))
        return found


def slab_boxes(sketch: Sketch, length: float) -> list[list[Box]]:
    return [[((0.0, length), ENDLESS)] * (n in sketch.slabs) for n in range(len(sketch.layers))]


class Unroller:
    """Carries outlines from the layout into a curved plane, in which their sides are curves.

    Args:
        grid: some places z + iy, one of which is near to each that will be asked for.
        joints: the z at which the plane's curvature jumps.
    """

    def __init__(
        self,
        plane: Plane,
        grid: Array,
        joints: Sequence[float],
        tails: Tails,
        tolerance: float,
        slack_nm: float,
    ) -> None:
        self._plane, self._grid, self._slack = plane, grid.ravel(), slack_nm
        self._tree = KDTree(as_rows(plane.place(self._grid.imag, self._grid.real)))
        self._joints, self._stride = np.array(joints), tails.wavelength
        self.misplaced_nm2 = 0.0  # the area that its polygons stand to be wrong by
        self._decay = tails.decay
        self._longest = _RIPPLE_PHASE / tails.beta
        # What is left of a side's bulge acts to second order, and falls as the square of this.
        self._pieces = int(np.clip(2.1 * (1e-3 / tolerance) ** 0.3, _LEAST_PIECES, _MOST_PIECES))

    def located(self, places: Array) -> Array:
        """By Newton's method."""
        found = self._grid[self._tree.query(as_rows(places))[1]]
        for number in range(_NEWTON_STEPS):
            here, by_y, by_z = (
                self._plane.place(found.imag + dy, found.real + dz)
                for dy, dz in ((0, 0), (_STEP_NM, 0), (0, _STEP_NM))
            )
            miss, by_y, by_z = places - here, by_y - here, by_z - here
            if np.abs(miss).max(initial=0) < _FOUND_NM + 1e-14 * np.abs(places).max(initial=0):
                return found
            area = (by_z.conj() * by_y).imag / _STEP_NM
            step = ((miss.conj() * by_y).imag + 1j * (by_z.conj() * miss).imag) / area
            damping = 1 + number // _FULL_STEPS % 2  # full steps may circle round a joint
            found = found + step / np.maximum(np.abs(step) / self._stride, damping)
        raise Unsolvable("the guides turn too sharply to be followed", places[np.argmax(abs(miss))])

    def polygons(self, area: Area, length: float, cores: Area) -> list[Array]:
        corners = [np.column_stack([ring, np.roll(ring, -1)]) for ring in rings_of(cores)]
        walls = shapely.STRtree(shapely.linestrings(as_rows(np.concatenate(corners))))
        rings = [self._unrolled(ring, walls) for ring in rings_of(area)]
        if rings:
            points = np.concatenate(rings)
            # Round-off must not part a straight wall from its pin's guide, which is on a grid.
            on_grid = np.round(2 * points.imag) / 2 - points.imag
            points = _symmetric(points + 1j * on_grid * (np.abs(on_grid) < _ROUND_OFF_NM), length)
            rings = np.split(points, np.cumsum([len(ring) for ring in rings])[:-1])
        return cut_to_length(rings, length)

    def _unrolled(self, ring: Array, walls: shapely.STRtree) -> Array:
        ring, images = self._with_joints(ring)
        is_new = np.abs(ring - np.roll(ring, 1)) > 10**-DECIMALS
        ring, images = ring[is_new], images[is_new]
        while True:
            steps, chords = np.roll(ring, -1) - ring, np.roll(images, -1) - images
            quarters = self.located((ring + np.outer([0.25, 0.5, 0.75], steps)).ravel())
            offsets = (quarters.reshape(3, -1) - images) / chords
            bulges = offsets.imag * np.abs(chords)
            sides = shapely.linestrings(as_rows(np.column_stack([ring, ring + steps])))
            distances = walls.query_nearest(sides, return_distance=True, all_matches=False)[1]
            brightness = np.exp(-2 * self._decay * distances)
            is_curved = (
                np.abs(bulges).max(axis=0) * (brightness + _STRAIGHT_NM / _ROUGHEST_NM)
                > _STRAIGHT_NM
            )
            is_long = np.abs(steps) > self._longest
            if not len(halved := np.flatnonzero(is_curved & is_long)):
                break
            ring = np.insert(ring, halved + 1, (ring + steps / 2)[halved])
            images = np.insert(images, halved + 1, quarters.reshape(3, -1)[1, halved])
        # Each side is now a parabola. Some more vertices just outside it give it its true area.
        count = self._pieces
        # A ripple of height r acts as a shift by its mean square, 4r²/45, times its wavenumber.
        self.misplaced_nm2 += 2 * math.pi * 4 / 45 * float(brightness @ bulges[1] ** 2) / count**2
        t = np.arange(count) / count
        heights = 4 * t * (1 - t) + (t > 0) * 2 / (3 * count * (count - 1))
        points = images[:, None] + chords[:, None] * (t + 1j * offsets.imag[1, :, None] * heights)
        return self._snapped(points[is_curved[:, None] | (t == 0)])

    def _with_joints(self, ring: Array) -> tuple[Array, Array]:
        """With a vertex wherever a side crosses a joint; and their images."""
        images = self.located(ring)
        for joint in self._joints.tolist():
            before, after = images.real - joint, np.roll(images.real, -1) - joint
            is_clear = np.minimum(abs(before), abs(after)) > self._slack
            sides = np.flatnonzero((before * after < 0) & is_clear)
            steps, rise = (np.roll(ring, -1) - ring)[sides], (after - before)[sides]
            low, high, shares = 0 * rise, 1 + 0 * rise, -before[sides] / rise
            for _ in range(_NEWTON_STEPS):  # within a bracket, as the side's image is a curve
                added = ring[sides] + shares * steps
                here, ahead = (self.located(added + n * steps / abs(steps)).real for n in (0, 1))
                if np.abs(here - joint).max(initial=0) < 10 * _FOUND_NM:
                    break
                is_past = (here - joint) * rise > 0
                low, high = np.where(is_past, low, shares), np.where(is_past, shares, high)
                shares = shares - (here - joint) / (ahead - here) / abs(steps)
                shares = np.where((low <= shares) & (shares <= high), shares, (low + high) / 2)
            ring, images = (
                np.insert(old, sides + 1, new)
                for old, new in ((ring, added), (images, self.located(added)))
            )
        return ring, images

    def _snapped(self, points: Array) -> Array:
        """A vertex just beside a joint would leave a sliver of a slice."""
        steps = np.roll(points, -1) - points
        is_gentle = np.abs(steps.imag) < _SNAP_SLOPE * np.abs(steps.real)
        is_gentle &= np.abs(steps.real) > 2 * self._slack
        is_gentle &= np.roll(is_gentle, 1)
        nearest = self._joints[np.abs(points.real[:, None] - self._joints).argmin(axis=1)]
        slides = is_gentle & (np.abs(nearest - points.real) <= self._slack)
        return np.where(slides, nearest, points.real) + 1j * points.imag


def _symmetric(points: Array, length: float) -> Array:
    """A mirror plane that round-off alone has broken is made exact, as it halves the work."""
    mirrors = (lambda at: length - at.conj(), points.real > length / 2), (np.conj, points.imag < 0)
    for image, is_copy in mirrors:
        distances, partners = KDTree(as_rows(points)).query(as_rows(image(points)))
        is_paired = distances < 10 * 10**-DECIMALS
        points = np.where(is_copy & is_paired, image(points[partners].round(DECIMALS)), points)
    return points


def cut_to_length(rings: Sequence[Array], length: float) -> list[Array]:
    """One polygon for them all, inside by the even-odd rule. They are linked by cut lines that run
    across the guide, and along it only where nothing else is."""
    cut = (polygons.clipped(as_rows(ring).round(DECIMALS), 0.0, length) for ring in rings)
    kept = [own.round(DECIMALS) + 0.0 for own in cut if len(own) > 2 and np.ptp(own[:, 0])]
    if all(polygons.signed_area(own) > 0 for own in kept):
        return kept
    floor = math.floor(min(own[:, 1].min() for own in kept)) - 1.0
    loops = [[[own[0, 0], floor], *own, own[0], [own[0, 0], floor]] for own in kept]
    return [np.array([point for loop in loops for point in loop])]
