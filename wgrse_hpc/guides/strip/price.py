"""What fitting a reduced space is expected to cost, from counts alone. Fitted to silicon
devices."""

from typing import NamedTuple

from wgrse_hpc.guides.strip.mesh import Edges

_ORDER = 55.0  # for one corner between two mirror planes, at five digits
_GROWTH = 1.45  # of the order, for each digit more
_THINNED = 0.6  # of the order, where the space serves several energies


class Price(NamedTuple):
    """Of one symmetry class."""

    order: int
    seconds: float  # nominal
    bytes: float


def priced(
    edges: tuple[Edges, Edges], unknowns: int, digits: float, sections: int, energies: int
) -> Price:
    corners = 1.0
    for own in edges:
        corners *= max(sum(own.plane is None or place > own.plane for place in own.corners), 1)
    order = _ORDER * _GROWTH ** (digits - 5) * corners**0.55 * energies**0.25
    # The resolvent's solves and their compression; then the sections' matrices and eigenproblems.
    each = 0.03 + 1.1e-8 * unknowns**1.4 * order + 5e-10 * unknowns * order**2 + 1e-8 * order**3
    thinned = order * (_THINNED if energies > 1 else 1)
    return Price(round(thinned), sections * (0.4 + 0.6 * energies) * each, 130 * unknowns * order)
