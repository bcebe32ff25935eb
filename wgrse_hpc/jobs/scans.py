"""Gathers a scan's combinations into groups that can share their eigenproblems."""

from functools import lru_cache
from typing import NamedTuple

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.template import where
from wgrse_hpc.device.geometry import leaves
from wgrse_hpc.device.outline import outline
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.dipoles import check_dipoles
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.resolution import field_needs
from wgrse_hpc.interpolation.chebyshev import PANEL_NODES
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.solver.intervals import short_length

_MOST_LAYERS = 20_000  # in all of one group's cases, which a rank holds at once
_MOST_ROWS = 2**15  # of one task, which a rank holds at once and a kill loses


class Group(NamedTuple):
    combinations: list[int]
    longest: int


@lru_cache(maxsize=1)
def groups_of(case: Case) -> list[Group]:
    """Every combination is checked on the way."""
    assert case.scan
    if case.pinned:  # whose chains differ from one combination to the next
        return [Group([number], number) for number in range(case.scan.size)]
    groups: list[Group] = []
    filling: dict[int, tuple[int, float, int]] = {}  # a group's number, longest length and layers
    for number in range(case.scan.size):
        variant = case.combination(number)
        key, length = _likeness(variant, number), variant.device.body.length
        size = 10 + sum(1 for _ in leaves(variant.device.body))
        index, longest, layers = filling.get(key, (-1, -1.0, 0))
        try:
            if index < 0:
                check_case(variant, guides=False)
            check_dipoles(variant)
            kind_of(variant).check_options()
        except WgrseError as error:
            values = {(name, None): value for name, value in case.scan.combination(number).items()}
            raise WgrseError(f"{error}{where(values)}") from None  # type: ignore[arg-type]
        if (
            index < 0
            or layers > _MOST_LAYERS
            or len(groups[index][0]) * len(case.energy_ev) > _MOST_ROWS
        ):
            index, longest, layers = len(groups), -1.0, 0
            groups.append(Group([], number))
        groups[index].combinations.append(number)
        if length > longest:
            groups[index] = groups[index]._replace(longest=number)
        filling[key] = index, max(length, longest), layers + size
    return groups


def _likeness(variant: Case, number: int) -> int:
    """Equal for devices that one basis serves."""
    device = variant.device
    dense = len(variant.energy_ev) > 10 * PANEL_NODES and variant.solver.interpolate
    if dense and not variant.needs_field and device.body.length > 4 * short_length(variant):
        return number  # interpolating its segments gains more than sharing would
    parts = frozenset([*device.sections, *device.cells, *outline(device).corners])
    return hash(
        (
            device.plain,
            device.left,
            device.right,
            parts,
            field_needs(variant)._replace(beams=()),
            kind_of(variant).likeness(),
        )
    )
