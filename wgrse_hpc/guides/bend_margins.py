"""How far the elements must reach on the two sides of a bend.

On its outer side light turns into radiation at a caustic, so there y is scaled into the complex
plane while h goes on growing with it. The absorber for straight guides lies behind that. On its
inner side the margin is real.

At the centre of curvature the cross-sections meet, and beyond it they would overlap. Light that
gets there is scattered as by the tip of a cone, which the true plane does not have. Every other
level moves that tip, so that the difference of two levels shows what it costs.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.bends import angle_of
from wgrse_hpc.device.geometry import Device
from wgrse_hpc.device.outline import outline
from wgrse_hpc.device.turns import LEAST_STRETCH
from wgrse_hpc.fem1d.absorber import RAY, Scaled
from wgrse_hpc.guides.meshing.line import degree_for_phase

_GROWTH = 3.0  # of the scaled elements
_FIRST_PHASE = 2.0  # radians of the densest medium, at least, in the first of them
# In radii, on every level. A strip's fit is tested as if its guide were straight, and is misled
# where h is tiny.
_CLEAR_IN_A_STRIP = 0.08
# Radians by which the tip moves, in two dimensions and in three, so that its echo changes by at
# least its own size. Next to the centre itself the light varies the slowest.
_MOVED_PHASE = {2: 1.5, 3: 0.8}
_MOVED_SHARE = 0.3  # of its distance from the section, at most
_OFF_THE_GUIDE = 0.3  # 1 - cos 45°: by so much of k, light along a chord is out of step with it


class BendMargins(NamedTuple):
    window: tuple[float, ...]  # places across the guide, that real elements must reach
    scaled_nm: tuple[float, float]  # the lengths of the scaled zones below it and above it
    clear_nm: float  # see `stretch`


def airy_width(k: float, curvature: float) -> float:
    """The distance across a bend in which a grazing wave of wavenumber k changes."""
    return float((2 * k**2 * abs(curvature)) ** (-1 / 3))


def airy_widths(digits: float) -> float:
    """Beyond its caustic a wave falls as exp(-⅔ t^(3/2)). After so many widths t, it has lost those
    digits on its way there and back."""
    return float((0.75 * math.log(10) * digits) ** (2 / 3))


def scaled_length(width: float, digits: float) -> float:
    """Along the ray that exponent is at least three quarters as large."""
    return width * airy_widths(digits / 0.75)


def bend_margins(
    device: Device, k: float, digits: float, dimensions: int, level: int
) -> BendMargins:
    """For so many digits of S. `k` is the wavenumber in the lightest cladding."""
    if not device.bends:
        return BendMargins((), (0.0, 0.0), 0.0)
    window, scaled, extent = list[float](), [0.0, 0.0], outline(device).extent or (0.0, 0.0)
    half_angle = min(angle_of(device.body, both_ways=True), math.pi) / 2
    fresnel = math.sqrt(device.body.length / k) + 1 / k  # light spreads no farther sideways
    has_steps = _has_steps(device)
    rooms = (1 / abs(c) - math.copysign(1, c) * extent[c > 0] for c, _ in device.bends)
    clear = (
        0.0 if level % 2 else min(_MOVED_PHASE[dimensions] / k, _MOVED_SHARE * max(min(rooms), 0))
    )
    usual = _CLEAR_IN_A_STRIP * (dimensions == 3) / max(abs(c) for c, _ in device.bends)
    for curvature, ramp in device.bends:
        way, radius = math.copysign(1, curvature), 1 / abs(curvature)
        # Half of a clothoid is gentler than half its curvature.
        width = min(airy_width(k, curvature / (1 + bool(ramp))), fresnel)
        scaled[way < 0] = max(scaled[way < 0], scaled_length(width, digits))
        inner = way * extent[way > 0]
        # Each jump of curvature radiates, and what crosses to the next along the chord comes back
        # into the guide. Each of the two couples as 1 / kR, and the light spreads on its way.
        chord = (k * radius) ** (-1.5 - dimensions / 2) / (1 + (_OFF_THE_GUIDE * k * ramp) ** 2)
        if has_steps:  # which may radiate all their light
            chord = (k * radius) ** (0.5 - dimensions / 2)
        sag = radius * (1 - math.cos(half_angle)) * (chord > 10**-digits)
        reach = max(inner, sag) + width * airy_widths(digits)
        window.append(way * min(reach, (1 - LEAST_STRETCH) * radius - usual))
    return BendMargins((*window,), (scaled[0], scaled[1]), usual + clear)


def _has_steps(device: Device) -> bool:
    """Whether any edge jumps, begins or ends."""
    joints = [*outline(device).junctions]
    for before, after in (two for cell in device.cells for two in pairwise(cell.slices)):
        joints.append((before.section_at(before.end), after.section_at(after.start)))
    is_round = (c.kind == "arc" for cell in device.cells for p in cell.slices for c in p.curves)
    return any(is_round) or any(
        len(a.edges) != len(b.edges) or not np.allclose(a.edges, b.edges, 0, 1e-6)
        for a, b in joints
    )


def scaled_elements(length_nm: float, steepest: float, digits: float) -> tuple[Scaled, ...]:
    """From the face outwards. Each follows the waves that those before it have not yet damped."""
    if not length_nm:
        return ()
    count = max(math.floor(math.log(length_nm * steepest / _FIRST_PHASE, _GROWTH)), 0)
    ends, found = [0.0, *(length_nm / _GROWTH**n for n in range(count, -1, -1))], []
    waves = np.geomspace(min(1 / length_nm, steepest), steepest, 40).tolist()
    for start, end in pairwise(ends):
        left = [digits - 2 * RAY.imag * k * start / math.log(10) for k in waves]
        degrees = (degree_for_phase(k * (end - start), d) for k, d in zip(waves, left) if d > 0)
        found.append(Scaled(complex(RAY * (end - start)), max(2, *degrees)))
    return (*found,)
