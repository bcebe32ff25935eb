"""What the scattering chain needs from a basis at one frequency."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from wgrse_hpc.device.geometry import Blend
from wgrse_hpc.device.sections import Section
from wgrse_hpc.modal.pencil import Eigenpairs, Entries, Pencil
from wgrse_hpc.units import Array

_DEAD = 42.0  # a state damped by exp(-42) = 6e-19 carries nothing


def surviving(p: Array, ports: int, length: float) -> int:
    """How many of the states, [state] with the guided ones first, cross this length."""
    return ports + int(np.count_nonzero(p[ports:].imag * length < _DEAD))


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

    @property
    def parities(self) -> list[Array] | None:
        """The even and the odd functions, each [function, combination], if nothing mixes them."""

    def resonant_states(self, solve: Callable[[Section], Eigenpairs]) -> Eigenpairs:
        """Those of the reference guide: in closed form, or else by `solve`."""

    def pencil(self, section: Section | Blend) -> Pencil: ...

    def shifted_entries(self, section: Section, shift: complex) -> Entries:
        """Of mass⁻¹ stiffness - shift, block by block, so that no rank need hold it all."""

    def values(self, x: Array) -> Array:
        """The basis functions, as [x, function]."""
