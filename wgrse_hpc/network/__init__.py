"""A layout with pins, as chains that are joined by their guides."""

from typing import TYPE_CHECKING

from wgrse_hpc.case.case import Case

if TYPE_CHECKING:
    from wgrse_hpc.network.network import Chain, Network


def network_of(case: Case) -> "Network":
    """Raises `Unsolvable` for geometry that no chain can hold."""
    from wgrse_hpc.network.planning import planned  # few runs need shapely

    return planned(case)


def chain_from_pin(case: Case, number: int) -> "Chain":
    """The true plane of a planar cell, turned so that this pin is in its left lead."""
    from wgrse_hpc.network.planning import Planner

    return Planner(case).chain_from_pin(number)


def chains_of(case: Case) -> list[Case]:
    """The distinct ones that it is solved as; without pins, itself."""
    return [chain.case for chain in network_of(case).chains] if case.pinned else [case]
