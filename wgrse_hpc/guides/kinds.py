"""The one place that knows which kinds of guide there are. Each is loaded on first use."""

from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.kind import Kind


def kind_of(case: Case) -> Kind:
    if case.guide_kind == "round":
        from wgrse_hpc.guides.round.kind import Round

        return Round(case)
    if case.guide_kind == "strip":
        from wgrse_hpc.guides.strip.kind import Strip

        return Strip(case)
    from wgrse_hpc.guides.planar.kind import Planar

    return Planar(case)
