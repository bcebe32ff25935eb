"""What the scattering chain needs from a basis at one frequency."""

from typing import NamedTuple, Protocol

from wgrse_hpc.case.geometry import Blend, Section
from wgrse_hpc.units import Array


class Pencil(NamedTuple):
    """The key equation, mass A'' + stiffness A = 0. A mass of None is the identity."""

    stiffness: Array
    mass: Array | None


class Basis(Protocol):
    @property
    def energy_ev(self) -> float: ...

    @property
    def polarization(self) -> str: ...

    @property
    def reference(self) -> Section:
        """The uniform guide whose resonant states carry the amplitudes."""

    @property
    def size(self) -> int:
        """N, the number of states."""

    @property
    def order(self) -> int:
        """Of the matrices; below N after compression."""

    def pencil(self, section: Section | Blend) -> Pencil: ...

    def values(self, x: Array) -> Array:
        """The basis functions, as [x, function]."""
