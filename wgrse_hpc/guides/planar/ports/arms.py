"""The cores of a lead, and each of them with the others taken away."""

from itertools import groupby, pairwise

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.ports.lead_modes import LeadModes


def with_only_a_wafer(section: Section) -> Section:
    """With every finite layer counted as the guide's own, even one of a stack."""
    outermost = {*section.edges[:1], *section.edges[-1:]}
    kept = tuple(edge for edge in section.cladding_edges if edge in outermost)
    return section._replace(cladding_edges=kept)


def cores_of(lead: LeadModes) -> list[range]:
    """The layers of each core, by rising x. A core is a peak of ε above the light line, and reaches
    down its two flanks to the lowest layer between it and the next."""
    eps, floor = lead.lossless, lead.bare.light_line
    layers = range(lead.first, lead.last + 1)
    runs = [(level, list(run)) for level, run in groupby(layers, lambda i: max(eps[i], floor))]
    cores = []
    for peak in range(1, len(runs) - 1):
        if runs[peak - 1][0] < runs[peak][0] > runs[peak + 1][0]:
            low = high = peak
            while low > 1 and runs[low - 2][0] < runs[low - 1][0]:
                low -= 1
            while high < len(runs) - 2 and runs[high + 2][0] < runs[high + 1][0]:
                high += 1
            cores.append(range(runs[low][1][0], runs[high][1][-1] + 1))
    return cores


def alone(section: Section, cores: list[range], arm: int) -> Section:
    """Each other core is filled with what lies beside it, on the side of this arm."""
    materials = list(section.materials)
    for number, core in enumerate(cores):
        if number != arm:
            filling = section.materials[core.stop if number < arm else core.start - 1]
            materials[core.start : core.stop] = [filling] * len(core)
    changes = [i for i, (below, above) in enumerate(pairwise(materials)) if below != above]
    edges = tuple(section.edges[i] for i in changes)
    return Section(
        edges,
        (materials[0], *(materials[i + 1] for i in changes)),
        tuple(edge for edge in section.cladding_edges if edge in edges),
    )
