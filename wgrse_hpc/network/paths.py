"""How far light travels in a device, from its drawing."""

from itertools import combinations

import numpy as np
import shapely
from scipy.sparse.csgraph import shortest_path

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.areas import as_rows, polygons_in
from wgrse_hpc.network import network_of
from wgrse_hpc.network.charts import Chart, End
from wgrse_hpc.units import Array


def path_lengths(case: Case) -> Array:
    """Of the shortest way between two leads or pins, [lead, lead]; 0 where there is none."""
    if not case.pinned:
        return case.device.body.length * (1 - np.eye(2))
    network = network_of(case)
    lengths = np.full(2 * network.firsts[-1:], np.inf)
    # What a cut has added to its two neighbours is taken off each, so that no length is negative.
    added = np.zeros(len(lengths))
    for link in network.links:
        first, second = map(network.number, link.ends)
        lengths[first, second] = link.length + 1e-9
        if (member := network.members[link.ends[1][0]]).is_undone:
            added[first] = _within(member.chain.chart, *member.chain.chart.ends) / 2
    for first, member in zip(network.firsts, network.members):
        for (a, one), (b, other) in combinations(enumerate(member.chain.chart.ends, first), 2):
            length = _within(member.chain.chart, one, other) - added[a] - added[b]
            if one.lead != other.lead:
                lengths[a, b] = max(length * (not member.is_undone), 1e-9)
    outlets = [network.number(link.ends[0]) for link in network.outlets]
    found = shortest_path(
        np.where(np.isinf(lengths), 0, lengths + 1e-6), directed=False, indices=outlets
    )
    return np.nan_to_num(found[:, outlets], posinf=0)


def _within(chart: Chart, first: End, second: End) -> float:
    """A side arm's plane is the chain's middle line, which it meets at z = `across`."""
    z = [(0.0, chart.length, end.across)[min(end.lead, 2)] for end in (first, second)]
    return abs(z[1] - z[0]) - first.beyond_nm - second.beyond_nm


def longest_loop(case: Case) -> float:
    """The way around the largest core that reaches no pin, as a ring or a disc; 0 if none."""
    if not case.pinned:
        return 0.0
    layers, pins = case.pinned.layers(), [pin.at for pin in case.pinned.pins]
    cores = shapely.union_all([layers[number] for number in case.pinned.core_layers])
    ends = shapely.multipoints(as_rows(pins))
    apart = (own for own in polygons_in(cores) if own.distance(ends) > case.pinned.slack_nm)
    return max((own.exterior.length for own in apart), default=0.0)
