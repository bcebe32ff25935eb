"""What fitting and solving in reduced spaces is expected to cost, from counts alone.

The constants are fitted to silicon and nitride devices, and `plan` scales the seconds to a machine.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from wgrse_hpc import memory
from wgrse_hpc.device.geometry import Chain, Device, Node, Repeat, layer_count
from wgrse_hpc.guides.strip.aim import Aim
from wgrse_hpc.guides.strip.mesh import Edges, edges_of
from wgrse_hpc.guides.strip.moving.lit_spans import sampled_panels
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh
from wgrse_hpc.units import wavenumber

_ORDER = 46.0  # for one corner between two mirror planes, at five digits
_GROWTH = 1.38  # of the order, for each digit more
_APART_NM = 100.0  # corners that are closer share most of their functions
_FLOPS = 2.5e10  # in a second, of dense complex algebra
_OVERSHOOT, _COLD_OVERSHOOT = 2.0, 1.8  # of the order, while it is being fitted
_COLD = 2.0  # times longer, without a coarser level to start from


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
    fits, sections, joins = len(aim.energies), len(device.sections), _joins(device.body) + 2
    order = _order(aim) * math.prod(map(_for_corners, edges_of(device.sections), planes))
    scattered = _for_scattered_light(meshes, aim)
    order *= scattered * (1 + layer_count(device.body) / 100) ** 0.2
    overshoot = _OVERSHOOT if aim.level else _COLD_OVERSHOOT
    most, swept = overshoot * order, fits**0.3
    # The resolvent's solves; each section's matrices and eigenproblem; and the star products.
    fitting = sections * (0.035 + 2e-9 * unknowns**1.4 * most + 7e-11 * unknowns * most**2)
    fitting += 3e-9 * (1.5 * sections + joins) * most**3
    blocks = 48 * most**2 * (2 * joins + sections)
    size, solving = 35 * unknowns * most + min(blocks, 2 * memory.FITTING_PARTS), 0.0
    for mesh in meshes:
        corners = max(len(mesh.lines[0]) - 2, 1) * max(
            min(len(c.curves[1]) for c in mesh.stretch.courses) - 2, 1
        )
        own = _order(aim) * 1.45 * corners**0.35 * scattered
        most, flops = overshoot * own, _panel_flops(mesh)
        sparse = 5e-8 * mesh.unknowns * most * (len(sampled_panels(mesh)) + 3)
        fitting += sparse + 0.13 * flops * most**3 / _FLOPS
        solving += flops * (swept * own) ** 3 / _FLOPS + 1e-9 * mesh.unknowns * own**2 / fits**2
        size += 60 * mesh.unknowns * most + 30 * len(mesh.panels) * most**2
        order = max(order, own)
    return Price(round(swept * order), fits * fitting * (1 if aim.level else _COLD), solving, size)


def _joins(node: Node) -> int:
    """How many distinct star products its halving takes."""
    if isinstance(node, Chain):
        return len(node.items) - 1 + sum(map(_joins, set(node.items)))
    if isinstance(node, Repeat):
        return _joins(node.body) + round(1.5 * math.log2(node.times))
    return 1


def _for_corners(edges: Edges, mirrored: bool) -> float:
    """The factor by which those along one axis raise the order."""
    plane = edges.plane if mirrored and edges.plane is not None else -math.inf
    places = sorted(place for place in edges.corners if place > plane) or [0.0]
    groups = 1 + np.count_nonzero(np.diff(places) > _APART_NM)
    return float(groups**0.4 * (len(places) / groups) ** 0.19)


def _for_scattered_light(meshes: list[MovingMesh], aim: Aim) -> float:
    """Likewise for what a step in a cell sends along a long device."""
    has_steps = any(1 in panel.sharpness for mesh in meshes for panel in mesh.panels)
    phase = wavenumber(max(aim.energies)) * aim.reach_nm * has_steps
    return min((1 + (phase / 80) ** 2) ** 0.35, 2.0)


def _order(aim: Aim) -> float:
    return _ORDER * _GROWTH ** (aim.fitted_digits - 5)


def _panel_flops(mesh: MovingMesh) -> float:
    """Over the cube of the order. Of a long run, only a few panels are solved."""
    total, seen = 0.0, Counter[int]()
    for panel in mesh.panels:
        seen[panel.run] += 1
        inner = panel.degree - 1
        solved = 8 / 3 * inner**3 + 16 * inner**2 + 54 * inner + 94
        total += solved if panel.run < 0 or seen[panel.run] < 10 else 114
    return total
