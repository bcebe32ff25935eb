"""Graded layers in the analytic basis: fourth-order Magnus steps of two uniform half-layers."""

import math
from itertools import pairwise

import numpy as np

from wgrse_hpc.device.geometry import Blend, Chain, Graded, Node, Repeat, Uniform, chain
from wgrse_hpc.units import wavenumber

_GAUSS = math.sqrt(3) / 6
_NEAR = 0.5 + 2 * _GAUSS  # the weight of the nearer Gauss point


def magnus_steps(layer: Graded, steps: float) -> Node:
    """Steps end where edges cross, because V has a kink there that would spoil their order."""
    layers = []
    for low, high in pairwise(np.unique(np.round([0, *layer.crossings(), 1], 12)).tolist()):
        count = math.ceil(steps * (high - low))
        width = (high - low) / count
        for step in range(count):
            middle = low + (step + 0.5) * width
            pair = tuple(layer.section_at(middle + side * _GAUSS * width) for side in (-1, 1))
            layers += [
                Uniform(Blend(pair, (weight, 1 - weight)), layer.length * width / 2)
                for weight in (_NEAR, 1 - _NEAR)
            ]
    return chain(layers)


def step_count(layer: Graded, energy_ev: float, digits: float) -> float:
    """From a model of the error, which only aims."""
    k0 = wavenumber(energy_ev)
    pairs = list(zip(layer.start.regions, layer.end.regions))
    eps = [abs(region.material.eps(energy_ev)) for pair in pairs for region in pair]
    wave = k0 * math.sqrt(max(eps))
    travel = max(abs(x - y) for a, b in pairs for x, y in zip(a[:2], b[:2]))
    contrast = max(abs(a.material.eps(energy_ev) - b.material.eps(energy_ev)) for a, b in pairs)
    change = (wave * travel + contrast / max(eps)) * (1 if layer.profile == "linear" else 2)
    phase = wave * layer.length
    return max(0.3 * phase, 1.0, (5e-5 * change * (phase + change) ** 3 * 10**digits) ** 0.25)


def stepped(node: Node, energy_ev: float, digits: float) -> Node:
    """The node with each graded layer cut into steps."""
    if isinstance(node, Graded):
        return magnus_steps(node, step_count(node, energy_ev, digits))
    if isinstance(node, Repeat):
        return Repeat(stepped(node.body, energy_ev, digits), node.times)
    if isinstance(node, Chain):
        return chain(stepped(item, energy_ev, digits) for item in node.items)
    return node
