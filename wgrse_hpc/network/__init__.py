"""A layout with pins, as chains that are joined by their guides."""

from typing import TYPE_CHECKING

from wgrse_hpc.case.case import Case

if TYPE_CHECKING:
    from wgrse_hpc.network.network import Chain, Network


def network_of(case: Case, with_far_faces: bool = False) -> "Network":
    """Raises `Unsolvable` for geometry that no chain can hold."""
    from wgrse_hpc.network.planning import planned  # few runs need shapely

    return planned(case, with_far_faces)


def chain_from_pin(case: Case, number: int) -> "Chain":
    """The true plane of a planar cell, turned so that this pin is in its left lead."""
    from wgrse_hpc.network.planning import Planner

    return Planner(case, True).chain_from_pin(number)


def pin_guides(case: Case) -> list[Case]:
    """For each pin, a case whose left lead is its guide."""
    from wgrse_hpc.network.parts import PartMaker

    assert case.pinned
    maker, modes = PartMaker(case), case.plain["device"].get("modes")
    each = case.pinned.guides
    return [maker.of_guide(own, frozenset(), modes, case.solver.tolerance) for own in each]


def chains_of(case: Case, with_far_faces: bool = False) -> list[Case]:
    """The distinct ones that it is solved as; without pins, itself."""
    if not case.pinned:
        return [case]
    return [chain.case for chain in network_of(case, with_far_faces).chains]
