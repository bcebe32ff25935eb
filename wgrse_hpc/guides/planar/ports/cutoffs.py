"""The energies at which a planar lead gains or loses a mode."""

from functools import lru_cache, partial
from itertools import pairwise

from wgrse_hpc.bracketing import root_between
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.ports.lead_modes import LeadModes


@lru_cache(maxsize=16)
def cutoffs_of(section: Section, polarization: str, probes: tuple[float, ...]) -> list[float]:
    def excess(energy: float, mode: int, smooth: bool) -> float:
        modes = LeadModes(section, energy, polarization)
        return modes.bare.capacity - mode if smooth else modes.count - mode - 0.5

    found = [LeadModes(section, energy, polarization) for energy in probes]
    return [
        root_between(partial(excess, mode=mode, smooth=a.countable and b.countable), *span, 5e-17)
        for span, (a, b) in zip(pairwise(probes), pairwise(found))
        for mode in range(*sorted((a.count, b.count)))
    ]
