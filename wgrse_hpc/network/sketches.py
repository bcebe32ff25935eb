"""A sketch: some of a layout's geometry, with a pin wherever a guide leaves it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import shapely

from wgrse_hpc.case.pinned_layout import PinGuide
from wgrse_hpc.case.pins import spoken_place
from wgrse_hpc.device.areas import Area, nothing
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.network.wires import Wire, wires_of

ENDLESS = -math.inf, math.inf
_WIDEST_WIRE = 8.0  # times the widest pin; anything wider is the body of a junction
_THIN = 0.7  # of a guide's width; its tails are then at most twice as long
_FLAT_NM = 2e-4  # a vertex so near to the line through its neighbours is left by round-off


class Unsolvable(WgrseError):
    """Geometry that no chain can hold, at some place of the layout."""

    def __init__(self, cause: str, at: complex) -> None:
        super().__init__(f"layout: at {spoken_place(at)} {cause}; `wgrse plot` marks the place")
        self.cause, self.at = cause, at


@dataclass(frozen=True, eq=False)
class Sketch:
    """Attributes:
    layers: without the pins' guides.
    slabs: the numbers of the layers that are taken to be endless.
    slab_room: how far their true edges are from the cores, at least.
    """

    layers: list[Area]
    guides: list[PinGuide]
    core_layers: list[int]
    slack_nm: float
    slabs: frozenset[int] = frozenset()
    slab_room: float = math.inf

    @cached_property
    def widths(self) -> tuple[float, float]:
        """The least and the greatest at a pin."""
        found = [guide.core[1] - guide.core[0] for guide in self.guides]
        return min(found), max(found)

    @cached_property
    def size(self) -> float:
        left, bottom, right, top = shapely.total_bounds(self.layers).tolist()
        return math.hypot(right - left, top - bottom)

    def with_leads(self, length: float) -> list[Area]:
        """Its layers, with the pins' guides drawn out so far; nothing for a slab."""
        found = []
        for number, layer in enumerate(self.layers):
            leads = (guide.area(guide.spans[number], length) for guide in self.guides)
            whole = nothing() if number in self.slabs else shapely.union_all([layer, *leads])
            found.append(shapely.simplify(whole, _FLAT_NM))
        return found

    def cores(self, lead_nm: float) -> Area:
        layers = self.with_leads(lead_nm)
        return shapely.union_all([layers[number] for number in self.core_layers])

    @property
    def has_thin_cores(self) -> bool:
        """Whether some are much narrower than its pins, so that their light may reach far."""
        width, cores = self.widths[0], self.cores(self.widths[0])
        thick = cores.buffer(-_THIN * width / 2)
        return not thick.buffer(width).covers(cores)

    def wires(self, lead_nm: float, reach: float) -> list[Wire]:
        narrowest, widest = self.widths
        return wires_of(self.cores(lead_nm), narrowest, _WIDEST_WIRE * widest, reach, self.slack_nm)

    def with_endless_slabs(self, clearance: float) -> "Sketch":
        """Those are the layers that reach so far beyond every core, or to the pins' planes."""
        if len(self.core_layers) + len(self.slabs) == len(self.layers) or clearance > self.size:
            return self
        near, slabs = self.cores(0.0).buffer(clearance), set(self.slabs)
        for guide in self.guides:
            near -= guide.area([(-2 * clearance, 2 * clearance)], 2 * clearance, self.slack_nm)
        for number, layer in enumerate(self.layers):
            if number not in self.core_layers and layer.covers(near):
                slabs.add(number)
        return (
            replace(self, slabs=frozenset(slabs), slab_room=clearance)
            if slabs != self.slabs
            else self
        )
