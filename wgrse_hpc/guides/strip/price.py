"""What fitting and solving in reduced spaces is expected to cost, from counts alone.

The constants are fitted to silicon and nitride devices, and `plan` scales the seconds to a machine.
"""

import math
from collections import Counter
from typing import NamedTuple

from wgrse_hpc.device.geometry import Device, layer_count
from wgrse_hpc.guides.strip.fitting import Aim
from wgrse_hpc.guides.strip.mesh import Edges, edges_of
from wgrse_hpc.guides.strip.moving.lit_spans import sampled_panels
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh
from wgrse_hpc.units import wavenumber

_ORDER = 55.0  # for one corner between two mirror planes, at five digits
_GROWTH = 1.45  # of the order, for each digit more
_THINNED = 0.55  # of the order, where the space serves several energies
_FLOPS = 2.5e10  # in a second, of dense complex algebra
_OVERSHOOT = 1.7  # of a stretch's order, while it is being fitted


class Price(NamedTuple):
    """Of one symmetry class. The seconds are nominal."""

    order: int
    fitting_seconds: float
    solving_seconds: float  # of the stretches, at each energy
    bytes: float


def priced(
    device: Device, unknowns: int, meshes: list[MovingMesh], planes: list[bool], aim: Aim
) -> Price:
    """`unknowns` is of the uniform layers' grid; `planes` says along which axes it is mirrored."""
    energies, joints = len(aim.energies), layer_count(device.body) + 1
    order = _order(aim, math.prod(map(_corners, edges_of(device.sections), planes)))
    order *= 1 if meshes else min(joints / 2, 100) ** 0.14 * energies**0.25
    # The resolvent's solves and their compression; then the sections' matrices and eigenproblems.
    each = 0.03 + 1.1e-8 * unknowns**1.4 * order + 5e-10 * unknowns * order**2 + 1e-8 * order**3
    rounds = 0.4 + 0.6 * max(energies, 1 + (joints > 20))
    fitting, solving = len(device.uniform_sections) * rounds * each * (0.5 if meshes else 1), 0.0
    size, order = 90 * unknowns * order, order * (_THINNED if energies > 1 or meshes else 1)
    phase = wavenumber(max(aim.energies)) * sum(m.stretch.end - m.stretch.start for m in meshes)
    for mesh in meshes:
        corners = max(len(mesh.lines[0]) - 2, 1) * max(
            min(len(c.curves[1]) for c in mesh.stretch.courses) - 2, 1
        )
        own = _order(aim, corners) * (1 + phase / 8) ** 0.2 * energies**0.2
        steepest = max(course.steepest for course in mesh.stretch.courses)
        rounds = (1 + min(steepest, 4) / 4) * (0.3 + 0.7 * energies)
        dense = _panel_flops(mesh) * own**3 / _FLOPS
        sparse = 3e-7 * mesh.unknowns * own * (len(sampled_panels(mesh)) + 6)
        fitting += rounds * (sparse + 0.5 * _OVERSHOOT**3 * dense)
        solving += dense + 1e-9 * mesh.unknowns * own**2 / energies**2
        size += 220 * mesh.unknowns * own + 150 * len(mesh.panels) * own**2
        order = max(order, own)
    return Price(round(order), fitting, solving, size)


def _corners(edges: Edges, mirrored: bool) -> int:
    plane = edges.plane if mirrored and edges.plane is not None else -math.inf
    return max(sum(place > plane for place in edges.corners), 1)


def _order(aim: Aim, corners: int) -> float:
    return _ORDER * _GROWTH ** (aim.digits - 5) * corners**0.55


def _panel_flops(mesh: MovingMesh) -> float:
    """Over the cube of the order. Of a long run, only a few panels are solved."""
    total, seen = 0.0, Counter[int]()
    for panel in mesh.panels:
        seen[panel.run] += 1
        inner = panel.degree - 1
        solved = 8 / 3 * inner**3 + 16 * inner**2 + 54 * inner + 94
        total += solved if panel.run < 0 or seen[panel.run] < 10 else 114
    return total
