"""The one place that knows which kinds of guide there are."""

from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.kind import Kind
from wgrse_hpc.guides.planar.kind import Planar
from wgrse_hpc.guides.round.kind import Round

_KINDS: dict[str, type[Kind]] = {"planar": Planar, "round": Round}


def kind_of(case: Case) -> Kind:
    return _KINDS[case.guide_kind](case)
