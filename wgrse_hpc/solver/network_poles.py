"""The poles of a cell that is cut into a network, and the points that resolve them."""

import math

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.network import network_of
from wgrse_hpc.network.poles import DEEPEST, PHASE_STEP, NetworkPole, poles_of
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.solver.networks import tails_at, wired
from wgrse_hpc.units import Array, wavenumber

_GROUP_INDEX = 1.3  # times the greatest index; that of a tight guide is a little above its core's
_FEWEST_NODES = 40
_POINTS_PER_POLE = 61  # evenly spaced in its phase
_FEWEST_POINTS = 201


def nodes_of(case: Case) -> Array:
    """So close that no phase in the network moves far from one to the next."""
    network, low, high = network_of(case), case.energy_ev.min(), case.energy_ev.max()
    length = sum(own.chain.chart.length for own in network.members)
    length += sum(link.length for link in network.links)
    index = _GROUP_INDEX * max(chain.case.device.largest_index(high) for chain in network.chains)
    count = max(math.ceil(wavenumber(high - low) * index * length / PHASE_STEP), _FEWEST_NODES)
    if count > limits.POINTS:
        raise WgrseError(
            f"sweep: following the phase through this cell needs more than the limit of "
            f"{limits.POINTS} points; narrow the range"
        )
    return np.linspace(low, high, count)


def network_poles(case: Case, eigensolver: str, team: Team) -> tuple[list[NetworkPole], float]:
    """In the range of its sweep; and the Q above which none is missing."""
    network, nodes = network_of(case), nodes_of(case)
    if not network.has_a_loop:  # and so only the faint echoes between its chains
        return [], 0.0
    if network.firsts[-1] > limits.RESONATOR_ENDS:
        raise WgrseError(
            f"layout: its chains have {network.firsts[-1]} ends, and resonances are sought only up "
            f"to the limit of {limits.RESONATOR_ENDS}"
        )
    wiring = wired(network, nodes, eigensolver, team)[0]
    poles = poles_of(wiring, nodes, wiring.port_errors(tails_at(network, nodes)))
    return poles, float(nodes[-1] / (2 * DEEPEST * (nodes[1] - nodes[0])))


def network_points(case: Case, eigensolver: str, team: Team) -> Array:
    """Rising."""
    nodes = nodes_of(case)
    even = np.linspace(nodes[0], nodes[-1], max(len(nodes), _FEWEST_POINTS))
    spread = np.tan(np.pi / 2 * np.linspace(-1, 1, _POINTS_PER_POLE + 2)[1:-1])
    poles = network_poles(case, eigensolver, team)[0]
    points = np.concatenate([even, *(at.real + abs(at.imag) * spread for at, _ in poles)])
    return np.unique(points[(nodes[0] <= points) & (points <= nodes[-1])])
