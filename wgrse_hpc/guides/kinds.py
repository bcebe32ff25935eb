"""The one place that knows which kinds of guide there are."""

from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.kind import Kind
from wgrse_hpc.guides.planar.kind import Planar


def kind_of(case: Case) -> Kind:
    return Planar(case)
