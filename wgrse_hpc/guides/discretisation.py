"""A device's basis at one resolution, for any energy of an interval."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Device, Node
from wgrse_hpc.device.sections import Section
from wgrse_hpc.scattering.basis import Basis
from wgrse_hpc.units import Array

T = TypeVar("T")

NO_GAP = 1e200  # nm; a length that only guided modes cross


class Sharing(Protocol):
    """Ranks that work in step."""

    rank: int
    size: int

    def map(
        self, work: Callable[[Any], Sequence[Array]], items: Sequence[Any]
    ) -> list[Sequence[Array]]:
        """Each item is worked on by one rank, and all get all results."""

    def runs(self, weights: Sequence[float]) -> list[range]:
        """Consecutive items for each rank, of nearly equal weight."""

    def in_groups(self, count: int) -> Iterator[tuple[int, "Sharing"]]:
        """This rank's numbers among so many tasks, each with the ranks that share it."""

    def exchange(self, bags: Sequence[T]) -> list[T]:
        """From a bag for each rank, to a bag from each."""

    def broadcast(self, arrays: Sequence[Array]) -> Sequence[Array]:
        """The first rank's."""

    def from_root(self, value: T) -> T:
        """Likewise of any small value."""


class Discretisation(ABC):
    """All but `at` serve to price and plan the work, and should be cheap."""

    reference: Section  # that of its bases
    order: int  # of their matrices
    setup_seconds = 0.001  # nominal, for each energy
    mesh_nodes: Sequence[float] = ()  # as an edge moves across one, the pencil is not smooth
    safety_factor = 1.0  # how far a first difference of two levels may understate the error

    preparing_seconds = 0.0  # nominal, once for all energies
    preparing_bytes = 0.0
    owned_bytes = 0.0  # of those, what the ranks that share it divide between them
    classes = 1  # of symmetry, that are solved apart; each has that share of the order
    sharers = 1  # ranks that can usefully share the preparing
    accuracy: float | None = None  # of S that it aims for, if that is not the resolution's
    fit_error = 0.0  # of S, that the residuals of a fitted basis show
    has_stalled = False  # whether that fit ended short of its aim
    fingerprint: str | None = None  # of a prepared basis whose solves are worth keeping
    unknowns: int | None = None  # of the full space, if the basis is a small part of one

    def prepare(self, sharing: Sharing, variants: Sequence[Device] = ()) -> None:  # noqa: B027
        """Does the work that serves all energies, and any `variants` of the device. Until then
        `order` may be only an estimate."""

    def aim_below(self, fit_error: float) -> None:  # noqa: B027
        """Before it is prepared: has any fit aim at least so well."""

    def observe(self, energies: Array, values: Array) -> None:  # noqa: B027
        """Is shown what it has given, [energy, ...], by which the next level may be aimed."""

    @abstractmethod
    def at(self, energy_ev: float) -> Basis: ...

    def body_of(self, device: Device) -> Node:
        """Its layers, in a form that this basis can solve."""
        return device.body

    def surviving(self, gap_nm: float) -> int:
        """About how many states cross this length of the reference guide."""
        return self.order if gap_nm < NO_GAP else 1

    def is_halved(self, section: Section) -> bool:
        """Whether its eigenproblem parts in two, though others may not."""
        return False

    def cell_elements(self, cell: Cell) -> float:
        """About how many elements it will have."""
        return 0.0
