"""The chart of a sketch whose pins all face along one axis, or at right angles to it. It is the
true plane, turned."""

import cmath
import math
from typing import Any

import numpy as np

from wgrse_hpc.case.layout_stack import Box
from wgrse_hpc.device import polygons
from wgrse_hpc.device.areas import box_at, outlines_of, rings_of
from wgrse_hpc.device.frames import Frame
from wgrse_hpc.network.charts import DECIMALS, Chart, End, cut_to_length, slab_boxes
from wgrse_hpc.network.courses import Course, straight
from wgrse_hpc.network.neglect import Neglect
from wgrse_hpc.network.sketches import Sketch
from wgrse_hpc.network.tails import Tails
from wgrse_hpc.units import Array

_SQUARE = 1e-9  # radians
_SLIVER_NM = 5e-3
_MARGIN = 0.1  # wavelengths of lead, beyond anything that ends
_SHORTEST_WINDOW, _LONGEST_WINDOW = 0.5, 6.0  # wavelengths beside a side arm
_WINDOW_SHARE = 0.3  # of the tolerance, to which such an arm's tail has fallen


def quarters_from(axis: complex, sketch: Sketch) -> list[int] | None:
    """For each pin, how many quarter turns it faces from that direction, if all are whole."""
    turns = [cmath.phase(guide.pin.facing / axis) / (math.pi / 2) for guide in sketch.guides]
    return (
        [round(n) % 4 for n in turns] if all(abs(n - round(n)) < _SQUARE for n in turns) else None
    )


def upright_chart(sketch: Sketch, axis: complex, tails: Tails, tolerance: float) -> Chart:
    quarters, anchor = quarters_from(axis, sketch), sketch.guides[0].pin.at
    assert quarters is not None
    pins = (np.array([guide.pin.at for guide in sketch.guides]) - anchor) / axis
    drawn = [own for n, own in enumerate(sketch.layers) if n not in sketch.slabs]
    corners = np.concatenate([(r - anchor) / axis for own in drawn for r in rings_of(own)] + [pins])
    margin, (low, high) = _MARGIN * tails.wavelength, (corners.imag.min(), corners.imag.max())
    start, end = corners.real.min(), corners.real.max()
    layers = sketch.with_leads(2 * sketch.size + 2 * _LONGEST_WINDOW * tails.wavelength)
    seen = [[own @ [1, 1j] for own in outlines_of(layer)] for layer in layers]
    seen = [[(ring - anchor) / axis for ring in layer] for layer in seen]
    start -= margin * (not _goes_on(seen, start))
    end += margin * (not _goes_on(seen, end))
    window, sideways = math.inf, [z for z, n in zip(pins.real, quarters) if n % 2]
    if sideways:
        window = math.log(1 / (_WINDOW_SHARE * tolerance)) / tails.decay / tails.wavelength
        window = float(np.clip(window, _SHORTEST_WINDOW, _LONGEST_WINDOW)) * tails.wavelength
        reach = window + sketch.widths[1] / 2
        start, end = min(start, min(sideways) - reach), max(end, max(sideways) + reach)
    length, half = round(end - start, DECIMALS), (high - low) / 2 + margin
    origin = anchor + axis * complex(start, (low + high) / 2)
    pins = pins - complex(start, (low + high) / 2)
    faces = tuple(face for face, quarter in ((0, 3), (-1, 1)) if quarter in quarters)
    view = box_at(origin, axis, (-margin, length + margin), (-half, half))
    outlines = [
        cut_to_length([(ring - origin) / axis for ring in rings_of(layer & view)], length)
        for layer in layers
    ]
    boxes, ends = slab_boxes(sketch, length), []
    for guide, place, quarter in zip(sketch.guides, pins.tolist(), quarters):
        if quarter % 2 == 0:
            beyond = place.real if quarter else length - place.real
            ends.append(End(int(not quarter), place.imag, round(beyond, DECIMALS)))
            continue
        way = 1 if quarter == 1 else -1
        ends.append(End(2 + faces.index(-(way > 0)), place.real, -way * place.imag))
        onwards = sorted((way * (half - margin / 2), way * math.inf))
        for own, spans in zip(boxes, guide.spans):
            along = (np.sort(place.real + way * np.array(span)).round(DECIMALS) for span in spans)
            own += [((a, b), (onwards[0], onwards[1])) for a, b in map(np.ndarray.tolist, along)]
    outlines, boxes = _without_slivers(outlines, boxes, length)
    plane, frame = Course(origin, cmath.phase(axis), [straight(length)]), Frame(cmath.phase(axis))
    neglect = Neglect(window=window, stray=sketch.slab_room, has_slab=bool(sketch.slabs))
    return Chart(plane, length, frame._replace(side_faces=faces), outlines, boxes, ends, neglect)


def _without_slivers(
    layers: list[list[Array]], boxes: list[list[Box]], length: float
) -> tuple[list[list[Array]], list[list[Box]]]:
    """Turning a cell leaves sides that stand all but upright, and their slices too thin to mesh."""
    every = [points[:, 0] for layer in layers for points in layer]
    z = np.unique(np.concatenate([[0, length], *every, *(box[0] for own in boxes for box in own)]))
    groups = np.cumsum(np.diff(z, prepend=z[0]) > _SLIVER_NM)
    common = (np.bincount(groups, z) / np.bincount(groups)).round(DECIMALS)
    common[[0, -1]] = 0, length

    def moved(places: Any) -> Array:
        return common[groups[np.searchsorted(z, places)]]

    return (
        [[np.column_stack([moved(own[:, 0]), own[:, 1]]) for own in layer] for layer in layers],
        [[((*moved(along).tolist(),), across) for along, across in own] for own in boxes],
    )


def _goes_on(layers: list[list[Array]], z: float) -> bool:
    """Whether all that reaches this plane is the pins' guides."""
    rows = [[np.column_stack([ring.real, ring.imag]) for ring in layer] for layer in layers]
    before, after = (
        np.ravel([span for own in rows for span in polygons.intervals_at(own, z + way * 1e-3, way)])
        for way in (-1, 1)
    )
    return len(before) == len(after) and bool(np.allclose(before, after, 0, 1e-2))
