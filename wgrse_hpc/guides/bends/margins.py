"""How far the elements must reach on the two sides of a bend.

On its outer side light turns into radiation at a caustic, so there y is scaled into the complex
plane while h goes on growing with it. The absorber for straight guides lies behind that. On its
inner side the margin is real.

At the centre of curvature the cross-sections meet, and beyond it they would overlap. Light that
gets there is scattered as by the tip of a cone, which the true plane does not have. Every other
level moves that tip, so that the difference of two levels shows what it costs.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.bends import angle_of
from wgrse_hpc.device.geometry import Device
from wgrse_hpc.device.outline import outline
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.device.turns import LEAST_STRETCH
from wgrse_hpc.fem1d.absorber import RAY, Scaled
from wgrse_hpc.guides.meshing.line import degree_for_phase
from wgrse_hpc.modal.ports import PortSet
from wgrse_hpc.units import Array, wavenumber

_GROWTH = 3.0  # of the scaled elements
_FIRST_PHASE = 2.0  # radians of the densest medium, at least, in the first of them
# In radii, on every level. A strip's fit is tested as if its guide were straight, and is misled
# where h is tiny.
_CLEAR_IN_A_STRIP = 0.08
# Radians by which the tip moves, in two dimensions and in three, so that its echo changes by at
# least its own size. Next to the centre itself the light varies the slowest.
_MOVED_PHASE = {2: 1.5, 3: 0.8}
_MOVED_SHARE = 0.3  # of its distance from the section, at most
_LONGEST_TAIL = 60.0  # radians in the cladding, for which a margin is widened
_BESIDE_A_FORK = 0.75  # radii; farther in, radiation would crowd towards the centre
_OFF_THE_GUIDE = 0.3  # 1 - cos 45°: by so much of k, light along a chord is out of step with it


class BendMargins(NamedTuple):
    window: tuple[float, ...]  # places across the guide, that real elements must reach
    scaled_nm: tuple[float, float]  # the lengths of the scaled zones below it and above it
    clear_nm: float  # see `stretch`


NO_MARGINS = BendMargins((), (0.0, 0.0), 0.0)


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
    device: Device, k: float, digits: float, dimensions: int, level: int, slowest: float
) -> BendMargins:
    """For so many digits of S. `k` is the wavenumber in the lightest cladding, and `slowest` the
    least rate at which a port's tail falls."""
    if not device.bends:
        return NO_MARGINS
    window, scaled, extent = list[float](), [0.0, 0.0], outline(device).extent or (0.0, 0.0)
    half_angle = min(angle_of(device.body, both_ways=True), math.pi) / 2
    fresnel = math.sqrt(device.body.length / k) + 1 / k  # light spreads no farther sideways
    has_steps = _has_steps(device)
    tail = min(math.log(10) * digits / _tails_met(device) / max(slowest, 1e-30), _LONGEST_TAIL / k)
    rooms = (1 / abs(c) - math.copysign(1, c) * extent[c > 0] for c, _ in device.bends)
    clear = (
        0.0 if level % 2 else min(_MOVED_PHASE[dimensions] / k, _MOVED_SHARE * max(min(rooms), 0))
    )
    usual = _CLEAR_IN_A_STRIP * (dimensions == 3) / max(abs(c) for c, _ in device.bends)
    farthest = [math.inf, math.inf]
    for curvature, ramp in device.bends:
        way, radius = math.copysign(1, curvature), 1 / abs(curvature)
        inner = way * extent[way > 0]
        if math.isinf(ramp):  # an arm of a fork, whose junction radiates towards its centre
            farthest[way > 0] = min(farthest[way > 0], max(_BESIDE_A_FORK * radius, inner))
            window.append(way * (inner + tail))
            continue
        # Half of a clothoid is gentler than half its curvature.
        width = min(airy_width(k, curvature / (1 + bool(ramp))), fresnel)
        scaled[way < 0] = max(scaled[way < 0], scaled_length(width, digits))
        # Each jump of curvature radiates, and what crosses to the next along the chord comes back
        # into the guide. Each of the two couples as 1 / kR, and the light spreads on its way.
        chord = (k * radius) ** (-1.5 - dimensions / 2) / (1 + (_OFF_THE_GUIDE * k * ramp) ** 2)
        if has_steps:  # which may radiate all their light
            chord = (k * radius) ** (0.5 - dimensions / 2)
        own_angle = min(half_angle, device.body.length / radius / 2)
        sag = radius * (1 - math.cos(own_angle)) * (chord > 10**-digits)
        reach = max(max(inner, sag) + width * airy_widths(digits), inner + tail)
        window.append(way * min(reach, (1 - LEAST_STRETCH) * radius - usual))
    window = np.clip(window, -farthest[0], farthest[1]).tolist()
    return BendMargins((*window,), (scaled[0], scaled[1]), usual + clear)


def lightest_k(device: Device, energy_ev: float) -> float:
    """The least wavenumber of its endless media."""
    profiles = (own for section in device.sections for own in columns_of(section) or [section])
    least = min(np.abs(profile.eps(energy_ev)[[0, -1]]).min() for profile in profiles)
    return float(wavenumber(energy_ev) * math.sqrt(least + 0.01))


def slowest_tail(leads: Iterable[PortSet], energy_ev: float) -> float:
    """In 1/nm, of the ports that do not leak."""
    ports = ((own.decay_rates(), own.mixing.any(axis=1)) for own in leads if own.count)
    rates = np.hstack([[], *(every[np.resize(is_used, len(every))] for every, is_used in ports)])
    return float(wavenumber(energy_ev) * min(rates.real[rates.real >= abs(rates.imag)], default=1))


def tail_error(device: Device, k: float, slowest: Array, dimensions: int) -> Array:
    """Of S, for the part of a port that lies beyond a centre of curvature, or beyond any margin.
    It is led round the bend, and no level can show that it should not be."""
    extent = outline(device).extent or (0.0, 0.0)
    rooms = [
        (1 - 2 * LEAST_STRETCH) / abs(c) - math.copysign(1, c) * extent[c > 0]
        for c, _ in device.bends
    ]
    e_folds = slowest * max(min(*rooms, _LONGEST_TAIL / k), 0)
    in_one_cladding = 0.5 / (1 + slowest * device.half_thickness)  # at most, for a slab
    power = (
        in_one_cladding * np.exp(-2 * e_folds) / (1 + 4 * math.pi * e_folds) ** (dimensions / 2 - 1)
    )
    return 2 * power ** (_tails_met(device) / 2)


def _tails_met(device: Device) -> int:
    """How many faint tails an error needs. On the inner side of a bend only one tail meets another,
    unless a step or an opposite bend radiates there."""
    is_lit = len({curvature > 0 for curvature, _ in device.bends}) > 1 or _has_steps(device)
    return 1 if is_lit else 2


@lru_cache(maxsize=4)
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
