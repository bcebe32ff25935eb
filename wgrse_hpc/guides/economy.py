"""How a kind of guide is best given its work. None of this changes an answer beyond its
estimate."""

from typing import NamedTuple


class Economy(NamedTuple):
    """The defaults suit a basis that costs nothing to prepare."""

    # Single points share a task, and so a basis, if their energies are within this ratio.
    close_ratio: float = 1.0
    most_close: int = 8
    interval_factor: float = 1.0  # on the width of an interval of a dense sweep
    segment_factor: float = 1.0  # on the length of its segments, where there are cells
    # Of a cell's range of phases, that its nodes must follow. Where most of its functions are dark,
    # that is less than all, and S tells whether the nodes suffice.
    phase_share: float = 1.0
    searches_together: bool = True  # for the light between segments, at several nodes at once
    reduction_share: float = 0.2  # of the aim, that dropping some of that light may cost
    probes: int | None = None  # energies at which a sweep's ports are looked at, if few will do
    whole_variants: float = (
        1.0  # of a scan's devices that share a basis, so many cost a whole solve
    )
    variant_cost: float = 0.4  # and each other this share of one
    gains_by_threads: bool = True
    pilot_order: int | None = (
        None  # of the solve that times a machine, if the case's own will not do
    )
    # Of the tolerance, that interpolating in energy may leave where every sample needs the field.
    radiating_share: float = 0.0
    task_entries: int = 2**17  # of S, over one task's points
    ranks_solve_leads: bool = False  # whether each should do so while the first checks the case
